"""A fund: an investor that borrows, up to a limit."""

import math
import numbers
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.agents.investor import Borrower
from leverage_abm.models.attributes import OwnValue, read_only

_EQUITY = Parameter(0.0, name="its equity", above=0)
_LEVERAGE = Parameter(0.0, name="its leverage", above=0)
_LIMIT = Parameter(None, name="its max_leverage", above=0, infinite_is_none=True)
_ROUNDING = 1 + 1e-12


class Fund(Borrower):
    """An investor with debt. Create it in your model's `start`, or later, and it trades.

    Before each clearing its `step` is called, and then `portfolio_weights` and `target_leverage`.
    It fails when its equity is gone. It is then sold off, and counts in `defaults` and
    `creditor_loss`, but never ends the run. Nobody sells short.

    Attributes:
        max_leverage: the cap on its target; None for no cap.
        margin_call: whether it began the latest step above that.
    """

    hooks: ClassVar = (*Borrower.hooks, "target_leverage")
    max_leverage = OwnValue()
    margin_call = read_only("margin_call", "It follows from max_leverage.")
    _may_be_given = ("max_leverage",)
    _margin_call = False

    def __init__(
        self,
        model: Any,
        equity: float,
        leverage: float = 1.0,
        stock_weight: float = 1.0,
        max_leverage: float | None = None,
        name: str | None = None,
        mix: ArrayLike | None = None,
    ) -> None:
        with blaming(type(self).__name__):
            equity, leverage = _EQUITY.check(equity), _LEVERAGE.check(leverage)
        of_class = self.class_values.get("max_leverage")
        self.max_leverage = of_class if max_leverage is None else max_leverage
        super().__init__(model, leverage * equity, stock_weight, mix, name=name)
        self.debt = self.assets - equity

    def _declared(self, name: str) -> Parameter:
        return _LIMIT if name == "max_leverage" else super()._declared(name)

    def target_leverage(self) -> float:
        """Assets over equity. By default the present one, so it neither borrows nor repays."""
        return self.leverage

    def decide(self) -> None:
        super().decide()
        limit = math.inf if self.max_leverage is None else self.max_leverage
        if self.equity <= 0:  # a shock has taken it since the last row
            self._margin_call = True
            return self.aim_at(0.0, speed=1.0)
        self._margin_call = bool(self.leverage > limit * _ROUNDING)
        target = self.target_leverage()
        if not (isinstance(target, numbers.Real) and 0 <= min(target, limit) < math.inf):
            raise InputError(
                f"{type(self).__name__}.target_leverage gave {target!r:.40} at step "
                f"{self.model.steps:,}. Return a number of 0 or more, as with max(0.0, ...). "
                "Nobody sells short."
            )
        self.aim_at(min(float(target), limit), speed=1.0)
