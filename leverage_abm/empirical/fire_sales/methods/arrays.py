"""What a method is given, and what it gives. The first axis of every array is the case.

An array that all cases share has a length of 1 there. Prices start at 1, so a holding in money is
also a quantity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

TOLERANCE = 1e-9  # a bank that is short by less than this part is not short
# Why a bank sells, beside the requirements' names; and what a failed bank lacks.
FAILURE, OUTFLOW, VALUE_AT_RISK, CAPITAL, CASH = (
    "failure",
    "outflow",
    "Value-at-Risk",
    "capital",
    "cash",
)


@dataclass(frozen=True)
class Cases:
    """Cases that run side by side. Each of the `arrays` is also an attribute.

    Every numeric input has an array under its own name: by case and bank, by case and market, or
    by case in a column, as its axis says. These are derived:

        equity, assets: by case and bank, at the start, before `loss` and `new_capital`.
        frozen, variance, excuse: likewise. They are whether a bank may not sell, v₀ and k.
        extra_capital: likewise, the equity that a prepared bank has in the place of debt.
        depth, volatility: D and σ, by case and market.
        path: g, by case, day from 1, and market. Its last day holds on.
        quantile: z, by case.

    `sell_first` has the places of markets, and `desks` are those of a single case with a rule.
    """

    method: str
    days: int
    holdings: np.ndarray  # by bank and market, and the same in every case
    arrays: dict[str, np.ndarray]
    impact: str
    sell_first: tuple[int, ...]
    desks: Any = None
    runs_on: bool = False  # past `days`, until the sales are over

    def __getattr__(self, name: str) -> np.ndarray:
        try:
            return vars(self)["arrays"][name]
        except KeyError:
            raise AttributeError(name) from None

    def with_arrays(self, **arrays: Any) -> "Cases":
        return replace(self, arrays=self.arrays | arrays)

    @property
    def count(self) -> int:
        return max(map(len, self.arrays.values()))

    def part(self, chosen: slice) -> "Cases":
        return self.with_arrays(
            **{n: one[chosen] for n, one in self.arrays.items() if len(one) > 1}
        )

    def worth_at(self, prices: np.ndarray) -> np.ndarray:
        """Return what each bank's first holdings are worth, by case and bank."""
        return prices @ self.holdings.T

    @property
    def other_assets(self) -> np.ndarray:
        """The assets that cannot be sold, after their loss."""
        return self.assets - self.cash - self.holdings.sum(axis=1) - self.loss

    @property
    def direct_loss(self) -> np.ndarray:
        return self.loss + self.hidden_loss + self.worth_at(1 - self.path[:, -1])

    def zeros(self) -> np.ndarray:
        """Return zeros by case and bank."""
        return np.zeros((self.count, len(self.holdings)))


@dataclass(frozen=True)
class Outcome:
    """What a method finds.

    Attributes:
        banks: the columns of `result.banks`, by case and bank.
        sales: Q, by case and market.
        daily_sales: by case, day from 1, and market. Only a single case has every day.
        prices: likewise.
    """

    banks: dict[str, np.ndarray]
    sales: np.ndarray
    daily_sales: np.ndarray
    prices: np.ndarray

    def __post_init__(self) -> None:
        banks = self.banks
        banks["loss"] = banks["direct_loss"] + banks["fire_sale_loss"] - banks["avoided_loss"]


def first_that_holds(causes: Sequence[tuple[str, Any]], shape: tuple[int, ...]) -> np.ndarray:
    """Return for each bank the name of the first cause whose mask holds for it, or no text."""
    masks = [np.broadcast_to(mask, shape) for _, mask in causes]
    return np.select(masks, [np.array(name, object) for name, _ in causes], np.array("", object))


def safe_divide(part: Any, whole: Any) -> np.ndarray:
    """Return part/whole, and 0 where the whole is not above 0."""
    return part / np.where(whole > 0, whole, np.inf)


def is_short(equity: Any, requirement: Any) -> np.ndarray:
    return equity < requirement * (1 - TOLERANCE)
