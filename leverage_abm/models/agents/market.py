"""The stock market: one share of each stock, and prices that clear all stocks at once."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from leverage_abm.common.numerics import log
from leverage_abm.models.agents.investor import Investor


class Market:
    """Prices, and the linear clearing that sets them.

    Attributes:
        prices: one a stock.
        start_prices: those at which it opened.
        index: their sum.
        returns, index_return: the log returns of the last clearing.
        late_returns: those of the clearing before, from which banks learn.
    """

    def __init__(self, investors: Sequence[Investor]) -> None:
        """Open at the prices that the investors' money makes, and hand them their shares."""
        spending = np.array([i.stock_weight * i.assets * i.mix for i in investors])
        self.prices = self.start_prices = spending.sum(axis=0)
        for investor, shares in zip(investors, spending / self.prices, strict=True):
            investor.shares = shares
        self.index = float(self.prices.sum())
        self.returns = self.late_returns = np.zeros_like(self.prices)
        self.index_return = 0.0
        self._row_prices, self._row_index = self.prices, self.index
        self._identity = np.eye(len(self.prices))

    def clear(self, investors: Sequence[Investor]) -> None:
        """Find the p with p = Σⱼ wⱼvⱼ·max(0, cⱼ + ΔBⱼ + nⱼ·p), and settle everyone at it."""
        weights = np.array([i.mix for i in investors])
        weights *= np.array([i.stock_weight for i in investors])[:, None]
        shares = np.array([i.shares for i in investors])
        funds = np.array([i.cash + i.planned_borrowing for i in investors])

        prices = self._clearing_prices(weights, shares, funds)
        holdings = shares.dot(prices)
        assets = np.maximum(funds + holdings, 0.0)
        new_shares = weights * assets[:, None] / prices
        for investor, total, held, bought in zip(
            investors, assets.tolist(), holdings.tolist(), new_shares, strict=True
        ):
            investor.settle(total, bought, borrowed=total - (investor.cash + held))

        index = float(np.add.reduce(prices))
        self.late_returns, self.returns = self.returns, np.log(prices / self._row_prices)
        self.index_return = log(index / self._row_index)
        self.prices = self._row_prices = prices
        self.index = self._row_index = index

    def fall(self, falls: np.ndarray, investors: Sequence[Investor]) -> None:
        """Lower each price by its part at once. The step's returns will include that."""
        for investor in investors:
            investor.take_fall(falls, self.prices)
        self.prices = self.prices * (1 - falls)
        self.index = float(self.prices.sum())

    def _clearing_prices(
        self, weights: np.ndarray, shares: np.ndarray, funds: np.ndarray
    ) -> np.ndarray:
        # An investor that must repay more than it has sells everything and bids nothing. Prices
        # only rise as bidders are added, so adding those who turn out to have money left ends.
        bidding = funds >= 0
        while True:
            bids = weights.T * bidding
            *_, prices, singular = lapack.dgesv(self._identity - bids.dot(shares), bids.dot(funds))
            if singular:
                return np.full_like(prices, np.nan)
            if np.count_nonzero(bidding) == len(bidding):
                return prices
            joining = ~bidding & (funds + shares.dot(prices) > 0)
            if not joining.any():
                return prices
            bidding |= joining
