"""A bank's estimate of the mean and the covariance of returns."""

import numpy as np
from numpy.typing import ArrayLike

from leverage_abm.common.equations import SMALLEST_VARIANCE
from leverage_abm.common.errors import InputError
from leverage_abm.models.attributes import frozen
from leverage_abm.models.jit import jit


class MovingCovariance:
    """Exponential moving averages of the returns' mean μ and covariance Σ.

    Attributes:
        mean, covariance: copies, which later steps leave alone. You may assign new ones.
        matrix: Σ itself, which each update overwrites.
    """

    __slots__ = ("_mean", "demean", "matrix")

    def __init__(self, covariance: np.ndarray, demean: bool) -> None:
        self._mean, self.matrix = np.zeros(len(covariance)), covariance.copy()
        self.demean = demean

    def update(self, returns: np.ndarray, decay: float) -> None:
        """Learn from one step's log returns."""
        _update(self._mean, self.matrix, returns, decay, self.demean)

    def variance_of(self, mix: np.ndarray) -> float:
        """Return vᵀΣv."""
        return _variance(self.matrix, mix)

    @property
    def mean(self) -> np.ndarray:
        return frozen(self._mean.copy())

    @mean.setter
    def mean(self, mean: ArrayLike) -> None:
        self._mean = _like(self._mean, mean)

    @property
    def covariance(self) -> np.ndarray:
        return frozen(self.matrix.copy())

    @covariance.setter
    def covariance(self, covariance: ArrayLike) -> None:
        self.matrix = _like(self.matrix, covariance)


def _like(present: np.ndarray, given: ArrayLike) -> np.ndarray:
    array = np.array(given, float, order="C")
    if array.shape != present.shape:
        raise InputError(f"This estimate has the shape {present.shape}, and not {array.shape}.")
    return array


@jit
def _update(
    mean: np.ndarray, covariance: np.ndarray, returns: np.ndarray, decay: float, demean: bool
) -> None:
    """μ ← (1 − δ)μ + δx, and then Σ ← (1 − δ)Σ + δ(x − μ)(x − μ)ᵀ"""
    if len(returns) != len(mean):
        raise ValueError("update_risk needs one return for each stock.")
    if demean:
        for i in range(len(mean)):
            mean[i] = (1 - decay) * mean[i] + decay * returns[i]
    for i in range(len(mean)):
        for j in range(len(mean)):
            surprise = (returns[i] - mean[i]) * (returns[j] - mean[j])
            covariance[i, j] = (1 - decay) * covariance[i, j] + decay * surprise


@jit
def _variance(covariance: np.ndarray, mix: np.ndarray) -> float:
    if len(mix) != len(covariance):
        raise ValueError("variance_of needs one weight for each stock.")
    total = 0.0
    for i in range(len(mix)):
        row = 0.0
        for j in range(len(mix)):
            row += covariance[i, j] * mix[j]
        total += row * mix[i]
    return SMALLEST_VARIANCE if total < SMALLEST_VARIANCE else total
