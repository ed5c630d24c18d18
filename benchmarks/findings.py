"""The further checks on the findings page.  python benchmarks/findings.py"""

import warnings

from leverage_abm import compare, sweep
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


def main():
    warnings.simplefilter("ignore")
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
