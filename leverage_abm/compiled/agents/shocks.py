"""Shocks, which NumPy applies between two calls of the kernel.

The arguments are views of the kernel's records. Their last two axes are markets and lanes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from leverage_abm.common import equations


def hit_banks(banks: Any, hit: np.ndarray, shock: Mapping[str, Any]) -> None:
    loss = equations.loss_of(shock.get("equity_loss", 0.0), banks.assets - banks.debt)
    banks.debt[...] += np.where(hit, loss, 0)
    factor = np.where(hit, shock.get("volatility_factor", 1.0), 1)
    banks.covariance[...] *= (factor * factor)[..., None, :]
    banks.variance[...] *= factor * factor


def drain_trader(trader: Any, shock: Mapping[str, Any]) -> None:
    outflow = shock.get("trader_outflow", 0.0) * trader.assets
    trader.cash[...] -= outflow
    trader.assets[...] -= outflow


def let_prices_fall(market: Any, banks: Any, trader: Any, falls: np.ndarray) -> None:
    """Lower prices as `Market.fall` does. `falls` is by batch, market and lane."""
    trader.usual_weights[...] *= _take_fall(trader, falls, market.prices)
    _take_fall(banks, falls[:, None], market.prices[:, None])
    market.prices[...] *= 1 - falls
    market.index[...] = market.prices.sum(axis=-2)

    # vᵀΣv for the new mix. Each entry below the diagonal stands for two.
    rows, columns = np.tril_indices(falls.shape[-2])
    pairs = banks.mix[..., rows, :] * banks.mix[..., columns, :]
    counts = np.where(rows == columns, 1, 2)[:, None]
    banks.variance[...] = (counts * pairs * banks.covariance).sum(axis=-2)


def _take_fall(investor: Any, falls: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Revalue one investor after a fall, and return the factors on its weights."""
    investor.assets[...] -= (investor.shares * prices * falls).sum(axis=-2)
    weights = investor.stock_weight[..., None, :] * investor.mix
    factors = equations.weight_factors(falls, (weights * falls).sum(axis=-2, keepdims=True))
    weights *= factors
    investor.stock_weight[...] = weights.sum(axis=-2)
    total = investor.stock_weight[..., None, :]
    investor.mix[...] = np.where(total > 0, weights / total, investor.mix)
    return factors
