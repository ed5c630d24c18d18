"""Between a bank and its rule, which sees the bank's `perceived_risk` as bank.risk."""

import math
from collections.abc import Mapping
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import rule_class
from leverage_abm.common.subclasses import is_ours, names_in
from leverage_abm.rules.reading import refuse_if_deaf_to_a_scare, warn_if_it_draws
from leverage_abm.rules.runner import RuleRunner


def check_it_asks(bank_class: type, rule: str) -> None:
    for cls in (cls for cls in bank_class.__mro__ if not is_ours(cls)):
        methods = [one for one in vars(cls).values() if hasattr(one, "__code__")]
        asks = any("target_leverage" in names_in(method) for method in methods)
        if "target_leverage" in vars(cls) and not asks:
            raise InputError(
                f"{cls.__name__}.target_leverage does not call super().target_leverage(), so the "
                f"rule {rule} would have no effect. Call it, or leave the rule out."
            )


class RuleLink:
    """The rule of one bank."""

    def __init__(self, bank: Any, values: Mapping[str, Any]) -> None:
        self._bank = bank
        self.runner = RuleRunner(rule_class(values["rule"]), values)
        warn_if_it_draws(type(self.runner.rule))
        check_it_asks(type(bank), self.runner.name)
        bank.model.roster.has_rules = True
        self._is_ready, self._last_return = False, 0.0
        self._own_risk: float | None = None  # the last answer of a subclass's perceived_risk
        self._answers: tuple[float, float] | None = None

    def set_up(self) -> None:
        if not self._is_ready:
            self._is_ready = True
            if self._show(self._risk()):
                self.runner.setup(len(self._bank.model.banks))

    def update(self) -> None:
        bank = self._bank
        of_mix = float(bank.mix.dot(bank.model.market.late_returns))
        self._last_return, self._answers = math.sqrt(bank._risk_scale) * of_mix, None
        if self._show(self._risk()):
            self.runner.update()

    def ask(self, risk: float) -> tuple[float, float] | None:
        """Return the rule's risk and target, or None where the built-in ones stand."""
        self._answers = self.runner.decide() if self._show(risk) else None
        return self._answers

    def risk_decided_on(self, risk: float) -> float:
        """Return the risk for the row of a bank whose own `perceived_risk` gave this."""
        if self._bank.perceives_itself:
            self._own_risk = risk
        return self._answers[0] if self._answers else risk

    def check_it_heeds_a_scare(self) -> None:
        refuse_if_deaf_to_a_scare(type(self.runner.rule))

    def _risk(self) -> float:
        return self._bank.estimated_risk() if self._own_risk is None else self._own_risk

    def _show(self, risk: float) -> bool:
        """Update the rule's view of its bank, and return whether the rule may be asked."""
        bank, model = self._bank, self._bank.model
        if not self._is_ready or bank.failed:
            return False
        return self.runner.show(
            step=model.latest_row,
            price=model.price_level(),
            last_return=self._last_return,
            risk=float(risk),
            assets=float(bank.assets_with_loans),
            equity=float(bank.equity),
            leverage=float(bank.leverage),
            riskiness=float(bank.whole_riskiness()),
            risk_floor=bank.risk_floor,
            cyclicality=bank.cyclicality,
            system_leverage=model.row_leverage,
        )
