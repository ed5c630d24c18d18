"""A bank that is long one asset, and whose owners keep its equity at 1."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from leverage_abm.common.equations import moving_average, target_leverage
from leverage_abm.common.numerics import exp
from leverage_abm.rules.runner import runner_for

_CYCLICALITY = -0.5  # that of a Value-at-Risk


def var_quantile(level: float, days: float) -> float:
    """z = Φ⁻¹(level)·√days: the Value-at-Risk, in standard deviations of a day's return."""
    return NormalDist().inv_cdf(level) * math.sqrt(days)


class OneAssetBank:
    """A bank with an equity of 1. Its `leverage` is NaN once it has not been finite.

    `values` has its `risk_decay` and `adjustment_speed`, and any `rule` with its parameters.
    """

    def __init__(self, values: Mapping[str, Any], riskiness: float, risk: float) -> None:
        self.decay, self.speed = values["risk_decay"], values["adjustment_speed"]
        self.riskiness, self.risk, self.step, self.price = riskiness, risk, 0, 1.0
        self.leverage, self._runner = self._papers_target(), runner_for(values)
        if self._runner:
            constants = {"equity": 1.0, "risk_floor": 0.0, "cyclicality": _CYCLICALITY}
            vars(self._runner.bank).update(constants, riskiness=riskiness)
            self._show(0.0)
            self._runner.setup()
            self.leverage = self._runner.decide()[1]

    def meet(self, log_return: float) -> None:
        """Learn from a day's return, and adjust leverage."""
        risk = moving_average(self.risk, log_return * log_return, self.decay)
        self.advance(log_return, risk, exp(log_return))

    def advance(self, last_return: float, risk: float, growth: float) -> None:
        """Go on to a day with this risk, on which the price is multiplied by `growth`."""
        self.step, self.price, self.risk = self.step + 1, self.price * growth, risk
        if self._runner is None:
            target = self._papers_target()
        elif self._show(last_return):
            self._runner.update()
            target = self._runner.decide()[1]
        else:
            target = math.nan
        self.leverage += self.speed * (target - self.leverage)

    def _papers_target(self) -> float:
        return target_leverage(self.riskiness, self.risk, 0.0, _CYCLICALITY)

    def _show(self, last_return: float) -> bool:
        """Update the rule's view of its bank, and return whether the rule may be called."""
        assert self._runner
        return self._runner.show(
            step=self.step,
            price=self.price,
            last_return=last_return,
            risk=self.risk,
            assets=self.leverage,
            leverage=self.leverage,
            system_leverage=self.leverage,
        )
