"""The compiled loop around a map's own functions."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common import equations, numerics
from leverage_abm.compiled import tally as tallying
from leverage_abm.compiled.rules import rule_records as starting
from leverage_abm.compiled.rules.rule_records import RuleRecord, ask
from leverage_abm.compiled.tally import Tally, watch
from leverage_abm.compiled.toolkit import fast_math, records, vectors
from leverage_abm.compiled.toolkit.cache import compile_kernel
from leverage_abm.compiled.toolkit.fast_math import (
    ROOT,
    inlined,
    is_unusual,
    log,
    log_of_normal,
    power_at_root,
    power_given_log,
)
from leverage_abm.compiled.toolkit.records import Number, all_finite, narrow_records, store
from leverage_abm.compiled.toolkit.vectors import NARROW, anywhere, side_by_side, where
from leverage_abm.models.maps import one_stock
from leverage_abm.registry import MAPS

# One run is a chain of divisions that wait for each other. So a batch has several groups of
# lanes, and each phase is a short loop over them, whose rounds the processor overlaps.
LANES = 64
GROUPS = LANES // NARROW
_CHECK_EVERY = 64  # steps, whether any run of the batch is left

fast_math.inline_functions_of(one_stock)
for _model in MAPS.values():
    fast_math.inline_functions_of(_model.map)


class Passing(NamedTuple):
    """What one phase of a step leaves for the next."""

    last_return: Number
    outflow: Number  # the part of the trader's assets that leaves in this step
    power: Number  # (σ² + σ₀)^b


@inlined
def accept(row: Any, equity: Any, tally: Any, step: int) -> None:
    """End the runs whose row is not valid, or shows no equity. Their lanes go on computing."""
    if step == 0:
        tally.start_price = row.price
    valid = all_finite(row) & equations.price_in_range(row.price, tally.start_price)
    ending = (tally.running > 0) & (~valid | (equity <= 0))
    if anywhere(ending):
        failing = ending & valid
        tally.running = where(ending, 0.0, tally.running)
        tally.rows = where(ending, where(valid, step + 1, step), tally.rows)
        tally.bankrupt = tally.defaults = where(failing, 1.0, tally.bankrupt)
        tally.creditor_loss = where(failing, -equity, tally.creditor_loss)


@inlined
def any_running(tallies: Any) -> bool:
    running = False
    for group in range(len(tallies)):
        running |= anywhere(tallies[group].running > 0)
    return running


@inlined
def all_at_root(given: Any) -> bool:
    """Whether every lane has b = −0.5."""
    others = False
    for group in range(len(given)):
        others |= anywhere(~(given[group].cyclicality == ROOT))
    return not others


@inlined
def take_logs(passing: Any) -> None:
    """Replace each `last_return` by its log.

    The usual case is one short loop with no branch. With a branch in each round and a constant
    count, LLVM unrolls it sixteen times without AVX-512, and the step takes a third longer.
    """
    any_unusual = False
    for group in range(len(passing)):
        any_unusual |= is_unusual(passing[group].last_return)
    if any_unusual:
        for group in range(len(passing)):
            passing[group].last_return = log(passing[group].last_return)
    else:
        for group in range(len(passing)):
            passing[group].last_return = log_of_normal(passing[group].last_return, 0.0)


@inlined
def take_powers(states: Any, given: Any, passing: Any) -> None:
    for group in range(len(passing)):
        passing[group].power = log(states[group].risk + given[group].risk_floor)
    for group in range(GROUPS):
        base, own = states[group].risk + given[group].risk_floor, passing[group]
        own.power = power_given_log(base, own.power, given[group].cyclicality)


@inlined
def consult_rule(record: Any, given: Any, row: Any, tally: Any, updating: bool) -> None:
    """Show the bank to its rule, and put the answers into the row."""
    record.price, record.risk = row.price, row.risk
    record.assets, record.equity, record.leverage = row.assets, row.equity, row.leverage
    if updating:  # a shock since then has not changed the row
        record.system_leverage = row.leverage
    record.risk_floor, record.cyclicality = given.risk_floor, given.cyclicality
    record.perceived_risk, record.target_leverage = row.risk, row.target_leverage
    ask(record, tally.running > 0, updating)
    row.risk, row.target_leverage = record.perceived_risk, record.target_leverage


@inlined
def consult_no_rule(record: Any, given: Any, row: Any, tally: Any, updating: bool) -> None:
    """Stand in for the call of a rule, in a map that has no balance sheet."""


@inlined
def keep_columns(
    rows: np.ndarray, columns: np.ndarray, series: np.ndarray, first_run: int, time: int
) -> None:
    for place in range(len(columns)):
        for lane in range(min(LANES, series.shape[1] - first_run)):
            value = rows[lane // NARROW, columns[place], lane % NARROW]
            series[place, first_run + lane, time] = value


@cache
def kernel(map_module: ModuleType) -> Callable[..., None]:
    # Numba's cache key covers these, so each must pickle the same way in every process.
    growth, step_from, equity = map_module.growth, map_module.step_from, map_module.equity
    row_of, riskiness_of = map_module.row_of, map_module.riskiness_of
    Given, State, Row = map_module.Parameters, map_module.State, map_module.Row
    ask_rule = consult_rule if "equity" in Row._fields else consult_no_rule

    def run_rows(
        buffers: tuple[np.ndarray, ...],
        noise: np.ndarray,
        places: np.ndarray,
        times: tuple[int, int, int],
        columns: np.ndarray,
        series: np.ndarray,
    ) -> None:
        """Work out the rows from `first` up to `stop` in every batch of lanes.

        `noise` has a row for each step, in which a batch's numbers start at its place. `series`
        gets the `columns` of these rows, by run and step.
        """

        def advance(given: Any, states: Any, rows: Any, passing: Any, draws: Any) -> None:
            for group in range(len(passing)):
                passing[group].last_return = growth(states[group], given[group])
            take_logs(passing)
            for group in range(GROUPS):
                state, log_return = states[group], passing[group].last_return
                draw, outflow = side_by_side(draws, group * NARROW), passing[group].outflow
                store(state, step_from(state, given[group], rows[group], log_return, draw, outflow))

        def fill_row(given: Any, state: Any, row: Any, power: Any) -> None:
            store(row, row_of(state, given, riskiness_of(state, given) * power))

        def fill_rows(given: Any, states: Any, rows: Any, passing: Any, at_root: bool) -> None:
            if at_root:
                for group in range(GROUPS):
                    power = power_at_root(states[group].risk + given[group].risk_floor)
                    fill_row(given[group], states[group], rows[group], power)
            else:
                take_powers(states, given, passing)
                for group in range(GROUPS):
                    fill_row(given[group], states[group], rows[group], passing[group].power)

        def consult(
            given: Any, states: Any, rows: Any, rule_records: Any, tallies: Any, updating: bool
        ) -> None:
            for group in range(len(rule_records)):
                rule_records[group].riskiness = riskiness_of(states[group], given[group])
                ask_rule(rule_records[group], given[group], rows[group], tallies[group], updating)

        first, stop, burn_in_rows = times
        for batch in range(len(places)):
            given = narrow_records(Given, buffers[0][batch], 0)
            states = narrow_records(State, buffers[1][batch], 0)
            rows = narrow_records(Row, buffers[2][batch], 0)
            tallies = narrow_records(Tally, buffers[3][batch], 0)
            passing = narrow_records(Passing, buffers[4][batch], 0)
            rule_records = narrow_records(
                RuleRecord, buffers[5][batch], 0
            )  # none, if no run has a rule
            at_root = all_at_root(given)

            # A change or a shock may have moved the target since the last call.
            fill_rows(given, states, rows, passing, at_root)
            consult(given, states, rows, rule_records, tallies, False)
            for time in range(first, stop):
                if time % _CHECK_EVERY == 0 and not any_running(tallies):
                    break
                if time > 0:
                    draws = noise[time - max(first, 1), places[batch] :]
                    advance(given, states, rows, passing, draws)
                    fill_rows(given, states, rows, passing, at_root)
                    for group in range(len(rule_records)):
                        rule_records[group].step = time
                        rule_records[group].last_return = passing[group].last_return
                    consult(given, states, rows, rule_records, tallies, True)
                for group in range(GROUPS):
                    row, tally = rows[group], tallies[group]
                    accept(row, equity(row, given[group]), tally, time)
                    if time >= burn_in_rows:
                        watch(row, tally, time - burn_in_rows)
                keep_columns(buffers[2][batch], columns, series, batch * LANES, time)

    signature = (
        "void(UniTuple(f8[:, :, :, ::1], 6), f8[:, ::1], i8[::1], UniTuple(i8, 3), i8[::1], "
        "f8[:, :, ::1])"
    )
    uses = (
        numerics,
        equations,
        vectors,
        records,
        fast_math,
        tallying,
        starting,
        one_stock,
        map_module,
    )
    return compile_kernel(run_rows, signature, "a map", uses)
