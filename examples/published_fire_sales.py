"""Repeat three other programs' fire sales.  python examples/published_fire_sales.py FOLDER

The folder holds their inputs and results, which docs/fire-sales.md describes.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from leverage_abm import fire_sale

SYSLOSSEVAL = {1.5: 8_503.75, 5.0: 34_111.03}  # its fire-sale loss, by impact_constant
OXFORD = {"method": "threshold", "days": 6, "min_ratio": 0.04, "margin": 0.25, "fail_ratio": 0.03}
OXFORD |= {"adjustment_speed": 1, "price_floor": 0, "excuse_breaches": False}
FILES = (
    "syslosseval-banks.csv",
    "syslosseval-markets.csv",
    "oxford-banks.txt",
    "oxford-results.csv",
    "resilience.json",
)


def syslosseval(banks, markets):
    for constant, theirs in SYSLOSSEVAL.items():
        result = fire_sale(
            banks,
            markets,
            method="equilibrium",
            min_ratio=1 / 33,
            excuse_breaches=False,
            impact_constant=constant,
        )
        ours = result.table.iloc[0]
        yield {
            "impact_constant": constant,
            "their loss": theirs,
            "ours": round(ours["fire_sale_loss"], 2),
            "sellers": int(ours["sellers"]),
        }


def oxford_banks(path):
    """A line has a name, CET1, the leverage ratio in percent, all bonds, and government bonds."""
    for line in path.read_text().splitlines()[1:]:
        name, equity, percent, bonds, parts = line.split()
        government, leverage = sum(map(float, parts.split("+"))), 100 / float(percent)
        yield {
            "name": name,
            "initial_equity": float(equity),
            "initial_leverage": leverage,
            "cash": 0.05 * float(equity) * leverage,
            "holdings": {"government": government, "corporate": float(bonds) - government},
        }


def oxford(banks, results):
    banks = list(oxford_banks(banks))
    held = pd.DataFrame([bank["holdings"] for bank in banks]).sum()
    for case in pd.read_csv(results).itertuples():
        # Their impact is the fall of a price when 5% of the banks' holdings are sold.
        depths = held * 0.05 / max(-np.log1p(-case.impact), 1e-15)
        markets = [{"name": name, "depth": depth} for name, depth in depths.items()]
        result = fire_sale(banks, markets, price_fall={"government": case.shock}, **OXFORD)
        by_day = np.bincount(result.banks["failed"], minlength=7)[1:]
        gaps = result.prices.loc[5] - [case.gov_price, case.corp_price]
        yield {
            "fall": case.shock,
            "impact": case.impact,
            "their failures by day": case.by_round,
            "ours": " ".join(map(str, by_day)),
            "gap in prices": f"{gaps.abs().max():.0e}",
        }


def resilience(path):
    """Its cases have risk weights, and an order of selling."""
    published = json.loads(path.read_text())
    for case in published["cases"]:
        banks = [one | {"loss": case["loss_factor"] * one["loss"]} for one in published["banks"]]
        result = fire_sale(banks, case["markets"], **case["settings"])
        by_day = np.bincount(result.banks["failed"], minlength=case["settings"]["days"] + 1)[1:]
        yield {
            "loss_factor": case["loss_factor"],
            "min_cet1": case["settings"]["min_cet1"],
            "their failures by day": " ".join(map(str, case["failures_by_day"])),
            "ours": " ".join(map(str, by_day)),
            "gap in prices": f"{abs(result.prices.iloc[-1] - case['last_prices']).max():.0e}",
            "in equity": f"{abs(result.banks['equity'] - case['equity']).max():.0e}",
        }


if __name__ == "__main__":
    paths = [Path(sys.argv[-1]) / name for name in FILES]
    if lacking := [path.name for path in paths if not path.is_file()]:
        sys.exit(f"Name a folder that has {', '.join(lacking)}.")
    for rows in (syslosseval(*paths[:2]), oxford(*paths[2:4]), resilience(paths[4])):
        print(pd.DataFrame(rows).to_string(index=False), end="\n\n")
