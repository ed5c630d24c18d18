"""A bank's estimate of the covariance of returns."""

import numpy as np

from leverage_abm.common.equations import SMALLEST_VARIANCE, moving_average


class MovingCovariance:
    """Exponential moving averages of the returns' mean μ and covariance Σ."""

    def __init__(self, n_stocks: int, variance: float, demean: bool) -> None:
        self.mean = np.zeros(n_stocks)
        self.covariance = variance * np.eye(n_stocks)
        self.demean = demean

    def update(self, returns: np.ndarray, decay: float) -> None:
        """μ ← (1 − δ)μ + δx, then Σ ← (1 − δ)Σ + δ(x − μ)(x − μ)ᵀ"""
        if self.demean:
            self.mean = moving_average(self.mean, returns, decay)
        surprise = returns - self.mean
        self.covariance = moving_average(self.covariance, surprise[:, None] * surprise, decay)

    def variance_of(self, mix: np.ndarray) -> float:
        """vᵀΣv"""
        return max(float(self.covariance.dot(mix).dot(mix)), SMALLEST_VARIANCE)
