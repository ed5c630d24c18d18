"""The compiled form of `agents/market.py`: the prices that clear all stocks at once."""

from typing import Any

from leverage_abm.compiled.toolkit.fast_math import called, inlined, log, maximum
from leverage_abm.compiled.toolkit.vectors import anywhere, sum_of_lanes, where


@inlined
def over_banks(market: Any, total: Any) -> Any:
    """Finish a sum over the banks, which where lanes are banks means adding the lanes up."""
    return sum_of_lanes(total) if anywhere(market.by_bank > 0) else total


@called
def solve(matrix: Any, vector: Any, size: int) -> None:
    """Gaussian elimination in place. It needs no pivoting, since the clearing's matrix is
    diagonally dominant by columns, and the optimal portfolio's is positive definite.
    """
    for k in range(size):
        matrix[k * size + k] = inverse = 1 / matrix[k * size + k]
        for i in range(k + 1, size):
            factor = matrix[i * size + k] * inverse
            for j in range(k + 1, size):
                matrix[i * size + j] -= factor * matrix[k * size + j]
            vector[i] -= factor * vector[k]
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, size):
            rest -= matrix[i * size + j] * vector[j]
        vector[i] = rest * matrix[i * size + i]


@inlined
def dot(left: Any, right: Any, size: int) -> Any:
    total = left[0] * right[0]
    for i in range(1, size):
        total += left[i] * right[i]
    return total


@inlined
def _funds(investor: Any) -> Any:
    return investor.cash + investor.planned_borrowing


@inlined
def _is_bidding(investor: Any) -> Any:
    return (_funds(investor) >= 0) | (investor.joined > 0)


@inlined
def _add_bids(market: Any, investor: Any) -> None:
    size, funds = market.n_stocks, _funds(investor)
    weight = where(_is_bidding(investor), investor.stock_weight, 0.0)
    for i in range(size):
        bid = weight * investor.mix[i]
        market.solution[i] += bid * funds
        for j in range(size):
            market.system[i * size + j] -= bid * investor.shares[j]


@inlined
def _joins(market: Any, investor: Any) -> bool:
    waiting = ~_is_bidding(investor)
    if not anywhere(waiting):
        return False
    holdings = dot(investor.shares, market.solution, market.n_stocks)
    joining = waiting & (_funds(investor) + holdings > 0)
    investor.joined = where(joining, 1.0, investor.joined)
    return anywhere(joining)


@inlined
def _clearing_prices(market: Any, banks: Any, trader: Any) -> None:
    size, joining = market.n_stocks, True
    while joining:
        # The solution stands just before the scratch space and the system, so one loop does all.
        for i in range(size * (size + 2)):
            market.solution[i] = 0.0
        for k in range(len(banks)):
            _add_bids(market, banks[k])
        if anywhere(market.by_bank > 0):
            for i in range(size * (size + 2)):
                market.solution[i] = sum_of_lanes(market.solution[i])
        _add_bids(market, trader)
        for i in range(size):
            market.system[i * size + i] += 1
        solve(market.system, market.solution, size)
        joining = _joins(market, trader)
        for k in range(len(banks)):
            joining |= _joins(market, banks[k])


@inlined
def _settle(market: Any, investor: Any) -> Any:
    """Take up the holdings that the market cleared at, and give what was borrowed."""
    holdings = dot(investor.shares, market.prices, market.n_stocks)
    assets = maximum(_funds(investor) + holdings, 0.0)
    borrowed = assets - (investor.cash + holdings)
    spending = investor.stock_weight * assets
    for i in range(market.n_stocks):
        investor.shares[i] = spending * investor.mix[i] * market.scratch[i]
    investor.assets, investor.joined = assets, 0.0
    investor.cash = (1 - investor.stock_weight) * assets
    return borrowed


@called
def clear(market: Any, banks: Any, trader: Any) -> None:
    """Find the p with p = Σⱼ wⱼvⱼ·max(0, cⱼ + ΔBⱼ + nⱼ·p), and settle everyone at it."""
    _clearing_prices(market, banks, trader)
    index = 0.0
    for i in range(market.n_stocks):
        price = market.solution[i]
        market.late_returns[i] = market.returns[i]
        market.returns[i] = log(price / market.row_prices[i])
        market.prices[i] = market.row_prices[i] = price
        market.scratch[i] = 1 / price
        index += price
    market.late_index_return = market.index_return
    market.index_return = log(index / market.row_index)
    market.index = market.row_index = index
    for k in range(len(banks)):
        banks[k].debt += _settle(market, banks[k])
    _settle(market, trader)
