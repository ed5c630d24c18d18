"""What a model with agents needs beside the paper's step: entry, failure, changes and shocks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import mesa

from leverage_abm.common.equations import RUNAWAY
from leverage_abm.common.errors import InputError
from leverage_abm.common.subclasses import adopt_own_parameters
from leverage_abm.models.agents import series
from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.loans import Loan, LoanBook
from leverage_abm.models.agents.roster import Roster
from leverage_abm.models.agents.rows import AgentRows
from leverage_abm.models.attributes import SetOnce, computed
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.summary import BANKRUPT, RUNNING
from leverage_abm.models.parameters import population
from leverage_abm.models.parameters.bank_types import has_types
from leverage_abm.models.parameters.shocks import banks_hit

_JOIN_OR_LEAVE = "A bank joins by model.add_bank(), and any agent leaves by its own remove()."


class AgentModel(CycleModel):
    """The base of the two models with agents."""

    has_agents = True
    hooks: ClassVar[tuple[str, ...]] = (*CycleModel.hooks, "step_agents")

    banks = SetOnce(f"{_JOIN_OR_LEAVE} For the start, pass banks=[...] to the model.")
    trader = SetOnce("Pass trader_class=... to the model.")
    regulator = SetOnce("Pass regulator_class=... to the model.")
    market = SetOnce("To move its prices, use model.shock.")
    dividends = SetOnce("Pass the dividends' parameters to the model.")
    row_leverage: float

    @cached_property
    def roster(self) -> Roster:
        self.recorder.agents = AgentRows(self)
        return Roster(self)

    @cached_property
    def loan_book(self) -> LoanBook:
        return LoanBook(self)

    @cached_property
    def detail_names(self) -> tuple[str, ...]:
        """The columns of a row that are not among its `totals`."""
        totals = (*series.TOTALS, "trader_equity")
        return tuple(name for name in self.columns_for(self.parameters) if name not in totals)

    @computed(_JOIN_OR_LEAVE)
    def all_banks(self) -> Sequence[Bank]:
        return self.roster.all_banks()

    @computed(_JOIN_OR_LEAVE)
    def investors(self) -> Sequence[Any]:
        return self.roster.investors

    @computed(_JOIN_OR_LEAVE)
    def newcomers(self) -> Sequence[Any]:
        return tuple(self.roster.newcomers)

    @computed("Make a loan with lend, and end it with its repay. Or choose another name.")
    def loans(self) -> list[Loan]:
        return list(self.loan_book.open)

    def add_bank(self, **values: Any) -> Bank:
        """A new bank, which brings its assets as cash to the next clearing, and has rows from then.

        Args:
            **values: whatever an entry of `banks` may give, such as `name`, `initial_equity`,
                `risk_decay`, `rule` or `bank_class`. The rest are the model's present values.
        """
        return self.roster.create_entrant(values)

    def resume_for_an_entrant(self) -> None:
        """Let a run go on that had ended for want of banks."""
        may_go_on = self.parameters["on_default"] != "stop" and self.final_step is None
        if self.outcome == BANKRUPT and may_go_on:
            self.outcome, self.running = RUNNING, True
            self.steps = self.last_step

    def register_agent(self, agent: mesa.Agent) -> None:
        super().register_agent(agent)
        self.roster.agent_counts = None

    def remove_all_agents(self) -> None:
        """Deregister every agent of a finished model. Nobody is left to buy, so nothing is sold."""
        for agent in list(self.agents):
            self.deregister_agent(agent)

    # Around the paper's step.

    def finish_start(self) -> None:
        if "market" not in vars(self):
            raise InputError(f"{type(self).__name__}.start must call super().start().")
        self.roster.finish_start()
        self._show_rules("set_up")

    def trade(self) -> None:
        raise NotImplementedError

    def advance_once(self) -> bool:
        roster, clearings = self.roster, self.market.clearings
        if roster.newcomers:
            roster.admit()
        self.advance()
        if self.awaits_entrants:
            if not self.banks:
                self.outcome, self.running = BANKRUPT, False
                return False
            if self.market.clearings == clearings:  # they were added after super().advance()
                self.trade()
            self.awaits_entrants = False
        if self.market.clearings != clearings + 1:
            raise InputError(
                f"{type(self).__name__}.advance clears the market "
                f"{self.market.clearings - clearings} times in step {self.steps:,}. Call "
                "super().advance() once in each step."
            )
        return True

    def check_state(self) -> None:
        self.roster.check_members()

    def update_rules(self) -> None:
        if self.roster.has_rules:
            self._show_rules("update")

    def _show_rules(self, phase: str) -> None:
        banks = self.roster.active_banks
        self.row_leverage = series.system_leverage(banks)
        for bank in banks:
            if bank.rule_link:
                getattr(bank.rule_link, phase)()

    def note_failures(self) -> bool:
        self.ran_away = self.ran_away or self.market.highest_rise >= RUNAWAY
        bank_fails = self.roster.note_failures()
        if not bank_fails or self.parameters["on_default"] == "stop":
            return bank_fails
        # A user's code gets one more step in which to add a bank.
        self.awaits_entrants = not self.banks and self.has_users_classes and not self.roster.array
        return not (self.banks or self.awaits_entrants)

    # Changes and shocks.

    def present_values(self) -> Mapping[str, Any]:
        if len(self.all_banks) == population.bank_count(self.parameters):
            return self.parameters
        return self.parameters | {"banks": self.roster.listed_entries()}

    def apply_parameters(self, changed: Mapping[str, Any]) -> None:
        if "market" not in vars(self):  # before super().start(), which reads the new values
            return
        for bank, entry, values in self.roster.values_of_banks():
            names = population.names_changed({**bank.class_values, **entry}, changed)
            bank.adopt({name: values[name] for name in names}, values)
        for agent in (self.trader, self.regulator, *self.roster.extra_investors):
            adopt_own_parameters(agent, changed, first=False)

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        if shock.keys() & {"equity_loss", "volatility_factor"}:
            named = (self.all_banks[at] for at in banks_hit(shock, self.present_values()))
            hit = [bank for bank in named if not (bank.failed or bank.wound_up)]
            factor = shock.get("volatility_factor", 1)
            for bank in (bank for bank in hit if bank.rule_link and factor != 1):
                bank.rule_link.check_it_heeds_a_scare()
            for bank in hit:
                bank.take_shock(shock.get("equity_loss", 0), factor)
        self.trader.cash -= shock.get("trader_outflow", 0) * self.trader.assets

    # What the summary and the studies read.

    def own_summary(self, is_completed: bool) -> dict[str, float]:
        return self.roster.array.summary(is_completed) if self.roster.array else {}

    def last_values(self) -> dict[str, Any]:
        summary = super().last_values()
        if not has_types(self.parameters):
            return summary
        from leverage_abm.models.measures.by_type import summary_by_type

        return summary | summary_by_type(self, summary)

    def bank_leverages(self) -> Sequence[float]:
        return series.leverages(self.roster.first_banks)

    def bank_equities(self) -> list[float]:
        return [bank.equity for bank in self.roster.first_banks]

    @classmethod
    def bank_values(cls, values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """Yield the model's `values` as they stand for each bank in turn."""
        return population.bank_values(values)
