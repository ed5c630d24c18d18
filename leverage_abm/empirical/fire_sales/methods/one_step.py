"""What the two methods of one step share."""

import numpy as np

from leverage_abm.empirical.fire_sales.methods.arrays import (
    CAPITAL,
    CASH,
    FAILURE,
    OUTFLOW,
    Cases,
    Outcome,
    first_that_holds,
)
from leverage_abm.empirical.fire_sales.methods.requirements import LEVERAGE_RATIO


def in_one_step(
    cases: Cases,
    discount: np.ndarray,
    share: np.ndarray,
    repaid: np.ndarray,
    unpaid: np.ndarray,
    is_illiquid: np.ndarray | bool = False,
) -> Outcome:
    """Return the outcome once each bank has sold this `share`, at prices of g·(1 − `discount`)."""
    fallen, zeros = cases.path[:, -1], cases.zeros()
    direct, fire_sale = cases.direct_loss + zeros, cases.worth_at(fallen * discount) + zeros
    equity = cases.equity + cases.new_capital - direct - fire_sale
    marked = cases.assets + cases.new_capital - direct - fire_sale
    lacks_capital = LEVERAGE_RATIO.has_failed(cases, equity, marked - repaid)
    banks = {
        "direct_loss": direct,
        "avoided_loss": zeros,
        "fire_sale_loss": fire_sale,
        "equity": equity,
        "assets": marked - repaid,
        LEVERAGE_RATIO.lowest: LEVERAGE_RATIO.ratio(equity, marked),
        "shortfall": LEVERAGE_RATIO.shortfall(cases, equity, marked),
        "sold": share * cases.holdings.sum(axis=1) + zeros,
        "failed": (lacks_capital | is_illiquid).astype(int),
        "unpaid": unpaid + zeros,
        **dict.fromkeys(("unrealised", "borrowed", "extra_capital"), zeros),
        "run": zeros.astype(int),
    }
    if cases.count == 1:
        has_failed, needs_cash = banks["failed"] > 0, cases.outflow > cases.cash + cases.new_capital
        causes = [(FAILURE, has_failed), (OUTFLOW, needs_cash), (LEVERAGE_RATIO.name, True)]
        banks["sells_for"] = first_that_holds([("", banks["sold"] == 0), *causes], zeros.shape)
        banks["fails_for"] = first_that_holds(
            [(CAPITAL, lacks_capital), (CASH, has_failed)], zeros.shape
        )
    sales = (share + zeros) @ cases.holdings
    return Outcome(banks, sales, 0 * sales[:, None], (fallen * (1 - discount) + 0 * sales)[:, None])
