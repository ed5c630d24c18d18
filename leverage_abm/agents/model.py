"""The agent model of the paper's sections 2 and 3."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from mesa.agent import AgentSet

from leverage_abm.agents.bank import Bank
from leverage_abm.agents.borrower import Borrower
from leverage_abm.agents.dividends import Dividends
from leverage_abm.agents.feedback import start_feedback
from leverage_abm.agents.investor import Investor
from leverage_abm.agents.market import Market
from leverage_abm.agents.opening import first_risk
from leverage_abm.agents.regulator import Regulator
from leverage_abm.agents.roster import Roster
from leverage_abm.agents.rows import BankRow, InvestorRow, investor_row
from leverage_abm.agents.trader import NoiseTrader
from leverage_abm.core import equations
from leverage_abm.core.base import CycleModel
from leverage_abm.core.subclasses import overrides
from leverage_abm.parameters import AGENTS
from leverage_abm.parameters.population import bank_count, bank_values, own_names
from leverage_abm.parameters.shocks import banks_hit
from leverage_abm.parameters.validation import checked_entrant, rules_in

STOCK_QUANTITIES = ("price", "dividend", "yield", "weight", "variance")
TOTALS = ("price", "leverage", "target_leverage", "risk", "equity", "assets")


def series_names(n_stocks: int) -> tuple[str, ...]:
    by_stock = (f"{quantity}_{stock}" for quantity in STOCK_QUANTITIES for stock in range(n_stocks))
    return (*TOTALS, "trader_equity", *by_stock, "feedback")


class LeverageCycleModel(CycleModel):
    """Banks and a noise trader in a market of several stocks.

    `leverage-abm parameters agents` lists the keywords.

    Attributes:
        banks: the AgentSet of banks that have neither failed nor been removed.
        all_banks: every bank, by position.
        investors: all who take part in the next clearing.
        newcomers: the investors created since then, who will join them.
        row_leverage: the column `leverage` of the latest row, which rules see.
    """

    name = AGENTS
    default_steps = 1500
    has_agents = True
    # With this, a bank keeps its size under any policy.
    usual_scenario: ClassVar[Mapping[str, Any]] = {"redistribution": 0.05}
    by_stock: ClassVar[tuple[str, ...]] = STOCK_QUANTITIES
    introduction = (
        "Banks borrow more while markets look calm, which lifts prices, until a small shock makes"
        " them all sell. Press Play, then set a leverage limit."
    )

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        return series_names(n_stocks)

    @classmethod
    def in_words(cls) -> str:
        return "agent model" if cls.name == AGENTS else super().in_words()

    @classmethod
    def bank_values(cls, values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """The model's `values` as they stand for each bank in turn."""
        return bank_values(values)

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        risks = [factor * first_risk(bank) for bank in bank_values(values)]
        entries = values["banks"] or [{}] * len(risks)
        if len(set(risks)) == 1 and not any("initial_risk" in one for one in entries):
            return {"initial_risk": risks[0]}
        pairs = zip(entries, risks, strict=True)
        return {"banks": [entry | {"initial_risk": risk} for entry, risk in pairs]}

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        return start_feedback(values)

    def advance(self) -> None:
        n_stocks = len(self.market.prices)
        # As in the paper, banks and regulator learn of a step's returns one step late.
        returns, index_return = self.market.returns, self.market.index_return

        self._admit_newcomers()
        self._call_steps()
        self.dividends.announce(self.market.prices, self.rng.standard_normal(n_stocks))
        self.banks.do("choose_portfolio")
        self.banks.do("plan_borrowing")
        if self.parameters["redistribution"]:
            self.banks.do("collect_transfer")
        self.trader.choose_portfolio(self.rng.standard_normal(n_stocks))
        self.roster.decide()
        self.market.clear(self.investors)
        self._wind_up_sellers()
        self.banks.do("update_risk", returns)
        self.regulator.update(index_return)

    def _admit_newcomers(self) -> None:
        if self.newcomers:
            for investor in self.roster.admit():
                investor.setup()

    def _call_steps(self) -> None:
        for bank in tuple(self._stepping):
            if bank in self.banks:
                bank.step()
        for agent in (self.trader, self.regulator):
            if overrides(type(agent), "step"):
                agent.step()
        self._admit_newcomers()

    def _wind_up_sellers(self) -> None:
        for borrower in self.roster.after_clearing():
            self._note_failure(borrower)

    def start(self) -> None:
        values = self.parameters
        self.newcomers: list[Investor] = []
        self.roster = Roster(self)
        self._entrants: list[dict[str, Any]] = []  # the entry of each bank that was added
        self._failed: list[Borrower] = []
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
        self.roster.counted, self.roster.recorded = list(self.all_banks), list(self.all_banks)
        self._stepping = [bank for bank in self.all_banks if overrides(type(bank), "step")]
        self._columns = self.columns_for(values)
        for participant in (*self.investors, self.regulator):
            participant.setup()

    def _new_trader(self) -> Any:
        return (self.parameters["trader_class"] or NoiseTrader)(self)

    def finish_start(self) -> None:
        """Those who are there at the start have their shares already."""
        new, entrants = self.roster.admit(), self.all_banks[len(self.roster.counted) :]
        if new or entrants:
            for investor in (*new, *entrants):
                investor.cash = (1 - investor.stock_weight) * investor.assets
            self.roster.count_entrants()
            self._open_market()
            for investor in (*new, *entrants):
                investor.setup()
        self._is_started = True

    def add_bank(self, **values: Any) -> Bank:
        """A new bank, which brings its assets as cash to the next clearing, and has rows from then.

        Args:
            **values: whatever an entry of `banks` may give, such as `name`, `initial_equity`,
                `risk_decay`, `rule` or `bank_class`. The rest are the model's present values.
        """
        entry = checked_entrant(self.name, len(self.all_banks), values, self.parameters)
        own = self._values_of_entrant(entry)
        cls = own["bank_class"] or self.parameters["bank_class"] or Bank
        self.roster.label_bank(entry.get("name"), cls)
        self._entrants.append(entry)
        bank = cls(self, len(self.all_banks), own)
        bank.cash = bank.assets
        self.all_banks.append(bank)
        self.banks.add(bank)
        self.investors.append(bank)
        self.roster.enter(bank)
        self._stepping += [bank] * overrides(cls, "step")
        self._has_rules |= bool(own["rule"])
        if self._is_started:
            bank.setup()
            bank.set_up_rule()
        return bank

    def remove_all_agents(self) -> None:
        """For a model that is done with. Nobody is left to buy, so nothing is sold."""
        for agent in list(self.agents):
            self.deregister_agent(agent)

    def _values_of_entrant(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """Unless it has its own, it gets the equity of one bank at the start."""
        values: dict[str, Any] = self.parameters | {"banks": [entry], "n_banks": 1}
        if "initial_equity" in self.parameters:
            values["initial_equity"] /= bank_count(self.parameters)
        return next(self.bank_values(values))

    def _values_of_all_banks(self) -> list[dict[str, Any]]:
        return [*self.bank_values(self.parameters), *map(self._values_of_entrant, self._entrants)]

    def _entry_of(self, position: int) -> Mapping[str, Any]:
        if (later := position - bank_count(self.parameters)) >= 0:
            return self._entrants[later]
        return self.parameters["banks"][position] if self.parameters["banks"] else {}

    def present_values(self) -> Mapping[str, Any]:
        if not self._entrants:
            return self.parameters
        return self.parameters | {"banks": list(map(self._entry_of, range(len(self.all_banks))))}

    def set_up_rules(self) -> None:
        self._has_rules |= bool(rules_in(self.parameters))
        self._consult_rules("set_up_rule")

    def update_rules(self) -> None:
        self._consult_rules("update_rule")

    def _consult_rules(self, phase: str) -> None:
        if self._has_rules:
            banks = self.roster.counted
            assets, equity = sum(bank.assets for bank in banks), sum(bank.equity for bank in banks)
            self.row_leverage = _leverage_of(assets, equity, len(banks))
            for bank in banks:
                getattr(bank, phase)()

    def price_level(self) -> float:
        """What the column `price` shows."""
        return self.market.index

    def _open_market(self) -> None:
        values = self.parameters
        self.market = Market(self.investors)
        self.dividends = Dividends(
            self.market.prices,
            initial_yield=values["initial_yield"],
            drift=values["dividend_drift"],
            volatility=values["dividend_volatility"],
            decay=values["yield_decay"],
        )

    def apply_parameters(self) -> None:
        for bank, own in zip(self.all_banks, self._values_of_all_banks(), strict=True):
            bank.adopt_parameters(own)
            bank.adopt_own_parameters(
                {name: own[name] for name in self.changing_for(bank.position)}
            )
        changed = {name: self.parameters[name] for name in self.changing}
        for participant in (self.trader, self.regulator, *self.roster.further):
            participant.adopt_own_parameters(changed)

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        if shock.keys() & {"equity_loss", "volatility_factor"}:
            for position in banks_hit(shock, self.present_values()):
                if not ((bank := self.all_banks[position]).failed or bank.wound_up):
                    bank.take_shock(shock.get("equity_loss", 0), shock.get("volatility_factor", 1))
        self.trader.receive(-shock.get("trader_outflow", 0) * self.trader.assets)

    def changing_for(self, position: int) -> Collection[str]:
        """The parameters now being set that reach this bank. Its own values shield it."""
        if self.changing is self.parameters:
            return self.changing
        return self.changing.keys() - own_names(self._entry_of(position))

    def observe(self) -> dict[str, float]:
        totals = self._observe_totals()
        mixes, variances = np.zeros((2, len(self.market.prices)))
        for bank in self.roster.counted:
            mixes += bank.mix
            variances += bank.estimator.covariance.diagonal()
        prices, dividends, count = (
            self.market.prices,
            self.dividends.amounts,
            len(self.roster.counted) or 1,
        )
        by_stock = np.concatenate(
            (prices, dividends, dividends / prices, mixes / count, variances / count)
        )
        feedback = math.nan if math.isnan(totals[0]) else self._feedback()
        values = (*totals, self.trader.assets, *by_stock.tolist(), feedback)
        return dict(zip(self._columns, values, strict=True))

    def _observe_totals(self) -> tuple[float, ...]:
        """The values of TOTALS. The price is NaN once the market has broken down."""
        assets = equity = targets = risks = 0.0
        count = len(self.roster.counted)
        for bank in self.roster.counted:
            row = bank.report()
            assets += row.assets
            equity += row.equity
            targets += row.target_leverage
            risks += row.risk
        self.row_leverage = _leverage_of(assets, equity, count)
        market_works = min(self.market.prices.tolist()) > 0 and self.trader.assets > 0
        return (
            self.price_level() if market_works else math.nan,
            self.row_leverage,
            targets / (count or 1),
            risks / (count or 1),
            equity,
            assets,
        )

    def _feedback(self) -> float:
        index, pushes, rebids = self.market.index, 0.0, 0.0
        manages = self.parameters["manage_leverage"]
        for one in self.investors:
            rebid = equations.rebid(one.stock_weight, one.assets, index)
            rebids += rebid
            if manages and isinstance(one, Bank) and one.row.equity > 0:
                pushes += equations.push(rebid, one.row.leverage, one.adjustment_speed)
        return equations.feedback(pushes, rebids) if rebids != 1 else math.nan

    def has_runaway_price(self) -> bool:
        return max((self.market.prices / self.market.start_prices).tolist()) >= equations.RUNAWAY

    def note_failures(self) -> bool:
        banks = [bank for bank in self.roster.counted if bank.row.failed]
        for borrower in (*banks, *self.roster.failing_funds()):
            self._note_failure(borrower)
            self.roster.sell_off(borrower)
        if self._failed:
            self.creditor_loss = sum(max(0.0, -one.equity) for one in self._failed)
        return bool(banks) and (self.parameters["on_default"] == "stop" or not self.banks)

    def _note_failure(self, borrower: Borrower) -> None:
        borrower.fail()
        self._failed.append(borrower)
        if isinstance(borrower, Bank):
            self.failures[borrower.position] = self.steps
        else:
            self.failed_funds[self.roster.further[borrower]] = self.steps

    def bank_labels(self) -> list[Any]:
        return self.roster.bank_labels

    def recorded_banks(self) -> Sequence[Bank]:
        return self.roster.recorded

    def investor_rows(self) -> dict[str, InvestorRow]:
        return {label: investor_row(one) for one, label in self.roster.further.items()}

    def bank_columns(self) -> Sequence[str]:
        return BankRow._fields

    def bank_leverages(self) -> list[float]:
        return [bank.row.leverage for bank in self.all_banks[: bank_count(self.parameters)]]

    def bank_equities(self) -> list[float]:
        return [bank.equity for bank in self.all_banks[: bank_count(self.parameters)]]


def _leverage_of(assets: float, equity: float, banks: int) -> float:
    """Of all banks together. It is 0 once every one has left."""
    if not banks:
        return 0.0
    return float(assets / equity) if equity else math.inf
