"""Asking a user's bank for its decisions, once a step, and checking its answers."""

import math
import numbers
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.models.agents.portfolio import checked_mix
from leverage_abm.models.attributes import frozen


def mix_of(bank: Any, yields: np.ndarray) -> np.ndarray:
    """Return the mix from the bank's `portfolio_weights`, which sees only the bank's `stocks`."""
    stocks, covariance = bank.stocks, bank.estimator.covariance
    if len(stocks) == len(yields):
        return checked_mix(bank.portfolio_weights(yields, covariance), len(stocks), bank)
    weights = bank.portfolio_weights(frozen(yields[stocks]), frozen(covariance[stocks][:, stocks]))
    mix = np.zeros(len(yields))
    mix[stocks] = checked_mix(weights, len(stocks), bank)
    return mix


def risk_and_target_of(bank: Any) -> tuple[float, float]:
    """Return the answers of the bank's `perceived_risk` and `target_leverage`."""
    risk = bank.perceived_risk()
    if bank.perceives_itself:
        risk = _checked(bank, "perceived_risk", risk, lowest=0)
        bank.perceived_risk = risk.__float__  # so that target_leverage does not ask for it again
        try:
            target = bank.target_leverage()
        finally:
            del bank.perceived_risk
    else:
        target = bank.target_leverage()
    if not (type(target) is float and target == target):
        target = _checked(bank, "target_leverage", target)
    return (bank.rule_link.risk_decided_on(risk) if bank.rule_link else risk), target


def _checked(bank: Any, method: str, answer: Any, lowest: float = -math.inf) -> float:
    if isinstance(answer, float) and answer >= lowest:
        return float(answer)
    if isinstance(answer, np.ndarray) and answer.ndim == 0:
        answer = answer.item()
    if isinstance(answer, numbers.Real):
        is_breaking_down = not math.isfinite(bank.estimator.variance_of(bank.mix) + bank.equity)
        if float(answer) >= lowest or is_breaking_down:
            return float(answer)
    wanted = "a number of 0 or more" if lowest == 0 else "a number"
    hint = " Is a return missing?" if answer is None else ""
    raise InputError(
        f"{type(bank).__name__}.{method} gave {answer!r:.40} at step {bank.model.steps:,}, and "
        f"must give {wanted}.{hint}"
    )
