"""The model of real balance sheets: the agent model, with the guesses taken out."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from leverage_abm.common import equations
from leverage_abm.common.errors import InputError
from leverage_abm.models.agents import series
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.model import LeverageCycleModel
from leverage_abm.models.agents.system import banks_with_holdings, outside_start, system_of
from leverage_abm.models.attributes import frozen, read_only
from leverage_abm.models.parameters import HOLDINGS
from leverage_abm.models.parameters.population import market_names
from leverage_abm.models.parameters.shocks import SHOCKS, falls_of

_BY_MOOD = "It follows from the outside investors' mood. Pass their parameters to the run."


class OutsideInvestors(Investor):
    """The investors who hold what the banks do not, and whose moods move prices.

    Attributes:
        usual_weights: ȳ, the part of their assets in each market at a mood of 0.
        mood: h, by market.
    """

    mix = read_only("mix", _BY_MOOD, lambda self: frozen(self._mix.view()))

    def __init__(self, model: Any) -> None:
        weight = model.parameters["trader_stock_weight"]
        assets, self.usual_weights, self._jolts = outside_start(system_of(model.parameters), weight)
        super().__init__(model, assets, weight, self.usual_weights / weight)
        self.mood = np.zeros(len(self._mix))

    def set_value(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise InputError(f"The trader's {name} cannot be set. {_BY_MOOD}")
        super().set_value(name, value)

    def choose_portfolio(self) -> None:
        """y = ȳ·exp(h), with a draw for all markets, and then one for each."""
        values = self.model.parameters
        noise = self.model.market_rng.standard_normal(len(self.mood) + 1)
        jolts = values["trader_noise"] * self._jolts
        self.mood = equations.next_mood(
            self.mood, values["trader_reversion"], jolts, values["correlation"], noise[0], noise[1:]
        )
        self._set_weights(self.usual_weights * np.exp(self.mood), equations.MOST_INVESTED)

    def take_fall(self, falls: np.ndarray, prices: np.ndarray) -> None:
        lost = self.stock_weight * self._mix.dot(falls)
        self.usual_weights = self.usual_weights * equations.weight_factors(falls, lost)
        super().take_fall(falls, prices)


class HoldingsModel(LeverageCycleModel):
    """Banks that keep their observed portfolios, in markets of a given size and volatility.

    `leverage-abm parameters holdings` lists the keywords.
    """

    name = HOLDINGS
    default_steps = 250
    by_stock = ("price",)
    has_markets = True
    shock_kinds = tuple(SHOCKS)
    usual_shock_step = 0
    # The cycle needs speed, and bonds fall little.
    usual_scenario: ClassVar = {"adjustment_speed": 1.0, "steps": 500, "crash_size": 0.05}
    introduction = (
        "Banks keep their real portfolios, and sell a little each day when they have too little "
        "equity for their risk. Let a price fall, and see who loses."
    )

    def create_trader(self) -> OutsideInvestors:
        return OutsideInvestors(self)

    def trade(self) -> None:
        """Take the paper's step, with no dividends and no choice of the banks' portfolios."""
        late_returns, late_index_return = self.market.returns, self.market.index_return
        self.roster.before_decisions()

        self.banks.do("plan_borrowing")
        position, since = self.parameters["passive_bank"], self.parameters["passive_from"]
        if position is not None and self.latest_row >= since:
            self.all_banks[position].aim_at(0.0, speed=0.0)
        self.trader.choose_portfolio()
        self.market.clear(self.investors)
        self.banks.do("update_risk", late_returns)
        self.regulator.update(late_index_return)

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        if "price_fall" in shock:
            self.market.fall(np.array(falls_of(shock, self.parameters)))
        super().apply_shock(shock)

    def price_level(self) -> float:
        return self.market.index / self.market.start_index

    def totals(self) -> dict[str, float]:
        return series.totals(self)

    def observe(self) -> dict[str, float]:
        row, prices = self.totals(), self.market.prices / self.market.start_prices
        row.update(zip(self.detail_names, prices.tolist(), strict=True))
        return row

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        return series.TOTALS

    @classmethod
    def columns_for(cls, values: Mapping[str, Any]) -> tuple[str, ...]:
        return (*series.TOTALS, *(f"price_{name}" for name in market_names(values)))

    @classmethod
    def bank_values(cls, values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        return banks_with_holdings(values)

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        return {}  # the observed balance sheets, which no policy moves

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        return math.nan
