"""The rows that a run keeps of each bank, and of each extra investor."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from leverage_abm.common.errors import InputError
from leverage_abm.common.subclasses import needs_arguments
from leverage_abm.models.reporters import kept


class BankRow(NamedTuple):
    cash: float
    debt: float
    assets: float = math.nan
    equity: float = math.nan
    leverage: float = math.nan
    target_leverage: float = math.nan
    risk: float = math.nan
    failed: bool = True


class InvestorRow(NamedTuple):
    assets: float
    debt: float
    equity: float
    leverage: float
    margin_call: bool
    failed: bool


def investor_row(investor: Any) -> InvestorRow:
    """Leverage has no meaning once equity is gone, or everything is sold."""
    debt = float(investor.debt)
    assets = float(investor.assets + investor.lent_out)
    equity, failed = assets - debt, getattr(investor, "failed", False) is True
    leverage = assets / equity if equity > 0 and not investor.wound_up else math.nan
    margin_call = getattr(investor, "margin_call", False) is True and not investor.wound_up
    return InvestorRow(assets, debt, equity, leverage, margin_call, failed)


def observed_by(bank: Any) -> dict[str, Any]:
    """What a bank's `observe` gives, checked."""
    if bank.wound_up or needs_arguments(type(bank).observe):
        return {}
    values, method = bank.observe(), f"{type(bank).__name__}.observe"
    if not (isinstance(values, Mapping) and all(isinstance(key, str) for key in values)):
        raise InputError(f'{method} must return values by name, like {{"buffer": 0.1}}.')
    if clashes := values.keys() & BankRow._fields:
        raise InputError(f"{method} gives {min(clashes)}, which is recorded already. Rename it.")
    return {name: kept(value) for name, value in values.items()}
