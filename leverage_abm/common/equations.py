"""The equations that the models share."""

import math
from collections.abc import Collection
from statistics import NormalDist
from typing import Any

from leverage_abm.common.numerics import clip, exp, log, power, sqrt
from leverage_abm.common.parameter import Parameter

PRICE_RANGE = 1e9
# A run has run away once any price is so many times its start. Ordinary runs stay below 5.
RUNAWAY = 20.0
SMALLEST_VARIANCE = 1e-24
SMALLEST_GROWTH = 0.1  # keeps dividends and the trader's weights positive
MOST_INVESTED = 0.999  # of the outside investors' assets, in the model holdings
_CONFIDENCE = Parameter(0.99, name="confidence", above=0.5, below=1)


def target_leverage(riskiness: float, risk: float, risk_floor: float, cyclicality: float) -> float:
    """λ̄ = α(σ² + σ₀)^b"""
    return riskiness * power(risk + risk_floor, cyclicality)


def log_risk_at(leverage: float, riskiness: float, cyclicality: float) -> float:
    """log(σ² + σ₀) at which `leverage` is the target. The power itself overflows near b = 0."""
    return (log(leverage) - log(riskiness)) / cyclicality


def floor_in_force(
    risk_floor: float, max_leverage: float | None, riskiness: float, cyclicality: float
) -> float:
    """σ₀, which a leverage limit sets to (λₘ/α)^(1/b)."""
    if max_leverage is None or max_leverage == math.inf:
        return risk_floor
    return exp(log_risk_at(max_leverage, riskiness, cyclicality))


def moves_floor(changed: Collection[str], max_leverage: float | None) -> bool:
    """Whether σ₀ follows from any of the `changed` parameters."""
    inputs = ["risk_floor", "max_leverage"]
    if max_leverage:
        inputs += ["riskiness", "cyclicality"]
    return any(name in changed for name in inputs)


def start_risk(
    leverage: float, riskiness: float, risk_floor: float, cyclicality: float, least: float = 0.0
) -> float:
    """σ² = max(R − σ₀, least·R) within [1e-12, 1], where R makes `leverage` the target."""
    if cyclicality == 0:
        return 1e-4
    without_floor = exp(log_risk_at(leverage, riskiness, cyclicality))
    risk, lowest = without_floor - risk_floor, least * without_floor
    return clip(lowest if risk < lowest else risk, 1e-12, 1.0)


def moving_average(average: Any, newest: Any, decay: Any) -> Any:
    """(1 − δ)·average + δ·newest, for numbers or arrays."""
    return (1 - decay) * average + decay * newest


def borrowing(target: float, equity: float, assets: float, speed: float) -> float:
    """ΔB = s(λ̄E − A)"""
    return speed * (target * equity - assets)


def equity_transfer(redistribution: float, initial_equity: float, equity: float) -> float:
    """dE = ξ(E₀ − E), which the trader pays the bank."""
    return redistribution * (initial_equity - equity)


def policy_offset(offset: float, trend: float, strength: float, reversion: float) -> float:
    """a ← (1 − ρ_α)a − θq: the regulator lowers riskiness while prices rise."""
    return (1 - reversion) * offset - strength * trend


def dividend_growth(drift: float, volatility: float, noise: Any) -> Any:
    """1 + μ + φz"""
    return 1 + drift + volatility * noise


def trader_growth(balance: Any, value: Any, noise: Any) -> Any:
    """The factor on the trader's weight in a stock, from its three motives."""
    return 1 + balance + value + noise


def next_mood(mood: Any, reversion: Any, jolt: Any, correlation: Any, common: Any, own: Any) -> Any:
    """h ← (1 − ρ)h + j(√c·z₀ + √(1 − c)·z), the outside investors' taste for one market."""
    return (1 - reversion) * mood + jolt * (
        sqrt(correlation) * common + sqrt(1 - correlation) * own
    )


def weight_factors(falls: Any, lost: Any) -> Any:
    """(1 − f)/(1 − Σ y·f): what a fall of prices does to weights y that have `lost` Σ y·f."""
    return (1 - falls) / (1 - lost)


def rebid(stock_weight: float, assets: float, index: float) -> float:
    """w·n: the part of a price rise that an investor with the share n spends on stocks again."""
    return stock_weight * (stock_weight * assets / index)


def push(rebid: float, leverage: float, speed: float) -> float:
    """s·w·n·(λ − 1): the same, for what a bank borrows to restore its leverage."""
    return speed * rebid * (leverage - 1)


def feedback(pushes: float, rebids: float) -> float:
    """g: after a price rise of 1%, the banks bid prices up by g% more in the next step."""
    return pushes / (1 - rebids)


def loss_of(part: float, equity: Any) -> Any:
    """What a shock adds to a bank's debt: a part of max(E, 0)."""
    return part * equity * (equity > 0)


def price_in_range(price: float, start_price: float) -> bool:
    """Whether the price is within a factor of 1e9 of its start. False for NaN."""
    return (price > start_price * (1 / PRICE_RANGE)) & (price < start_price * PRICE_RANGE)


def may_ask_rule(equity: Any, price: Any, rest: Any) -> Any:
    """A rule is not called for a bank without equity, or in a run that is breaking down."""
    total = equity + price + rest
    return (equity > 0) & (price > 0) & (total - total == 0)


def riskiness_gaussian(confidence: float = 0.99) -> float:
    """α for a Value-at-Risk `confidence` if returns are Gaussian: 1/Φ⁻¹(confidence)."""
    return 1 / NormalDist().inv_cdf(_CONFIDENCE.check(confidence))


def riskiness_chebyshev(confidence: float = 0.99) -> float:
    """α for the heaviest symmetric tails with finite variance, where P(loss > kσ) = 1/(2k²)."""
    return math.sqrt(2 * (1 - _CONFIDENCE.check(confidence)))
