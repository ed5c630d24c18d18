"""The banks' balance sheets, by case and bank, as they change from day to day."""

import copy
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common.equations import moving_average
from leverage_abm.empirical.fire_sales.methods.arrays import Cases, safe_divide

Shares = list[np.ndarray]  # for each group, a share of its first holdings by case and bank


class Group(NamedTuple):
    """Markets of which a bank always sells the same share, so that one number serves for all."""

    places: np.ndarray
    holdings: np.ndarray  # by bank, and by those markets

    def worth_at(self, prices: np.ndarray) -> np.ndarray:
        """Return the worth of each bank's first holdings in the group, by case and bank."""
        return prices[:, self.places] @ self.holdings.T


def groups_of(cases: Cases) -> list[Group]:
    """Return each market that is sold first, and then the others with and without a weight."""
    has_weight = (cases.risk_weight[0] > 0) & cases.rwa.any()
    is_later = ~np.isin(np.arange(len(has_weight)), cases.sell_first)
    parts = [np.array([place]) for place in cases.sell_first]
    parts += [np.flatnonzero(is_later & has_weight), np.flatnonzero(is_later & ~has_weight)]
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
        left: the share of its first holdings that it still has, and marks to market.
        at_cost: the share that it books at the starting price, which is the same in all groups.
        worth: that of the first holdings, at the day's prices.
        held, assets, equity: X, A and E.
        owed, runnable: what it must repay at once, and what a run would add to that.
        borrowed: its loan from the central bank, which is a part of its `debt`.
        at_risk: the Value-at-Risk of a unit of marked holdings: z·√v, or a rule's 1/λ.
    """

    def __init__(self, cases: Cases) -> None:
        zeros = cases.zeros()
        self.cases, self.groups, self.other = cases, groups_of(cases), cases.other_assets
        self.cash, self.owed = zeros + cases.cash + cases.new_capital, zeros + cases.outflow
        self.debt = zeros + cases.assets - cases.equity - cases.extra_capital
        self.runnable, self.borrowed = cases.runnable, zeros
        self.left = [zeros + 1 - cases.at_cost for _ in self.groups]
        self._book_at_cost(cases.at_cost)
        self.variance = cases.variance
        self._desks: Any = None
        self.at_risk = (
            cases.desks.at_risk if cases.desks else cases.quantile * np.sqrt(cases.variance)
        )
        self.reprice(np.ones((1, cases.holdings.shape[1])))

    def _book_at_cost(self, share: np.ndarray) -> None:
        self.at_cost, self.held_at_cost = share, share * self.cases.holdings.sum(axis=1)
        self._unmarked = self.other + self.held_at_cost

    def reprice(self, prices: np.ndarray) -> None:
        self.prices, self.worth = prices, [group.worth_at(prices) for group in self.groups]
        self.held = total_of(self.left, self.worth)
        self.add_up()

    def add_up(self) -> None:
        self.assets = self._unmarked + self.cash + self.held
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
        if cases.desks is None:
            self.at_risk = cases.quantile * np.sqrt(self.variance)
            return
        self._desks = self._desks or copy.deepcopy(cases.desks)  # the case may run again
        self._desks.see(fall, self.variance)
        self.at_risk = self._desks.at_risk

    @property
    def unrealised(self) -> np.ndarray:
        """The loss that the books do not show."""
        return self.cases.hidden_loss + self.held_at_cost - self.at_cost * sum(self.worth)

    @property
    def room(self) -> np.ndarray:
        """What the central bank would still lend."""
        return self.cases.lending * self.held_at_cost - self.borrowed

    def needs_against_a_run(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the capital that is lacking to be solvent at market prices, and to pay in a run.

        A run starts where the first is 0 or more, and the second is above 0.
        """
        worth, least = self.assets - self.unrealised, self.cases.fail_ratio
        to_be_solvent = (least * worth - (worth - self.debt)) / (1 - least)
        return to_be_solvent, self.owed + self.runnable - (self.cash + self.held + self.room)

    def mark(self, which: np.ndarray) -> None:
        """Mark these banks' holdings at cost to market. They owe again what they borrowed."""
        if (moved := self.at_cost * which).any():
            self.left = [left + moved for left in self.left]
            self._book_at_cost(self.at_cost - moved)
            self.owed, self.borrowed = self.owed + self.borrowed * which, self.borrowed * ~which
            self.held = total_of(self.left, self.worth)
            self.add_up()

    def repay(self, amount: np.ndarray) -> None:
        """Repay debt from cash."""
        self.cash, self.debt = self.cash - amount, self.debt - amount

    def in_order(self, gap: np.ndarray, available: Shares, relief: Shares) -> Shares:
        """Return the shares to sell that close a gap, where a whole share closes its `relief`.

        Each market that is sold first goes in turn, and then the same share of every other one.
        """
        first, shares = len(self.cases.sell_first), []
        steps = [slice(at, at + 1) for at in range(first)]
        for step in [*steps, slice(first, None)][: len(available)]:
            most = total_of(available[step], relief[step])
            part = np.minimum(safe_divide(gap, most), 1)
            pairs = zip(available[step], relief[step], strict=True)
            shares += [part * share * (one > 0) for share, one in pairs]
            if step.stop:
                gap = np.maximum(gap - most, 0)
        return shares
