"""Breuer, Summer and Urošević's method: the prices at which sales and their impact agree."""

from typing import NamedTuple

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.fire_sales.methods.arrays import (
    TOLERANCE,
    Cases,
    Outcome,
    is_short,
    safe_divide,
)
from leverage_abm.empirical.fire_sales.methods.one_step import in_one_step
from leverage_abm.empirical.fire_sales.methods.requirements import LEVERAGE_RATIO
from leverage_abm.models.parameters.holdings import DEPTH_OF_VOLUME

_SETTLED, _MOST_ROUNDS = 1e-13, 20_000


class _Response(NamedTuple):
    share: np.ndarray  # of its holdings, that a bank sells
    repaid: np.ndarray
    is_illiquid: np.ndarray  # cash and holdings do not cover its outflow


def discount_of(sales: np.ndarray, cases: Cases) -> np.ndarray:
    """d = min(κσ·√(max(Q − purchases, 0)/volume), 1)"""
    volume = cases.depth * cases.volatility / DEPTH_OF_VOLUME
    root = np.sqrt(np.maximum(sales - cases.purchases, 0) / volume)
    return np.minimum(cases.impact_constant * cases.volatility * root, 1)


def _response_to(discount: np.ndarray, cases: Cases) -> _Response:
    cash, ratio = cases.cash + cases.new_capital, LEVERAGE_RATIO.scaled_minimum(cases)
    held = cases.worth_at(cases.path[:, -1] * (1 - discount))
    assets = cases.other_assets + cash + held
    equity = assets - (cases.assets - cases.equity)
    for_capital = is_short(equity, ratio * assets) * (assets - safe_divide(equity, ratio))
    wanted = np.where(equity > 0, np.maximum(cases.outflow, for_capital), np.inf)
    share = np.where(
        wanted >= cash + held,
        1.0,
        safe_divide(np.maximum(np.minimum(wanted, cash + held) - cash, 0), held),
    )
    share = share * ~cases.frozen
    is_illiquid = cases.outflow > cash + held + TOLERANCE * cases.assets
    return _Response(share, np.minimum(wanted, cash + share * held), is_illiquid)


def settled_discount(cases: Cases, first_sales: np.ndarray) -> np.ndarray:
    discount = discount_of(first_sales, cases)
    for _ in range(_MOST_ROUNDS):
        before, discount = (
            discount,
            discount_of(_response_to(discount, cases).share @ cases.holdings, cases),
        )
        if np.abs(discount - before).max() < _SETTLED:
            return discount
    raise InputError(
        "The prices of the method equilibrium do not settle, since this case lies just where a "
        "spiral begins. Change the shock a little."
    )


def _outcome_at(discount: np.ndarray, cases: Cases) -> Outcome:
    share, repaid, is_illiquid = _response_to(discount, cases)
    unpaid = np.maximum(cases.outflow - repaid, 0)
    return in_one_step(cases, discount, share, repaid, unpaid, is_illiquid)


def equilibrium(cases: Cases) -> Outcome:
    return _outcome_at(settled_discount(cases, np.zeros((1, cases.holdings.shape[1]))), cases)


def second_equilibrium(cases: Cases, first: Outcome) -> Outcome | None:
    """Return the equilibrium that a start with everything sold leads to, if it is another."""
    other = _outcome_at(settled_discount(cases, ~cases.frozen @ cases.holdings), cases)
    return None if np.allclose(other.prices, first.prices, rtol=0, atol=1e-7) else other
