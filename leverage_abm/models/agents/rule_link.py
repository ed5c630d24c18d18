"""Between a bank and its rule, which sees the bank's `perceived_risk` as bank.risk."""

import math
import warnings
from typing import TYPE_CHECKING

from leverage_abm.common.subclasses import overrides
from leverage_abm.rules.runner import RuleRunner

if TYPE_CHECKING:
    from leverage_abm.models.agents.bank import Bank


class RuleLink:
    """The rule of one bank."""

    def __init__(self, bank: "Bank", runner: RuleRunner) -> None:
        self._bank, self.runner = bank, runner
        self._is_ready, self._last_return = False, 0.0

    def set_up(self) -> None:
        self._is_ready, own = True, type(self._bank).target_leverage
        if (
            overrides(type(self._bank), "target_leverage")
            and own.__name__ not in own.__code__.co_names
        ):
            warnings.warn(
                f"{type(self._bank).__name__}.target_leverage does not call "
                f"super().target_leverage(), so the rule {self.runner.name} has no effect on it.",
                stacklevel=1,
            )
        if self._update_view():
            self.runner.setup(len(self._bank.model.banks))

    def update(self, risk_scale: float) -> None:
        of_mix = float(self._bank.mix.dot(self._bank.model.market.late_returns))
        self._last_return = math.sqrt(risk_scale) * of_mix
        if self._update_view():
            self.runner.update()

    def decisions(self) -> tuple[float, float] | None:
        """The perceived risk and the target leverage, or None where the built-in ones stand."""
        return self.runner.decide() if self._update_view() else None

    def _update_view(self) -> bool:
        """Update the rule's view of its bank, and return whether the rule may be asked."""
        bank, model = self._bank, self._bank.model
        if not self._is_ready or bank.failed:
            return False
        return self.runner.show(
            step=model.latest_row,
            price=model.price_level(),
            last_return=self._last_return,
            risk=float(bank.perceived_risk()),
            assets=float(bank.assets_with_loans),
            equity=float(bank.equity),
            leverage=float(bank.leverage),
            riskiness=float(bank.whole_riskiness()),
            risk_floor=bank.risk_floor,
            cyclicality=bank.cyclicality,
            system_leverage=model.row_leverage,
        )
