"""Sobol indices. The rows of `values` are the two samples, and then a mix for each factor."""

import numpy as np

CONFIDENCE = 0.95
_RESAMPLES = 500


def next_power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()


def indices(values: np.ndarray) -> np.ndarray:
    """First-order and total, by Saltelli et al. (2010). They are 0 if nothing varies.

    These are the estimators of SciPy's `sobol_indices`, which takes only a power of 2 of samples.
    """
    centred = values - values[:2].mean()
    first, second, mixed = centred[0], centred[1], centred[2:]
    variance = centred[:2].var()
    if not variance > 0:
        return np.zeros((2, len(mixed)))
    alone = (second * (mixed - first)).mean(axis=1)
    total = np.square(first - mixed).mean(axis=1) / 2
    return np.array([alone, total]) / variance


def intervals(values: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The low and high ends for `indices`, by the bootstrap."""
    rng, count = np.random.default_rng(seed), values.shape[1]
    again = [indices(values[:, rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    low, high = np.quantile(again, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    return low, high
