"""What every agent shares, and what the market needs of anyone who trades in it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import mesa
import numpy as np
from numpy.typing import ArrayLike

from leverage_abm.common import equations
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.subclasses import adopt_own_parameters, has_own
from leverage_abm.models.agents.portfolio import checked_mix
from leverage_abm.models.attributes import Configurable, OwnValue, computed, frozen, read_only
from leverage_abm.models.parameters.population import stock_count

if TYPE_CHECKING:
    from leverage_abm.models.agents.loans import Loan

_ASSETS = Parameter(0.0, name="its assets", at_least=0)
_STOCK_WEIGHT = Parameter(0.0, name="stock_weight", at_least=0, at_most=1)
_BY_CASH = "It follows from cash, shares and debt. Change cash or debt, or use pay."


class Participant(Configurable):
    """An agent or the regulator: its parameters, its random numbers and its own step."""

    model: Any
    hooks: ClassVar[tuple[str, ...]] = ("setup", "step")
    has_own_rng = True
    is_leaving = False  # it has failed or been removed
    stepped_at = -1

    def prepare(self, values: Any) -> None:
        """Take up the class's own parameters, and see to it that its `step` runs once a step."""
        adopt_own_parameters(self, values, first=True)
        if has_own(type(self), "step"):
            self.step = self._step_once  # type: ignore[method-assign]

    def setup(self) -> None:
        """Create your own state here. It is called once, when the whole model stands at step 0."""

    def step(self) -> None:
        """Act once a step, before the decisions: lend, pay, or set the agent's own values."""

    def _step_once(self) -> None:
        if self.is_leaving:
            return
        if self.stepped_at == self.model.steps or self.model.steps == self.model.latest_row:
            raise InputError(
                f"{type(self).__name__}.step would run twice in a step, since the model calls it "
                "too. Take your call out, or move it into the model's step_agents."
            )
        self.stepped_at = self.model.steps
        type(self).step(self)

    def step_if_due(self) -> None:
        if self.stepped_at != self.model.steps:
            self.step()

    def set_value(self, name: str, value: Any) -> None:
        """Check and keep one of the agent's own values, as `agent.name = value` does."""
        with blaming(type(self).__name__):
            self.__dict__[name] = self._declared(name).check(value)

    def _declared(self, name: str) -> Parameter:
        return getattr(type(self), name)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The agent's own seeded generator. It leaves the market's noise as it was."""
        return self.model.rng_for(getattr(self, "unique_id", 0))


class Investor(Participant, mesa.Agent):
    """A holder of cash and shares. Any that you create in a model trades in its market.

    Before each clearing, an extra investor's `step` is called, and then `portfolio_weights`.

    Attributes:
        cash: its money. If you change it, money enters or leaves the model.
        assets: cash plus shares, valued at the last clearing.
        stock_weight: the part of the assets that goes into stocks.
        mix: how that part is split over the stocks. It sums to 1.
        planned_borrowing: money that is paid in, or below 0 out, at the next clearing only. For a
            bank or a `Fund` it is borrowed, or repaid, and follows from the target.
        loans: what others owe it. It is no part of `assets`, but counts in its equity.
        wound_up: whether it has sold everything and left the market.
    """

    hooks: ClassVar[tuple[str, ...]] = (*Participant.hooks, "portfolio_weights")
    state_names: ClassVar[tuple[str, ...]] = ("cash", "debt", "planned_borrowing")
    can_borrow = False
    is_removed = _failed = _wound_up = False
    table_label: Any = ""
    _loans = _debt = planned_borrowing = 0.0

    stock_weight = OwnValue()
    shares = read_only("shares", "To trade, set stock_weight, or override portfolio_weights.")
    debt = read_only("debt", "Only a Bank or a Fund has debt.")
    loans = read_only("loans", "It is what others owe. Use lend, or choose another name.")
    failed = read_only(
        "failed", "To make it fail, add to its debt. To let it leave, call remove()."
    )
    wound_up = read_only("wound_up", "To let it leave, call remove().")

    def __init__(
        self,
        model: Any,
        assets: float,
        stock_weight: float,
        mix: ArrayLike | None = None,
        *,
        name: str | None = None,
    ) -> None:
        size = stock_count(model.parameters)
        if model.roster.is_open:  # the model's own agents may start at any size
            with blaming(type(self).__name__):
                assets = _ASSETS.check(assets)
        self.model = model
        self.stock_weight = stock_weight
        self._mix = np.full(size, 1 / size) if mix is None else checked_mix(mix, size, self, "mix")
        self.cash, self._shares, self._invested = float(assets), frozen(np.zeros(size)), 0.0
        model.roster.enrol(self, name)
        super().__init__(model)
        self.prepare(self._first_values())

    def _first_values(self) -> Any:
        return self.model.parameters

    def _declared(self, name: str) -> Parameter:
        return _STOCK_WEIGHT if name == "stock_weight" else super()._declared(name)

    @property
    def mix(self) -> np.ndarray:
        return frozen(self._mix.view())

    @mix.setter
    def mix(self, weights: ArrayLike) -> None:
        self._mix = checked_mix(weights, len(self._mix), self, "mix")

    @computed(_BY_CASH)
    def assets(self) -> float:
        return self.cash + self._invested

    @computed(_BY_CASH)
    def assets_with_loans(self) -> float:
        return self.cash + self._invested + self._loans

    @computed(_BY_CASH)
    def equity(self) -> float:
        return self.cash + self._invested + self._loans

    def portfolio_weights(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """A weight for each stock. By default it keeps its mix."""
        return self.mix

    def lend(self, borrower: Any, amount: float, rate: float = 0.0) -> "Loan":
        """Lend money to a bank or a fund, and return the loan. `rate` is a step's interest."""
        return self.model.loan_book.lend(self, borrower, amount, rate)

    def pay(self, other: "Investor", amount: float) -> None:
        """Pay money to another investor now, as a fee, a levy or a dividend."""
        self.model.loan_book.pay(self, other, amount)

    def remove(self) -> None:
        """Sell everything at the next clearing, repay any debt, and leave. That is no failure."""
        self.model.roster.dismiss(self)
        super().remove()

    # In the market.

    def decide(self) -> None:
        """Choose a mix. The model calls this on each extra investor, before the clearing."""
        self._mix = checked_mix(self.portfolio_weights(), len(self._mix), self)

    def order(self) -> tuple[float, float]:
        """Return the part of its assets that it bids, and its money apart from its shares."""
        if self.is_leaving:
            return 0.0, self.cash
        return self.stock_weight, self.cash + self.planned_borrowing

    def settle(self, shares: np.ndarray, invested: float, assets: float, worth: float) -> None:
        """Take up the holdings that the market cleared at. Its old shares were `worth` so much."""
        # One that has paid out more than its shares then fetch carries the overdraft.
        overdraft = 0.0 if assets else min(self.cash + worth + max(self.planned_borrowing, 0), 0)
        self._shares, self._invested, self.cash = shares, invested, assets - invested + overdraft
        self.planned_borrowing = 0.0

    def take_first_shares(self, prices: np.ndarray) -> None:
        assets = self.assets
        self._invested = self.stock_weight * assets
        self._shares = frozen(self._invested * self._mix / prices)
        self.cash = assets - self._invested

    def take_fall(self, falls: np.ndarray, prices: np.ndarray) -> None:
        """Lose what these `falls` of `prices` cost. Nothing is traded, so the weights follow."""
        self._invested -= float(self._shares.dot(prices * falls))
        weights = self.stock_weight * self._mix
        self._set_weights(weights * equations.weight_factors(falls, weights.dot(falls)))

    def _set_weights(self, weights: np.ndarray, most: float = 1.0) -> None:
        """Set `stock_weight` and `mix` from the part of the assets that is in each market."""
        total = float(np.add.reduce(weights))
        self.__dict__["stock_weight"] = min(total, most)
        if not total <= 0:
            self._mix = weights / total

    def wind_up(self) -> None:
        self._wound_up = True


class Borrower(Investor):
    """The balance sheet with debt that banks and funds share.

    Attributes:
        debt: all that it owes. If you change it, its equity moves by as much.
        owed_on_loans: the part of that which it owes to other agents.
        failed: whether a row has shown it with no equity.
    """

    can_borrow = True
    debt: Any = 0.0
    _planned_borrowing = _borrowing_due = _owed_on_loans = 0.0

    owed_on_loans = read_only("owed_on_loans", "Use a loan's repay.")
    planned_borrowing = read_only("planned_borrowing", "Override target_leverage, or change debt.")

    @computed(_BY_CASH)
    def equity(self) -> float:
        return self.cash + self._invested + self._loans - self.debt

    @computed("It is assets over equity. Override target_leverage, or set max_leverage.")
    def leverage(self) -> float:
        assets = self.cash + self._invested + self._loans
        return assets / (assets - self.debt) if assets != self.debt else np.inf

    @computed(_BY_CASH)
    def outside_debt(self) -> float:
        """What it owes outside the model. Below 0 it is a deposit there."""
        return self.debt - self._owed_on_loans

    def aim_at(self, target: float, speed: float) -> None:
        """Plan to borrow ΔB = s(λ̄E − A) at the next clearing."""
        assets = self.cash + self._invested + self._loans
        amount = equations.borrowing(target, assets - self.debt, assets, speed)
        self._planned_borrowing = self._borrowing_due = amount

    def order(self) -> tuple[float, float]:
        if self.is_leaving:
            return 0.0, self.cash
        return self.stock_weight, self.cash + self._borrowing_due

    def settle(self, shares: np.ndarray, invested: float, assets: float, worth: float) -> None:
        self.debt += assets - (self.cash + worth)
        self._shares, self._invested, self.cash = shares, invested, assets - invested
        self._borrowing_due = 0.0

    def fail(self) -> None:
        self._failed = True

    def wind_up(self) -> None:
        """Repay debt from the sale. Debt left is the creditors' loss, cash left the owners'."""
        repaid = min(self.cash, self.outside_debt)
        self.cash -= repaid
        self.debt -= repaid
        super().wind_up()
