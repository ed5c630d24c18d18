"""Some runs of a map that one kernel serves, laid out in lanes and advanced."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from leverage_abm.compiled.job import Columns, Job, read_tally
from leverage_abm.compiled.lanes import LANES
from leverage_abm.compiled.maps.kernel import Tally, buffer_fields, is_running
from leverage_abm.compiled.toolkit.records import aligned_zeros

ROWS_AT_ONCE = 8192  # bounds the memory for random numbers, however long the runs are


class Noise:
    """The seeds' random numbers, a column each, with the first columns repeated at the end.

    So any batch of lanes, whose seeds go round in turn, finds its numbers side by side.
    """

    def __init__(self, seeds: Sequence[int]) -> None:
        self.period = len(seeds)
        self._generators = [np.random.default_rng(seed) for seed in seeds]
        self._drawn = 0
        self._rows = np.empty((0, 0))

    def rows(self, first: int, stop: int) -> np.ndarray:
        """Rows that were last drawn, or else the next ones."""
        if stop > self._drawn:
            draws = np.empty((self.period, stop - first))
            for generator, numbers in zip(self._generators, draws, strict=True):
                generator.standard_normal(out=numbers)
            columns = np.arange(self.period + LANES) % self.period
            self._rows, self._drawn = np.ascontiguousarray(draws.T).take(columns, axis=1), stop
        start = self._drawn - len(self._rows)
        return self._rows[first - start : stop - start]


class Fleet:
    """`tables` has each run's parameters: at the start, under the key −1, and after each change.

    Attributes:
        series: the job's columns, by run and step.
    """

    def __init__(
        self, job: Job, kernel: Callable[..., None], tables: Mapping[int, np.ndarray]
    ) -> None:
        self._job, self._kernel, self._tables = job, kernel, tables
        self._runs, given = tables[-1].shape
        batches, module = -(-self._runs // LANES), job.model.map
        self._buffers = aligned_zeros(batches, len(buffer_fields(module)), LANES)
        self._tally = self._buffers[:, given : given + len(Tally._fields)]
        self._kept = np.array([module.Row._fields.index(name) for name in job.columns], np.int64)
        self.series = np.empty((len(job.columns), self._runs, job.steps + 1))

    def _set_parameters(self, table: np.ndarray) -> None:
        # Spare lanes repeat the last run.
        lanes = np.minimum(np.arange(len(self._buffers) * LANES), self._runs - 1)
        by_batch = table[lanes].reshape(len(self._buffers), LANES, -1)
        self._buffers[:, : table.shape[1]] = by_batch.swapaxes(1, 2)

    def advance(self, noise: Noise, first_column: int) -> Iterator[int]:
        """Gives the number of rows in each stretch, as it is done."""
        job, flat = self._job, self._buffers.reshape(len(self._buffers), -1)
        columns = (first_column + np.arange(len(flat)) * LANES) % noise.period

        def take(rows: np.ndarray, first: int, kept: np.ndarray = self._kept) -> None:
            self._kernel(flat, columns, rows, first, job.burn_in_rows, kept, self.series)

        self._set_parameters(self._tables[-1])
        take(np.empty((0, 0)), 0)
        edges = {*range(0, job.steps + 1, ROWS_AT_ONCE), job.steps + 1}
        for first, stop in pairwise(sorted({*edges, *job.changes, *(s + 1 for s in job.changes)})):
            rows = noise.rows(first, stop)
            before = self._buffers.copy() if first in job.changes else None
            take(rows, first)
            if before is not None:
                # The row of a change stands as it is, and its step is taken with the new values.
                tally, self._buffers[:] = self._tally.copy(), before
                self._set_parameters(self._tables[first])
                take(rows, first, self._kept[:0])
                self._tally[:] = tally
            yield stop - first

    def results(self) -> tuple[Columns, np.ndarray, np.ndarray]:
        """The runs' summaries, their numbers of valid rows, and the step of each failure."""
        fields = self._tally.swapaxes(0, 1).reshape(len(Tally._fields), -1)
        tally, rows = Tally(*fields[:, : self._runs]), self._job.steps + 1
        completed, bankrupt = is_running(tally, rows), np.less_equal(tally.last_equity, 0)
        summary = read_tally(tally, completed, bankrupt, rows - self._job.burn_in_rows) | {
            "defaults": bankrupt.astype(np.int64),
            "creditor_loss": np.where(bankrupt, -tally.last_equity, 0.0),
            "synchrony": np.full(self._runs, np.nan),
        }
        failed_at = np.where(bankrupt, summary["last_step"], np.nan)[:, None]
        return summary, np.asarray(tally.rows), failed_at
