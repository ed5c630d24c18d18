"""Cutting a sweep into blocks of runs, and running one block."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from leverage_abm.measures.summary import BLANK_SUMMARY, SUMMARY_TYPES
from leverage_abm.parameters import AGENTS
from leverage_abm.runs import Scenario
from leverage_abm.runs.simulation import run_mesa_model
from leverage_abm.sweeps.study import Study, parameter_sets, scenario_at

_ARROW_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64()}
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


def seconds_per_run(study: Study) -> float:
    """A rough guess for the study's slowest run. It sizes blocks, and decides no result."""
    first = study.first
    if first.engine == "compiled":
        return 1e-6 + 5e-9 * first.steps
    per_step = 2e-5
    if first.model.name == AGENTS:
        swept = study.design.columns
        stocks, banks = (max(swept.get(n, [first.parameters[n]])) for n in ("n_stocks", "n_banks"))
        banks = max([banks, *(len(listed or ()) for listed in swept.get("banks", ()))])
        per_step = 8e-5 + banks * (3e-5 + 4e-9 * stocks**2) + 5e-11 * stocks**3
    return 1e-3 + per_step * first.steps * (3 if study.classes else 1)


def plan_layout(study: Study, processes: int, threads: int) -> Layout:
    """Blocks of about a second, and at least four for each of several processes."""
    runs = _BLOCK_SECONDS * max(1, threads // 2) / seconds_per_run(study)
    if study.first.engine == "compiled":
        runs = max(runs, 64 * threads)  # fewer would leave lanes empty
    if processes > 1:
        runs = min(runs, len(study) / (4 * processes))
    runs = int(min(max(runs, 1), _MOST_RUNS))
    seeds = len(study.seeds)
    seeds_per_block = math.ceil(seeds / math.ceil(seeds / min(runs, _MOST_SEEDS)))
    return Layout(len(study.design), seeds, runs // seeds_per_block, seeds_per_block)


@dataclass(frozen=True)
class Block:
    """All that a worker needs to run its part of a study."""

    index: int
    first: Scenario
    fixed: dict[str, Any]
    swept: dict[str, np.ndarray]
    seeds: list[int]
    runs: np.ndarray

    @classmethod
    def of(cls, study: Study, layout: Layout, index: int) -> "Block":
        sets, seeds = layout.rectangle(index)
        chosen = [study.seeds[seed] for seed in seeds]
        return cls(
            index, study.first, study.fixed, study.design.at(sets), chosen, layout.runs(index)
        )

    def run(self, threads: int = 1) -> pa.Table:
        compiled = self.first.engine == "compiled"
        columns = self._run_compiled(threads) if compiled else self._run_on_mesa()
        return pa.table({"run": self.runs, **columns}, schema=SCHEMA)

    def _run_compiled(self, threads: int) -> dict[str, Any]:
        from leverage_abm.compiled import map_engine as compiled

        first = self.first
        model: Any = first.model
        sets = len(self.runs) // len(self.seeds)
        table = compiled.parameter_table(model, first.parameters | self.swept, sets)
        columns = compiled.summarise(
            model, table, self.seeds, first.steps, first.burn_in_rows, threads
        )
        return {**columns, "error": pa.nulls(len(self.runs), pa.string())}

    def _run_on_mesa(self) -> dict[str, Any]:
        rows = []
        for swept in parameter_sets(self.swept):
            scenario = scenario_at(self.first, self.fixed | swept)
            rows += [_summary_or_error(replace(scenario, seed=seed)) for seed in self.seeds]
        return {name: [row.get(name) for row in rows] for name in SCHEMA.names[1:]}


def _summary_or_error(scenario: Scenario) -> dict[str, Any]:
    try:
        return run_mesa_model(scenario)[1]
    except (Exception, SystemExit) as error:  # a user's class may raise anything
        message = f"{type(error).__name__}: {error}".encode(errors="replace").decode()
        return BLANK_SUMMARY | {"outcome": "error", "error": message[:1000]}
