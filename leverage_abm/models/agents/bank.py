"""The bank: an estimate of risk, and the decisions that follow from it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from leverage_abm.common import equations
from leverage_abm.common.parameter import own_parameters
from leverage_abm.common.subclasses import adopt_own_parameters
from leverage_abm.models.agents.borrower import Borrower
from leverage_abm.models.agents.estimators import MovingCovariance
from leverage_abm.models.agents.opening import OPENING, start_of, unit_of
from leverage_abm.models.agents.portfolio import optimal_mix, sharpe_mix
from leverage_abm.models.agents.rows import BankRow, observed_by
from leverage_abm.models.agents.rule_link import RuleLink
from leverage_abm.models.parameters.population import stock_count
from leverage_abm.rules.reading import warn_if_deaf_to_a_scare
from leverage_abm.rules.runner import runner_for

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel


class Bank(Borrower):
    """A bank that manages its leverage by Value-at-Risk.

    To change a decision, override `target_leverage`, `perceived_risk` (with `update_risk`) or
    `portfolio_weights`, and pass the subclass as `bank_class`. The first two are also called to
    record each row, so they must change nothing. `step` may.

    Attributes:
        position: the bank's place among the banks, from 0.
        name: its entry's, or None.
        stocks: the indices of the stocks that it may hold.
        estimator: its moving `mean` and `covariance` of all stocks' returns.
    """

    name: Any = None
    _rule_link: RuleLink | None = None
    row = BankRow(math.nan, math.nan, failed=False)
    riskiness: float
    risk_decay: float
    cyclicality: float
    adjustment_speed: float
    risk_floor: float

    def __init__(
        self, model: "LeverageCycleModel", position: int, values: Mapping[str, Any]
    ) -> None:
        n_stocks, opening = stock_count(values), values.get(OPENING)
        self.position = position
        if "name" in values and "name" not in own_parameters(type(self)):
            self.name = values["name"]
        self.stocks = np.array(values["stocks"] or range(n_stocks))
        self._covariance_block = np.ix_(self.stocks, self.stocks)
        self._holds_all = len(self.stocks) == n_stocks
        self._own_weights = type(self).portfolio_weights is not Bank.portfolio_weights
        mix = np.zeros(n_stocks)
        mix[self.stocks] = 1 / len(self.stocks)
        mix, self._unit = opening.mix if opening else mix, unit_of(values)

        self.initial_equity = values["initial_equity"]
        leverage = values["initial_leverage"]
        super().__init__(model, leverage * self.initial_equity, values["stock_weight"], mix)
        self.debt = self.assets - self.initial_equity
        self.adopt_parameters(values)

        risk, self._risk_scale = start_of(values, self.riskiness, self.risk_floor, self.cyclicality)
        variance = risk / (self._risk_scale * mix.dot(mix))
        self.estimator = MovingCovariance(n_stocks, variance, values.get("demean_returns", False))
        if opening:
            self.estimator.covariance = opening.covariance.copy()
        self.adopt_own_parameters(values, first=True)
        if runner := runner_for(values):
            self._rule_link = RuleLink(self, runner)

    def adopt_parameters(self, values: Mapping[str, Any]) -> None:
        """Take from `values` what a change names, or at the start everything."""
        named = self.model.changing_for(self.position)
        for name in ("riskiness", "risk_decay", "cyclicality", "adjustment_speed"):
            if name in named:
                setattr(self, name, values[name])
        if equations.moves_floor(named, values["max_leverage"]):
            self.risk_floor = equations.floor_in_force(
                values["risk_floor"],
                values["max_leverage"],
                self.riskiness * self._unit,
                self.cyclicality,
            )

    def adopt_own_parameters(self, values: Mapping[str, Any], *, first: bool = False) -> None:
        super().adopt_own_parameters(values, first=first)
        if not first and self._rule_link:
            adopt_own_parameters(self._rule_link.runner.rule, values, first)

    def whole_riskiness(self) -> float:
        """The factor on the target, with the regulator's part."""
        return (self.riskiness + self.model.regulator.offset) * self._unit

    # The decisions.

    def target_leverage(self) -> float:
        """λ̄ = (α + a)(σ² + σ₀)^b, or what the bank's rule says."""
        if decisions := self._rule_link and self._rule_link.decisions():
            return decisions[1]
        return equations.target_leverage(
            self.whole_riskiness(), self.perceived_risk(), self.risk_floor, self.cyclicality
        )

    def perceived_risk(self) -> float:
        """σ², the variance that the bank expects of the return on its mix."""
        return self._risk_scale * self.estimator.variance_of(self.mix)

    def update_risk(self, returns: np.ndarray) -> None:
        """Learn from the stocks' log returns of the previous step."""
        self.estimator.update(returns, self.risk_decay)

    def portfolio_weights(self, yields: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """A weight for each stock that the bank may hold, given their expected yields and Σ."""
        values = self.model.parameters
        if values["portfolio_rule"] == "optimal":
            return optimal_mix(yields, covariance)
        return sharpe_mix(yields, covariance, values["choice_intensity"])

    def observe(self) -> Mapping[str, Any]:
        """Values of your own to record in each row. They become columns of `run.banks`."""
        return {}

    # The phases of a step, which carry the decisions out.

    def choose_portfolio(self) -> None:
        yields, covariance = self.model.dividends.expected_yields, self.estimator.covariance
        if not self._holds_all:
            yields, covariance = yields[self.stocks], covariance[self._covariance_block]
        weights = self.portfolio_weights(yields, covariance)
        if self._own_weights:
            weights = self.checked_mix(weights, len(self.stocks))
        if self._holds_all:
            self.mix = weights
        else:
            self.mix = np.zeros(len(self.mix))
            self.mix[self.stocks] = weights

    def plan_borrowing(self) -> None:
        self.planned_borrowing = 0.0
        if self.model.parameters["manage_leverage"]:
            target, assets = self.target_leverage(), self.assets_with_loans
            self.plan_to_borrow(
                equations.borrowing(target, self.equity, assets, self.adjustment_speed)
            )

    def collect_transfer(self) -> None:
        amount = equations.equity_transfer(
            self.model.parameters["redistribution"], self.initial_equity, self.equity
        )
        self.receive(amount)
        self.model.trader.receive(-amount)

    def set_up_rule(self) -> None:
        if self._rule_link:
            self._rule_link.set_up()

    def update_rule(self) -> None:
        if self._rule_link:
            self._rule_link.update(self._risk_scale)

    def report(self) -> BankRow:
        target, decisions = (
            float(self.target_leverage()),
            self._rule_link and self._rule_link.decisions(),
        )
        risk = decisions[0] if decisions else float(self.perceived_risk())
        assets, equity = self.assets_with_loans, self.equity
        self.row = BankRow(
            self.cash, self.debt, assets, equity, self.leverage, target, risk, equity <= 0
        )
        return self.row

    def observe_own(self) -> Mapping[str, Any]:
        """What `observe` gives, checked and kept as `observed`."""
        self.observed = {} if type(self).observe is Bank.observe else observed_by(self)
        return self.observed

    def take_shock(self, equity_loss: float, volatility_factor: float) -> None:
        if self._rule_link and volatility_factor != 1:
            warn_if_deaf_to_a_scare(type(self._rule_link.runner.rule))
        self.debt += equations.loss_of(equity_loss, self.equity)
        self.estimator.covariance = self.estimator.covariance * (
            volatility_factor * volatility_factor
        )

    def wind_up(self) -> None:
        super().wind_up()
        self.row = BankRow(self.cash, self.debt, failed=self.failed or self.debt > 0)
