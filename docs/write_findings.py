"""Write the two tables of policies in findings.md.  python docs/write_findings.py FOLDER

The folder is that of `leverage-abm reproduce`. The prices are those that come with `arch`.
"""

import re
import sys
from pathlib import Path

import pandas as pd
from arch.data import nasdaq, sp500, wti

from leverage_abm import backtest
from leverage_abm.rules import BUILT_IN
from leverage_abm.studies.comparison.context import cap_that_binds

PAGE = Path(__file__).with_name("findings.md")
LEVERS = {"a longer memory": {"risk_decay": 0.03}, "slower adjustment": {"adjustment_speed": 0.5}}


def percent(change):
    """With its sign. Nearly all is never 100%."""
    whole = round(100 * change) if change <= -1 else max(round(100 * change), -99)
    return f"{whole:+,}%".replace("-", "−") if whole else "0%"


def gain(row, top):
    """From a policy's row for the number of crashes in one model, whose usual leverage is `top`."""
    if row["verdict"].startswith("not comparable"):
        return "does not apply" if "no parameter" in row["verdict"] else "not comparable"
    change = percent(row["difference"] / (row["mean"] - row["difference"]))
    words = f"{change} ({percent(row['least_change'])} to {percent(row['most_change'])})"
    words += "" if row["verdict"] in ("better", "worse") else ", not clear"
    words += ", fails more often in a check" if "fail" in str(row["breaks"]) else ""
    return words + (f", at a leverage of {row['level']:.2g}" if row["level"] < top else "")


def gains(folder):
    rows = pd.concat(pd.read_csv(folder / f"figure-{number}.csv") for number in (15, 16))
    tops = rows[rows["policy"] == "none"].groupby("model", sort=False)["level"].max()
    rows = rows[(rows["policy"] != "none") & (rows["measure"] == "crash_rate")]
    cells = {
        policy: [gain(own.set_index("model").loc[model], top) for model, top in tops.items()]
        for policy, own in rows.groupby("policy", sort=False)
    }
    return as_markdown(["change in crashes", *(f"`{model}`" for model in tops.index)], cells)


def costs():
    histories = [
        sp500.load()["Adj Close"],
        nasdaq.load()["Adj Close"],
        wti.load().iloc[:, 0].dropna(),
    ]
    tables = []
    for prices in histories:
        usual = backtest(prices, ["fixed"], progress=False).table.loc["none", "mean_leverage"]
        policies = LEVERS | {name: {"rule": name} for name in BUILT_IN}
        policies["hard-limit"] = cap_that_binds({}, usual)
        tables.append(backtest(prices, policies, progress=False).table)
    cells = {
        policy: [
            ", ".join("no match" if pd.isna(one) else percent(one) for one in values)
            for values in (
                [table.loc[policy, name] for table in tables]
                for name in ("sale_change", "loss_change")
            )
        ]
        for policy in policies
    }
    return as_markdown(["on real prices", "forced sales", "losses on the worst days"], cells)


def as_markdown(headings, cells):
    lines = [headings, ["---"] * len(headings)]
    lines += [[name if " " in name else f"`{name}`", *own] for name, own in cells.items()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8")
    for table in (gains(Path(sys.argv[1])), costs()):
        corner = table.split(" | ")[0]
        text = re.sub(rf"^{re.escape(corner)} \|.*\n(\|.*\n)*", table, text, flags=re.M)
    PAGE.write_text(text, encoding="utf-8")
