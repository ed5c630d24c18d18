"""Dividends, and the yields that investors expect from them. No cash changes hands."""

import numpy as np

from leverage_abm.core.equations import SMALLEST_GROWTH, dividend_growth, moving_average


class Dividends:
    def __init__(
        self,
        prices: np.ndarray,
        initial_yield: float,
        drift: float,
        volatility: float,
        decay: float,
    ) -> None:
        self.amounts = initial_yield * prices
        self.expected_yields = np.full(len(prices), initial_yield)
        self.drift = drift
        self.volatility = volatility
        self.decay = decay

    def announce(self, prices: np.ndarray, noise: np.ndarray) -> None:
        """d ← d·(1 + μ + φz), then r ← (1 − γ)r + γd/p"""
        growth = dividend_growth(self.drift, self.volatility, noise)
        self.amounts = self.amounts * np.maximum(growth, SMALLEST_GROWTH)
        yields = self.amounts / prices
        self.expected_yields = moving_average(self.expected_yields, yields, self.decay)
