"""The agent model of the paper's sections 2 and 3."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from mesa.agent import AgentSet

from leverage_abm.agents.bank import Bank, BankRow
from leverage_abm.agents.dividends import Dividends
from leverage_abm.agents.feedback import start_feedback
from leverage_abm.agents.further import FurtherInvestors
from leverage_abm.agents.investor import Investor
from leverage_abm.agents.market import Market
from leverage_abm.agents.opening import first_risk
from leverage_abm.agents.regulator import Regulator
from leverage_abm.agents.trader import NoiseTrader
from leverage_abm.core import equations
from leverage_abm.core.base import CycleModel
from leverage_abm.parameters import AGENTS
from leverage_abm.parameters.population import bank_values, own_names
from leverage_abm.parameters.shocks import banks_hit
from leverage_abm.parameters.validation import rules_in

STOCK_QUANTITIES = ("price", "dividend", "yield", "weight", "variance")
TOTALS = ("price", "leverage", "target_leverage", "risk", "equity", "assets")


def series_names(n_stocks: int) -> tuple[str, ...]:
    by_stock = (f"{quantity}_{stock}" for quantity in STOCK_QUANTITIES for stock in range(n_stocks))
    return (*TOTALS, "trader_equity", *by_stock, "feedback")


class LeverageCycleModel(CycleModel):
    """Banks and a noise trader in a market of several stocks.

    `leverage-abm parameters agents` lists the keywords.

    Attributes:
        banks: the AgentSet of banks that have not failed.
        all_banks: every bank, by position.
        investors: all who take part in the next clearing.
        newcomers: the investors created since then, who will join them.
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
        self.dividends.announce(self.market.prices, self.rng.standard_normal(n_stocks))
        self.banks.do("choose_portfolio")
        self.banks.do("plan_borrowing")
        if self.parameters["redistribution"]:
            self.banks.do("collect_transfer")
        self.trader.choose_portfolio(self.rng.standard_normal(n_stocks))
        self._further.decide()
        self.market.clear(self.investors)
        self._wind_up_failed_banks()
        self.banks.do("update_risk", returns)
        self.regulator.update(index_return)

    def _admit_newcomers(self) -> None:
        if self.newcomers:
            for investor in self._further.admit():
                investor.setup()

    def start(self) -> None:
        values = self.parameters
        self.newcomers: list[Investor] = []
        self._further = FurtherInvestors(self)
        self.all_banks: list[Bank] = [
            (own["bank_class"] or values["bank_class"] or Bank)(self, position, own)
            for position, own in enumerate(self.bank_values(values))
        ]
        self.banks = AgentSet(self.all_banks, random=self.random)
        self.trader: NoiseTrader = self._new_trader()
        self.regulator: Regulator = (values["regulator_class"] or Regulator)(self)
        self.investors: list[Investor] = [*self.all_banks, self.trader]
        self._open_market()
        self._just_failed: list[Bank] = []
        self._columns = self.columns_for(values)
        for participant in (*self.investors, self.regulator):
            participant.setup()

    def _new_trader(self) -> Any:
        return (self.parameters["trader_class"] or NoiseTrader)(self)

    def finish_start(self) -> None:
        if new := self._further.admit():
            for investor in new:
                investor.cash = (1 - investor.stock_weight) * investor.assets
            self._open_market()
            for investor in new:
                investor.setup()

    def set_up_rules(self) -> None:
        self._has_rules = bool(rules_in(self.parameters))
        if self._has_rules:
            self.banks.do("set_up_rule")

    def update_rules(self) -> None:
        if self._has_rules:
            self.banks.do("update_rule")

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
        for bank, own in zip(self.all_banks, self.bank_values(self.parameters), strict=True):
            bank.adopt_parameters(own)
            bank.adopt_own_parameters(
                {name: own[name] for name in self.changing_for(bank.position)}
            )
        changed = {name: self.parameters[name] for name in self.changing}
        for participant in (self.trader, self.regulator, *self._further.members):
            participant.adopt_own_parameters(changed)

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        if shock.keys() & {"equity_loss", "volatility_factor"}:
            for position in banks_hit(shock, self.parameters):
                if not (bank := self.all_banks[position]).failed:
                    bank.take_shock(shock.get("equity_loss", 0), shock.get("volatility_factor", 1))
        self.trader.receive(-shock.get("trader_outflow", 0) * self.trader.assets)

    def changing_for(self, position: int) -> Collection[str]:
        """The parameters now being set that reach this bank. Its own values shield it."""
        if self.changing is self.parameters or not self.parameters["banks"]:
            return self.changing
        return self.changing.keys() - own_names(self.parameters["banks"][position])

    def observe(self) -> dict[str, float]:
        totals = self._observe_totals()
        mixes, variances = np.zeros((2, len(self.market.prices)))
        for bank in self.banks:
            mixes += bank.mix
            variances += bank.estimator.covariance.diagonal()
        prices, dividends, count = self.market.prices, self.dividends.amounts, len(self.banks)
        by_stock = np.concatenate(
            (prices, dividends, dividends / prices, mixes / count, variances / count)
        )
        feedback = math.nan if math.isnan(totals[0]) else self._feedback()
        values = (*totals, self.trader.assets, *by_stock.tolist(), feedback)
        return dict(zip(self._columns, values, strict=True))

    def _observe_totals(self) -> tuple[float, ...]:
        """The values of TOTALS. The price is NaN once the market has broken down."""
        assets = equity = targets = risks = 0.0
        for bank in self.banks:
            row = bank.report()
            assets += row.assets
            equity += row.equity
            targets += row.target_leverage
            risks += row.risk
        market_works = min(self.market.prices.tolist()) > 0 and self.trader.assets > 0
        return (
            self.price_level() if market_works else math.nan,
            assets / equity if equity else math.inf,
            targets / len(self.banks),
            risks / len(self.banks),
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
        self._just_failed = [bank for bank in self.banks if bank.row.failed]
        for bank in self._just_failed:
            bank.fail()
            self.banks.remove(bank)
            self.failures[bank.position] = self.steps
        if not self.failures:
            return False
        self.creditor_loss = sum(max(0.0, -self.all_banks[at].equity) for at in self.failures)
        return self.parameters["on_default"] == "stop" or not self.banks

    def bank_columns(self) -> Sequence[str]:
        return BankRow._fields

    def bank_leverages(self) -> list[float]:
        return [bank.row.leverage for bank in self.all_banks]

    def bank_equities(self) -> list[float]:
        return [bank.equity for bank in self.all_banks]

    def _wind_up_failed_banks(self) -> None:
        if self._just_failed:
            for bank in self._just_failed:
                bank.wind_up()
            self.investors = [one for one in self.investors if not getattr(one, "wound_up", False)]
