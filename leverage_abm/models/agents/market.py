"""The stock market: one share of each stock, and prices that clear all stocks at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from leverage_abm.common.errors import InputError
from leverage_abm.common.numerics import log
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.attributes import frozen, read_only
from leverage_abm.models.jit import jit

_BY_CLEARING = "The clearing sets it. To move prices, use model.shock, or let an investor trade."


class Market:
    """Prices, and the linear clearing that sets them.

    Attributes:
        prices: one a stock.
        start_prices: those at which it opened.
        index: their sum.
        returns, index_return: the log returns of the last clearing.
        late_returns: those of the clearing before, from which banks learn.
    """

    prices = read_only("prices", _BY_CLEARING)
    start_prices = read_only("start_prices", _BY_CLEARING)
    index = read_only("index", _BY_CLEARING)
    returns = read_only("returns", _BY_CLEARING)
    index_return = read_only("index_return", _BY_CLEARING)
    late_returns = read_only("late_returns", _BY_CLEARING)

    def __init__(self, model: Any) -> None:
        self.model, self.clearings = model, 0

    def open(self, investors: Sequence[Investor]) -> None:
        """Open at the prices that the investors' money makes, and hand them their shares."""
        prices = frozen(np.sum([one.stock_weight * one.assets * one.mix for one in investors], 0))
        for investor in investors:
            investor.take_first_shares(prices)
        self._prices = self._start_prices = self._row_prices = prices
        self._index = self._row_index = self.start_index = float(prices.sum())
        self._returns = self._late_returns = frozen(np.zeros_like(prices))
        self._index_return, self.highest_rise, self.lowest_price = 0.0, 1.0, float(prices.min())
        size = len(prices)  # room to work in
        self._no_prices, self._bids, self._system = np.zeros(size), np.empty(size), np.eye(size)

    def clear(self, investors: Sequence[Investor]) -> None:
        """Find the p with p = Σⱼ wⱼvⱼ·max(0, cⱼ + ΔBⱼ + nⱼ·p), and settle everyone at it."""
        roster = self.model.roster
        if investors is not roster.investors and {*investors} != {*roster.investors}:
            raise InputError("Everyone takes part in a clearing. Call clear(model.investors).")
        investors = roster.before_clearing()  # with any funds' decisions

        # These three have a row for each investor.
        orders = np.array([number for one in investors for number in one.order()])
        mixes = np.array([one._mix for one in investors])
        shares = np.array([one._shares for one in investors])

        # An investor that must repay more than it has sells everything and bids nothing. Prices
        # only rise as bidders are added, so adding those who turn out to have money left ends.
        prices, bidders, system, bids = self._no_prices, -1, self._system, self._bids
        while (count := _build_system(orders, mixes, shares, prices, system, bids)) > bidders:
            _, _, prices, is_singular = lapack.dgesv(system, bids)
            if is_singular:
                prices[:] = np.nan
            if (bidders := count) == len(investors):
                break

        money = _trade(orders, mixes, shares, prices).tolist()
        frozen(shares)
        for row, (invested, assets, worth) in enumerate(money):
            investors[row].settle(shares[row], invested, assets, worth)

        returns = np.empty(len(prices))
        index, self.lowest_price, self.highest_rise = _compare(
            prices, self._row_prices, self._start_prices, returns
        )
        self._late_returns, self._returns = self._returns, frozen(returns)
        self._index_return = log(index / self._row_index)
        self._prices = self._row_prices = frozen(prices)
        self._index = self._row_index = index
        self.clearings += 1
        roster.after_clearing()  # those who have sold everything leave

    def fall(self, falls: np.ndarray) -> None:
        """Lower each price by its part at once. The step's returns will include that."""
        for investor in self.model.investors:
            investor.take_fall(falls, self._prices)
        self._prices = frozen(self._prices * (1 - falls))
        self._index = float(self._prices.sum())


@jit
def _build_system(
    orders: np.ndarray,
    mixes: np.ndarray,
    shares: np.ndarray,
    prices: np.ndarray,
    system: np.ndarray,
    bids: np.ndarray,
) -> int:
    """Fill in I − Σ w·v·nᵀ and Σ w·v·(c + ΔB), over those who have money at these prices."""
    size, bidders = len(prices), 0
    for i in range(size):
        bids[i] = 0.0
        for j in range(size):
            system[i, j] = 1.0 if i == j else 0.0
    for k in range(len(mixes)):
        weight, money, worth = orders[2 * k], orders[2 * k + 1], 0.0
        for i in range(size):
            worth += shares[k, i] * prices[i]
        if money >= 0 or money + worth > 0:
            bidders += 1
            for i in range(size):
                bids[i] += weight * mixes[k, i] * money
                for j in range(size):
                    system[i, j] -= weight * mixes[k, i] * shares[k, j]
    return bidders


@jit
def _trade(
    orders: np.ndarray, mixes: np.ndarray, shares: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """Replace `shares` by the new ones. Return their value, the assets, and the old value."""
    money = np.empty((len(mixes), 3))
    for k in range(len(mixes)):
        worth = 0.0
        for i in range(len(prices)):
            worth += shares[k, i] * prices[i]
        assets = orders[2 * k + 1] + worth
        if assets < 0:
            assets = 0.0
        invested = orders[2 * k] * assets
        for i in range(len(prices)):
            shares[k, i] = invested * mixes[k, i] / prices[i]
        money[k, 0], money[k, 1], money[k, 2] = invested, assets, worth
    return money


@jit
def _compare(
    prices: np.ndarray, before: np.ndarray, start: np.ndarray, returns: np.ndarray
) -> tuple[float, float, float]:
    """Fill in the log returns. Return the index, the lowest price, and the highest rise so far."""
    index, lowest, highest = 0.0, np.inf, 0.0
    for i in range(len(prices)):
        returns[i] = np.log(prices[i] / before[i])
        index += prices[i]
        lowest, highest = min(lowest, prices[i]), max(highest, prices[i] / start[i])
    return index, lowest, highest
