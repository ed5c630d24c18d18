"""The compiled loop around the start, step and rows of both models with agents."""

from collections.abc import Callable
from functools import cache

import numpy as np

from leverage_abm.common import equations, numerics
from leverage_abm.compiled import agents
from leverage_abm.compiled import tally as tallying
from leverage_abm.compiled.agents.holdings import advance_holdings
from leverage_abm.compiled.agents.rows import (
    accept,
    note_failures,
    note_runaways,
    observe,
    observe_details,
    report,
    synchrony,
    watch_banks,
)
from leverage_abm.compiled.agents.state import ASK, TRADE, Bank, Given, Market, Row, Trader
from leverage_abm.compiled.agents.step import (
    advance,
    ask_targets,
    choose_portfolios,
    start,
    update_rules,
)
from leverage_abm.compiled.rules import rule_records as starting
from leverage_abm.compiled.rules.rule_records import RuleRecord
from leverage_abm.compiled.tally import Tally, watch
from leverage_abm.compiled.toolkit import fast_math, records, vectors
from leverage_abm.compiled.toolkit.cache import compile_kernel
from leverage_abm.compiled.toolkit.records import as_vectors
from leverage_abm.compiled.toolkit.records import records as records_of
from leverage_abm.compiled.toolkit.vectors import anywhere, in_lane
from leverage_abm.models.measures import summary

fast_math.inlined(summary.mean_correlation)
_FIRST_DETAIL = Row._fields.index("feedback")


def run_rows(
    buffers: tuple[np.ndarray, ...],
    bank_buffer: np.ndarray,
    record_buffer: np.ndarray,
    histories: np.ndarray,
    n_stocks: int,
    noise: np.ndarray,
    places: np.ndarray,
    times: tuple[int, int, int, int, int, int],
    columns: np.ndarray,
    series: np.ndarray,
    bank_rows: np.ndarray,
) -> None:
    """Work out the rows from `first` up to `stop` in every batch of lanes.

    A lane's random numbers start at its place in `noise`. `series` gets the `columns` of these
    rows, by batch and lane, and `bank_rows`, unless it is empty, those of the first batch's banks.
    All three begin at the row `origin`. It carries out only the `phases` that are given.
    With a `stop` of 0, it builds the state of step 0, or with no phases shows that to the rules.
    """
    first, stop, origin, phases, burn_in_rows, all_rows = times
    detailed = False
    for column in columns:
        detailed |= column >= _FIRST_DETAIL
    for batch in range(len(bank_buffer)):
        given = records_of(Given, buffers[0], n_stocks)[batch]
        market = records_of(Market, buffers[1], n_stocks)[batch]
        trader = records_of(Trader, buffers[2], n_stocks)[batch]
        row = records_of(Row, buffers[3], n_stocks)[batch]
        tally = records_of(Tally, buffers[4], n_stocks)[batch]
        banks = records_of(Bank, bank_buffer[batch], n_stocks)
        rule_records = records_of(RuleRecord, record_buffer[batch], 0)
        history, own_places = as_vectors(histories[batch]), places[batch]
        values = as_vectors(buffers[3][batch])
        if stop == 0:
            if phases:
                start(given, market, banks, trader)
                tally.running, tally.start_price = 1.0, market.index / market.index_unit
            update_rules(market, banks, rule_records, 0)  # none has started, so this only shows
        for time in range(first, stop):
            if not anywhere(tally.running > 0):
                break
            market.running = tally.running
            taken, in_holdings = time - max(origin, 1), anywhere(market.holdings > 0)
            if time > 0 and not in_holdings:
                choose_portfolios(
                    given, market, banks, noise, own_places, 2 * n_stocks * taken, phases
                )
            if phases & ASK:
                ask_targets(market, banks, rule_records)
            if not phases & TRADE:
                break
            if time > 0 and in_holdings:
                drawn = (n_stocks + 1) * taken
                advance_holdings(
                    given, market, banks, trader, rule_records, noise, own_places, drawn, time - 1
                )
            elif time > 0:
                advance(
                    given,
                    market,
                    banks,
                    trader,
                    rule_records,
                    noise,
                    own_places,
                    2 * n_stocks * taken,
                )
            update_rules(market, banks, rule_records, time)
            count = observe(market, banks, trader, rule_records, row)
            if detailed:
                observe_details(given, market, banks, trader, row, count)
            for place in range(len(columns)):
                value = values[columns[place]]
                for lane in range(series.shape[2]):
                    series[place, batch, lane, time - origin] = in_lane(value, lane)
            if len(bank_rows):
                report(market, banks, rule_records, as_vectors(bank_rows[time - origin]))
            accept(row, tally)
            note_runaways(market, tally)
            note_failures(given, market, banks, tally, count, time)
            if time >= burn_in_rows:
                watch(row, tally, time - burn_in_rows)
                if histories.size:
                    watch_banks(banks, history, time - burn_in_rows)
                    if time == all_rows - 1:
                        tally.synchrony = synchrony(market, banks, history, all_rows - burn_in_rows)


@cache
def kernel() -> Callable[..., None]:
    signature = (
        "void(UniTuple(f8[:, :, ::1], 5), f8[:, :, :, ::1], f8[:, :, :, ::1], f8[:, ::1], i8, "
        "f8[::1], i8[:, ::1], UniTuple(i8, 6), i8[::1], f8[:, :, :, ::1], f8[:, ::1])"
    )
    model = (
        agents.state,
        agents.market,
        agents.portfolio,
        agents.step,
        agents.holdings,
        agents.rows,
        tallying,
        summary,
    )
    uses = (numerics, equations, vectors, records, fast_math, starting, *model)
    return compile_kernel(run_rows, signature, "the agent model", uses)
