"""Dividends, and the yields that investors expect from them. No cash changes hands."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from leverage_abm.common.equations import SMALLEST_GROWTH, dividend_growth, moving_average


@dataclass
class Dividends:
    amounts: np.ndarray
    expected_yields: np.ndarray
    drift: float
    volatility: float
    decay: float

    @classmethod
    def at_start(cls, prices: np.ndarray, values: Mapping[str, Any]) -> "Dividends":
        return cls(
            amounts=values["initial_yield"] * prices,
            expected_yields=np.full(len(prices), values["initial_yield"]),
            drift=values["dividend_drift"],
            volatility=values["dividend_volatility"],
            decay=values["yield_decay"],
        )

    def announce(self, prices: np.ndarray, noise: np.ndarray) -> None:
        """d ← d·(1 + μ + φz), then r ← (1 − γ)r + γd/p"""
        growth = dividend_growth(self.drift, self.volatility, noise)
        self.amounts = self.amounts * np.maximum(growth, SMALLEST_GROWTH)
        yields = self.amounts / prices
        self.expected_yields = moving_average(self.expected_yields, yields, self.decay)
