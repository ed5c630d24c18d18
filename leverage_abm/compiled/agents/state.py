"""The state of the compiled agent model. Its fields are named as on the Mesa agents.

A lane holds a run, or for a large population a bank. In the second case every lane has the same
copy of the market and the trader. A flag is 0 or 1.
"""

from typing import NamedTuple

from leverage_abm.compiled.toolkit.records import ByStock, Number, Rest

# The phases of a step. Between them a BankArray may have its say.
ANNOUNCE, CHOOSE, WEIGH, ASK, TRADE = 1, 2, 4, 8, 16
WHOLE_STEP = ANNOUNCE | CHOOSE | WEIGH | TRADE


class Bank(NamedTuple):
    riskiness: Number
    risk_decay: Number
    cyclicality: Number
    adjustment_speed: Number
    risk_floor: Number
    unit: Number  # k in holdings, and otherwise 1
    passive_from: Number  # the step from which it borrows nothing
    initial_equity: Number
    initial_leverage: Number
    initial_risk: Number
    risk_scale: Number
    solvent: Number
    rows_lived: Number  # with the row in which it failed, and 0 until it fails
    last_equity: Number  # in the run's last valid row
    variance: Number  # vᵀΣv for the mix now held
    debt: Number
    stock_weight: Number
    cash: Number
    assets: Number
    planned_borrowing: Number
    own_risk: Number  # a BankArray's answer, or below 0
    acted_risk: Number  # with the target, what a bank that a BankArray leads last decided on
    acted_target: Number
    joined: Number  # bids in this clearing, though its funds are below 0
    # Sums around the first leverage after the burn-in, for the synchrony.
    base_leverage: Number
    leverage_sum: Number
    leverage_squares: Number
    mix: ByStock
    shares: ByStock
    may_hold: ByStock
    mean: ByStock
    covariance: Rest  # the lower triangle, row by row


class Trader(NamedTuple):
    stock_weight: Number
    cash: Number
    assets: Number
    planned_borrowing: Number
    joined: Number
    mix: ByStock
    shares: ByStock
    # Of the outside investors in holdings.
    usual_weights: ByStock
    mood: ByStock
    jolts: ByStock


class Given(NamedTuple):
    """The parameters that all banks share. One that a model lacks is 0."""

    manage_leverage: Number
    demean_returns: Number
    redistribution: Number
    choice_intensity: Number
    yield_decay: Number
    trader_assets: Number
    trader_stock_weight: Number
    trader_reversion: Number
    trader_fundamentalism: Number
    trader_noise: Number
    dividend_drift: Number
    dividend_volatility: Number
    initial_yield: Number
    correlation: Number
    policy_strength: Number
    policy_decay: Number
    policy_reversion: Number
    liquidate: Number  # the one that is no parameter by this name


class Market(NamedTuple):
    by_bank: Number  # whether the lanes are banks
    optimal: Number  # the portfolio rule, which all lanes share
    holdings: Number  # whether this is that model
    is_led: Number  # whether a BankArray has decided the targets
    running: Number  # no rule is called in a run that has ended
    index: Number
    row_index: Number  # before any price_fall since the last row
    index_unit: Number  # what the column `price` is relative to
    index_return: Number
    late_index_return: Number
    offset: Number
    trend: Number
    prices: ByStock
    row_prices: ByStock
    runaway_prices: ByStock
    price_units: ByStock
    returns: ByStock
    late_returns: ByStock  # of the step before, from which banks learn
    dividends: ByStock
    expected_yields: ByStock
    noise: ByStock
    # Room to work in.
    solution: ByStock
    scratch: ByStock
    system: Rest


class Row(NamedTuple):
    """A row of the series, in its columns' order but for `feedback`, which is last there."""

    price: Number
    leverage: Number
    target_leverage: Number
    risk: Number
    equity: Number
    assets: Number
    trader_equity: Number
    feedback: Number
    prices: ByStock
    dividends: ByStock
    yields: ByStock
    weights: ByStock
    variances: ByStock
