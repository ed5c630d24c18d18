"""The two methods that go day by day: `leverage-cycle`, and with z = 0 `threshold`."""

import numpy as np

from leverage_abm.empirical.fire_sales.inputs import EXPONENTIAL, MOST_DAYS
from leverage_abm.empirical.fire_sales.methods.arrays import (
    CAPITAL,
    CASH,
    FAILURE,
    OUTFLOW,
    TOLERANCE,
    VALUE_AT_RISK,
    Cases,
    Outcome,
    first_that_holds,
    is_short,
    safe_divide,
)
from leverage_abm.empirical.fire_sales.methods.books import Books, Shares, total_of
from leverage_abm.empirical.fire_sales.methods.requirements import Requirement, requirements_of

_LOWEST_LINEAR_PRICE = 0.01
_OVER = 1e-5  # of all holdings


def day_by_day(cases: Cases) -> Outcome:
    test = DailyTest(cases)
    for day in range(1, cases.days + 1):
        test.advance(day)
    while cases.runs_on and day < MOST_DAYS and test.is_selling():
        test.advance(day := day + 1)
    return test.outcome()


def discount_of(sales: np.ndarray, cases: Cases) -> np.ndarray:
    """1 − I(Q), where I(Q) = B + (1 − B)·exp(−max(Q − purchases, 0)/((1 − B)·D)).

    If the impact is linear, I(Q) = max(1 − max(Q − purchases, 0)/D, 0.01).
    """
    most, net = 1 - cases.price_floor, np.maximum(sales - cases.purchases, 0)
    if cases.impact != EXPONENTIAL:
        return np.minimum(net / cases.depth, 1 - _LOWEST_LINEAR_PRICE)
    return -most * np.expm1(-net / (most * cases.depth))


class DailyTest:
    """The banks' books, the markets, and the record of what has happened so far."""

    def __init__(self, cases: Cases) -> None:
        zeros = cases.zeros()
        self.cases, self.books, self.requirements = cases, Books(cases), requirements_of(cases)
        self.lowest = {one.lowest: zeros + np.inf for one in self.requirements}
        self.shortfall = self.avoided = self.given_up = zeros
        self.failed = self.run_day = zeros.astype(int)
        self.is_single = cases.count == 1  # only then are each day and each cause recorded
        self.sells_for = self.fails_for = np.full((1, zeros.shape[1]), "", object)
        self.causes: list[tuple[str, np.ndarray]] = []  # of the day's sales, the gravest first
        self.sold = [zeros for _ in self.books.groups]
        self.sales = self.discount = np.zeros((cases.count, cases.holdings.shape[1]))
        self.closes: list[np.ndarray] = []
        self.daily_sales: list[np.ndarray] = []

    def advance(self, day: int) -> None:
        self.learn(day)
        self.run(day)
        self.pay()
        self.fail(day)
        self.sell(self.want())
        if not self.is_single:  # which keep only their last day
            self.daily_sales.clear()
            self.closes.clear()
        if self.is_single or day >= self.cases.days:
            self.daily_sales.append(self.todays)
            self.closes.append(self.fallen * (1 - self.discount))

    def is_selling(self) -> bool:
        """Whether what banks still want to sell, at the last day's pace, matters."""
        wanted = self.todays.sum(axis=1) / self.cases.adjustment_speed.min(axis=1)
        return bool((wanted > _OVER * self.cases.holdings.sum()).any())

    def learn(self, day: int) -> None:
        """Prices open, and each bank updates its estimate of risk."""
        path, groups = self.cases.path, self.books.groups
        if day <= path.shape[1]:
            self.fallen = path[:, day - 1]
            self.unsold_worth = [group.worth_at(self.fallen) for group in groups]
            self.still_to_fall = [group.worth_at(self.fallen - path[:, -1]) for group in groups]
        self.is_still_falling = day < path.shape[1]
        self.books.learn(self.fallen * (1 - self.discount))

    def run(self, day: int) -> None:
        """A run starts on a bank that is insolvent at market prices, and could not pay unmarked."""
        books = self.books
        if self.cases.runnable.any():
            to_be_solvent, to_pay = books.needs_against_a_run()
            may_start = (books.runnable > 0) & (self.failed == 0) & (self.run_day == 0)
            starts = may_start & (to_be_solvent >= 0) & (to_pay > 0)
            books.owed = books.owed + starts * books.runnable
            self.run_day = np.where(starts, day, self.run_day)

    def pay(self) -> None:
        """A bank pays what it owes from cash. For the rest it borrows, or else marks its book."""
        books = self.books
        if books.owed.any():  # most cases have no outflow, and skip its arithmetic
            books.repay(paid := np.minimum(books.owed, books.cash))
            books.owed = books.owed - paid
            books.add_up()
            if books.at_cost.any():
                can_pay = books.owed <= books.held + books.room + TOLERANCE * self.cases.assets
                loan = can_pay * np.minimum(books.owed, books.room)
                books.owed, books.borrowed = books.owed - loan, books.borrowed + loan
                books.mark(~can_pay)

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
        lacks_capital = fails
        if books.owed.any():
            fails = fails | (books.owed > books.held + TOLERANCE * cases.assets)
        if (fails := fails & (self.failed == 0)).any():
            self.failed = np.where(fails, day, self.failed)
            books.mark(fails)
            if self.is_single:
                lacks = np.where(lacks_capital, CAPITAL, CASH)
                self.fails_for = np.where(fails, lacks, self.fails_for)

    def want(self) -> Shares:
        """Return what each bank wants to sell: all if it has failed, or else what it must."""
        has_failed = self.failed > 0
        wanted = [left * has_failed for left in self.books.left]
        self.causes = [(FAILURE, has_failed)]
        for one in self.requirements:
            further = self._to_meet(one, wanted, ~has_failed)
            if self.is_single:
                sells = total_of(further, self.books.worth) > 0
                self.causes += [
                    (one.name, sells & one.is_short_without_risk(self.books)),
                    (VALUE_AT_RISK, sells),
                ]
            wanted = [share + more for share, more in zip(wanted, further, strict=True)]
        return wanted

    def _to_meet(self, requirement: Requirement, wanted: Shares, may_act: np.ndarray) -> Shares:
        """Repay from cash towards a requirement, and return the further sales that it needs."""
        books, cases = self.books, self.cases
        required, relief = requirement.required(books), requirement.relief(books)
        must_act = is_short(books.equity, required) & may_act & requirement.applies(cases)
        gap = must_act * (required - books.equity / (1 + cases.margin))
        if requirement.cash_weight and books.cash.any():
            for_a_unit = requirement.cash_weight * requirement.scaled_minimum(cases)
            needed = safe_divide(gap, for_a_unit)
            books.repay(repaid := np.minimum(books.cash, needed))
            if cases.runnable.any():
                books.runnable = np.maximum(books.runnable - repaid, 0)
            gap = np.where((repaid == needed) & (for_a_unit > 0), 0.0, gap - for_a_unit * repaid)
        if requirement is self.requirements[0]:
            return books.in_order(gap, books.left, relief)
        available = [left - share for left, share in zip(books.left, wanted, strict=True)]
        return books.in_order(np.maximum(gap - total_of(wanted, relief), 0), available, relief)

    def sell(self, wanted: Shares) -> None:
        """A bank sells a part of what it wants to, and more if it owes more than that brings."""
        books, cases = self.books, self.cases
        shares = [cases.adjustment_speed * share for share in wanted]
        if books.owed.any():
            lacking = np.maximum(books.owed - total_of(shares, books.worth), 0)
            available = [left - share for left, share in zip(books.left, shares, strict=True)]
            further = books.in_order(lacking, available, books.worth)
            shares = [share + more for share, more in zip(shares, further, strict=True)]
            self.causes.insert(1, (OUTFLOW, lacking > 0))
        shares = [share * ~cases.frozen for share in shares]
        if self.is_single:
            is_first = (total_of(shares, books.worth) > 0) & (self.sells_for == "")
            cause = first_that_holds(self.causes, is_first.shape)
            self.sells_for = np.where(is_first, cause, self.sells_for)
        self._trade(shares)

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
        kept = [left + books.at_cost for left in books.left]
        banks = {
            "direct_loss": cases.direct_loss + cases.zeros(),
            "avoided_loss": self.avoided,
            "fire_sale_loss": self.given_up + total_of(kept, marked_down),
            "equity": books.equity,
            "assets": books.assets,
            **self.lowest,
            "shortfall": self.shortfall,
            "sold": total_of(self.sold, [group.holdings.sum(axis=1) for group in books.groups]),
            "failed": self.failed,
            "unpaid": books.owed,
            "unrealised": books.unrealised + cases.zeros(),
            "run": self.run_day,
            "borrowed": books.borrowed,
            "extra_capital": cases.extra_capital + cases.zeros(),
            "sells_for": self.sells_for,
            "fails_for": self.fails_for,
        }
        return Outcome(
            banks, self.sales, np.stack(self.daily_sales, axis=1), np.stack(self.closes, axis=1)
        )


def capital_to_stay_put(cases: Cases) -> np.ndarray:
    """Return the least capital with which a bank that never touches its books is never short.

    With it there is no run either.
    """
    most, books = cases.zeros(), Books(cases)
    for day in range(cases.days):
        books.learn(cases.path[:, min(day, cases.path.shape[1] - 1)])
        for one in requirements_of(cases):
            required = one.required(books)
            # New capital comes as cash, which may add to the requirement.
            kept = 1 - one.cash_weight * one.scaled_minimum(cases)
            is_needed = is_short(books.equity, required) & one.applies(cases)
            most = np.maximum(most, is_needed * (required - books.equity) / kept)
        to_be_solvent, to_pay = books.needs_against_a_run()
        would_start = (books.runnable > 0) & (to_be_solvent >= 0) & (to_pay > 0)
        needed = np.maximum(
            (1 + 1e-6) * np.minimum(to_be_solvent, to_pay), TOLERANCE * cases.equity
        )
        most = np.maximum(most, would_start * needed)
    return most + 0.0
