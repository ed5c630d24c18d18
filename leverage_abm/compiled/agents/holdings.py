"""The compiled form of `agents/holdings.py` and `agents/outside.py`."""

from typing import Any

from leverage_abm.common import equations
from leverage_abm.compiled.agents.market import clear
from leverage_abm.compiled.agents.portfolio import normalise
from leverage_abm.compiled.agents.step import plan_borrowing, update_regulator, update_risk, wind_up
from leverage_abm.compiled.toolkit.fast_math import called, exp, inlined
from leverage_abm.compiled.toolkit.vectors import gather, where


@called
def advance_holdings(
    given: Any,
    market: Any,
    banks: Any,
    trader: Any,
    rule_records: Any,
    noise: Any,
    places: Any,
    drawn: int,
    step: int,
) -> None:
    """The phases of `HoldingsModel.advance`, from the row `step`."""
    for k in range(len(banks)):
        bank = banks[k]
        plan_borrowing(given, market, bank, rule_records, k)
        bank.planned_borrowing = where(bank.passive_from > step, bank.planned_borrowing, 0.0)
    choose_outside_portfolio(given, trader, noise, places, drawn)
    clear(market, banks, trader)
    for k in range(len(banks)):
        wind_up(banks[k])
        update_risk(given, market, banks[k])
    update_regulator(given, market)


@inlined
def choose_outside_portfolio(given: Any, trader: Any, noise: Any, places: Any, drawn: int) -> None:
    common, total = gather(noise, places, drawn), 0.0
    for i in range(trader.n_stocks):
        own, jolt = gather(noise, places, drawn + 1 + i), given.trader_noise * trader.jolts[i]
        trader.mood[i] = equations.next_mood(
            trader.mood[i], given.trader_reversion, jolt, given.correlation, common, own
        )
        trader.mix[i] = trader.usual_weights[i] * exp(trader.mood[i])
        total += trader.mix[i]
    normalise(trader.mix, trader.n_stocks)
    trader.stock_weight = where(total > equations.MOST_INVESTED, equations.MOST_INVESTED, total)
