"""The two methods that go day by day: `leverage-cycle`, and with z = 0 `threshold`.

A bank must keep  equity ≥ k·(r·assets + z·√v·holdings).  It sells the same share of every holding,
so one number, `left`, says what it still has of them all.
"""

import numpy as np

from leverage_abm.core.equations import moving_average
from leverage_abm.studies.fire_sales.methods.arrays import (
    TOLERANCE,
    Cases,
    Outcome,
    is_short,
    over,
    shortfall_of,
)


def discount_of(sales: np.ndarray, cases: Cases) -> np.ndarray:
    """1 − I(Q), where I(Q) = B + (1 − B)·exp(−max(Q − purchases, 0)/((1 − B)·D))."""
    most = 1 - cases.price_floor
    return -most * np.expm1(-np.maximum(sales - cases.purchases, 0) / (most * cases.depth))


def learn(variance: np.ndarray, growth: np.ndarray, cases: Cases) -> np.ndarray:
    """v ← (1 − δ)v + δ(v₀ + min(x, 0)²), where x is the log of the holdings' `growth`."""
    fall = np.log(np.where((growth > 0) & (growth < 1), growth, 1.0))
    return moving_average(variance, cases.variance + fall * fall, cases.decay)  # type: ignore[arg-type]


def value_at_risk(variance: np.ndarray, cases: Cases) -> np.ndarray:
    """k·z·√v, for each unit of holdings."""
    return cases.excuse * cases.quantile * np.sqrt(variance)


def day_by_day(cases: Cases) -> Outcome:
    zeros, other, ratio = cases.zeros(), cases.other_assets, cases.excuse * cases.min_ratio
    left, cash, owed = zeros + 1, zeros + cases.cash + cases.new_capital, zeros + cases.outflow
    debt, variance = zeros + cases.assets - cases.equity, cases.variance
    lowest, shortfall, avoided, cost, failed = (
        zeros + np.inf,
        zeros,
        zeros,
        zeros,
        zeros.astype(int),
    )
    sales = np.zeros((cases.count, cases.holdings.shape[1]))
    discount, worth, closes = sales, cases.holdings.sum(axis=1), []
    for day in range(1, cases.days + 1):
        if day <= cases.path.shape[1]:
            fallen = cases.path[:, day - 1]
            unsold_worth = cases.worth_at(fallen)
            still_to_fall = cases.worth_at(fallen - cases.path[:, -1])
        yesterday, worth = worth, cases.worth_at(fallen * (1 - discount))
        held = left * worth

        # 1. Learn.
        variance = learn(variance, over(worth, yesterday), cases)

        # 2. Pay the outflow from cash.
        if any_owes := owed.any():  # most cases have no outflow, and skip its arithmetic
            paid = np.minimum(owed, cash)
            owed, cash, debt = owed - paid, cash - paid, debt - paid
        assets = other + cash + held
        equity = assets - debt
        lowest = np.minimum(lowest, over(equity, assets))
        shortfall = np.maximum(shortfall, shortfall_of(equity, assets, cases.min_ratio))

        # 3. Fail.
        fails = equity <= cases.fail_ratio * assets
        if any_owes:
            fails |= owed > held + TOLERANCE * cases.assets
        failed = np.where(fails & (failed == 0), day, failed)

        # 4. Otherwise close the gap to the requirement: from cash first, and then by sales.
        at_risk = value_at_risk(variance, cases)
        requirement = ratio * assets + at_risk * held
        must_act = is_short(equity, requirement) & (failed == 0)
        gap = must_act * (requirement - equity / (1 + cases.margin))
        needed = over(gap, ratio)
        repaid = np.minimum(cash, needed)
        cash, debt = cash - repaid, debt - repaid
        gap = np.where((repaid == needed) & (ratio > 0), 0.0, gap - ratio * repaid)
        wanted = np.where(failed > 0, 1.0, np.minimum(over(gap, (ratio + at_risk) * held), 1))

        # 5. Sell.
        share = cases.speed * wanted
        if any_owes:
            share = np.maximum(share, np.minimum(over(owed, held), 1))
        sold = left * share * ~cases.frozen
        left = left - sold

        # Sellers get the mean of the day's first price and its close.
        todays = sold @ cases.holdings
        sales = sales + todays
        opening, discount = discount, discount_of(sales, cases)
        given_up = sold * cases.worth_at(fallen * (opening + discount) / 2)
        cash = cash + sold * unsold_worth - given_up
        cost, avoided = cost + given_up, avoided + sold * still_to_fall
        if cases.count == 1 or day == cases.days:
            closes.append(fallen * (1 - discount))

    assets = other + cash + left * cases.worth_at(closes[-1])
    return Outcome(
        direct_loss=cases.direct_loss + zeros,
        avoided_loss=avoided,
        fire_sale_loss=cost + left * cases.worth_at(fallen * discount),
        equity=assets - debt,
        assets=assets,
        lowest_ratio=lowest,
        shortfall=shortfall,
        sold=(1 - left) * cases.holdings.sum(axis=1),
        failed=failed,
        unpaid=owed,
        sales=sales,
        last_sales=todays,
        prices=np.stack(closes, axis=1),
    )


def capital_to_stay_put(cases: Cases) -> np.ndarray:
    """The largest (R − E)/(1 − kr) of any day, on a balance sheet that the bank never touches."""
    most, ratio, variance = cases.zeros(), cases.excuse * cases.min_ratio, cases.variance
    held = cases.holdings.sum(axis=1)
    for day in range(cases.days):
        yesterday, held = held, cases.worth_at(cases.path[:, min(day, cases.path.shape[1] - 1)])
        variance = learn(variance, over(held, yesterday), cases)
        assets = cases.other_assets + cases.cash + cases.new_capital + held
        equity = assets - (cases.assets - cases.equity)
        requirement = ratio * assets + value_at_risk(variance, cases) * held
        most = np.maximum(
            most, is_short(equity, requirement) * (requirement - equity) / (1 - ratio)
        )
    return most + 0.0
