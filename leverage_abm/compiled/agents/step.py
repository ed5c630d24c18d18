"""The compiled form of the agent model's start and step. The Mesa agents are the definition."""

import math
from typing import Any

from leverage_abm.common import equations
from leverage_abm.common.equations import SMALLEST_GROWTH, SMALLEST_VARIANCE, moving_average
from leverage_abm.compiled.agents.market import clear, dot, over_banks
from leverage_abm.compiled.agents.portfolio import normalise, optimal_mix, sharpe_mix
from leverage_abm.compiled.agents.state import ANNOUNCE, CHOOSE, WEIGH
from leverage_abm.compiled.rules.rule_records import ask
from leverage_abm.compiled.toolkit.fast_math import called, inlined, maximum
from leverage_abm.compiled.toolkit.vectors import anywhere, gather, where


@inlined
def choose_portfolios(
    given: Any, market: Any, banks: Any, noise: Any, places: Any, drawn: int, phases: int
) -> None:
    """The first phases of `LeverageCycleModel.trade`. Each lane has used `drawn` of its numbers."""
    if phases & ANNOUNCE:
        draw(market, noise, places, drawn)
        announce(given, market)
    if phases & WEIGH:
        for k in range(len(banks)):
            if phases & CHOOSE:
                choose_portfolio(given, market, banks[k])
            weigh_portfolio(banks[k])


@called
def ask_targets(market: Any, banks: Any, rule_records: Any) -> None:
    """Work out what `super().target_leverage()` gives a BankArray."""
    for k in range(len(banks)):
        bank = banks[k]
        if len(rule_records):
            record = rule_records[k]
            consult_rule(market, bank, record, bank.solvent, False)
            bank.acted_risk, bank.acted_target = record.perceived_risk, record.target_leverage
        else:
            bank.acted_risk, bank.acted_target = perceived_risk(bank), target_leverage(market, bank)


@inlined
def advance(
    given: Any,
    market: Any,
    banks: Any,
    trader: Any,
    rule_records: Any,
    noise: Any,
    places: Any,
    drawn: int,
) -> None:
    """The remaining phases of `LeverageCycleModel.trade`."""
    paid = 0.0
    for k in range(len(banks)):
        plan_borrowing(given, market, banks[k], rule_records, k)
        paid += collect_transfer(given, banks[k])
    receive(trader, -over_banks(market, paid))
    draw(market, noise, places, drawn + market.n_stocks)
    choose_trader_portfolio(given, market, trader)
    clear(market, banks, trader)
    for k in range(len(banks)):
        wind_up(banks[k])
        update_risk(given, market, banks[k])
    update_regulator(given, market)


@called
def start(given: Any, market: Any, banks: Any, trader: Any) -> None:
    for k in range(len(banks)):
        bank = banks[k]
        bank.assets = bank.initial_leverage * bank.initial_equity * bank.solvent
        bank.debt = bank.assets - bank.initial_equity * bank.solvent
        bank.variance = bank.initial_risk / bank.risk_scale
    if not anywhere(market.holdings > 0):  # there the portfolios are given
        _spread_evenly(given, banks, trader)
    _open_market(given, market, banks, trader)


@inlined
def _spread_evenly(given: Any, banks: Any, trader: Any) -> None:
    size = trader.n_stocks
    for k in range(len(banks)):
        bank, count = banks[k], 0.0
        for i in range(size):
            count += bank.may_hold[i]
        for i in range(size):
            bank.mix[i] = bank.may_hold[i] / count
            bank.covariance[i * (i + 3) // 2] = bank.variance * count  # on the diagonal
    trader.assets = given.trader_assets
    for i in range(size):
        trader.mix[i] = 1 / size


@inlined
def _open_market(given: Any, market: Any, banks: Any, trader: Any) -> None:
    trader.stock_weight = given.trader_stock_weight
    for i in range(market.n_stocks):
        of_banks = 0.0
        for k in range(len(banks)):
            of_banks += banks[k].stock_weight * banks[k].assets * banks[k].mix[i]
        price = over_banks(market, of_banks) + trader.stock_weight * trader.assets * trader.mix[i]
        market.prices[i] = market.row_prices[i] = price
        market.runaway_prices[i] = equations.RUNAWAY * price
        market.price_units[i] = where(market.holdings > 0, price, 1.0)
        market.index += price
        market.dividends[i] = given.initial_yield * price
        market.expected_yields[i] = given.initial_yield
    market.row_index, market.index_unit = (
        market.index,
        where(market.holdings > 0, market.index, 1.0),
    )
    for k in range(len(banks)):
        _take_shares(market, banks[k])
    _take_shares(market, trader)


@inlined
def _take_shares(market: Any, investor: Any) -> None:
    investor.cash = (1 - investor.stock_weight) * investor.assets
    for i in range(market.n_stocks):
        spending = investor.stock_weight * investor.assets * investor.mix[i]
        investor.shares[i] = spending / market.prices[i]


@inlined
def draw(market: Any, noise: Any, places: Any, drawn: int) -> None:
    for i in range(market.n_stocks):
        market.noise[i] = gather(noise, places, drawn + i)


@inlined
def announce(given: Any, market: Any) -> None:
    for i in range(market.n_stocks):
        growth = equations.dividend_growth(
            given.dividend_drift, given.dividend_volatility, market.noise[i]
        )
        market.dividends[i] *= maximum(growth, SMALLEST_GROWTH)
        market.expected_yields[i] = moving_average(
            market.expected_yields[i], market.dividends[i] / market.prices[i], given.yield_decay
        )


@inlined
def choose_portfolio(given: Any, market: Any, bank: Any) -> None:
    if anywhere(market.optimal > 0):
        optimal_mix(bank, market)
    else:
        sharpe_mix(bank, market, given.choice_intensity)


@inlined
def weigh_portfolio(bank: Any) -> None:
    normalise(bank.mix, bank.n_stocks)
    variance, place = 0.0, 0
    for i in range(bank.n_stocks):
        half_row = 0.5 * bank.covariance[place + i] * bank.mix[i]
        for j in range(i):
            half_row += bank.covariance[place + j] * bank.mix[j]
        variance += half_row * bank.mix[i]
        place += i + 1
    bank.variance = 2 * variance


@inlined
def perceived_risk(bank: Any) -> Any:
    estimate = bank.risk_scale * maximum(bank.variance, SMALLEST_VARIANCE)
    return where(bank.own_risk < 0, estimate, bank.own_risk)


@inlined
def whole_riskiness(market: Any, bank: Any) -> Any:
    return (bank.riskiness + market.offset) * bank.unit


@inlined
def target_leverage(market: Any, bank: Any) -> Any:
    return equations.target_leverage(
        whole_riskiness(market, bank), perceived_risk(bank), bank.risk_floor, bank.cyclicality
    )


@called
def consult_rule(market: Any, bank: Any, record: Any, wanted: Any, updating: bool) -> None:
    """Show the bank to its rule, whose answers are then in the record."""
    record.price, record.risk = market.index / market.index_unit, perceived_risk(bank)
    record.assets, record.equity = bank.assets, bank.assets - bank.debt
    record.leverage, record.riskiness = record.assets / record.equity, whole_riskiness(market, bank)
    record.risk_floor, record.cyclicality = bank.risk_floor, bank.cyclicality
    record.perceived_risk, record.target_leverage = record.risk, target_leverage(market, bank)
    ask(record, wanted * market.running * bank.solvent > 0, updating)


@inlined
def update_rules(market: Any, banks: Any, rule_records: Any, step: int) -> None:
    """Call the rules after a step, or at step 0 only to get the first row's answers."""
    if not len(rule_records):
        return
    assets = equity = 0.0
    for k in range(len(banks)):
        assets += banks[k].solvent * banks[k].assets
        equity += banks[k].solvent * (banks[k].assets - banks[k].debt)
    system_leverage = over_banks(market, assets) / over_banks(market, equity)
    for k in range(len(rule_records)):
        bank, record = banks[k], rule_records[k]
        of_mix = dot(bank.mix, market.late_returns, bank.n_stocks)
        record.step, record.last_return = step, math.sqrt(bank.risk_scale) * of_mix
        record.system_leverage = system_leverage
        consult_rule(market, bank, record, bank.solvent, step > 0)


@inlined
def decided_risk(market: Any, bank: Any, rule_records: Any, k: int) -> Any:
    """Return the risk that a bank decides on: its class's or its rule's, if it has one."""
    if anywhere(market.is_led > 0):
        return bank.acted_risk
    return rule_records[k].perceived_risk if len(rule_records) else perceived_risk(bank)


@inlined
def decided_target(market: Any, bank: Any, rule_records: Any, k: int) -> Any:
    if anywhere(market.is_led > 0):
        return bank.acted_target
    return rule_records[k].target_leverage if len(rule_records) else target_leverage(market, bank)


@inlined
def plan_borrowing(given: Any, market: Any, bank: Any, rule_records: Any, k: int) -> None:
    if len(rule_records) and not anywhere(market.is_led > 0):
        consult_rule(market, bank, rule_records[k], given.manage_leverage, False)
    wanted = equations.borrowing(
        decided_target(market, bank, rule_records, k),
        bank.assets - bank.debt,
        bank.assets,
        bank.adjustment_speed,
    )
    bank.planned_borrowing = where(bank.solvent * given.manage_leverage > 0, wanted, 0.0)


@inlined
def receive(investor: Any, amount: Any) -> None:
    investor.cash += amount
    investor.assets += amount


@inlined
def collect_transfer(given: Any, bank: Any) -> Any:
    amount = bank.solvent * equations.equity_transfer(
        given.redistribution, bank.initial_equity, bank.assets - bank.debt
    )
    receive(bank, amount)
    return amount


@inlined
def choose_trader_portfolio(given: Any, market: Any, trader: Any) -> None:
    size, total_yield = market.n_stocks, 0.0
    for i in range(size):
        total_yield += market.expected_yields[i]
    for i in range(size):
        growth = equations.trader_growth(
            given.trader_reversion * (1 / size - trader.mix[i]),
            given.trader_fundamentalism * (market.expected_yields[i] - total_yield / size),
            given.trader_noise * market.noise[i],
        )
        trader.mix[i] *= maximum(growth, SMALLEST_GROWTH)
    normalise(trader.mix, size)


@inlined
def wind_up(bank: Any) -> None:
    """Doing it again in later steps changes nothing."""
    if anywhere(bank.solvent == 0):
        repaid = where(bank.solvent > 0, 0.0, -maximum(-bank.cash, -bank.debt))
        receive(bank, -repaid)
        bank.debt -= repaid


@inlined
def update_risk(given: Any, market: Any, bank: Any) -> None:
    decay, surprise, of_mix, place = bank.risk_decay, market.scratch, 0.0, 0
    for i in range(bank.n_stocks):
        mean = moving_average(bank.mean[i], market.late_returns[i], decay)
        bank.mean[i] = mean = mean * given.demean_returns
        surprise[i] = own = market.late_returns[i] - mean
        of_mix += own * bank.mix[i]
        for j in range(i + 1):
            old = bank.covariance[place + j]
            bank.covariance[place + j] = moving_average(old, own * surprise[j], decay)
        place += i + 1
    # vᵀΣv follows the same moving average as Σ, which spares a second pass over it.
    bank.variance = moving_average(bank.variance, of_mix * of_mix, decay)


@inlined
def update_regulator(given: Any, market: Any) -> None:
    market.offset = equations.policy_offset(
        market.offset, market.trend, given.policy_strength, given.policy_reversion
    )
    market.trend = moving_average(market.trend, market.late_index_return, given.policy_decay)
