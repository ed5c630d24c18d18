"""The row that an agent model adds to its series at each step."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from leverage_abm.common import equations
from leverage_abm.models.agents.bank import Bank

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel

STOCK_QUANTITIES = ("price", "dividend", "yield", "weight", "variance")
TOTALS = ("price", "leverage", "target_leverage", "risk", "equity", "assets")


def series_names(n_stocks: int) -> tuple[str, ...]:
    by_stock = (f"{quantity}_{stock}" for quantity in STOCK_QUANTITIES for stock in range(n_stocks))
    return (*TOTALS, "trader_equity", *by_stock, "feedback")


def series_values(model: "LeverageCycleModel") -> tuple[float, ...]:
    """The values that belong to `series_names`."""
    totals, banks = observe_totals(model), model.roster.active_banks
    prices, dividends = model.market.prices, model.dividends.amounts
    if len(banks) == 1:  # as in the paper; the sums would be a tenth of a step's time
        mixes, variances = banks[0].mix, banks[0].estimator.covariance.diagonal()
    else:
        mixes, variances = np.zeros((2, len(prices)))
        for bank in banks:
            mixes += bank.mix
            variances += bank.estimator.covariance.diagonal()
        mixes, variances = mixes / (len(banks) or 1), variances / (len(banks) or 1)
    by_stock = np.concatenate((prices, dividends, dividends / prices, mixes, variances))
    feedback = math.nan if math.isnan(totals[0]) else _feedback(model)
    return (*totals, model.trader.assets + model.trader.lent_out, *by_stock.tolist(), feedback)


def observe_totals(model: "LeverageCycleModel") -> tuple[float, ...]:
    """Update each bank's row, and return TOTALS. The price is NaN if the market has broken down."""
    banks = model.roster.active_banks
    assets = equity = targets = risks = 0.0
    for row in model.agent_checks.rows_of(banks):
        assets += row.assets
        equity += row.equity
        targets += row.target_leverage
        risks += row.risk
    model.row_leverage = _leverage(assets, equity) if banks else 0.0
    market_works = min(model.market.prices.tolist()) > 0 and model.trader.assets > 0
    price, count = model.price_level() if market_works else math.nan, len(banks) or 1
    return (price, model.row_leverage, targets / count, risks / count, equity, assets)


def system_leverage(banks: Sequence[Bank]) -> float:
    """The leverage of the banks together. It is 0 once every one has left."""
    assets, equity = sum(one.assets_with_loans for one in banks), sum(bank.equity for bank in banks)
    return _leverage(assets, equity) if banks else 0.0


def _leverage(assets: float, equity: float) -> float:
    return float(assets / equity) if equity else math.inf


def _feedback(model: "LeverageCycleModel") -> float:
    index, pushes, rebids = model.market.index, 0.0, 0.0
    manages = model.parameters["manage_leverage"]
    for one in model.investors:
        rebid = equations.rebid(one.stock_weight, one.assets, index)
        rebids += rebid
        if manages and isinstance(one, Bank) and one.row.equity > 0:
            pushes += equations.push(rebid, one.row.leverage, one.adjustment_speed)
    return equations.feedback(pushes, rebids) if rebids != 1 else math.nan
