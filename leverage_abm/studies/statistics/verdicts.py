"""A policy's difference from the baseline on shared seeds, and what may be said of it."""

from typing import NamedTuple

import numpy as np
import scipy

from leverage_abm.studies.statistics.means import (
    Estimate,
    estimate,
    mean_and_error,
    paired_difference,
)

BETTER, WORSE, UNCLEAR = "better", "worse", "no clear difference"
NOT_COMPARABLE = "not comparable: "
MOST_FAILED = 0.5  # with more, a mean over the survivors says nothing
_FEWEST_VALUES = 5
_FURTHEST = 0.1  # from the baseline's level, on the fresh seeds
_LARGEST = 2.0  # the factor by which the banks' size may differ
_ROUND_OFF = 1e-7  # of the baseline's mean
_BEND = 0.2  # how far a slope taken across a bent curve may be off, as a part of it


class Slope(NamedTuple):
    """How a measure moves with the one that is held equal, when riskiness moves both."""

    value: float = 0.0
    error: float = 0.0


def rise(values: np.ndarray) -> Estimate:
    """Return the rise from the lower half of some settings to the upper, given values by seed."""
    half = len(values) // 2
    lower, upper = (mean_and_error(part.T)[0] for part in (values[:half], values[-half:]))
    return paired_difference(upper, lower)


def slope_of(measure: np.ndarray, held: np.ndarray) -> Slope:
    """Return the slope of a measure against a level. Both are by riskiness and seed."""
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
    """Whether the policy fails more often, by a one-sided sign test at 5% on paired seeds."""
    ours, theirs = int((failed & ~others_failed).sum()), int((others_failed & ~failed).sum())
    return bool(scipy.stats.binom.sf(ours - 1, ours + theirs, 0.5) < 0.05)


def survives_its_failures(values: np.ndarray, failed: np.ndarray, others: np.ndarray) -> bool:
    """Whether `values` stay clearly below `others`, if each failed run is the worst seen."""
    if not failed.any():
        return True
    worst = np.nanmax([*values, *others])
    return bool(paired_difference(np.where(failed, worst, values), others).interval()[1] < 0)


class Side(NamedTuple):
    """The runs of a policy, or of the baseline. Each array is by seed.

    Attributes:
        values: of the measure, and NaN where a run has none.
        held: of the measure that tuning holds equal; None if nothing was tuned.
    """

    values: np.ndarray
    failed: np.ndarray
    leverage: np.ndarray
    assets: np.ndarray
    held: np.ndarray | None = None


class Judgement(NamedTuple):
    """A verdict, and any `reason` why it cannot stand, which is a key of REASONS."""

    mean: float
    difference: float
    low: float
    high: float
    verdict: str
    reason: str = ""


REASONS = {
    "failures": "{failed:percent} of its runs fail, and {others:percent} with no policy",
    "size": "the banks have {size:times} times the assets",
    "few values": "too few runs have a {measure}",
    "no noise": "every seed gives the same run, so there is no error to judge by",
    "level": "on fresh seeds its {equal} is {ours:figure}, against {theirs:figure}",
}


def judge(ours: Side, theirs: Side, slope: Slope) -> Judgement:
    """A policy against the baseline, from their runs alone."""
    if ours.held is None or theirs.held is None:
        difference = paired_difference(ours.values, theirs.values)
    else:
        difference = at_equal_level(ours.values, theirs.values, ours.held, theirs.held, slope)
    usual = estimate(theirs.values).mean
    verdict, gaps = verdict_of(difference, usual), [difference.mean, *difference.interval()]
    if not (ours.values < 0).any() and not (theirs.values < 0).any():
        gaps = np.maximum(gaps, -usual).tolist()  # a rate cannot fall by more than it is
    mean = usual + gaps[0] if np.isfinite(usual) else estimate(ours.values).mean
    return Judgement(
        mean,
        gaps[0],
        gaps[1],
        gaps[2],
        verdict,
        reason_to_withhold(verdict, difference.count, ours, theirs),
    )


def reason_to_withhold(verdict: str, count: int, ours: Side, theirs: Side) -> str:
    """Return why a verdict that rests on `count` seeds cannot stand, or no text."""
    if (
        max(ours.failed.mean(), theirs.failed.mean()) > MOST_FAILED
        or (verdict != WORSE and fails_more(ours.failed, theirs.failed))
        or (
            verdict == BETTER and not survives_its_failures(ours.values, ours.failed, theirs.values)
        )
        or (
            verdict == WORSE
            and not survives_its_failures(theirs.values, theirs.failed, ours.values)
        )
    ):
        return "failures"
    if abs(np.log(ratio_of(ours.assets, theirs.assets))) > np.log(_LARGEST):
        return "size"
    if count < _FEWEST_VALUES:
        return "few values"
    if verdict != UNCLEAR and max(np.nanstd(theirs.leverage), np.nanstd(theirs.values)) < 1e-12:
        return "no noise"
    if (
        ours.held is not None
        and theirs.held is not None
        and abs(ratio_of(ours.held, theirs.held) - 1) > _FURTHEST
    ):
        return "level"
    return ""


def ratio_of(values: np.ndarray, others: np.ndarray) -> float:
    """Return the ratio of two samples' means."""
    with np.errstate(all="ignore"):
        return float(np.divide(estimate(values).mean, estimate(others).mean))
