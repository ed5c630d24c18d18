"""Cutting a job of a map into batches, and replaying one run with its rows."""

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from leverage_abm.common.equations import floor_in_force
from leverage_abm.compiled.job import (
    TASK_BYTES,
    Columns,
    Job,
    Reduce,
    Replay,
    in_threads,
    last_to_keep,
    paths_of,
    recorded,
)
from leverage_abm.compiled.maps.kernel import LANES, kernel
from leverage_abm.compiled.maps.run_batch import ROWS_AT_ONCE, START, Noise, RunBatch
from leverage_abm.compiled.rules.rule_states import Compilers
from leverage_abm.models.maps.base import MapModel
from leverage_abm.models.parameters import parameters_of
from leverage_abm.models.parameters.sets import complete_sets

_TASK_STEPS = 20_000_000


def parameter_table(model: type[MapModel], values: Mapping[str, Any], count: int) -> np.ndarray:
    """A row of the map's parameters for each of `count` sets. A value may be one or a column."""
    columns = dict(values)
    if columns["max_leverage"] is not None:
        inputs = (values[n] for n in ("risk_floor", "max_leverage", "riskiness", "cyclicality"))
        with np.errstate(all="ignore"):
            columns["risk_floor"] = np.frompyfunc(floor_in_force, 4, 1)(*inputs)
    fields = model.map.Parameters._fields
    return np.column_stack([np.broadcast_to(np.array(columns[n], float), count) for n in fields])


def _tables(job: Job) -> dict[int, np.ndarray]:
    """The sets' parameters at the START, and after each change."""
    values = {name: one.default for name, one in parameters_of(job.model.name).items()}
    tables = {}
    for step, change in {START: {**job.fixed, **job.swept}, **job.changes}.items():
        values |= change
        tables[step] = parameter_table(job.model, values, job.sets)
    return tables


def _ruled_sets(job: Job) -> list[dict[str, Any]]:
    """Every value of each set. Only rules need that, and it is slow for a million sets."""
    if not (job.fixed.get("rule") or "rule" in job.swept):
        return []
    sets = list(complete_sets(job.model.name, job.fixed, job.swept))
    return sets * (job.sets // len(sets))  # a table of seeds alone has one set


def _tasks(job: Job, threads: int) -> list[np.ndarray]:
    rows = job.steps + 1
    bytes_a_run = 8 * (rows * len(job.columns) + 3 * min(rows, ROWS_AT_ONCE) * job.paired + 64)
    fitting = TASK_BYTES / bytes_a_run
    size = min(max(_TASK_STEPS / rows, 8 * LANES), fitting, len(job) / (2 * threads))
    # Very long series leave lanes empty rather than fill the memory.
    size = min(math.ceil(size / LANES) * LANES, math.ceil(8 * fitting))
    return np.split(np.arange(len(job)), range(size, len(job), size))


def run_job(job: Job, reduce: Reduce, threads: int = 1) -> Columns:
    job, tables, seeds = job.with_columns_of({}), _tables(job), np.array(job.seeds)
    sets, compilers = _ruled_sets(job), Compilers()
    kernel(job.model.map)
    shared = None
    if not job.paired and job.sets > 2 and job.steps < ROWS_AT_ONCE:
        shared = Noise(job.seeds)
        shared.rows(0, job.steps)

    def work(runs: np.ndarray, stop: threading.Event) -> tuple[np.ndarray, Columns]:
        used, which = np.unique(runs // job.repeats, return_inverse=True)
        places = runs % len(seeds)
        own_tables = {step: table[used] for step, table in tables.items()}
        run_batch = RunBatch(
            job, own_tables, which, [sets[at] for at in used] if sets else [], compilers
        )
        noise = shared or Noise(seeds[places[: len(seeds)]].tolist())
        for _ in run_batch.advance(noise, places[0] if shared else 0):
            if stop.is_set():
                return runs, {}
        summary, rows, failed_at = run_batch.results()
        return runs, reduce(
            paths_of(job, summary, run_batch.series, rows, failed_at, run_batch.errors()), runs
        )

    return in_threads(work, _tasks(job, threads), threads, len(job))


def replay(job: Job, record_every: int, with_banks: bool, on_rows: Callable[[int], None]) -> Replay:
    """Repeat one run, by the very code that a sweep runs."""
    job, tables = job.with_columns_of({}), _tables(job)
    run_batch = RunBatch(job, tables, np.zeros(1, int), _ruled_sets(job), Compilers())
    for count in run_batch.advance(Noise(job.seeds), 0):
        on_rows(count)
    if errors := run_batch.errors():
        raise errors[0]
    summary, rows, failed_at = run_batch.results()
    steps = np.arange(int(rows[0]))
    steps = steps[recorded(steps, record_every, last_to_keep(summary))]
    return Replay(summary, steps, run_batch.series[:, 0, steps].T, None, failed_at[0])
