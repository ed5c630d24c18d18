"""The bank: an estimate of risk, and the decisions that follow from it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from leverage_abm.common import equations
from leverage_abm.common.numerics import power
from leverage_abm.common.subclasses import has_own
from leverage_abm.models.agents import own_decisions
from leverage_abm.models.agents.bank_values import BankValues
from leverage_abm.models.agents.estimators import MovingCovariance
from leverage_abm.models.agents.opening import first_portfolio, first_risk
from leverage_abm.models.agents.portfolio import optimal_mix, sharpe_mix
from leverage_abm.models.attributes import computed, frozen


class Bank(BankValues):
    """A bank that manages its leverage by Value-at-Risk.

    To change a decision, override `target_leverage`, `perceived_risk` (with `update_risk`) or
    `portfolio_weights`, and pass the subclass as `bank_class`. Each is called once a step.
    `Bank(model, **values)` adds a bank to a model, as `model.add_bank` does.

    Attributes:
        position: the bank's place among the banks, from 0.
        name: its entry's, or None.
        stocks: the indices of the stocks that it may hold.
        estimator: its moving `mean` and `covariance` of all stocks' returns.
        riskiness, risk_decay, cyclicality, adjustment_speed: its own values, which you may set. So
            may `risk_floor`, `max_leverage`, `stock_weight` and `initial_equity`.
    """

    hooks: ClassVar = (
        *("setup", "step", "observe"),
        *("target_leverage", "perceived_risk", "update_risk", "portfolio_weights"),
    )

    def __init__(self, model: Any, **values: Any) -> None:
        values = model.roster.values_of_new_bank(type(self), values)
        first = first_risk(values)
        self._unit, self._risk_scale = first.unit, first.scale
        mix, covariance = first_portfolio(values, first)
        super().__init__(model, values, mix)
        self.estimator = MovingCovariance(covariance, values.get("demean_returns", False))
        self.observes = has_own(type(self), "observe")
        self.perceives_itself = has_own(type(self), "perceived_risk")
        if values["rule"]:
            from leverage_abm.models.agents.rule_link import RuleLink

            self.rule_link = RuleLink(self, values)
        self._decides_itself = self.perceives_itself or has_own(type(self), "target_leverage")
        self._picks_itself = has_own(type(self), "portfolio_weights") or bool(values["stocks"])
        self.in_row = (np.nan, np.nan)  # the risk and the target of the latest row
        self.acted_on: tuple[float, float] | None = None  # the risk and target of its own methods

    @computed("Override portfolio_weights to choose it.")
    def mix(self) -> np.ndarray:
        return frozen(self._mix.view())

    # The decisions.

    def portfolio_weights(self, yields: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """A weight for each stock that the bank may hold, given their expected yields and Σ."""
        values = self.model.parameters
        if values["portfolio_rule"] == "optimal":
            return optimal_mix(yields, covariance)
        return sharpe_mix(yields, covariance, values["choice_intensity"])

    def perceived_risk(self) -> float:
        """σ², the variance that the bank expects of the return on its mix."""
        return self._risk_scale * self.estimator.variance_of(self._mix)

    estimated_risk = perceived_risk  # the paper's, whatever a subclass perceives

    def target_leverage(self) -> float:
        """λ̄ = (α + a)(σ² + σ₀)^b, or what the bank's rule says."""
        return self.risk_and_target(self.perceived_risk())[1]

    def update_risk(self, returns: np.ndarray) -> None:
        """Learn from the stocks' log returns of the previous step."""
        self.estimator.update(returns, self.risk_decay)

    def observe(self) -> Mapping[str, Any]:
        """Values of your own to record in each row. They become columns of `run.banks`."""
        return {}

    def risk_and_target(self, risk: float) -> tuple[float, float]:
        """Return the risk that the bank goes by, and its target. A rule may replace both."""
        if self.rule_link and (answers := self.rule_link.ask(risk)):
            return answers
        return risk, self.whole_riskiness() * power(risk + self.risk_floor, self.cyclicality)

    def whole_riskiness(self) -> float:
        """Return the factor on the target, with the regulator's part."""
        return (self.riskiness + self.model.regulator.offset) * self._unit

    # The phases of a step, which carry the decisions out.

    def choose_portfolio(self) -> None:
        yields = self.model.dividends.expected_yields
        if self._picks_itself:
            self._mix = own_decisions.mix_of(self, yields)
        else:
            self._mix = self.portfolio_weights(yields, self.estimator.matrix)

    def plan_borrowing(self) -> None:
        if self._decides_itself:
            self.acted_on = own_decisions.risk_and_target_of(self)
        if not self.model.parameters["manage_leverage"]:
            self.aim_at(0.0, speed=0.0)
        else:
            target = self.acted_on[1] if self.acted_on else self.target_leverage()
            self.aim_at(target, self.adjustment_speed)

    def take_shock(self, equity_loss: float, volatility_factor: float) -> None:
        self.debt += equations.loss_of(equity_loss, self.equity)
        self.estimator.covariance = (
            self.estimator.covariance * volatility_factor * volatility_factor
        )

    def shown(self) -> tuple[float, float]:
        """Return the risk and the target for a row. A subclass's methods are not asked again."""
        return self.acted_on or self.risk_and_target(self.estimated_risk())
