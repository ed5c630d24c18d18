"""Means over seeds and their errors. A row is a setting, a column a seed, and NaN no value."""

from typing import NamedTuple

import numpy as np
import scipy


class Estimate(NamedTuple):
    """A mean, its standard error, and the number of seeds that it rests on."""

    mean: float
    error: float
    count: int  # type: ignore[assignment]

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return an interval for the mean by Student's t, or NaN with fewer than two seeds."""
        if self.count < 2:
            return np.nan, np.nan
        reach = scipy.stats.t.ppf((1 + confidence) / 2, self.count - 1) * self.error
        return self.mean - reach, self.mean + reach


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's mean and standard error, over the seeds that have a value."""
    known = ~np.isnan(values)
    count = known.sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=-1) / count
        squares = np.where(known, (values - mean[..., None]) ** 2, 0).sum(axis=-1)
        return mean, np.sqrt(squares / (count - 1) / count)


def estimate(values: np.ndarray) -> Estimate:
    mean, error = mean_and_error(values)
    return Estimate(float(mean), float(error), int(np.count_nonzero(~np.isnan(values))))


def paired_difference(values: np.ndarray, baseline: np.ndarray) -> Estimate:
    """The difference of two means on shared seeds, each over the seeds where it has a value.

    Where all have one, this is the mean of the seeds' differences, with its usual error.
    """
    ours, theirs = estimate(values), estimate(baseline)
    count, seeds = min(ours.count, theirs.count), len(values)
    if count < 2:
        return Estimate(ours.mean - theirs.mean, np.nan, count)
    # How far each seed moves each mean, and so their difference.
    moves = np.nan_to_num(values - ours.mean) / ours.count
    moves -= np.nan_to_num(baseline - theirs.mean) / theirs.count
    error = np.sqrt(np.square(moves).sum() * seeds / (seeds - 1))
    return Estimate(ours.mean - theirs.mean, float(error), count)
