"""The agent model of the paper's sections 2 and 3."""

from collections.abc import Mapping
from typing import Any, ClassVar

from leverage_abm.models.agents import opening, series
from leverage_abm.models.agents.base import AgentModel
from leverage_abm.models.agents.dividends import Dividends
from leverage_abm.models.agents.market import Market
from leverage_abm.models.agents.regulator import Regulator
from leverage_abm.models.agents.trader import NoiseTrader
from leverage_abm.models.parameters import AGENTS


class LeverageCycleModel(AgentModel):
    """Banks and a noise trader in a market of several stocks.

    `leverage-abm parameters agents` lists the keywords. It also takes `seed`, `preset`, `steps`,
    `burn_in`, `changes`, `shocks`, `record_every` and `record_banks`, as `simulate` does.

    Attributes:
        banks: the AgentSet of banks that have neither failed nor been removed.
        all_banks: every bank, by position.
        investors: all who take part in the next clearing.
        newcomers: the investors created since then, who will join them.
        loans: the open loans between its agents.
        row_leverage: the column `leverage` of the latest row, which rules see.
    """

    name = AGENTS
    default_steps = 1500
    # With this, a bank keeps its size under any policy.
    usual_scenario: ClassVar[Mapping[str, Any]] = {"redistribution": 0.05}
    by_stock: ClassVar[tuple[str, ...]] = series.STOCK_QUANTITIES
    introduction = (
        "Leverage is a bank's assets over its equity. Banks borrow more while markets look calm, "
        "which lifts prices. A dip costs them equity and raises the risk that they see, so they "
        "must sell, and prices fall further. Press Play, then set a leverage limit."
    )

    def start(self) -> None:
        """Build the state of step 0. A subclass adds its own after `super().start()`."""
        values = self.parameters
        self.roster.create_banks()
        self.trader = self.create_trader()
        self.regulator = (values["regulator_class"] or Regulator)(self)
        self.market = Market(self)
        self.dividends = Dividends(self)
        self.roster.open_market()

    def create_trader(self) -> Any:
        return (self.parameters["trader_class"] or NoiseTrader)(self)

    def step_agents(self) -> None:
        """Call each agent's own `step`. Override this to shuffle them."""
        self.banks.do("step")
        self.trader.step()
        self.regulator.step()

    def advance(self) -> None:
        """Move the state on by one step."""
        self.step_agents()
        if self.banks or not self.awaits_entrants:
            self.trade()

    def trade(self) -> None:
        """Take the paper's step: decide, clear the market, and learn."""
        # As in the paper, banks and regulator learn of a step's returns one step late.
        late_returns, late_index_return = self.market.returns, self.market.index_return
        self.roster.before_decisions()  # newcomers join, and loans pay interest

        self.dividends.announce()
        self.banks.do("choose_portfolio")
        self.banks.do("plan_borrowing")
        self.trader.choose_portfolio()
        self.market.clear(self.investors)
        self.banks.do("update_risk", late_returns)
        self.regulator.update(late_index_return)

    def price_level(self) -> float:
        """Return what the column `price` shows."""
        return self.market.index

    def observe(self) -> dict[str, float]:
        """The row of the present state. A value that is not finite ends the run as diverged."""
        row = self.totals()
        row.update(zip(self.detail_names, series.details(self), strict=True))
        return row

    def totals(self) -> dict[str, float]:
        row = series.totals(self)
        row["trader_equity"] = self.trader.equity
        return row

    # What can be said of a set of values before any run.

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        return series.names(n_stocks)

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        return opening.same_first_risks(values, factor)

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        from leverage_abm.models.agents.feedback import start_feedback

        return start_feedback(values)
