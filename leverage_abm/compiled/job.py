"""What either compiled engine is asked to run, and the threads that run it."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.compiled.crashes import count_crashes, crash_depths
from leverage_abm.models.measures.paths import EACH_PRICE, Paths, stock_prices
from leverage_abm.models.measures.summary import DIVERGED

Columns = dict[str, np.ndarray]
# Gets some runs' paths and their numbers in the job, and gives the columns to keep of them.
Reduce = Callable[[Paths, np.ndarray], Columns]
TASK_BYTES = 8_000_000  # of series and random numbers: what a processor's cache may hold


@dataclass(frozen=True)
class Job:
    """Runs to make: each parameter set with each seed in turn, or if `paired` with its own.

    Attributes:
        fixed: checked values. A parameter in neither this nor `swept` has its default.
        columns: those of the series that are to be kept, unless `all_columns` are.
        equity_steps: those at which the banks' equities are to be kept.
        audited: a rule whose calls are to be put on `tapes`, in a job of one run.
    """

    model: Any
    fixed: Mapping[str, Any]
    swept: Mapping[str, np.ndarray]
    seeds: Sequence[int]
    steps: int
    burn_in_rows: int
    changes: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    shocks: Sequence[Mapping[str, Any]] = ()
    paired: bool = False
    columns: tuple[str, ...] = ()
    all_columns: bool = False
    equity_steps: tuple[int, ...] = ()
    audited: type | None = None
    tapes: list[Any] = field(default_factory=list)

    @property
    def sets(self) -> int:
        return next(map(len, self.swept.values()), len(self.seeds) if self.paired else 1)

    @property
    def repeats(self) -> int:
        return 1 if self.paired else len(self.seeds)

    def __len__(self) -> int:
        return self.sets * self.repeats

    def stops(self, most_rows: int) -> list[int]:
        """The rows before which a kernel hands back: for a change, a shock, or a rest."""
        events = [*self.changes, *self.equity_steps, *(shock["step"] for shock in self.shocks)]
        rests = range(0, self.steps + 1, most_rows)
        return sorted({*rests, *(step + 1 for step in events), self.steps + 1})

    def with_columns_of(self, values: Mapping[str, Any]) -> "Job":
        """The job with its columns spelt out, for runs with these parameters."""
        if self.all_columns:
            return replace(self, columns=self.model.columns_for(values))
        if EACH_PRICE not in self.columns:
            return self
        names = dict.fromkeys([*self.columns, *stock_prices(self.model.columns_for(values))])
        return replace(self, columns=tuple(name for name in names if name != EACH_PRICE))


class SplitTheTask(Exception):
    """A task's runs would not fit in memory together."""


class Replay(NamedTuple):
    """One run. `series` is by row and column, and `banks` by row, bank and column."""

    summary: Columns
    steps: np.ndarray
    series: np.ndarray
    banks: np.ndarray | None
    failed_at: np.ndarray
    observed: Sequence[Mapping[str, np.ndarray]] = ()  # a BankArray's values, by row


def recorded(steps: np.ndarray, record_every: int, last: int | None) -> np.ndarray:
    """Which of these steps a run keeps."""
    if not record_every:
        return np.zeros(len(steps), bool)
    return (steps % record_every == 0) | (steps == last)


def last_to_keep(summary: Columns) -> int | None:
    """Return the last row to record. On Mesa a run that diverges has moved past it."""
    return None if summary["outcome"][0] == DIVERGED else int(summary["last_step"][0])


def in_threads(
    work: Callable[[Any, threading.Event], tuple[Any, Columns]],
    tasks: Iterable[Any],
    threads: int,
    runs: int,
) -> Columns:
    """Share runs among threads. `work` gives their numbers and columns, until told to stop."""
    stop, table = threading.Event(), Columns()

    def parts_of(task: np.ndarray) -> list[tuple[Any, Columns]]:
        with suppress(SplitTheTask):
            return [work(task, stop)]
        return [part for half in np.array_split(task, 2) for part in parts_of(half)]

    with ThreadPoolExecutor(threads) as pool:
        try:
            each = pool.map if threads > 1 else map
            for numbers, columns in chain.from_iterable(each(parts_of, tasks)):
                for name, values in columns.items():
                    if name not in table:
                        table[name] = np.empty(runs, values.dtype)
                    table[name][numbers] = values
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return table


def paths_of(
    job: Job,
    summary: Columns,
    series: np.ndarray,
    rows: np.ndarray,
    failed_at: np.ndarray,
    errors: dict[int, Exception],
) -> Paths:
    """Build Paths from `series` by column, run and step. Each run's first `rows` are valid."""
    if job.columns:
        for run in np.flatnonzero(rows <= job.steps):
            series[:, run, int(rows[run]) :] = np.nan
    by_name = dict(zip(job.columns, series, strict=True))
    return Paths(
        summary,
        by_name,
        failed_at,
        job.burn_in_rows,
        count_crashes,
        crash_depths=crash_depths,
        errors=errors,
    )
