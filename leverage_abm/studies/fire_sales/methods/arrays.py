"""What a method is given, and what it gives. The first axis of every array is the case.

An array that all cases share has a length of 1 there. Prices start at 1, so a holding in money is
also a quantity.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-9  # a bank that is short by less than this part is not short
DEPTH_OF_VOLUME = 0.4 * np.sqrt(20)  # D = 0.4·volume·√20/σ, after Cont and Schaanning


@dataclass(frozen=True)
class Cases:
    method: str
    days: int
    holdings: np.ndarray  # by bank and market, and the same in every case
    # By case and bank. The balance sheet is that of the start, before `loss` and `new_capital`.
    equity: np.ndarray
    assets: np.ndarray
    cash: np.ndarray
    loss: np.ndarray
    outflow: np.ndarray
    new_capital: np.ndarray
    frozen: np.ndarray
    min_ratio: np.ndarray  # r
    excuse: np.ndarray  # k
    speed: np.ndarray  # s
    decay: np.ndarray  # δ
    variance: np.ndarray  # v₀
    # By case and market.
    depth: np.ndarray  # D
    volatility: np.ndarray  # σ
    purchases: np.ndarray
    path: np.ndarray  # g, by case, day from 1, and market. Its last day holds on.
    # By case, in a column.
    quantile: np.ndarray  # z
    margin: np.ndarray
    fail_ratio: np.ndarray
    price_floor: np.ndarray  # B
    impact_constant: np.ndarray  # κ

    def _by_case(self) -> dict[str, np.ndarray]:
        shared = ("method", "days", "holdings")
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name not in shared}

    @property
    def count(self) -> int:
        return max(map(len, self._by_case().values()))

    def part(self, chosen: slice) -> "Cases":
        own = {name: values[chosen] for name, values in self._by_case().items() if len(values) > 1}
        return replace(self, **own)  # type: ignore[arg-type]

    def worth_at(self, prices: np.ndarray) -> np.ndarray:
        """What each bank's first holdings are worth, by case and bank."""
        return prices @ self.holdings.T

    @property
    def other_assets(self) -> np.ndarray:
        """Those that cannot be sold, after their loss."""
        return self.assets - self.cash - self.holdings.sum(axis=1) - self.loss

    @property
    def direct_loss(self) -> np.ndarray:
        return self.loss + self.worth_at(1 - self.path[:, -1])

    def zeros(self) -> np.ndarray:
        """By case and bank."""
        return np.zeros((self.count, len(self.holdings)))


class Outcome(NamedTuple):
    """The columns of `result.banks`, by case and bank; and then two arrays by market."""

    direct_loss: np.ndarray
    avoided_loss: np.ndarray
    fire_sale_loss: np.ndarray
    equity: np.ndarray
    assets: np.ndarray
    lowest_ratio: np.ndarray
    shortfall: np.ndarray
    sold: np.ndarray
    failed: np.ndarray
    unpaid: np.ndarray
    sales: np.ndarray  # Q
    last_sales: np.ndarray  # those of the last day, in a method that goes day by day
    prices: np.ndarray  # by case, day from 1, and market. Only a single case has every day.

    @property
    def loss(self) -> np.ndarray:
        return self.direct_loss + self.fire_sale_loss - self.avoided_loss


def over(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part/whole, and 0 where there is no whole."""
    return part / np.where(whole > 0, whole, np.inf)


def is_short(equity: np.ndarray, requirement: np.ndarray) -> np.ndarray:
    return equity < requirement * (1 - TOLERANCE)


def shortfall_of(equity: np.ndarray, assets: np.ndarray, min_ratio: np.ndarray) -> np.ndarray:
    """rA − E, or 0."""
    least = min_ratio * assets
    return (least - equity) * is_short(equity, least) + 0.0


def in_one_step(
    cases: Cases, discount: np.ndarray, share: np.ndarray, repaid: np.ndarray, unpaid: np.ndarray
) -> Outcome:
    """Each bank has sold this `share`, and all holdings are marked at g·(1 − `discount`)."""
    fallen, zeros = cases.path[:, -1], cases.zeros()
    direct, fire_sale = cases.direct_loss + zeros, cases.worth_at(fallen * discount) + zeros
    equity = cases.equity + cases.new_capital - direct - fire_sale
    marked = cases.assets + cases.new_capital - direct - fire_sale
    sales = (share + zeros) @ cases.holdings
    return Outcome(
        direct_loss=direct,
        avoided_loss=zeros,
        fire_sale_loss=fire_sale,
        equity=equity,
        assets=marked - repaid,
        lowest_ratio=over(equity, marked),
        shortfall=shortfall_of(equity, marked, cases.min_ratio),
        sold=share * cases.holdings.sum(axis=1) + zeros,
        failed=(equity <= cases.fail_ratio * (marked - repaid)).astype(int),
        unpaid=unpaid + zeros,
        sales=sales,
        last_sales=0 * sales,
        prices=(fallen * (1 - discount) + 0 * sales)[:, None],
    )
