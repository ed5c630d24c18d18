"""The map of the paper's section 4.1: one bank, always on target, with fixed equity."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate, groupby
from math import isfinite
from statistics import median
from typing import Any, NamedTuple

from leverage_abm.common.equations import moving_average, target_leverage
from leverage_abm.common.errors import InputError
from leverage_abm.common.numerics import log
from leverage_abm.models.maps.base import MapModel
from leverage_abm.models.parameters import CONSTANT

_TRIAL_STEPS, _SHORTEST_BOOM = 3000, 5


class Parameters(NamedTuple):
    riskiness: float
    risk_decay: float
    cyclicality: float
    risk_floor: float
    initial_equity: float
    initial_risk: float


class State(NamedTuple):
    risk: float
    previous_risk: float


class Row(NamedTuple):
    price: float
    leverage: float
    risk: float


def start(given: Parameters) -> State:
    return State(given.initial_risk, given.initial_risk)


def leverage_at(risk: float, given: Parameters) -> float:
    return target_leverage(given.riskiness, risk, given.risk_floor, given.cyclicality)


def riskiness_of(state: State, given: Parameters) -> float:
    return given.riskiness


def observe(state: State, given: Parameters) -> Row:
    return row_of(state, given, leverage_at(state.risk, given))


def row_of(state: State, given: Parameters, target: float) -> Row:
    return Row(target * given.initial_equity, target, state.risk)


def equity(row: Row, given: Parameters) -> float:
    return given.initial_equity


def growth(state: State, given: Parameters) -> float:
    """λ̄(σ²)/λ̄(σ²_prev), whose log is the return x."""
    return leverage_at(state.risk, given) / leverage_at(state.previous_risk, given)


def step(state: State, given: Parameters, noise: float) -> State:
    """σ² ← (1 − δ)σ² + δx². The map has no use for `noise`."""
    return step_from(state, given, observe(state, given), log(growth(state, given)), noise)


def step_from(
    state: State,
    given: Parameters,
    bank: Row,
    log_return: float,
    noise: float,
    outflow: float = 0.0,
) -> State:
    """The same, where the state's row and the log of its `growth` are at hand."""
    return State(moving_average(state.risk, log_return * log_return, given.risk_decay), state.risk)


def moving_fields(given: Parameters) -> tuple[str, ...]:
    """The fields of the state that these parameters let move."""
    return State._fields


@lru_cache(maxsize=1024)
def booms_of(given: Parameters) -> tuple[float, int]:
    """Return the bits of precision that a typical boom uses up, and the step at which one ends."""
    state, shrinkage = start(given), []
    with suppress(ArithmeticError, ValueError):  # the run has diverged
        for _ in range(_TRIAL_STEPS):
            following = step(state, given, 0.0)
            # The Jacobian's second row is (1, 0), which leaves this one entry in its determinant.
            slope = 2 * given.risk_decay * given.cyclicality * log(growth(state, given))
            slope /= state.previous_risk + given.risk_floor
            bits = -log(abs(slope) * state.previous_risk / following.risk) / log(2)
            shrinkage.append(bits if isfinite(bits) else 1.0)  # as at the start, when nothing moves
            state = following
    stretches = [list(bits) for _, bits in groupby(shrinkage, key=lambda bits: bits > 0)]
    # The last stretch has not ended in a crash, and on the way to a fixed point it never does.
    ends = zip(stretches[:-1], accumulate(map(len, stretches)), strict=False)
    booms = [(sum(bits), end) for bits, end in ends if bits[0] > 0 and len(bits) >= _SHORTEST_BOOM]
    first = next((end for bits, end in booms if bits > sys.float_info.mant_dig), 0)
    return (median(bits for bits, _ in booms), first) if booms else (0.0, 0)


class ConstantEquityModel(MapModel):
    """The constant-equity map. `leverage-abm parameters constant-equity` lists the keywords."""

    name = CONSTANT
    can_fail = False
    shock_kinds = ()
    map = sys.modules[__name__]
    introduction = (
        "The cycle at its barest: the price is leverage times a fixed equity, and nothing is "
        "random."
    )

    @classmethod
    def check_values(cls, values: Mapping[str, Any], steps: int | None) -> None:
        bits, first_crash = booms_of(cls.map_parameters(values))
        if bits > sys.float_info.mant_dig and (steps is None or steps >= first_crash):
            raise InputError(
                f"At risk_decay {values['risk_decay']:g}, a boom of the constant-equity map uses "
                f"up {bits:,.0f} bits, and a float has 53, so round-off would decide when it "
                "crashes. Raise risk_decay, as to 0.2, or use the variable-equity model."
            )
