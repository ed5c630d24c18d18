"""A bank and a trader who share one stock: the trading of `variable-equity` and `basel`."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.equations import borrowing, equity_transfer, loss_of, moving_average

EVEN_WEIGHT = 0.5


def bank_assets(state: Any, given: Any) -> float:
    """A = n·p/w"""
    return state.bank_share * state.price / given.stock_weight


def trade(
    state: Any, given: Any, bank: Any, trader_weight: float, outflow: float = 0.0
) -> tuple[float, float, float]:
    """The next price, and the bank's share and debt, once the trader has chosen its weight.

    The part `outflow` of the trader's assets leaves its cash.
    """
    weight, share, old_weight = given.stock_weight, state.bank_share, state.trader_weight

    borrowed = borrowing(bank.target_leverage, bank.equity, bank.assets, given.adjustment_speed)
    transfer = equity_transfer(given.redistribution, given.initial_equity, bank.equity)
    bank_funds = (1 - weight) * bank.assets + transfer + borrowed
    trader_cash = (1 - old_weight - outflow) * (1 - share) * state.price / old_weight - transfer

    money_bid = weight * bank_funds + trader_weight * trader_cash
    price = money_bid / (1 - weight * share - trader_weight * (1 - share))
    return price, weight * (share * price + bank_funds) / price, state.debt + borrowed


def shocked(state: Any, given: Any, outflow: Any, shock: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """The debt, the risk and the coming step's outflow after a shock. For numbers or arrays."""
    equity = bank_assets(state, given) - state.debt
    factor = shock.get("volatility_factor", 1.0)
    return (
        state.debt + loss_of(shock.get("equity_loss", 0.0), equity),
        state.risk * factor * factor,
        outflow + (1 - outflow) * shock.get("trader_outflow", 0.0),
    )


def next_risk(state: Any, given: Any, log_return: float) -> float:
    """σ² ← (1 − δ)σ² + δx²"""
    return moving_average(state.risk, log_return * log_return, given.risk_decay)
