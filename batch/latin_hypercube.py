"""Which parameters drive volatility?  python batch/latin_hypercube.py"""

import pandas as pd
from scipy.stats import qmc

from leverage_abm import sweep

RANGES = {
    "riskiness": (0.02, 0.7),
    "risk_decay": (0.01, 0.5),
    "adjustment_speed": (0.1, 1.0),
    "policy_strength": (0.0, 5.0),
}


def study(samples=2000, seeds=10, steps=5000):
    unit_cube = qmc.LatinHypercube(d=len(RANGES), rng=0).random(samples)
    lowest, highest = zip(*RANGES.values(), strict=True)
    sets = pd.DataFrame(qmc.scale(unit_cube, lowest, highest), columns=list(RANGES))
    return sweep("variable-equity", sets, seeds=seeds, steps=steps)


if __name__ == "__main__":
    table = study()
    print(table["outcome"].value_counts().to_string())
    print("\nRank correlation with the CV, over the runs that completed:")
    print(table[list(RANGES)].corrwith(table["cv"], method="spearman").round(2).to_string())
