"""The two methods that go day by day: `leverage-cycle`, and with z = 0 `threshold`."""

import numpy as np

from leverage_abm.studies.fire_sales.methods.arrays import (
    TOLERANCE,
    Cases,
    Outcome,
    is_short,
    safe_divide,
)
from leverage_abm.studies.fire_sales.methods.books import Books, Shares, total_of
from leverage_abm.studies.fire_sales.methods.requirements import Requirement, requirements_of


def day_by_day(cases: Cases) -> Outcome:
    test = DailyTest(cases)
    for day in range(1, cases.days + 1):
        test.advance(day)
    return test.outcome()


def discount_of(sales: np.ndarray, cases: Cases) -> np.ndarray:
    """1 − I(Q), where I(Q) = B + (1 − B)·exp(−max(Q − purchases, 0)/((1 − B)·D))."""
    most = 1 - cases.price_floor
    return -most * np.expm1(-np.maximum(sales - cases.purchases, 0) / (most * cases.depth))


class DailyTest:
    """The banks' books, the markets, and the record of what has happened so far."""

    def __init__(self, cases: Cases) -> None:
        zeros = cases.zeros()
        self.cases, self.books, self.requirements = cases, Books(cases), requirements_of(cases)
        self.lowest = {one.lowest: zeros + np.inf for one in self.requirements}
        self.shortfall = self.avoided = self.given_up = zeros
        self.failed = zeros.astype(int)
        self.sold = [zeros for _ in self.books.groups]
        self.sales = self.discount = np.zeros((cases.count, cases.holdings.shape[1]))
        self.closes: list[np.ndarray] = []

    def advance(self, day: int) -> None:
        self.learn(day)
        self.pay()
        self.fail(day)
        self.sell(self.want())
        if self.cases.count == 1 or day == self.cases.days:
            self.closes.append(self.fallen * (1 - self.discount))

    def learn(self, day: int) -> None:
        """Prices open, and each bank updates its estimate of risk."""
        path, groups = self.cases.path, self.books.groups
        if day <= path.shape[1]:
            self.fallen = path[:, day - 1]
            self.unsold_worth = [group.worth_at(self.fallen) for group in groups]
            self.still_to_fall = [group.worth_at(self.fallen - path[:, -1]) for group in groups]
        self.is_still_falling = day < path.shape[1]
        self.books.learn(self.fallen * (1 - self.discount))

    def pay(self) -> None:
        """A bank pays what it owes from its cash."""
        books = self.books
        self.any_owes = books.owed.any()  # most cases have no outflow, and skip its arithmetic
        if self.any_owes:
            books.repay(paid := np.minimum(books.owed, books.cash))
            books.owed = books.owed - paid
            books.add_up()

    def fail(self, day: int) -> None:
        """The ratios are taken. A bank fails if one is too low, or if it cannot pay."""
        books, cases, fails = self.books, self.cases, np.array(False)
        for one in self.requirements:
            equity, exposure = books.equity, one.exposure(books)
            self.lowest[one.lowest] = np.minimum(
                self.lowest[one.lowest], one.ratio(equity, exposure)
            )
            self.shortfall = np.maximum(self.shortfall, one.shortfall(cases, equity, exposure))
            fails = fails | one.has_failed(cases, equity, exposure)
        if self.any_owes:
            fails = fails | (books.owed > books.held + TOLERANCE * cases.assets)
        self.failed = np.where(fails & (self.failed == 0), day, self.failed)

    def want(self) -> Shares:
        """Return what each bank wants to sell: all if it has failed, or else what it must."""
        has_failed = self.failed > 0
        wanted = [left * has_failed for left in self.books.left]
        for one in self.requirements:
            further = self._to_meet(one, wanted, ~has_failed)
            wanted = [share + more for share, more in zip(wanted, further, strict=True)]
        return wanted

    def _to_meet(self, requirement: Requirement, wanted: Shares, may_act: np.ndarray) -> Shares:
        """Repay from cash towards a requirement, and return the further sales that it needs."""
        books, cases = self.books, self.cases
        required, relief = requirement.required(books), requirement.relief(books)
        must_act = is_short(books.equity, required) & may_act & requirement.applies(cases)
        gap = must_act * (required - books.equity / (1 + cases.margin))
        if requirement.cash_weight:
            for_a_unit = requirement.cash_weight * requirement.scaled_minimum(cases)
            needed = safe_divide(gap, for_a_unit)
            books.repay(repaid := np.minimum(books.cash, needed))
            gap = np.where((repaid == needed) & (for_a_unit > 0), 0.0, gap - for_a_unit * repaid)
        if requirement is self.requirements[0]:
            return books.in_order(gap, books.left, relief)
        available = [left - share for left, share in zip(books.left, wanted, strict=True)]
        return books.in_order(np.maximum(gap - total_of(wanted, relief), 0), available, relief)

    def sell(self, wanted: Shares) -> None:
        """A bank sells a part of what it wants to, and more if it owes more than that brings."""
        books, cases = self.books, self.cases
        shares = [cases.adjustment_speed * share for share in wanted]
        if self.any_owes:
            lacking = np.maximum(books.owed - total_of(shares, books.worth), 0)
            available = [left - share for left, share in zip(books.left, shares, strict=True)]
            further = books.in_order(lacking, available, books.worth)
            shares = [share + more for share, more in zip(shares, further, strict=True)]
        self._trade([share * ~cases.frozen for share in shares])

    def _trade(self, shares: Shares) -> None:
        """Sales move prices, and sellers get the mean of the day's first price and its close."""
        books, self.todays = self.books, np.empty_like(self.sales)
        for group, share in zip(books.groups, shares, strict=True):
            self.todays[:, group.places] = share @ group.holdings
        self.sales = self.sales + self.todays
        opening, self.discount = self.discount, discount_of(self.sales, self.cases)
        mean_fall = self.fallen * (opening + self.discount) / 2
        given_up = total_of(shares, [group.worth_at(mean_fall) for group in books.groups])
        books.cash = books.cash + total_of(shares, self.unsold_worth) - given_up
        books.left = [left - share for left, share in zip(books.left, shares, strict=True)]
        self.sold = [sold + share for sold, share in zip(self.sold, shares, strict=True)]
        self.given_up = self.given_up + given_up
        if self.is_still_falling:
            self.avoided = self.avoided + total_of(shares, self.still_to_fall)

    def outcome(self) -> Outcome:
        books, cases = self.books, self.cases
        books.reprice(self.closes[-1])
        marked_down = [group.worth_at(self.fallen * self.discount) for group in books.groups]
        banks = {
            "direct_loss": cases.direct_loss + cases.zeros(),
            "avoided_loss": self.avoided,
            "fire_sale_loss": self.given_up + total_of(books.left, marked_down),
            "equity": books.equity,
            "assets": books.assets,
            **self.lowest,
            "shortfall": self.shortfall,
            "sold": total_of(self.sold, [group.holdings.sum(axis=1) for group in books.groups]),
            "failed": self.failed,
            "unpaid": books.owed,
        }
        return Outcome(banks, self.sales, self.todays, np.stack(self.closes, axis=1))


def capital_to_stay_put(cases: Cases) -> np.ndarray:
    """Return the least capital with which a bank that never touches its books is never short."""
    most, books = cases.zeros(), Books(cases)
    for day in range(cases.days):
        books.learn(cases.path[:, min(day, cases.path.shape[1] - 1)])
        for one in requirements_of(cases):
            required = one.required(books)
            # New capital comes as cash, which may add to the requirement.
            kept = 1 - one.cash_weight * one.scaled_minimum(cases)
            is_needed = is_short(books.equity, required) & one.applies(cases)
            most = np.maximum(most, is_needed * (required - books.equity) / kept)
    return most + 0.0
