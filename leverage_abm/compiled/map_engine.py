"""Laying runs out in lanes, feeding them their random numbers, and reading their tallies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np

from leverage_abm.base import BANKRUPT, COMPLETED, DIVERGED
from leverage_abm.compiled.lanes import LANES
from leverage_abm.compiled.map_kernel import Tally, buffer_fields, is_running, kernel
from leverage_abm.equations import floor_in_force
from leverage_abm.maps.base import MapModel

_ROWS_AT_ONCE = 8192  # bounds the memory for random numbers, however long the runs are
_BATCHES_A_TASK = 8
_NO_SERIES = np.empty((0, 0))
_OUTCOMES = np.array([COMPLETED, BANKRUPT, DIVERGED], dtype=object)


def parameter_table(model: type[MapModel], values: Mapping[str, Any], count: int) -> np.ndarray:
    """A row of the map's parameters for each of `count` sets. A value may be one or a column."""
    columns = dict(values)
    if columns["max_leverage"] is not None:
        inputs = (values[n] for n in ("risk_floor", "max_leverage", "riskiness", "cyclicality"))
        with np.errstate(all="ignore"):
            columns["risk_floor"] = np.frompyfunc(floor_in_force, 4, 1)(*inputs)
    fields = model.map.Parameters._fields
    return np.column_stack([np.broadcast_to(np.array(columns[n], float), count) for n in fields])


def summarise(
    model: type[MapModel],
    table: np.ndarray,
    seeds: Sequence[int],
    steps: int,
    burn_in_rows: int,
    threads: int = 1,
    series: np.ndarray = _NO_SERIES,
) -> dict[str, np.ndarray]:
    """The summary of every row of `table` with every seed; the seed varies fastest.

    For a single run, `series` is filled with its rows.
    """
    tallies = np.empty((len(Tally._fields), len(table), len(seeds)))
    for group, advance in _groups(model.map, table):
        tallies[:, group] = _tally(
            model.map, advance, table[group], seeds, steps, burn_in_rows, threads, series
        )
    tally = Tally(*tallies.reshape(len(tallies), -1))
    return _read(tally, steps + 1, burn_in_rows)


def _groups(map_module: ModuleType, table: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
    """The rows of `table` that each kernel serves."""
    column = dict(zip(map_module.Parameters._fields, table.T, strict=True))
    at_root, with_policy = column["cyclicality"] == -0.5, column.get("policy_strength", 0) != 0
    for square_root, regulated in product((True, False), repeat=2):
        group = (at_root == square_root) & (with_policy == regulated)
        if group.any():
            yield group, kernel(map_module, square_root, regulated)


def _buffers(map_module: ModuleType, table: np.ndarray, repeats: int) -> np.ndarray:
    """(batch, field, lane), with the parameters filled in. Spare lanes repeat the last run."""
    batches = -(-len(table) * repeats // LANES)
    size = batches * len(buffer_fields(map_module)) * LANES
    # A vector that straddles two cache lines loads at half the speed.
    memory = np.empty(size + 8)
    aligned = -memory.ctypes.data % 64 // 8
    buffers = memory[aligned : aligned + size].reshape(batches, -1, LANES)
    rows = np.minimum(np.arange(batches * LANES) // repeats, len(table) - 1).reshape(-1, LANES)
    for field, values in enumerate(table.T):
        buffers[:, field] = values[rows] if (values != values[0]).any() else values[0]
    return buffers


def _tally(
    map_module: ModuleType,
    advance: Callable[..., None],
    table: np.ndarray,
    seeds: Sequence[int],
    steps: int,
    burn_in_rows: int,
    threads: int,
    series: np.ndarray,
) -> np.ndarray:
    buffers = _buffers(map_module, table, len(seeds))
    generators = [np.random.default_rng(seed) for seed in seeds]
    # With the seeds' columns repeated, any batch finds its lanes' numbers side by side.
    columns = np.arange(len(seeds) + LANES) % len(seeds)
    first_columns = np.arange(len(buffers)) * LANES % len(seeds)
    flat = buffers.reshape(len(buffers), -1)
    size = min(_BATCHES_A_TASK, -(-len(buffers) // threads))
    tasks = [slice(first, first + size) for first in range(0, len(buffers), size)]

    with ThreadPoolExecutor(threads) as pool:
        for first_row in range(0, steps + 1, _ROWS_AT_ONCE):
            rows = min(_ROWS_AT_ONCE, steps + 1 - first_row)
            draws = np.array([generator.standard_normal(rows) for generator in generators])
            noise = np.ascontiguousarray(draws.T).take(columns, axis=1)
            futures = [
                pool.submit(
                    advance, flat[task], first_columns[task], noise, first_row, burn_in_rows, series
                )
                for task in tasks
            ]
            for future in futures:
                future.result()

    first = table.shape[1]
    tallies = buffers[:, first : first + len(Tally._fields)].transpose(1, 0, 2)
    runs = len(table) * len(seeds)
    return tallies.reshape(len(tallies), -1)[:, :runs].reshape(-1, len(table), len(seeds))


def _read(tally: Any, rows: int, burn_in_rows: int) -> dict[str, np.ndarray]:
    counted_rows = rows - burn_in_rows
    completed, bankrupt = is_running(tally, rows), tally.last_equity <= 0
    with np.errstate(all="ignore"):
        mean_deviation = tally.price_sum / counted_rows
        variance = np.maximum(tally.price_squares / counted_rows - mean_deviation**2, 0)
        mean_price = tally.base_price + mean_deviation
        statistics = {
            "cv": np.sqrt(variance) / mean_price,
            "mean_price": mean_price,
            "mean_leverage": tally.leverage_sum / counted_rows,
            "peak_leverage": tally.peak_leverage,
        }
    return {
        "outcome": _OUTCOMES[np.select([completed, bankrupt], [0, 1], 2)],
        "last_step": np.maximum(tally.rows - 1, 0).astype(np.int64),
        **{name: np.where(completed, values, np.nan) for name, values in statistics.items()},
        "defaults": bankrupt.astype(np.int64),
        "creditor_loss": np.where(bankrupt, -tally.last_equity, 0.0),
        "synchrony": np.full(len(completed), np.nan),
    }
