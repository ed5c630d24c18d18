"""A policy's difference from the baseline on shared seeds, and what may be said of it."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from leverage_abm.studies.statistics.means import Estimate, mean_and_error, paired_difference

BETTER, WORSE, UNCLEAR = "better", "worse", "no clear difference"
_ROUND_OFF = 1e-7  # of the baseline's mean
_BEND = 0.2  # how far a slope taken across a bent curve may be off, as a part of it


class Slope(NamedTuple):
    """How a measure moves with the one that is held equal, when riskiness moves both."""

    value: float = 0.0
    error: float = 0.0


def rise(values: np.ndarray) -> Estimate:
    """From the lower half of some settings to the upper. `values` are by setting and seed."""
    half = len(values) // 2
    lower, upper = (mean_and_error(part.T)[0] for part in (values[:half], values[-half:]))
    return paired_difference(upper, lower)


def slope_of(measure: np.ndarray, held: np.ndarray) -> Slope:
    """Both are by riskiness and seed."""
    up, across = rise(measure), rise(held)
    if np.isnan(up.error):
        return Slope()
    value = up.mean / across.mean
    error = np.hypot(up.error, value * across.error) / abs(across.mean)
    return Slope(value, float(np.hypot(error, _BEND * value)))


def at_equal_level(
    values: np.ndarray,
    baseline: np.ndarray,
    held: np.ndarray,
    held_baseline: np.ndarray,
    slope: Slope,
) -> Estimate:
    """The paired difference, less what the gap that the tuning left explains.

    The gap is measured on these same seeds, so its noise is in the error, and so is the slope's.
    """
    gap = paired_difference(held, held_baseline).mean
    # Where some runs have no value, the mean gap stands in for each seed's own.
    both = not np.isnan([values, baseline]).any()
    explained = slope.value * (np.nan_to_num(held - held_baseline, nan=gap) if both else gap)
    found = paired_difference(values - explained, baseline)
    gap_error = 0.0 if both else slope.value * paired_difference(held, held_baseline).error
    return found._replace(error=float(np.linalg.norm([found.error, gap_error, slope.error * gap])))


def verdict_of(difference: Estimate, baseline_mean: float) -> str:
    """Lower is better."""
    low, high = difference.interval()
    least = _ROUND_OFF * abs(baseline_mean)
    if high < -least:
        return BETTER
    return WORSE if low > least else UNCLEAR


def fails_more(failed: np.ndarray, others_failed: np.ndarray) -> bool:
    """By a one-sided sign test at 5%, on the seeds at which just one of the two fails."""
    ours, theirs = int((failed & ~others_failed).sum()), int((others_failed & ~failed).sum())
    return bool(stats.binom.sf(ours - 1, ours + theirs, 0.5) < 0.05)


def survives_its_failures(values: np.ndarray, failed: np.ndarray, others: np.ndarray) -> bool:
    """Whether `values` stay clearly below `others`, if each failed run is the worst seen."""
    if not failed.any():
        return True
    worst = np.nanmax([*values, *others])
    return bool(paired_difference(np.where(failed, worst, values), others).interval()[1] < 0)
