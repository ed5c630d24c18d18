"""What the market needs of anyone who trades in it."""

from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
from numpy.typing import ArrayLike

from leverage_abm.common import equations
from leverage_abm.common.errors import InputError
from leverage_abm.common.subclasses import is_ours
from leverage_abm.models.agents.extension import Extensible
from leverage_abm.models.agents.loans import Loan
from leverage_abm.models.agents.status import Status
from leverage_abm.models.attributes import derived, warn_when_set
from leverage_abm.models.parameters import AGENTS, HOLDINGS
from leverage_abm.models.parameters.population import stock_count

if TYPE_CHECKING:
    from leverage_abm.models.agents.borrower import Borrower
    from leverage_abm.models.agents.model import LeverageCycleModel


class Investor(Extensible, mesa.Agent):
    """A holder of cash and shares. Any that you create in a model trades in its market.

    Before each clearing, an extra investor's `step` is called, and then `portfolio_weights`.

    Attributes:
        assets: cash plus shares, valued at the last clearing.
        stock_weight: the part of the assets that goes into stocks.
        mix: how that part is split over the stocks. It sums to 1.
        planned_borrowing: money that is paid in, or below 0 out, at the next clearing only. For a
            bank or a `Fund` it is borrowed, or repaid.
        loans: what others owe it. It is no part of `assets`, but counts in its equity.
        wound_up: whether it has sold everything and left the market.
    """

    model: "LeverageCycleModel"
    market_status = Status.ENTERING
    is_removed = False
    table_label = ""
    can_borrow = False
    lent_out = debt = owed_on_loans = 0.0  # only a bank or a fund has debt
    received_in_all = 0.0  # by payments, loans and shocks, so that the checks can tell an edit

    def __init__(
        self,
        model: "LeverageCycleModel",
        assets: float,
        stock_weight: float,
        mix: ArrayLike | None = None,
        *,
        name: str | None = None,
    ) -> None:
        if name is not None:
            self.name = model.roster.labels.take(str(name).strip(), type(self).__name__)
            self.table_label = self.name
        super().__init__(model)
        getattr(model, "newcomers", []).append(self)
        model.has_users_classes |= not is_ours(type(self))
        if mix is None:
            mix = np.full(stock_count(model.parameters), 1 / stock_count(model.parameters))
        mix = np.asarray(mix, dtype=float)
        self.assets = assets
        self.stock_weight = stock_weight
        self.mix = mix
        self.cash = (1 - stock_weight) * assets
        self.shares = np.zeros_like(mix)
        self.planned_borrowing = 0.0

    @property
    def wound_up(self) -> bool:
        return self.market_status is Status.GONE

    @derived
    def loans(self) -> float:
        return self.lent_out

    def lend(self, borrower: "Borrower", amount: float, rate: float = 0.0) -> Loan:
        """Lend money to a bank or a fund, and return the loan. `rate` is a step's interest."""
        return self.model.loan_book.lend(self, borrower, amount, rate)

    def pay(self, other: "Investor", amount: float) -> None:
        """Pay money to another investor now, as a fee, a levy or a dividend."""
        self.model.loan_book.pay(self, other, amount)

    def portfolio_weights(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """A weight for each stock. By default it keeps its mix."""
        return self.mix

    def remove(self) -> None:
        """Sell everything at the next clearing, repay any debt, and leave. That is no failure."""
        self.model.roster.dismiss(self)
        super().remove()

    def offer_everything(self) -> None:
        self.stock_weight = self.planned_borrowing = 0.0

    def wind_up(self) -> None:
        self.market_status = Status.GONE

    def receive(self, amount: float) -> None:
        self.cash += amount
        self.assets += amount
        self.received_in_all += amount

    def settle(self, assets: float, shares: np.ndarray, borrowed: float) -> None:
        """Take up the holdings that the market cleared at."""
        self.assets = assets
        self.shares = shares
        self.cash = (1 - self.stock_weight) * assets
        if not (assets or self.can_borrow) and borrowed > max(self.planned_borrowing, 0):
            # It has paid out more than its shares then fetched, and carries the overdraft.
            self.cash = self.assets = max(self.planned_borrowing, 0) - borrowed

    def take_fall(self, falls: np.ndarray, prices: np.ndarray) -> None:
        """Lose what these `falls` of `prices` cost. Nothing is traded, so the weights follow."""
        self.assets -= float(self.shares.dot(prices * falls))
        weights = self.stock_weight * self.mix
        self.set_weights(weights * equations.weight_factors(falls, weights.dot(falls)))

    def set_weights(self, weights: np.ndarray) -> None:
        """Set `stock_weight` and `mix` from the part of the assets that is in each market."""
        self.stock_weight = float(weights.sum())
        if self.stock_weight > 0:
            self.mix = weights / self.stock_weight

    def checked_mix(self, weights: ArrayLike, size: int) -> np.ndarray:
        """A user's weights as a mix. A wrong one would break the accounts without a sign."""
        mix = np.asarray(weights, dtype=float)
        if mix.shape != (size,) or (mix < 0).any() or mix.sum() == 0:
            raise InputError(
                f"{type(self).__name__}.portfolio_weights must return {size} weights, one for "
                f"each stock it may hold, none negative and not all 0. It returned {mix}."
            )
        return mix / mix.sum()


# Each bank keeps these parameters as attributes, and reads them there.
BANK_VALUES = ("riskiness", "risk_decay", "cyclicality", "adjustment_speed", "risk_floor")
_READ = (*BANK_VALUES, "stock_weight", "initial_equity", "stocks", "name")
warn_when_set(Investor, (AGENTS, HOLDINGS), but=_READ)
