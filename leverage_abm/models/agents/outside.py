"""The investors other than banks, in the model of real balance sheets."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from leverage_abm.common import equations
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.opening import System, system_of

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel


class OutsideStart(NamedTuple):
    """The outside investors at step 0. `jolts` give each market its usual volatility."""

    assets: float
    weights: np.ndarray
    jolts: np.ndarray


def outside_start(system: System, stock_weight: float) -> OutsideStart:
    assets = float(system.outside.sum()) / stock_weight
    jolts = system.volatilities * system.sizes / system.outside
    return OutsideStart(assets, system.outside / assets, jolts)


class OutsideInvestors(Investor):
    """The investors who hold what the banks do not, and whose moods move prices.

    Attributes:
        usual_weights: ȳ, the part of their assets in each market at a mood of 0.
        mood: h, by market.
    """

    def __init__(self, model: "LeverageCycleModel") -> None:
        weight = model.parameters["trader_stock_weight"]
        assets, self.usual_weights, self._jolts = outside_start(system_of(model.parameters), weight)
        super().__init__(model, assets, weight, self.usual_weights / weight)
        self.mood = np.zeros(len(self.mix))
        self.draws_a_step = len(self.mix) + 1

    def choose_portfolio(self, noise: np.ndarray) -> None:
        """y = ȳ·exp(h). `noise` has a draw for all markets, and then one for each."""
        values = self.model.parameters
        jolts = values["trader_noise"] * self._jolts
        self.mood = equations.next_mood(
            self.mood, values["trader_reversion"], jolts, values["correlation"], noise[0], noise[1:]
        )
        self.set_weights(self.usual_weights * np.exp(self.mood))
        self.stock_weight = min(self.stock_weight, equations.MOST_INVESTED)

    def take_fall(self, falls: np.ndarray, prices: np.ndarray) -> None:
        lost = self.stock_weight * self.mix.dot(falls)
        self.usual_weights = self.usual_weights * equations.weight_factors(falls, lost)
        super().take_fall(falls, prices)
