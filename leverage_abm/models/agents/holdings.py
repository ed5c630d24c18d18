"""The model of real balance sheets: the agent model, with the guesses taken out."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.market import Market
from leverage_abm.models.agents.model import LeverageCycleModel
from leverage_abm.models.agents.opening import banks_with_holdings
from leverage_abm.models.agents.outside import OutsideInvestors
from leverage_abm.models.agents.series import TOTALS, observe_totals
from leverage_abm.models.parameters import HOLDINGS
from leverage_abm.models.parameters.population import market_names
from leverage_abm.models.parameters.shocks import SHOCKS, falls_of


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

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        return TOTALS

    @classmethod
    def columns_for(cls, values: Mapping[str, Any]) -> tuple[str, ...]:
        return (*TOTALS, *(f"price_{name}" for name in market_names(values)))

    @classmethod
    def bank_values(cls, values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        return banks_with_holdings(values)

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        return {}  # the observed balance sheets, which no policy moves

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        return math.nan

    def _banks_choose_portfolios(self) -> None:
        """Do nothing: they keep their observed portfolios."""

    def _banks_plan_borrowing(self) -> None:
        super()._banks_plan_borrowing()
        position, since = self.parameters["passive_bank"], self.parameters["passive_from"]
        if position is not None and self.latest_row >= since:
            self.all_banks[position].planned_borrowing = 0.0

    def _new_trader(self) -> Any:
        return OutsideInvestors(self)

    def _open_market(self) -> None:
        self.market = Market(self.investors)
        self._start_index = self.market.index
        for cls in {type(bank) for bank in self.all_banks}:
            if cls.portfolio_weights is not Bank.portfolio_weights:
                warnings.warn(
                    f"{cls.__name__}.portfolio_weights is never called, since in holdings a bank "
                    "keeps its observed weights. Use the agent model for that decision.",
                    stacklevel=1,
                )

    def _take_shock(self, shock: Mapping[str, Any]) -> None:
        if "price_fall" in shock:
            self.market.fall(np.array(falls_of(shock, self.parameters)), self.investors)
        super()._take_shock(shock)

    def price_level(self) -> float:
        return self.market.index / self._start_index

    def observe(self) -> dict[str, float]:
        prices = self.market.prices / self.market.start_prices
        return dict(zip(self._columns, (*observe_totals(self), *prices.tolist()), strict=True))
