"""The noise trader: unleveraged, a little fundamentalist, and partly random."""

from typing import TYPE_CHECKING

import numpy as np

from leverage_abm.common.equations import SMALLEST_GROWTH, trader_growth
from leverage_abm.models.agents.investor import Investor

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel


class NoiseTrader(Investor):
    """Override `portfolio_weights`, and pass the subclass as `trader_class`."""

    def __init__(self, model: "LeverageCycleModel") -> None:
        values = model.parameters
        super().__init__(model, values["trader_assets"], values["trader_stock_weight"])
        self.adopt_own_parameters(values, first=True)

    @property
    def draws_a_step(self) -> int:
        return len(self.shares)

    def portfolio_weights(self, noise: np.ndarray) -> np.ndarray:
        """v·(1 + ρ(1/m − v) + ζ(r − mean r) + ηz), with one normal draw z a stock in `noise`."""
        values, yields = self.model.parameters, self.model.dividends.expected_yields
        balance = values["trader_reversion"] * (1 / len(yields) - self.mix)
        value = values["trader_fundamentalism"] * (yields - np.add.reduce(yields) / len(yields))
        growth = trader_growth(balance, value, values["trader_noise"] * noise)
        return self.mix * np.maximum(growth, SMALLEST_GROWTH)

    def choose_portfolio(self, noise: np.ndarray) -> None:
        weights = self.portfolio_weights(noise)
        if type(self) is NoiseTrader:
            self.mix = weights / np.add.reduce(weights)
        else:
            self.mix = self.checked_mix(weights, len(self.mix))
