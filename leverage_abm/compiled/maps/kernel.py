"""The compiled loop around a map's `start`, `observe` and `step`."""

import math
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.compiled import lanes
from leverage_abm.compiled.lanes import (
    LANES,
    all_finite,
    load,
    load_several,
    several,
    store,
    with_power,
)
from leverage_abm.compiled.toolkit import fast_math, vectors
from leverage_abm.compiled.toolkit.cache import compile_kernel
from leverage_abm.compiled.toolkit.fast_math import inlined
from leverage_abm.core import equations, numerics
from leverage_abm.core.equations import price_in_range
from leverage_abm.maps import one_stock
from leverage_abm.registry import MAPS

_ROWS_IN_CACHE = 256  # every buffer takes this many steps on the same random numbers
_LEARNED = ("risk", "trend")

fast_math.inline_functions_of(one_stock)
for _model in MAPS.values():
    fast_math.inline_functions_of(_model.map)


class Tally(NamedTuple):
    """What a lane keeps in place of its series."""

    start_price: float
    rows: float  # how many were valid
    last_equity: float
    # Sums are taken around the first price after the burn-in. Around 0, round-off would give a
    # fixed point a CV of 1e-8.
    base_price: float
    price_sum: float
    price_squares: float
    leverage_sum: float
    peak_leverage: float


@inlined
def is_running(tally: Any, rows_so_far: int) -> Any:
    return (tally.rows == rows_so_far) & (tally.last_equity > 0)


@inlined
def add_row(old: Tally, row: Any, equity: float, rows_so_far: int) -> Tally:
    # A failed lane keeps computing, since a branch would cost more. Its rows and equity stand
    # still, and its sums are never read.
    valid = is_running(old, rows_so_far) & all_finite(row)
    valid &= price_in_range(row.price, old.start_price)
    deviation = row.price - old.base_price
    return Tally(
        old.start_price,
        old.rows + (1.0 if valid else 0.0),
        equity if valid else old.last_equity,
        old.base_price,
        old.price_sum + deviation,
        old.price_squares + deviation * deviation,
        old.leverage_sum + row.leverage,
        row.leverage if row.leverage > old.peak_leverage else old.peak_leverage,
    )


def buffer_fields(map_module: ModuleType) -> tuple[str, ...]:
    records = (map_module.Parameters, Tally, map_module.State, map_module.Row)
    return tuple(field for record in records for field in record._fields)


@cache
def kernel(map_module: ModuleType, square_root: bool, regulated: bool) -> Callable[..., None]:
    """The loop for one map: faster for b = −0.5 (`square_root`), and with no regulator."""
    # Numba's cache key covers these, so each must pickle the same way in every process.
    start, observe, step = map_module.start, map_module.observe, map_module.step
    equity_of, Given, State = map_module.equity, map_module.Parameters, map_module.State
    tally_at = len(Given._fields)
    state_at = tally_at + len(Tally._fields)
    row_at = state_at + len(State._fields)
    fixed = ("cyclicality " if square_root else "") + ("" if regulated else "policy_offset trend")
    # A step of a trading map has long chains of operations that do not depend on each other: the
    # target's power, what the bank learns, and the trade. Each gets a loop of its own, in which the
    # processor overlaps several lanes. Meanwhile the row's place holds the first two's results.
    trades = "target_leverage" in map_module.Row._fields
    power_first, power_at = trades and not square_root, row_at * LANES
    early = [name for name in State._fields if trades and name in _LEARNED]
    late = [name for name in State._fields if name not in early]
    but_early, but_late = (" ".join([fixed, *names]) for names in (early, late))

    def advance(
        buffers: np.ndarray,
        columns: np.ndarray,
        noise: np.ndarray,
        first_row: int,
        burn_in_rows: int,
        kept: np.ndarray,
        series: np.ndarray,
    ) -> None:
        """For each row of `noise`, tally a row and take a step in every lane of every buffer.

        Lane j of buffer i takes its numbers from column `columns[i] + j`. `series` gets the
        `kept` fields of the rows, by run and step. Given no rows, it starts the runs.
        """
        for batch in range(0 if len(noise) else len(buffers)):
            buffer = buffers[batch]
            for lane in range(LANES):
                state = start(load(buffer, lane, 0, Given, ""))
                price = observe(state, load(buffer, lane, 0, Given, fixed)).price
                store(buffer, lane, state_at, state, fixed)
                store(buffer, lane, tally_at, Tally(price, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0), "")

        for tile in range(0, len(noise), _ROWS_IN_CACHE):
            for batch in range(len(buffers)):
                buffer, column = buffers[batch], columns[batch]
                any_running = False
                for lane in range(LANES):
                    old = load(buffer, lane, tally_at, Tally, fixed)
                    any_running |= is_running(old, first_row + tile)
                if not any_running:
                    continue

                for time in range(tile, min(tile + _ROWS_IN_CACHE, len(noise))):
                    if first_row + time == burn_in_rows:
                        for lane in range(LANES):
                            state = load(buffer, lane, state_at, State, fixed)
                            price = observe(state, load(buffer, lane, 0, Given, fixed)).price
                            old = load(buffer, lane, tally_at, Tally, fixed)
                            tally = Tally(
                                old.start_price,
                                old.rows,
                                old.last_equity,
                                price,
                                0.0,
                                0.0,
                                0.0,
                                -math.inf,
                            )
                            store(buffer, lane, tally_at, tally, fixed)

                    if len(kept):
                        for lane in range(LANES):
                            state = load(buffer, lane, state_at, State, fixed)
                            row = observe(state, load(buffer, lane, 0, Given, fixed))
                            store(buffer, lane, row_at, row, "")
                        for place in range(len(kept)):
                            values = buffer[(row_at + kept[place]) * LANES :]
                            for lane in range(min(LANES, series.shape[1] - batch * LANES)):
                                series[place, batch * LANES + lane, first_row + time] = values[lane]

                    for lane in range(LANES * power_first):
                        risk = load(buffer, lane, state_at, State, fixed).risk
                        floor = load(buffer, lane, 0, Given, "").risk_floor
                        buffer[power_at + lane] = fast_math.log(risk + floor)
                    for lane in range(LANES * power_first):
                        at, exponent = power_at + lane, load(buffer, lane, 0, Given, "").cyclicality
                        buffer[at] = fast_math.power_of_log(buffer[at], exponent)

                    # Both loops take the whole step. What one does not store is compiled away.
                    draws = noise[time, column:]
                    for lane in range(0, LANES * trades, vectors.WIDTH):
                        givens = load_several(buffer, lane, 0, Given, fixed)
                        states = load_several(buffer, lane, state_at, State, fixed)
                        learned = step(
                            states, with_power(givens, 1.0, power_first), several(draws, lane)
                        )
                        store(buffer, lane, row_at, learned, but_late)
                    for lane in range(LANES):
                        # The order of these loads decides which products LLVM fuses with a sum,
                        # and so the last bit. Stored runs repeat only in this order.
                        loaded = load(buffer, lane, 0, Given, fixed)
                        state = load(buffer, lane, state_at, State, fixed)
                        draw = draws[lane] if power_first else 0.0
                        old = load(buffer, lane, tally_at, Tally, fixed)
                        given = with_power(loaded, buffer[power_at + lane], power_first)
                        row = observe(state, given)
                        following = step(state, given, draw if power_first else draws[lane])
                        tally = add_row(old, row, equity_of(row, given), first_row + time)
                        store(buffer, lane, tally_at, tally, fixed)
                        store(buffer, lane, state_at, following, but_early)
                        waiting = load(buffer, lane, row_at, State, "")
                        store(buffer, lane, state_at, waiting, but_late)

    signature = "void(f8[:, ::1], i8[::1], f8[:, ::1], i8, i8, i8[::1], f8[:, :, ::1])"
    uses = (numerics, equations, vectors, fast_math, lanes, one_stock, map_module)
    return compile_kernel(advance, signature, "a map", uses)
