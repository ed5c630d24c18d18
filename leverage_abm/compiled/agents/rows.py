"""The compiled form of the agent model's rows, its failures and its summary."""

import math
from typing import Any

from leverage_abm.common import equations
from leverage_abm.compiled.agents.market import over_banks
from leverage_abm.compiled.agents.portfolio import covariance_of
from leverage_abm.compiled.agents.step import decided_risk, decided_target
from leverage_abm.compiled.toolkit.fast_math import called, inlined, maximum
from leverage_abm.compiled.toolkit.vectors import anywhere, where
from leverage_abm.models.measures.summary import LEAST_SPREAD, mean_correlation

BANK_COLUMNS = 7  # those of a BankRow that are numbers


@inlined
def observe(market: Any, banks: Any, trader: Any, rule_records: Any, row: Any) -> Any:
    """Fill in the row's totals, and give the number of banks that they cover."""
    count = assets = equity = targets = risks = 0.0
    for k in range(len(banks)):
        bank = banks[k]
        count += bank.solvent
        assets += bank.solvent * bank.assets
        equity += bank.solvent * (bank.assets - bank.debt)
        targets += where(bank.solvent > 0, decided_target(market, bank, rule_records, k), 0.0)
        risks += where(bank.solvent > 0, decided_risk(market, bank, rule_records, k), 0.0)
    market_works = trader.assets > 0
    for i in range(market.n_stocks):
        market_works &= market.prices[i] > 0
    count = over_banks(market, count)
    row.price = where(market_works, market.index / market.index_unit, math.nan)
    row.assets, row.equity = over_banks(market, assets), over_banks(market, equity)
    row.leverage, row.trader_equity = row.assets / row.equity, trader.assets
    row.target_leverage = over_banks(market, targets) * (1 / count)
    row.risk = over_banks(market, risks) * (1 / count)
    return count


@called
def observe_details(given: Any, market: Any, banks: Any, trader: Any, row: Any, count: Any) -> None:
    """The columns that no summary needs."""
    for i in range(market.n_stocks):
        row.prices[i], row.dividends[i] = (
            market.prices[i] / market.price_units[i],
            market.dividends[i],
        )
        row.yields[i] = market.dividends[i] / market.prices[i]
        row.weights[i] = row.variances[i] = 0.0
    pushes = rebids = 0.0
    for k in range(len(banks)):
        bank = banks[k]
        for i in range(market.n_stocks):
            row.weights[i] += bank.solvent * bank.mix[i]
            row.variances[i] += bank.solvent * covariance_of(bank, i, i)
        rebid = equations.rebid(bank.stock_weight, bank.assets, market.index)
        equity, speed = bank.assets - bank.debt, bank.adjustment_speed * given.manage_leverage
        pushes += where(equity > 0, equations.push(rebid, bank.assets / equity, speed), 0.0)
        rebids += rebid
    for i in range(market.n_stocks):
        row.weights[i] = over_banks(market, row.weights[i]) / count
        row.variances[i] = over_banks(market, row.variances[i]) / count
    of_trader = equations.rebid(trader.stock_weight, trader.assets, market.index)
    row.feedback = equations.feedback(
        over_banks(market, pushes), over_banks(market, rebids) + of_trader
    )


@called
def report(market: Any, banks: Any, rule_records: Any, rows: Any) -> None:
    """Work out each bank's row, in the order of a BankRow."""
    for k in range(len(banks)):
        bank, at, equity = banks[k], k * BANK_COLUMNS, banks[k].assets - banks[k].debt
        rows[at], rows[at + 1], rows[at + 2] = bank.cash, bank.debt, bank.assets
        rows[at + 3], rows[at + 4] = equity, bank.assets / equity
        rows[at + 5], rows[at + 6] = (
            decided_target(market, bank, rule_records, k),
            decided_risk(market, bank, rule_records, k),
        )


@inlined
def accept(row: Any, tally: Any) -> None:
    """End the runs whose row is not valid. Their lanes go on computing, and are never read."""
    total = row.leverage + row.target_leverage + row.risk + row.assets + row.trader_equity
    valid = (total - total == 0) & equations.price_in_range(row.price, tally.start_price)
    tally.running = where(valid, tally.running, 0.0)
    tally.rows += tally.running


@inlined
def note_runaways(market: Any, tally: Any) -> None:
    for i in range(market.n_stocks):
        is_out = market.runaway_prices[i] <= market.prices[i]
        tally.ran_away = where(is_out, maximum(tally.running, tally.ran_away), tally.ran_away)


@inlined
def note_failures(given: Any, market: Any, banks: Any, tally: Any, count: Any, step: int) -> None:
    running, failures, loss = tally.running > 0, 0.0, 0.0
    for k in range(len(banks)):
        bank = banks[k]
        equity = bank.assets - bank.debt
        bank.last_equity = where(running, equity, bank.last_equity)
        loss += maximum(-equity, 0.0)
        failing = running & (bank.solvent > 0) & (equity <= 0)
        if anywhere(failing):
            failures += where(failing, 1.0, 0.0)
            bank.rows_lived = where(failing, step + 1, bank.rows_lived)
            bank.solvent = where(failing, 0.0, bank.solvent)
            bank.stock_weight = where(failing, 0.0, bank.stock_weight)
    failures = over_banks(market, failures)
    tally.defaults += failures
    tally.creditor_loss = where(running, over_banks(market, loss), tally.creditor_loss)
    ended = (failures > 0) & ((given.liquidate == 0) | (failures == count))
    tally.bankrupt = where(ended, 1.0, tally.bankrupt)
    tally.running = where(ended, 0.0, tally.running)


@inlined
def watch_banks(banks: Any, history: Any, counted: int) -> None:
    for k in range(len(banks)):
        bank = banks[k]
        leverage = bank.assets / (bank.assets - bank.debt)
        if counted == 0:
            bank.base_leverage = leverage
        history[counted * len(banks) + k] = deviation = leverage - bank.base_leverage
        bank.leverage_sum += deviation
        bank.leverage_squares += deviation * deviation


@called
def synchrony(market: Any, banks: Any, history: Any, rows: int) -> Any:
    """The mean correlation of the surviving banks' leverage. It uses up their sums."""
    count = constant = 0.0
    for k in range(len(banks)):
        bank = banks[k]
        mean = bank.leverage_sum / rows
        spread = math.sqrt(maximum(bank.leverage_squares / rows - mean * mean, 0.0))
        bank.leverage_sum, bank.leverage_squares = mean, 1 / spread
        count += bank.solvent
        constant += where(spread <= LEAST_SPREAD * abs(bank.base_leverage + mean), bank.solvent, 0)
    squares = 0.0
    for time in range(rows):
        total = 0.0
        for k in range(len(banks)):
            bank = banks[k]
            standard = (history[time * len(banks) + k] - bank.leverage_sum) * bank.leverage_squares
            total += where(bank.solvent > 0, standard, 0.0)
        total = over_banks(market, total)
        squares += total * total
    count = over_banks(market, count)
    defined = (count > 1) & (over_banks(market, constant) == 0)
    return where(defined, mean_correlation(squares / rows, count), math.nan)
