"""The row that an agent model adds to its series at each step."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from leverage_abm.common import equations
from leverage_abm.models.agents.bank import Bank

STOCK_QUANTITIES = ("price", "dividend", "yield", "weight", "variance")
TOTALS = ("price", "leverage", "target_leverage", "risk", "equity", "assets")


def names(n_stocks: int) -> tuple[str, ...]:
    by_stock = (f"{quantity}_{stock}" for quantity in STOCK_QUANTITIES for stock in range(n_stocks))
    return (*TOTALS, "trader_equity", *by_stock, "feedback")


def totals(model: Any) -> dict[str, float]:
    """Return the TOTALS. The price is NaN if the market has broken down."""
    banks = model.roster.active_banks
    assets = debt = targets = risks = 0.0
    for bank in banks:
        risk, target = bank.in_row = bank.shown()
        assets += bank.assets_with_loans
        debt += bank.debt
        targets += target
        risks += risk
    model.row_leverage = leverage = _leverage(assets, assets - debt) if banks else 0.0
    market_works, count = model.market.lowest_price > 0 and model.trader.assets > 0, len(banks) or 1
    return {
        "price": model.price_level() if market_works else math.nan,
        "leverage": leverage,
        "target_leverage": targets / count,
        "risk": risks / count,
        "equity": assets - debt,
        "assets": assets,
    }


def details(model: Any) -> list[float]:
    """Return the columns for each stock, and the feedback."""
    banks = model.roster.active_banks
    prices, dividends = model.market.prices.tolist(), model.dividends._amounts.tolist()
    yields = [
        amount / price if price else math.nan
        for amount, price in zip(dividends, prices, strict=True)
    ]
    if len(banks) == 1:  # as in the paper
        mixes, variances = banks[0]._mix, banks[0].estimator.matrix.diagonal()
    else:
        each = np.full(len(banks), 1 / (len(banks) or 1))
        rows = [bank._mix for bank in banks] + [bank.estimator.matrix.diagonal() for bank in banks]
        mixes, variances = each @ np.concatenate([*rows, []]).reshape(2, len(banks), len(prices))
    return [*prices, *dividends, *yields, *mixes.tolist(), *variances.tolist(), _feedback(model)]


def system_leverage(banks: Sequence[Bank]) -> float:
    """Return the leverage of the banks together. It is 0 once every one has left."""
    assets, equity = sum(one.assets_with_loans for one in banks), sum(one.equity for one in banks)
    return _leverage(assets, equity) if banks else 0.0


def leverages(banks: Sequence[Bank]) -> list[float]:
    return [math.nan if bank._wound_up else bank.leverage for bank in banks]


def _leverage(assets: float, equity: float) -> float:
    return float(assets / equity) if equity else math.inf


def _feedback(model: Any) -> float:
    index, pushes, rebids = model.market.index, 0.0, 0.0
    if not index > 0:
        return math.nan
    for one in model.roster.investors:
        rebids += (rebid := equations.rebid(one.stock_weight, one.assets, index))
        if isinstance(one, Bank) and (assets := one.assets_with_loans) > one.debt:
            pushes += equations.push(rebid, assets / (assets - one.debt), one.adjustment_speed)
    pushes *= model.parameters["manage_leverage"]
    return equations.feedback(pushes, rebids) if rebids != 1 else math.nan
