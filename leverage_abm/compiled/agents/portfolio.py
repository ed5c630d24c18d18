"""The compiled form of `agents/portfolio.py`. Each rule writes weights into the bank's mix."""

import math
from typing import Any

from leverage_abm.common.equations import SMALLEST_VARIANCE
from leverage_abm.compiled.agents.market import solve
from leverage_abm.compiled.toolkit.fast_math import called, exp, inlined, maximum
from leverage_abm.compiled.toolkit.vectors import anywhere, where
from leverage_abm.models.agents.portfolio import RIDGE


@inlined
def covariance_of(bank: Any, i: int, j: int) -> Any:
    high, low = max(i, j), min(i, j)
    return bank.covariance[(high * (high + 1) >> 1) + low]


@inlined
def normalise(weights: Any, size: int) -> None:
    total = weights[0]
    for i in range(1, size):
        total += weights[i]
    scale = 1 / total
    for i in range(size):
        weights[i] *= scale


@inlined
def sharpe_mix(bank: Any, market: Any, intensity: Any) -> None:
    """The softmax of β·rᵢ/√Σᵢᵢ."""
    best = -math.inf
    for i in range(bank.n_stocks):
        deviation = math.sqrt(maximum(covariance_of(bank, i, i), SMALLEST_VARIANCE))
        score = intensity * market.expected_yields[i] / deviation
        bank.mix[i] = where(bank.may_hold[i] > 0, score, -math.inf)
        best = maximum(bank.mix[i], best)
    for i in range(bank.n_stocks):
        # An exponent of −inf would pass through subnormal numbers, which are slow.
        held = bank.may_hold[i] > 0
        bank.mix[i] = where(held, exp(where(held, bank.mix[i] - best, 0.0)), 0.0)


@called
def optimal_mix(bank: Any, market: Any) -> None:
    """The v ≥ 0 that minimises ½vᵀΣv − r·v, by Lawson and Hanson's active sets.

    It starts from the last step's mix, so one or two rounds usually do. A lane that is done
    repeats its answer while it waits for the others.
    """
    size, weights, free = bank.n_stocks, bank.mix, market.scratch
    trace = count = 0.0
    for i in range(size):
        trace += covariance_of(bank, i, i) * bank.may_hold[i]
        count += bank.may_hold[i]
        free[i] = where(weights[i] > 0, 1.0, 0.0)
    ridge = RIDGE * trace / count + SMALLEST_VARIANCE

    for _ in range(30 * size):
        for i in range(size):
            for j in range(size):
                market.system[i * size + j] = covariance_of(bank, i, j) * free[i] * free[j]
            market.system[i * size + i] += where(free[i] > 0, ridge, 1.0)
            market.solution[i] = market.expected_yields[i] * free[i]
        solve(market.system, market.solution, size)
        blocked = _move_to_solution(weights, free, market.solution, size)
        if not anywhere(blocked | _free_the_best(bank, market, ~blocked)):
            return


@inlined
def _move_to_solution(weights: Any, free: Any, solution: Any, size: int) -> Any:
    """Go as far as no weight turns negative, and say whether one blocked the way."""
    reach, blocker = math.inf, -1.0
    for i in range(size):
        part = weights[i] / (weights[i] - solution[i])
        nearer = (solution[i] < 0) & (part < reach)
        reach, blocker = where(nearer, part, reach), where(nearer, i, blocker)
    for i in range(size):
        free[i] = where(blocker == i, 0.0, free[i])
        moved = maximum(weights[i] + reach * (solution[i] - weights[i]), 0.0)
        weights[i] = where(blocker < 0, solution[i], moved) * free[i]
    return blocker >= 0


@inlined
def _free_the_best(bank: Any, market: Any, looking: Any) -> Any:
    """Let in the stock that would gain most, if any gains by more than round-off."""
    most, best, free = 0.0, -1.0, market.scratch
    for i in range(bank.n_stocks):
        gain = market.expected_yields[i] * (1 - 1e-9)
        for j in range(bank.n_stocks):
            gain -= covariance_of(bank, i, j) * bank.mix[j]
        better = looking & (free[i] < bank.may_hold[i]) & (gain > most)
        most, best = where(better, gain, most), where(better, i, best)
    for i in range(bank.n_stocks):
        free[i] = where(best == i, 1.0, free[i])
    return best >= 0
