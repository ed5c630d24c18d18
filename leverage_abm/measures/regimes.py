"""The regime of each run in a sweep's table, and of each parameter set over its seeds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

FIXED_POINT_CV = 1e-6  # a price that varies by less stands still


def regimes(table: pd.DataFrame) -> pd.Series:
    """Each run's regime: fixed point or cycles if it completed, or else its outcome."""
    moving = np.where(table["cv"] < FIXED_POINT_CV, "fixed point", "cycles")
    return table["outcome"].where(table["outcome"] != "completed", moving).rename("regime")


def over_seeds(table: pd.DataFrame, swept: Sequence[str]) -> pd.DataFrame:
    """A row for each parameter set: the mean CV of its completed runs, and its commonest regime."""
    by_set = table.assign(regime=regimes(table)).groupby(list(swept), dropna=False, sort=False)
    cells = by_set["cv"].mean().reset_index()
    codes, names = pd.factorize(by_set.obj["regime"], sort=True)
    counts = np.zeros((len(cells), len(names)), dtype=int)
    np.add.at(counts, (by_set.ngroup().to_numpy(), codes), 1)
    return cells.assign(regime=names[counts.argmax(axis=1)])
