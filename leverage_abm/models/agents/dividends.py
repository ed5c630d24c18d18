"""Dividends, and the yields that investors expect from them. No cash changes hands."""

from typing import Any

import numpy as np

from leverage_abm.common.equations import SMALLEST_GROWTH
from leverage_abm.models.attributes import computed, frozen, read_only
from leverage_abm.models.jit import jit

_BY_PARAMETERS = "It follows from the model's parameters for dividends."


class Dividends:
    """Each stock's dividend, in `amounts`, and its `expected_yields`."""

    __slots__ = ("_amounts", "_expected_yields", "model")
    expected_yields = read_only("expected_yields", _BY_PARAMETERS)

    def __init__(self, model: Any) -> None:
        self.model = model

    def open(self) -> None:
        prices, first = self.model.market.prices, self.model.parameters.get("initial_yield", 0.0)
        self._amounts, self._expected_yields = first * prices, frozen(np.full(len(prices), first))

    @computed(_BY_PARAMETERS)
    def amounts(self) -> np.ndarray:
        return frozen(self._amounts.copy())

    def announce(self) -> None:
        """d ← d·(1 + μ + φz), and then r ← (1 − γ)r + γd/p"""
        model, values = self.model, self.model.parameters
        noise = model.market_rng.standard_normal(len(self._amounts))
        yields = _announce(
            self._amounts,
            self._expected_yields,
            model.market.prices,
            noise,
            values["dividend_drift"],
            values["dividend_volatility"],
            values["yield_decay"],
        )
        self._expected_yields = frozen(yields)


@jit
def _announce(
    amounts: np.ndarray,
    yields: np.ndarray,
    prices: np.ndarray,
    noise: np.ndarray,
    drift: float,
    volatility: float,
    decay: float,
) -> np.ndarray:
    expected = np.empty(len(amounts))
    for i in range(len(amounts)):
        amounts[i] *= max(1 + drift + volatility * noise[i], SMALLEST_GROWTH)
        expected[i] = (1 - decay) * yields[i] + decay * (amounts[i] / prices[i])
    return expected
