"""Lyapunov exponents, by repeated QR decomposition along an orbit."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from leverage_abm.analysis.derivatives import MapSystem, Vector, complex_step_jacobian
from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import progress_bar
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.summary import COMPLETED
from leverage_abm.runs import Scenario
from leverage_abm.runs.scenario import BURN_IN
from leverage_abm.runs.simulation import run_mesa_model

_ROUND_OFF_RISK = 1e-24  # the square of a return that is all round-off lies below this


def lyapunov_spectrum(
    step: Callable[..., Vector],
    start: Vector,
    steps: int,
    transient: int = 0,
    noise: Sequence[float] | None = None,
) -> np.ndarray:
    """Return any map's Lyapunov exponents, in natural logarithms a step, largest first.

    Args:
        step: from a sequence of numbers to the next. It must also take complex numbers, so use
            numpy's or cmath's functions in it, and no abs().
        start: the first state.
        steps: how many to take. The average leaves out the first `transient`.
        noise: if given, step t is `step(state, noise[t])`.
    """
    if not 0 <= transient < steps:
        raise InputError("steps must be above the part that is left out. Use more steps.")
    state, directions = list(start), np.eye(len(start))
    log_growth = np.zeros(len(start))
    with np.errstate(divide="ignore"):  # a direction that collapses has the exponent −∞
        for time in progress_bar(range(steps), unit=" steps", delay=3, leave=False):

            def advance(point: Vector, time: int = time) -> Vector:
                return step(point) if noise is None else step(point, noise[time])

            stretched = complex_step_jacobian(advance, state).dot(directions)
            factors, reflectors, *_ = lapack.dgeqrf(stretched)
            directions, *_ = lapack.dorgqr(factors, reflectors)
            if time >= transient:
                log_growth += np.log(np.abs(factors.diagonal()))
            state = list(advance(state))
    return np.sort(log_growth / (steps - transient))[::-1]


def lyapunov(
    model: str | type[CycleModel] = "variable-equity",
    steps: int = 20_000,
    seed: int = 0,
    *,
    burn_in: float = BURN_IN,
    **parameters: Any,
) -> np.ndarray:
    """All Lyapunov exponents of a map, largest first; NaN, with a warning, if it has none.

    The variable-equity map has five, one more with noise and two more with the regulator. With
    noise they tell whether two markets that get the same shocks drift apart.
    """
    system = MapSystem(model, parameters)
    scenario = Scenario.checked(
        model, parameters, steps=steps, seed=seed, burn_in=burn_in, record_every=0
    )
    if problem := _why_undefined(scenario, system):
        warnings.warn(f"There are no exponents. {problem}", stacklevel=2)
        return np.full(len(system.fields), np.nan)
    noise = np.random.default_rng(scenario.seed).standard_normal(scenario.steps).tolist()
    return lyapunov_spectrum(
        system.step, system.start, scenario.steps, scenario.burn_in_rows, noise
    )


def _why_undefined(scenario: Scenario, system: MapSystem) -> str:
    model = run_mesa_model(scenario, progress=True)
    if model.outcome != COMPLETED:
        return f"The run ends {model.outcome} at step {model.last_step:,}."
    given = system.given
    if given.cyclicality and model.row["risk"] + given.risk_floor < _ROUND_OFF_RISK:
        return (
            "The run settles where risk is 0, and target leverage has no derivative there. "
            "Set a risk_floor above 0."
        )
    return ""
