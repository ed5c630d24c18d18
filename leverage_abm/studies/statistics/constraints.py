"""Ranking settings by a measure, under limits on others. A row is a setting."""

import numpy as np

RULED_OUT = 1e100  # above any value of a measure


def shortfalls(means: np.ndarray, limits: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return by what part each limit is missed. A sign is 1 for a least value, or −1."""
    gaps = np.maximum(signs * (limits - means), 0)
    return gaps / np.where(limits == 0, 1, np.abs(limits))


def scores(measure: np.ndarray, missed: np.ndarray, too_many_failed: np.ndarray) -> np.ndarray:
    """Lower is better. Any setting that meets the limits beats all that do not.

    Among those the nearest comes first, and one with failed runs last, so that the nearest miss is
    not one of survivors either.
    """
    # The logarithm keeps the order of large misses, and stays below 710.
    distance = np.log1p(np.nan_to_num(missed.sum(axis=1), nan=1e300))
    distance += np.where(too_many_failed > 0, 1000 * (1 + too_many_failed), 0)
    distance += np.isnan(measure)
    return np.where(distance > 0, RULED_OUT * (1 + distance), measure)
