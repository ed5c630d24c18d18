"""The banks' balance sheets, by case and bank, as they change from day to day."""

from typing import NamedTuple

import numpy as np

from leverage_abm.core.equations import moving_average
from leverage_abm.studies.fire_sales.methods.arrays import Cases, safe_divide

Shares = list[np.ndarray]  # for each group, a share of its first holdings by case and bank


class Group(NamedTuple):
    """Markets of which a bank always sells the same share, so that one number serves for all."""

    places: np.ndarray
    holdings: np.ndarray  # by bank, and by those markets

    def worth_at(self, prices: np.ndarray) -> np.ndarray:
        """Return the worth of each bank's first holdings in the group, by case and bank."""
        return prices[:, self.places] @ self.holdings.T


def groups_of(cases: Cases) -> list[Group]:
    # Only holdings with a weight are sold for the risk-weighted ratio.
    has_weight = (cases.risk_weight[0] > 0) & cases.rwa.any()
    parts = [np.flatnonzero(has_weight), np.flatnonzero(~has_weight)]
    return [Group(places, cases.holdings[:, places]) for places in parts if len(places)]


def total_of(shares: Shares, amounts: Shares) -> np.ndarray:
    """Return the sum over the groups of share × amount."""
    total = shares[0] * amounts[0]
    for share, amount in zip(shares[1:], amounts[1:], strict=True):
        total = total + share * amount
    return total


class Books:
    """Each bank's balance sheet. Call `add_up` after a change, for the totals.

    Attributes:
        left: the share of its first holdings that it still has.
        worth: that of the first holdings, at the day's prices.
        held, assets, equity: X, A and E.
        owed: what it must repay at once.
        at_risk: z·√v, the Value-at-Risk of a unit of holdings.
    """

    def __init__(self, cases: Cases) -> None:
        zeros = cases.zeros()
        self.cases, self.groups, self.other = cases, groups_of(cases), cases.other_assets
        self.cash, self.owed = zeros + cases.cash + cases.new_capital, zeros + cases.outflow
        self.debt = zeros + cases.assets - cases.equity
        self.left = [zeros + 1 for _ in self.groups]
        self.variance, self.at_risk = cases.variance, cases.quantile * np.sqrt(cases.variance)
        self.reprice(np.ones((1, cases.holdings.shape[1])))

    def reprice(self, prices: np.ndarray) -> None:
        self.prices, self.worth = prices, [group.worth_at(prices) for group in self.groups]
        self.held = total_of(self.left, self.worth)
        self.add_up()

    def add_up(self) -> None:
        self.assets = self.other + self.cash + self.held
        self.equity = self.assets - self.debt

    def learn(self, prices: np.ndarray) -> None:
        """Go on to a day's prices: v ← (1 − δ)v + δ(v₀ + min(x, 0)²), for the log return x."""
        yesterday, cases = total_of(self.left, self.worth), self.cases
        self.reprice(prices)
        growth = safe_divide(self.held, yesterday)
        fall = np.log(np.where((growth > 0) & (growth < 1), growth, 1.0))
        self.variance = moving_average(
            self.variance, cases.variance + fall * fall, cases.risk_decay
        )
        self.at_risk = cases.quantile * np.sqrt(self.variance)

    def repay(self, amount: np.ndarray) -> None:
        """Repay debt from cash."""
        self.cash, self.debt = self.cash - amount, self.debt - amount

    def in_order(self, gap: np.ndarray, available: Shares, relief: Shares) -> Shares:
        """Return the shares to sell that close a gap, where a whole share closes its `relief`."""
        part = np.minimum(safe_divide(gap, total_of(available, relief)), 1)
        return [part * share * (one > 0) for share, one in zip(available, relief, strict=True)]
