"""The further checks on the findings page.  python benchmarks/findings.py"""

import warnings

from arch.data import sp500

from leverage_abm import backtest, compare, sweep
from leverage_abm.studies.comparison.context import BINDING_CAP, cap_that_binds

POLICIES = {
    "smooth limit": lambda baseline, leverage: {"max_leverage": BINDING_CAP * leverage},
    "cap": cap_that_binds,
    "rolling": {"rule": "rolling"},
}
CASES = [
    ("basel", ["crash_rate"], {}),
    ("basel", ["crash_rate"], {"trader_noise": 0.1}),
    ("agents", ["crash_rate", "stock_crash_rate", "equity_drawdown"], {}),
    ("agents", ["max_drawdown"], {"redistribution": 0}),
]


def caps():
    policies = {cap: {"rule": "hard-limit", "leverage_cap": cap} for cap in (8.25, 6.5, 6.0, 5.7)}
    for values in ({}, {"trader_noise": 0.1}):
        named = {f"cap {cap}": one for cap, one in policies.items()}
        table = compare("basel", named, "crash_rate", 200, checks=False, **values).table
        changes = table[["difference", "low", "high"]].div(table["baseline"], axis=0).round(2)
        print(values, changes.join(table[["policy", "level"]]), sep="\n")


def periods():
    prices = sp500.load()["Adj Close"]
    for ends in ({}, {"end": "2007"}, {"start": "2009"}):
        table = backtest(prices, ["rolling"], **ends).table
        print(ends, table[["loss_change", "loss_stretches"]].round(3), sep="\n")


def redistribution():
    grid = {"redistribution": [0, 0.05], "risk_decay": [0.02, 0.03, 0.05, 0.07, 0.1, 0.2]}
    for riskiness in (0.1, 0.07):
        runs = sweep("agents", grid, 40, 2000, riskiness=riskiness, progress=False)
        runs["failed"] = (runs["outcome"] != "completed") | runs["ran_away"]
        print(riskiness, runs.pivot_table("failed", *grid, aggfunc="sum"), sep="\n")


def main():
    warnings.simplefilter("ignore")
    caps()
    periods()
    redistribution()
    for model, measures, values in CASES:
        table = compare(
            model, POLICIES, measures, 200, checks=False, progress=False, **values
        ).table
        table = table.query("policy != 'none'").set_index(["policy", "measure"])
        changes = table[["difference", "low", "high"]].div(table["baseline"], axis=0)
        print(
            f"\n{model} {values}\n{changes.round(2).join(table[['verdict', 'failed']]).to_string()}"
        )
    runs = sweep("agents", {"stock_weight": [0.2, 0.25, 0.3, 0.35, 0.4]}, 40, progress=False)
    print(runs.groupby("stock_weight")[["outcome", "ran_away"]].value_counts().to_string())


if __name__ == "__main__":
    main()
