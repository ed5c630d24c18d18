"""Some runs of a map, laid out in lanes and advanced."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from leverage_abm.compiled.job import Columns, Job
from leverage_abm.compiled.maps.kernel import GROUPS, LANES, Passing, kernel
from leverage_abm.compiled.rules.rule_records import RuleRecord
from leverage_abm.compiled.rules.rule_states import Compilers, RuleStates
from leverage_abm.compiled.tally import Tally, summary_of
from leverage_abm.compiled.toolkit.records import aligned_zeros, record_size, views
from leverage_abm.compiled.toolkit.vectors import NARROW
from leverage_abm.models.maps.base import bank_fields
from leverage_abm.models.maps.one_stock import shocked

START = -1  # the key of the parameters at the start, beside the steps of the changes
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


class RunBatch:
    """Run i has row `which[i]` of each table of parameters: at the START, and after each change.

    `sets` has all values of each row, or is empty if no run has a rule.

    Attributes:
        series: the job's columns, by run and step.
    """

    def __init__(
        self,
        job: Job,
        tables: Mapping[int, np.ndarray],
        which: np.ndarray,
        sets: Sequence[Mapping[str, Any]],
        compilers: Compilers,
    ) -> None:
        self._job, self._tables, self._runs = job, tables, len(which)
        self._map = module = job.model.map
        batches = math.ceil(len(which) / LANES)
        # Spare lanes repeat the last run.
        lanes = np.minimum(np.arange(batches * LANES), len(which) - 1)
        self._set_at = which[lanes].reshape(batches, GROUPS, NARROW)

        layouts = (module.Parameters, module.State, module.Row, Tally, Passing)
        self._buffers = tuple(
            aligned_zeros(batches, GROUPS, record_size(layout), NARROW) for layout in layouts
        )
        self._given, self._state, _, self._tally, self._passing = map(views, layouts, self._buffers)
        self._tally.running[:], self._tally.synchrony[:] = 1, np.nan
        self._tally.rows[:] = job.steps + 1  # unless the run ends early
        self.series = np.empty((len(job.columns), len(which), job.steps + 1))

        starts = [module.start(module.Parameters(*row)) for row in tables[START].tolist()]
        self._fill(self._state, np.array(starts))
        self._fill(self._given, tables[START])

        is_ruled = any(values["rule"] for values in sets)
        rule_records = aligned_zeros(
            batches, GROUPS if is_ruled else 0, record_size(RuleRecord), NARROW
        )
        self._buffers += (rule_records,)
        self._rule_records = views(RuleRecord, rule_records)
        self._rule_states, self._sets = (
            RuleStates(job, compilers, self._rule_records, len(which)),
            len(sets),
        )
        for place, values in enumerate(sets):
            if values["rule"]:
                self._start(place, values, starts[place], np.flatnonzero(which == place))

    def _start(self, place: int, values: Mapping[str, Any], state: Any, runs: np.ndarray) -> None:
        given = self._map.Parameters(*self._tables[START][place].tolist())
        fields = bank_fields(self._map, state, given, self._map.observe(state, given))
        lanes = np.unravel_index(runs, self._set_at.shape)
        self._rule_records.system_leverage[lanes] = fields["system_leverage"] = fields["leverage"]
        self._rule_states.start_rule(
            place, values, {"step": 0, "last_return": 0.0, **fields}, runs, lanes, 1
        )

    def _act(self, step: int) -> None:
        if step in self._job.changes:
            self._fill(self._given, self._tables[step])
            for place in range(self._sets):
                self._rule_states.change(place, self._job.changes[step])
        state, outflow = self._state, self._passing.outflow
        outflow[:] = 0
        with np.errstate(all="ignore"):  # the lanes of failed runs hold anything
            for shock in self._job.shocks:
                if shock["step"] == step:
                    state.debt[:], state.risk[:], outflow[:] = shocked(
                        state, self._given, outflow, shock
                    )

    def _fill(self, fields: Sequence[np.ndarray], by_set: np.ndarray) -> None:
        for field, column in zip(fields, by_set.T, strict=True):
            field[:] = column[self._set_at]

    def advance(self, noise: Noise, first_column: int) -> Iterator[int]:
        """Gives the number of rows in each stretch, as it is done."""
        job, run_rows = self._job, kernel(self._map)
        places = (first_column + np.arange(len(self._set_at)) * LANES) % noise.period
        columns = np.array([self._map.Row._fields.index(name) for name in job.columns], np.int64)
        # An outflow lasts for one step, so that step is a stretch of its own.
        after_shocks = [min(shock["step"] + 2, job.steps + 1) for shock in job.shocks]
        for first, stop in pairwise(sorted({*job.stops(ROWS_AT_ONCE), *after_shocks})):
            self._act(first - 1)
            numbers = noise.rows(max(first - 1, 0), stop - 1)
            times = (first, stop, job.burn_in_rows)
            run_rows(self._buffers, numbers, places, times, columns, self.series)
            yield stop - first

    def errors(self) -> dict[int, Exception]:
        return self._rule_states.errors()

    def results(self) -> tuple[Columns, np.ndarray, np.ndarray]:
        """The runs' summaries, their numbers of valid rows, and the step of each failure."""
        tally = Tally(*(field.ravel()[: self._runs] for field in self._tally))
        summary = summary_of(tally, self._job.steps + 1 - self._job.burn_in_rows)
        failed_at = np.where(tally.bankrupt > 0, summary["last_step"], np.nan)
        return summary, tally.rows, failed_at[:, None]
