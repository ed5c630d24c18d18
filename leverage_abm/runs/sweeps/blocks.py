"""Cutting a sweep into blocks of runs, and running one block."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np
import pyarrow as pa

from leverage_abm.models.measures.paths import (
    Measure,
    columns_of,
    equity_steps_of,
    needs_of,
    needs_runs,
)
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters.bank_types import last_part
from leverage_abm.models.parameters.limits import compiled_step_seconds, runs_an_array
from leverage_abm.models.parameters.sets import complete_sets
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.runs import Scenario
from leverage_abm.runs.sweeps.rows import compiled_rows, mesa_row
from leverage_abm.runs.sweeps.study import Study

_ARROW_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
SCHEMA = pa.schema(
    [
        (name, _ARROW_TYPES[kind])
        for name, kind in {"run": int, **SUMMARY_TYPES, "error": str}.items()
    ]
)

_BLOCK_SECONDS = 1.0
_MOST_RUNS, _MOST_SEEDS = 2**17, 256  # bound a compiled block's memory


@dataclass(frozen=True)
class Layout:
    """Blocks are rectangles of parameter sets by seeds. Run r is set r // seeds, seed r % seeds."""

    sets: int
    seeds: int
    sets_per_block: int
    seeds_per_block: int

    @property
    def _across(self) -> int:
        return math.ceil(self.seeds / self.seeds_per_block)

    def __len__(self) -> int:
        return math.ceil(self.sets / self.sets_per_block) * self._across

    def rectangle(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        row, column = divmod(block, self._across)
        first_set, first_seed = row * self.sets_per_block, column * self.seeds_per_block
        return (
            np.arange(first_set, min(first_set + self.sets_per_block, self.sets)),
            np.arange(first_seed, min(first_seed + self.seeds_per_block, self.seeds)),
        )

    def runs(self, block: int) -> np.ndarray:
        sets, seeds = self.rectangle(block)
        return (sets[:, None] * self.seeds + seeds).ravel()


def schema_with(measures: Iterable[Measure]) -> pa.Schema:
    *summary, error = SCHEMA
    return pa.schema([*summary, *((name, pa.float64()) for name in columns_of(measures)), error])


def seconds_per_run(study: Study) -> float:
    """A rough guess for the study's slowest run. It sizes blocks, and decides no result."""
    first, stocks, banks = study.first, study.largest("n_stocks"), study.largest("n_banks")
    if first.engine == "compiled":
        per_step = 5e-9 + 2e-8 * bool(study.measures)
        if rules_in(first.parameters) or "rule" in map(last_part, study.design.columns):
            per_step += 4e-8 * max(banks, 1)
        if first.has_agents:
            usual = first.parameters.get("portfolio_rule")
            rules = study.design.columns.get("portfolio_rule", [usual])
            per_step += compiled_step_seconds(banks, stocks, "optimal" in rules)
        per_step *= 4 if study.has_bank_array else 1
        return 1e-6 + per_step * first.steps + 5e-4 * needs_runs(study.measures)
    per_step = 2e-5
    if first.has_agents:
        per_step = 8e-5 + banks * (3e-5 + 4e-9 * stocks**2) + 5e-11 * stocks**3
    return 1e-3 + per_step * first.steps * (3 if study.classes else 1)


def plan_layout(study: Study, processes: int, threads: int) -> Layout:
    """Blocks of about a second, and at least four for each of several processes."""
    runs = _BLOCK_SECONDS * max(1, threads // 2) / seconds_per_run(study)
    if study.first.engine == "compiled":  # fewer would leave lanes or threads empty
        lanes = 8 if study.first.has_agents else 64
        runs = max(runs, lanes * threads)
    if processes > 1:
        runs = min(runs, len(study) / (4 * processes))
    if study.first.engine == "compiled" and study.has_bank_array:
        at_once = runs_an_array(study.largest("n_banks"), study.largest("n_stocks"))
        runs = max(runs, min(at_once, math.ceil(len(study) / processes)))
    runs = int(min(max(runs, 1), _MOST_RUNS))
    seeds = len(study.seeds)
    most_seeds = runs if study.has_bank_array else min(runs, _MOST_SEEDS)
    seeds_per_block = math.ceil(seeds / math.ceil(seeds / most_seeds))
    return Layout(len(study.design), seeds, runs // seeds_per_block, seeds_per_block)


@dataclass(frozen=True)
class Block:
    """All that a worker needs to run its part of a study.

    If `paired`, each parameter set has its own seed in `seeds`.
    """

    index: int
    first: Scenario
    fixed: dict[str, Any]
    swept: dict[str, np.ndarray]
    seeds: list[int]
    runs: np.ndarray
    measures: tuple[Measure, ...] = ()
    paired: bool = False

    @classmethod
    def of(cls, study: Study, layout: Layout, index: int) -> "Block":
        sets, seeds = layout.rectangle(index)
        swept, runs = study.design.at(sets), layout.runs(index)
        chosen = swept.pop("seed").tolist() if study.paired else [study.seeds[at] for at in seeds]
        return cls(
            index, study.first, study.fixed, swept, chosen, runs, study.measures, study.paired
        )

    def run(self, threads: int = 1) -> pa.Table:
        schema = schema_with(self.measures)
        columns: dict[str, Any]
        if self.first.engine == "compiled":
            columns = {"error": pa.nulls(len(self.runs), pa.string())} | self._run_compiled(threads)
        else:
            rows = [mesa_row(scenario, self.measures) for scenario in self._scenarios()]
            columns = {name: [row.get(name) for row in rows] for name in schema.names[1:]}
        return pa.table({"run": self.runs, **columns}, schema=schema)

    def _scenarios(self) -> Iterator[Scenario]:
        sets = complete_sets(self.first.model.name, self.fixed, self.swept, self.first.model)
        if self.paired:  # a table of seeds alone has one set
            pairs: Any = zip(cycle(sets), self.seeds)
        else:
            pairs = product(sets, self.seeds)
        return (replace(self.first, parameters=values, seed=seed) for values, seed in pairs)

    def _run_compiled(self, threads: int) -> dict[str, Any]:
        from leverage_abm.runs.replay import engine_of, job_of

        first, whole = self.first, needs_runs(self.measures)
        job = job_of(
            first,
            fixed={name: first.parameters[name] for name in self.fixed},
            swept=self.swept,
            seeds=self.seeds,
            paired=self.paired,
            columns=needs_of(self.measures),
            all_columns=whole,
            equity_steps=equity_steps_of(self.measures),
        )
        scenarios = list(self._scenarios()) if whole else []
        reduce = partial(compiled_rows, self.measures, scenarios)
        return engine_of(first).run_job(job, reduce, threads)
