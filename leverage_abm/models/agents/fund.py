"""A fund: an investor that borrows, up to a limit."""

import math
import numbers
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from leverage_abm.common import equations
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.agents.borrower import Borrower

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel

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

    margin_call = False
    max_leverage: float | None = None

    def __init__(
        self,
        model: "LeverageCycleModel",
        equity: float,
        leverage: float = 1.0,
        stock_weight: float = 1.0,
        max_leverage: float | None = None,
        name: str | None = None,
        mix: ArrayLike | None = None,
    ) -> None:
        with blaming(type(self).__name__):
            equity, leverage = _EQUITY.check(equity), _LEVERAGE.check(leverage)
            self.max_leverage = _LIMIT.check(max_leverage)
        super().__init__(model, leverage * equity, stock_weight, mix, name=name)
        self.debt = self.assets - equity

    def target_leverage(self) -> float:
        """Assets over equity. By default the present one, so it neither borrows nor repays."""
        return self.leverage

    def plan_borrowing(self) -> None:
        limit = math.inf if self.max_leverage is None else self.max_leverage
        if self.equity <= 0:  # a shock has taken it since the last row
            self.margin_call = True
            self.plan_to_borrow(-self.assets)
            return
        self.margin_call = bool(self.leverage > limit * _ROUNDING)
        target = self.target_leverage()
        if not (isinstance(target, numbers.Real) and 0 <= min(target, limit) < math.inf):
            raise InputError(
                f"{type(self).__name__}.target_leverage gave {target!r:.40} at step "
                f"{self.model.steps:,}. Return a number of 0 or more, as with max(0.0, ...). "
                "Nobody sells short."
            )
        target = min(float(target), limit)
        self.plan_to_borrow(equations.borrowing(target, self.equity, self.assets_with_loans, 1))
