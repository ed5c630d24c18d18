"""The regime of each run in a sweep's table, and of each parameter set over its seeds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from leverage_abm.models.measures.summary import has_failed, is_of_failure, ran_away

FIXED_POINT_CV = 1e-6  # a price that varies by less stands still
_REGIMES = ("bankrupt", "cycles", "diverged", "error", "fixed point", "ran away", "running")


def _regime_codes(table: pd.DataFrame) -> np.ndarray:
    """Positions in _REGIMES. Millions of rows of text would take gigabytes."""
    codes, outcomes = pd.factorize(table["outcome"])
    as_regime = [_REGIMES.index("cycles" if one == "completed" else one) for one in outcomes]
    codes = np.array(as_regime, dtype=np.int8)[codes]
    codes[(table["cv"] < FIXED_POINT_CV).to_numpy()] = _REGIMES.index("fixed point")
    codes[ran_away(table) & (codes == _REGIMES.index("cycles"))] = _REGIMES.index("ran away")
    return codes


def regimes(table: pd.DataFrame) -> pd.Series:
    """Each run's regime: fixed point, cycles or ran away if it completed, or else its outcome."""
    names = np.array(_REGIMES, dtype=object)[_regime_codes(table)]
    return pd.Series(names, index=table.index, name="regime")


def sound_values(table: pd.DataFrame, measure: str) -> pd.Series:
    """A measure's column, with NaN for a run that ran away, unless it is a measure of failure."""
    values = table[measure].astype(float)
    return values if is_of_failure(measure) else values.mask(ran_away(table))


def over_seeds(table: pd.DataFrame, swept: Sequence[str], measure: str = "cv") -> pd.DataFrame:
    """A row for each parameter set, with its commonest regime.

    `measure` is the mean over the runs that have a value and did not run away. `failed` is the
    share of the others, with those that did not complete.
    """
    by_set = table.groupby(list(swept), dropna=False, sort=False)
    cells = (
        sound_values(table, measure)
        .groupby([table[name] for name in swept], dropna=False, sort=False)
        .mean()
        .reset_index()
    )
    sets, codes = by_set.ngroup().to_numpy(), _regime_codes(table)
    counts = np.bincount(sets * len(_REGIMES) + codes, minlength=len(cells) * len(_REGIMES))
    counts = counts.reshape(len(cells), -1)
    lacking = has_failed(table)
    if measure != "crash_depth":  # a run with no crash has no depth, and has not failed
        lacking = lacking | table[measure].isna().to_numpy()
    return cells.assign(
        regime=np.array(_REGIMES, dtype=object)[counts.argmax(axis=1)],
        failed=np.bincount(sets[lacking], minlength=len(cells)) / counts.sum(axis=1),
    )
