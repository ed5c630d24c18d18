"""The agent model of the paper's sections 2 and 3."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from mesa.agent import AgentSet

from leverage_abm.common.equations import RUNAWAY
from leverage_abm.models.agents import feedback, opening, series
from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.checks import AgentChecks
from leverage_abm.models.agents.dividends import Dividends
from leverage_abm.models.agents.entries import BankEntries
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.loans import Loan, LoanBook
from leverage_abm.models.agents.market import Market
from leverage_abm.models.agents.regulator import Regulator
from leverage_abm.models.agents.roster import Roster
from leverage_abm.models.agents.rows import BankRow, InvestorRow, investor_row
from leverage_abm.models.agents.trader import NoiseTrader
from leverage_abm.models.attributes import derived
from leverage_abm.models.base import BANKRUPT, RUNNING, CycleModel
from leverage_abm.models.parameters import AGENTS, population
from leverage_abm.models.parameters.shocks import banks_hit
from leverage_abm.models.parameters.validation import checked_entrant, rules_in


class LeverageCycleModel(CycleModel):
    """Banks and a noise trader in a market of several stocks.

    `leverage-abm parameters agents` lists the keywords.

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
    has_agents = True
    # With this, a bank keeps its size under any policy.
    usual_scenario: ClassVar[Mapping[str, Any]] = {"redistribution": 0.05}
    by_stock: ClassVar[tuple[str, ...]] = series.STOCK_QUANTITIES
    introduction = (
        "Banks borrow more while markets look calm, which lifts prices, until a small shock makes"
        " them all sell. Press Play, then set a leverage limit."
    )
    row_leverage: float

    def advance(self) -> None:
        self.roster.call_steps()
        if self.banks or not self.awaits_entrants:
            self._trade()

    def _trade(self) -> None:
        """The paper's step, once a user's agents have acted."""
        # As in the paper, banks and regulator learn of a step's returns one step late.
        returns, index_return = self.market.returns, self.market.index_return

        self.awaits_entrants = False
        self.loan_book.pay_interest()
        self._banks_choose_portfolios()
        self._banks_plan_borrowing()
        self.trader.choose_portfolio(self.rng.standard_normal(self.trader.draws_a_step))
        self.roster.decide()
        with self.agent_checks:
            self.market.clear(self.investors)
            self.roster.after_clearing()
        self.banks.do("update_risk", returns)
        self.regulator.update(index_return)

    def _banks_choose_portfolios(self) -> None:
        prices = self.market.prices
        self.dividends.announce(prices, self.rng.standard_normal(len(prices)))
        self.banks.do("choose_portfolio")

    def _banks_plan_borrowing(self) -> None:
        self.banks.do("plan_borrowing")
        if self.parameters.get("redistribution"):
            self.banks.do("collect_transfer")

    def take_in_entrants(self) -> None:
        if self.banks:  # they were added after super().advance()
            self._trade()

    @derived
    def loans(self) -> list[Loan]:
        return list(self.loan_book.open)

    # The start, and entry.

    def start(self) -> None:
        values = self.parameters
        self.newcomers: list[Investor] = []
        self.roster, self._entries = Roster(self), BankEntries(self)
        self.loan_book = LoanBook(self)
        self.agent_checks = AgentChecks(self)
        self._is_started = self._has_rules = False
        self.all_banks: list[Bank] = [
            (own["bank_class"] or values["bank_class"] or Bank)(self, position, own)
            for position, own in enumerate(self.bank_values(values))
        ]
        self.banks = AgentSet(self.all_banks, random=self.random)
        self.trader: NoiseTrader = self._new_trader()
        self.regulator: Regulator = (values["regulator_class"] or Regulator)(self)
        self.investors: list[Investor] = [*self.all_banks, self.trader]
        self._open_market()
        self.roster.count_entrants()
        self._columns = self.columns_for(values)
        for participant in (*self.investors, self.regulator):
            participant.setup()

    def _new_trader(self) -> Any:
        return (self.parameters["trader_class"] or NoiseTrader)(self)

    def _open_market(self) -> None:
        self.market = Market(self.investors)
        self.dividends = Dividends.at_start(self.market.prices, self.parameters)

    def finish_start(self) -> None:
        """Open the market again with those whom a subclass has added, so they start with shares."""
        if added := [*self.roster.admit(), *self.all_banks[len(self.roster.active_banks) :]]:
            for investor in (one for one in self.investors if one in added or one.received_in_all):
                investor.cash = (1 - investor.stock_weight) * investor.assets
            self.roster.count_entrants()
            self._open_market()
            for investor in added:
                investor.setup()
        self._is_started = True
        self.agent_checks.start()

    def add_bank(self, **values: Any) -> Bank:
        """A new bank, which brings its assets as cash to the next clearing, and has rows from then.

        Args:
            **values: whatever an entry of `banks` may give, such as `name`, `initial_equity`,
                `risk_decay`, `rule` or `bank_class`. The rest are the model's present values.
        """
        entry = checked_entrant(self.name, len(self.all_banks), values, self.parameters)
        own = self._entries.values_of_entrant(entry)
        cls = own["bank_class"] or self.parameters["bank_class"] or Bank
        self.roster.labels.add_bank(entry.get("name"), cls.__name__)
        self._entries.added.append(entry)
        if self.outcome == BANKRUPT and self.parameters["on_default"] != "stop":
            self.outcome, self.running = RUNNING, True  # it had ended for want of banks
        bank = cls(self, len(self.all_banks), own)
        bank.cash = bank.assets
        self.all_banks.append(bank)
        self.banks.add(bank)
        self.investors.append(bank)
        self._has_rules |= bool(own["rule"])
        if self._is_started:
            bank.setup()
            bank.set_up_rule()
        return bank

    def remove_all_agents(self) -> None:
        """Deregister every agent of a finished model. Nobody is left to buy, so nothing is sold."""
        for agent in list(self.agents):
            self.deregister_agent(agent)

    # Rules, changes and shocks.

    def set_up_rules(self) -> None:
        self._has_rules |= bool(rules_in(self.parameters))
        self._consult_rules("set_up_rule")

    def update_rules(self) -> None:
        self._consult_rules("update_rule")

    def _consult_rules(self, phase: str) -> None:
        if self._has_rules:
            self.row_leverage = series.system_leverage(self.roster.active_banks)
            for bank in self.roster.active_banks:
                getattr(bank, phase)()

    def present_values(self) -> Mapping[str, Any]:
        return self._entries.present_values()

    def changing_for(self, position: int) -> Collection[str]:
        """The parameters now being set that reach this bank. Its own values shield it."""
        if self.changing is self.parameters:
            return self.changing
        return self.changing.keys() - population.own_names(self._entries.entry_of(position))

    def apply_parameters(self) -> None:
        for bank, own in zip(self.all_banks, self._entries.values_of_all(), strict=True):
            bank.adopt_parameters(own)
            bank.adopt_own_parameters({n: own[n] for n in self.changing_for(bank.position)})
        changed = {name: self.parameters[name] for name in self.changing}
        for participant in (self.trader, self.regulator, *self.roster.extra_investors):
            participant.adopt_own_parameters(changed)

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        with self.agent_checks:
            self._take_shock(shock)

    def _take_shock(self, shock: Mapping[str, Any]) -> None:
        if shock.keys() & {"equity_loss", "volatility_factor"}:
            for position in banks_hit(shock, self.present_values()):
                if not ((bank := self.all_banks[position]).failed or bank.wound_up):
                    bank.take_shock(shock.get("equity_loss", 0), shock.get("volatility_factor", 1))
        self.trader.receive(-shock.get("trader_outflow", 0) * self.trader.assets)

    # What is recorded.

    def observe(self) -> dict[str, float]:
        return dict(zip(self._columns, series.series_values(self), strict=True))

    def price_level(self) -> float:
        """What the column `price` shows."""
        return self.market.index

    def has_runaway_price(self) -> bool:
        return max((self.market.prices / self.market.start_prices).tolist()) >= RUNAWAY

    def note_failures(self) -> bool:
        bank_fails = self.roster.note_failures()
        if not bank_fails or self.parameters["on_default"] == "stop":
            return bank_fails
        # A user's code gets one more step in which to add a bank.
        self.awaits_entrants = not self.banks and self.has_users_classes
        return not (self.banks or self.awaits_entrants)

    def bank_labels(self) -> list[Any]:
        return self.roster.labels.of_banks

    def recorded_banks(self) -> Sequence[Bank]:
        return self.roster.recorded_banks

    def investor_rows(self) -> dict[str, InvestorRow]:
        return {one.table_label: investor_row(one) for one in self.roster.extra_investors}

    def bank_columns(self) -> Sequence[str]:
        return BankRow._fields

    def bank_leverages(self) -> list[float]:
        return [bank.row.leverage for bank in self._first_banks()]

    def bank_equities(self) -> list[float]:
        return [bank.equity for bank in self._first_banks()]

    def _first_banks(self) -> list[Bank]:
        return self.all_banks[: population.bank_count(self.parameters)]

    # What can be said of a set of values before any run.

    @classmethod
    def bank_values(cls, values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """The model's `values` as they stand for each bank in turn."""
        return population.bank_values(values)

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        return series.series_names(n_stocks)

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        return opening.same_first_risks(values, factor)

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        return feedback.start_feedback(values)
