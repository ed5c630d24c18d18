"""The map of Aymanns, Caccioli, Farmer and Tan, "Taming the Basel leverage cycle" (2016)."""

import math
import sys
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from leverage_abm.common.equations import start_risk, target_leverage
from leverage_abm.common.numerics import clip, log, sqrt
from leverage_abm.models.maps.base import MapModel
from leverage_abm.models.maps.one_stock import EVEN_WEIGHT, bank_assets, next_risk, trade
from leverage_abm.models.parameters import BASEL

_FIRST_NUDGE = 1e-10  # off the fixed point, which round-off alone might never leave


class Parameters(NamedTuple):
    riskiness: float
    risk_decay: float
    cyclicality: float
    risk_floor: float
    initial_equity: float
    initial_leverage: float  # NaN leaves the start to initial_risk
    initial_risk: float
    stock_weight: float
    adjustment_speed: float
    redistribution: float
    fundamental_price: float
    trader_reversion: float
    trader_noise: float
    noise_reaction: float
    noise_persistence: float
    opening_leverage: float = math.nan


class State(NamedTuple):
    price: float
    previous_price: float
    risk: float
    debt: float
    bank_share: float
    trader_weight: float
    noise_variance: float
    last_shock: float


class Row(NamedTuple):
    price: float
    leverage: float
    target_leverage: float
    risk: float
    equity: float
    assets: float
    bank_share: float
    trader_weight: float
    relative_size: float


def start_of_bank(given: Parameters) -> tuple[float, float]:
    """Return the bank's leverage and its perceived risk at step 0."""
    leverage, risk = given.initial_leverage, given.initial_risk
    if math.isnan(leverage):
        leverage = target_leverage(given.riskiness, risk, given.risk_floor, given.cyclicality)
    else:
        risk = start_risk(leverage, given.riskiness, given.risk_floor, given.cyclicality)
    return leverage if math.isnan(given.opening_leverage) else given.opening_leverage, risk


def start(given: Parameters) -> State:
    (leverage, risk), fair = start_of_bank(given), given.fundamental_price
    share = leverage * given.initial_equity * given.stock_weight / fair
    debt = (leverage - 1) * given.initial_equity
    return State(fair + _FIRST_NUDGE, fair, risk, debt, share, EVEN_WEIGHT, 0.0, 0.0)


def riskiness_of(state: State, given: Parameters) -> float:
    return given.riskiness


def observe(state: State, given: Parameters) -> Row:
    target = target_leverage(given.riskiness, state.risk, given.risk_floor, given.cyclicality)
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
        state.trader_weight,
        assets * state.trader_weight / ((1 - state.bank_share) * state.price),
    )


def equity(row: Row, given: Parameters) -> float:
    """What decides on bankruptcy. The trader refills the bank's equity, so it never fails."""
    return given.initial_equity


def growth(state: State, given: Parameters) -> float:
    """The factor on the price from which the bank learns in the coming step."""
    return state.price / state.previous_price


def step(state: State, given: Parameters, noise: float) -> State:
    """Take one step, given a standard normal draw. docs/basel.md has the equations."""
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
    variance = (
        given.trader_noise * given.trader_noise
        + given.noise_reaction * state.last_shock * state.last_shock
        + given.noise_persistence * state.noise_variance
    )
    shock, old_weight = noise * sqrt(variance), state.trader_weight
    demand = given.trader_reversion * (given.fundamental_price - state.price) + shock
    trader_weight = clip(old_weight + old_weight * demand / state.price, 0.1, 0.9)
    price, share, debt = trade(state, given, bank, trader_weight, outflow)
    risk = next_risk(state, given, log_return)
    return State(price, state.price, risk, debt, share, trader_weight, variance, shock)


def moving_fields(given: Parameters) -> tuple[str, ...]:
    """The fields of the state that these parameters let move: six, and two more with noise."""
    return State._fields if given.trader_noise else State._fields[:-2]


class BaselModel(MapModel):
    """The Basel map. `leverage-abm parameters basel` lists the keywords."""

    name = BASEL
    map = sys.modules[__name__]
    years_a_step = 0.1
    can_fail = False
    usual_scenario: ClassVar = {"initial_leverage": 5.8}  # the authors' own start for policies
    introduction = (
        "A bank under Basel-like rules and a fund that leans towards a fair price, at realistic "
        "sizes. A boom and its crash take ten to fifteen years."
    )

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        leverage, risk = start_of_bank(cls.map_parameters(values))
        return {
            "initial_leverage": None,
            "initial_risk": factor * risk,
            "opening_leverage": leverage,
        }
