"""Cutting a job of the agent model into batches, and replaying one run with its rows."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from leverage_abm.common.subclasses import is_bank_array
from leverage_abm.compiled.agents.kernel import kernel
from leverage_abm.compiled.agents.run_batch import RunBatch
from leverage_abm.compiled.agents.shape import Shape, shape_of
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
from leverage_abm.compiled.rules.rule_states import Compilers
from leverage_abm.compiled.toolkit.vectors import WIDTH
from leverage_abm.models.parameters.limits import runs_an_array
from leverage_abm.models.parameters.population import bank_labels, market_names
from leverage_abm.models.parameters.sets import complete_sets

_TASK_SECONDS = 0.02
_ARRAY_BYTES = 250_000_000
_DRAWS_LIKE_A_BANK = 400  # so many draws in each lane take as long as setting up a bank


def run_job(job: Job, reduce: Reduce, threads: int = 1) -> Columns:
    sets = list(complete_sets(job.model.name, job.fixed, job.swept))
    sets *= job.sets // len(sets)  # a table of seeds alone has one set
    seeds, compilers = np.array(job.seeds), Compilers()
    kernel()

    def work(runs: np.ndarray, stop: threading.Event) -> tuple[np.ndarray, Columns]:
        used, which = np.unique(runs // job.repeats, return_inverse=True)
        own = job.with_columns_of(sets[used[0]])
        run_batch = _batch_class(sets[used[0]])(
            own, [sets[at] for at in used], which, seeds[runs % len(seeds)], compilers
        )
        series = np.empty((len(own.columns), len(runs), job.steps + 1))
        for first, stretch, _ in run_batch.advance():
            if stop.is_set():
                return runs, {}
            if stretch.shape == series.shape:
                series = stretch
            else:
                series[:, :, first : first + stretch.shape[2]] = stretch
        paths = paths_of(
            own,
            run_batch.summary(),
            series,
            run_batch.rows,
            run_batch.failed_at,
            run_batch.errors(),
        )
        return runs, reduce(
            replace(paths, equities=run_batch.equities, find_bank_ends=run_batch.bank_ends), runs
        )

    return in_threads(work, _tasks(job, sets, threads), threads, len(job))


def _batch_class(values: Mapping[str, Any]) -> type[RunBatch]:
    if not is_bank_array(values["bank_class"]):
        return RunBatch
    from leverage_abm.compiled.agents.array_batch import ArrayBatch

    return ArrayBatch


def _tasks(job: Job, sets: list[dict[str, Any]], threads: int) -> Iterator[np.ndarray]:
    by_shape: dict[tuple[Shape, Any], list[int]] = defaultdict(list)
    for place, values in enumerate(sets):
        names: list[Any] = market_names(values)
        if is_bank_array(values["bank_class"]):
            names += [values["bank_class"], *bank_labels(values)]
        by_shape[shape_of(job.model, values, job.steps), tuple(names)].append(place)
    for (shape, _), places in by_shape.items():
        runs = (np.array(places)[:, None] * job.repeats + np.arange(job.repeats)).ravel()
        rows = job.steps + 1
        if shape.draws * rows > _DRAWS_LIKE_A_BANK * shape.banks:
            # A task of many sets and few seeds draws few random numbers. In short runs of many
            # banks, it is setting the sets up that takes the time.
            runs = runs[np.argsort(runs % job.repeats // WIDTH, kind="stable")]
        own_noise = shape.draws if job.paired else shape.draws / min(len(places), 32)
        columns = len(job.with_columns_of(sets[places[0]]).columns)
        numbers = rows * (columns + own_noise + (shape.banks if shape.banks > 1 else 0))
        run_bytes = 8 * (numbers + shape.banks * (shape.stocks + 5) ** 2)
        size = min(_TASK_SECONDS / (shape.step_seconds * rows), TASK_BYTES / run_bytes)
        if is_bank_array(sets[places[0]]["bank_class"]):  # many runs share the cost of its Python
            size = min(runs_an_array(shape.banks, shape.stocks), _ARRAY_BYTES / run_bytes)
            size = len(runs) / math.ceil(len(runs) / size)
        size = min(size, len(runs) / threads)
        size = math.ceil(size / shape.runs_a_batch) * shape.runs_a_batch
        yield from np.split(runs, range(size, len(runs), size))


def replay(job: Job, record_every: int, with_banks: bool, on_rows: Callable[[int], None]) -> Replay:
    """Repeat one run, whose `job.fixed` has every parameter."""
    job = job.with_columns_of(job.fixed)
    run_batch = _batch_class(job.fixed)(
        job, [dict(job.fixed)], np.zeros(1, int), job.seeds, Compilers()
    )
    steps, series, banks = [], [], []
    for first, stretch, bank_rows in run_batch.advance(with_banks):
        valid = np.arange(first, int(run_batch.rows[0]))
        # Each stretch keeps its last valid row, since the next row may turn out to diverge.
        steps.append(kept := valid[recorded(valid, record_every, run_batch.rows[0] - 1)])
        series.append(stretch[:, 0, kept - first].T)
        if with_banks:
            banks.append(bank_rows[kept - first])
        on_rows(stretch.shape[2])
    if errors := run_batch.errors():
        raise errors[0]
    kept, summary = np.concatenate(steps), run_batch.summary()
    wanted = recorded(kept, record_every, last_to_keep(summary))
    return Replay(
        summary,
        kept[wanted],
        np.concatenate(series)[wanted],
        np.concatenate(banks)[wanted] if with_banks else None,
        run_batch.failed_at[0],
        [run_batch.observed[step] for step in kept[wanted]] if run_batch.observed else (),
    )
