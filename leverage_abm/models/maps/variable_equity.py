"""The map of the paper's section 4.2: a bank and a noise trader who share one stock."""

import math
import sys
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from leverage_abm.common.equations import (
    moving_average,
    policy_offset,
    start_risk,
    target_leverage,
)
from leverage_abm.common.numerics import clip, log
from leverage_abm.models.maps.base import MapModel
from leverage_abm.models.maps.one_stock import EVEN_WEIGHT, bank_assets, next_risk, trade
from leverage_abm.models.parameters import VARIABLE


class Parameters(NamedTuple):
    riskiness: float
    risk_decay: float
    cyclicality: float
    risk_floor: float
    initial_equity: float
    initial_leverage: float
    initial_risk: float  # NaN asks for the start rule
    initial_share: float
    stock_weight: float
    adjustment_speed: float
    redistribution: float
    trader_reversion: float
    trader_noise: float
    policy_strength: float
    policy_decay: float
    policy_reversion: float


class State(NamedTuple):
    price: float
    previous_price: float
    risk: float
    debt: float
    bank_share: float
    trader_weight: float
    policy_offset: float
    trend: float


class Row(NamedTuple):
    price: float
    leverage: float
    target_leverage: float
    risk: float
    equity: float
    assets: float
    bank_share: float
    effective_riskiness: float


def start(given: Parameters) -> State:
    assets = given.initial_leverage * given.initial_equity
    price = assets * given.stock_weight / given.initial_share
    risk = given.initial_risk
    if math.isnan(risk):
        risk = start_risk(
            given.initial_leverage, given.riskiness, given.risk_floor, given.cyclicality
        )
    debt = assets - given.initial_equity
    return State(price, price, risk, debt, given.initial_share, EVEN_WEIGHT, 0.0, 0.0)


def riskiness_of(state: State, given: Parameters) -> float:
    """α + a"""
    return given.riskiness + state.policy_offset


def observe(state: State, given: Parameters) -> Row:
    riskiness = riskiness_of(state, given)
    target = target_leverage(riskiness, state.risk, given.risk_floor, given.cyclicality)
    return row_of(state, given, target)


def row_of(state: State, given: Parameters, target: float) -> Row:
    assets = bank_assets(state, given)
    equity = assets - state.debt
    return Row(
        state.price,
        assets / equity,
        target,
        state.risk,
        equity,
        assets,
        state.bank_share,
        riskiness_of(state, given),
    )


def equity(row: Row, given: Parameters) -> float:
    return row.equity


def growth(state: State, given: Parameters) -> float:
    """The factor on the price from which the bank learns in the coming step."""
    return state.price / state.previous_price


def step(state: State, given: Parameters, noise: float) -> State:
    """Take one step, given a standard normal draw. docs/model.md has the equations."""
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
    old_weight = state.trader_weight
    drift = given.trader_reversion * (EVEN_WEIGHT - old_weight) + given.trader_noise * noise
    trader_weight = clip(old_weight + old_weight * drift, 0.001, 0.999)
    price, share, debt = trade(state, given, bank, trader_weight, outflow)
    risk = next_risk(state, given, log_return)
    offset = policy_offset(
        state.policy_offset, state.trend, given.policy_strength, given.policy_reversion
    )
    trend = moving_average(state.trend, log_return, given.policy_decay)
    return State(price, state.price, risk, debt, share, trader_weight, offset, trend)


def moving_fields(given: Parameters) -> tuple[str, ...]:
    """The fields of the state that these parameters let move: five, and up to three more."""
    fields = ["price", "previous_price", "risk", "debt", "bank_share"]
    if given.trader_noise:
        fields += ["trader_weight"]
    if given.policy_strength:
        fields += ["policy_offset", "trend"]
    return tuple(fields)


class VariableEquityModel(MapModel):
    """The variable-equity map. `leverage-abm parameters variable-equity` lists the keywords."""

    name = VARIABLE
    map = sys.modules[__name__]
    usual_scenario: ClassVar = {"riskiness": 0.5}  # the paper's figure 9; at 0.1 it seldom crashes
    introduction = (
        "The cycle reduced to one bank, one trader and one stock. Leverage creeps up as perceived"
        " risk fades, and drops when it jumps."
    )

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        return {"initial_risk": factor * start(cls.map_parameters(values)).risk}
