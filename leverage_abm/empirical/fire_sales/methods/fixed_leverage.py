"""Greenwood, Landier and Thesmar's method: each bank sells until its leverage is as it was."""

import numpy as np

from leverage_abm.empirical.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.empirical.fire_sales.methods.one_step import in_one_step


def fixed_leverage(cases: Cases) -> Outcome:
    lost = cases.direct_loss - cases.new_capital
    wanted = ((cases.assets / cases.equity - 1) * lost + cases.outflow) / cases.assets
    share = np.clip(wanted, 0, 1) * ~cases.frozen
    sales = share @ cases.holdings
    discount = np.minimum(np.maximum(sales - cases.purchases, 0) / cases.depth, 1)
    marked = cases.assets - lost - cases.worth_at(cases.path[:, -1] * discount)
    can_pay = np.where(cases.frozen, cases.cash + cases.new_capital, marked)
    return in_one_step(
        cases, discount, share, share * marked, np.maximum(cases.outflow - can_pay, 0)
    )
