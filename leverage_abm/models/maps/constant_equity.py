"""The map of the paper's section 4.1: one bank, always on target, with fixed equity."""

import sys
from typing import NamedTuple

from leverage_abm.common.equations import moving_average, target_leverage
from leverage_abm.common.numerics import log
from leverage_abm.models.maps.base import MapModel
from leverage_abm.models.parameters import CONSTANT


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
