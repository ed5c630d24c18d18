"""The noise trader: unleveraged, a little fundamentalist, and partly random."""

from typing import Any

import numpy as np

from leverage_abm.common.equations import SMALLEST_GROWTH, equity_transfer
from leverage_abm.common.subclasses import has_own
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.portfolio import checked_mix
from leverage_abm.models.attributes import frozen, refuse_aliases, show_parameters
from leverage_abm.models.jit import jit
from leverage_abm.models.parameters import AGENTS, parameters_of


class NoiseTrader(Investor):
    """Override `portfolio_weights`, and pass the subclass as `trader_class`."""

    def __init__(self, model: Any) -> None:
        values = model.parameters
        super().__init__(model, values["trader_assets"], values["trader_stock_weight"])
        self._picks_itself = has_own(type(self), "portfolio_weights")

    def portfolio_weights(self, noise: np.ndarray) -> np.ndarray:
        """v·(1 + ρ(1/m − v) + ζ(r − mean r) + ηz), with one normal draw z a stock in `noise`."""
        values = self.model.parameters
        return _next_mix(
            self._mix,
            self.model.dividends.expected_yields,
            noise,
            values["trader_reversion"],
            values["trader_fundamentalism"],
            values["trader_noise"],
        )

    def choose_portfolio(self) -> None:
        """Pay the banks their transfers, and then choose a mix."""
        if redistribution := self.model.parameters["redistribution"]:
            for bank in self.model.banks:
                amount = equity_transfer(redistribution, bank.initial_equity, bank.equity)
                bank.cash += amount
                self.cash -= amount
        self._choose(self.model.market_rng)

    def decide(self) -> None:
        self._choose(self.rng)  # a second noise trader leaves the market's noise as it was

    def _choose(self, rng: np.random.Generator) -> None:
        noise = rng.standard_normal(len(self._mix))
        if self._picks_itself:
            self._mix = checked_mix(self.portfolio_weights(frozen(noise)), len(noise), self)
        else:
            self._mix = self.portfolio_weights(noise)


@jit
def _next_mix(
    mix: np.ndarray,
    yields: np.ndarray,
    noise: np.ndarray,
    reversion: float,
    fundamentalism: float,
    noise_size: float,
) -> np.ndarray:
    size, mean_yield, total = len(mix), 0.0, 0.0
    if len(noise) != size:
        raise ValueError("portfolio_weights needs one draw for each stock.")
    for i in range(size):
        mean_yield += yields[i] / size
    weights = np.empty(size)
    for i in range(size):
        balance = reversion * (1 / size - mix[i])
        value = fundamentalism * (yields[i] - mean_yield)
        growth = 1 + balance + value + noise_size * noise[i]
        weights[i] = mix[i] * (SMALLEST_GROWTH if growth < SMALLEST_GROWTH else growth)
        total += weights[i]
    for i in range(size):
        weights[i] /= total
    return weights


_OF_THE_TRADER = [one for one in parameters_of(AGENTS).values() if one.group == "Noise trader"]
show_parameters(NoiseTrader, _OF_THE_TRADER)
refuse_aliases(NoiseTrader, _OF_THE_TRADER)
