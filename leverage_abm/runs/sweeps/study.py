"""A sweep that has been checked."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from operator import length_hint
from typing import Any, Self

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter, describe_set, own_parameters
from leverage_abm.common.reading import Reading, distinct
from leverage_abm.common.subclasses import is_bank_array, is_ours
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.built_in import CRASH, with_crash_size
from leverage_abm.models.measures.choice import check_measures, read_measures
from leverage_abm.models.measures.paths import Measure, needs_runs
from leverage_abm.models.parameters import CONSTANT, SETTINGS, canonical, known_parameters
from leverage_abm.models.parameters.bank_types import last_part, listed_entries
from leverage_abm.models.parameters.population import bank_count, stock_count
from leverage_abm.models.parameters.sets import (
    complete_sets,
    is_structure,
    parameter_sets,
    structure_of,
)
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.models.parameters.validation import (
    LINKED,
    check_together,
    classes_in,
    preset_values,
)
from leverage_abm.models.slips import refuse_slips
from leverage_abm.runs import Scenario, model_class
from leverage_abm.runs.audit import Auditor
from leverage_abm.runs.engines import can_run_compiled
from leverage_abm.runs.scenario import can_compile, pick_engine
from leverage_abm.runs.simulation import own_summary_names
from leverage_abm.runs.sweeps.design import (
    MOST_RUNS,
    Design,
    check_count,
    count_of,
    read_design,
    sized,
)

MOST_MESA_RUNS = 2_000_000
MOST_STEPS = 10**13
MOST_MEASURED_STEPS = 1_000_000  # a measure holds whole series
_FEWEST_TELLING, _MOST_TRIED = 32, 400


@dataclass(frozen=True)
class Study:
    """A checked sweep. Its runs differ from the `first` only in the design and the seed."""

    first: Scenario
    fixed: dict[str, Any]
    design: Design
    seeds: list[int]
    any_engine: bool = False  # the caller left the engine open
    measures: tuple[Measure, ...] = ()
    readings: list[Reading] = field(default_factory=list)

    @classmethod
    def checked(
        cls,
        model: str | type[CycleModel],
        grid: Any,
        seeds: Any,
        preset: str | None,
        fixed: Mapping[str, Any],
        most_runs: tuple[int, str] = (MOST_RUNS, ""),
        measures: Any = None,
        crash_size: float = CRASH,
        **settings: Any,
    ) -> Self:
        model = model_class(model)
        seeds = _read_seeds(seeds)
        if unwanted := {"record_every", "record_banks"} & set(map(normalise, fixed)):
            raise InputError(f"A sweep keeps no series, so it takes no {min(unwanted)}. Remove it.")
        check_runs = partial(_check_runs, model, fixed, settings, most_runs)
        design = read_design(grid, count_of(seeds), check_runs)
        design, own_seeds = _without_seeds(design, seeds, fixed)
        fixed, design, readings = _with_tables_read(model.name, fixed, design)
        known = known_parameters(
            model.name,
            fixed,
            _with_classes(design.columns),
            dict.fromkeys(design.columns),
            {"model": model},
        )
        fixed = canonical(model.name, fixed, known)
        columns = canonical(model.name, design.columns, known)
        if clashes := fixed.keys() & columns.keys():
            raise InputError(f"{min(clashes)} is both fixed and in the grid. Keep one.")
        columns = {
            name: _check_column(known[name], column, isinstance(grid, pd.DataFrame))
            for name, column in columns.items()
        }
        fixed = preset_values(model.name, preset) | fixed
        first_set = fixed | {name: column[0] for name, column in columns.items()}
        first = Scenario.checked(model, first_set, seed=0, record_every=0, **settings)
        engine = SETTINGS["engine"].check(settings.get("engine", "mesa"))
        design = replace(design, columns=columns | own_seeds)
        size = SETTINGS["crash_size"].check(crash_size)
        study = cls(first, fixed, design, _check_seeds(seeds), engine == "auto", (), readings)
        engine = pick_engine(engine, model, study.classes, study.largest("n_stocks"))
        study = replace(study, first=replace(first, engine=engine))
        refuse_slips(study.classes)
        own = own_summary_names(study._structures(), engine)
        measures = read_measures(measures, model, known, own)
        study = replace(study, measures=tuple(with_crash_size(one, size) for one in measures))
        if any(one.needs != () for one in measures) and first.steps > MOST_MEASURED_STEPS:
            raise InputError(
                f"A sweep with measures takes at most {MOST_MEASURED_STEPS:,} steps a run. "
                "Use fewer steps and more seeds."
            )
        study._check_all_sets()
        for point in islice(design.telling_points(), _MOST_TRIED if model.name == CONSTANT else 0):
            model.check_values(study._scenario_of(point, 0).parameters, first.steps)
        return study

    def on_working_engine(self, auditor: Auditor | None = None) -> Self:
        """Build the kernel and audit the rules. That is slow, so every check comes first."""
        if self.first.engine != "compiled":
            return self
        sample = (self._scenario_of(*run) for run in self.telling_runs())
        kinds, swept = list(self._structures()), self.design.columns
        if can_run_compiled(kinds, sample, swept, auditor or Auditor(), self.any_engine):
            return self
        check_count(len(self), MOST_MESA_RUNS, " for the Mesa engine")
        return replace(self, first=replace(self.first, engine="mesa"))

    def telling_runs(self) -> Iterator[tuple[int, int]]:
        """Points and seeds: each set once, and then other seeds of them, in a sweep of few sets."""
        own = {"rule", *(name for cls in self.classes for name in own_parameters(cls))}
        for turn in range(min(len(self.seeds), math.ceil(_FEWEST_TELLING / len(self.design)))):
            for order, point in enumerate(self.design.telling_points(own)):
                yield point, self.seeds[(order + turn) % len(self.seeds)]

    def _scenario_of(self, point: int, seed: int) -> Scenario:
        swept = self.design.at(np.array([point]))
        seed = int(swept.pop("seed", [seed])[0])
        values = next(complete_sets(self.first.model.name, self.fixed, swept, self.first.model))
        return replace(self.first, parameters=values, seed=seed)

    def _structures(self) -> Iterator[Scenario]:
        """The first scenario, and one more for each choice of rules that the design has."""
        yield self.first
        if {*map(last_part, self.design.columns)} & {"rule", "banks", "bank_class"}:
            columns = self.design.at(np.arange(len(self.design)))
            columns.pop("seed", None)
            by_structure = {structure_of(swept): swept for swept in parameter_sets(columns)}
            for swept in by_structure.values():
                yield replace(scenario_at(self.first, self.fixed | swept), engine="compiled")

    def __len__(self) -> int:
        return len(self.design) * len(self.seeds)

    @cached_property
    def classes(self) -> list[type]:
        """The user's own classes in the study."""
        found = classes_in([self.first.model, self.fixed, _with_classes(self.design.columns)])
        return [cls for cls in dict.fromkeys(found) if not is_ours(cls)]

    @property
    def has_bank_array(self) -> bool:
        return any(map(is_bank_array, self.classes))

    @property
    def has_own_code(self) -> bool:
        return bool(self.classes) or needs_runs(self.measures)

    @property
    def paired(self) -> bool:
        """Whether each parameter set has a seed of its own."""
        return "seed" in self.design.columns

    def largest(self, count: str) -> int:
        """The most banks or stocks in any set."""
        first, swept = self.first.parameters, self.design.columns
        most = bank_count(first) if count == "n_banks" else stock_count(first)
        listed = swept.get("banks", ()) if count == "n_banks" else ()
        if count == "n_banks":
            most += sum(max(column) for name, column in swept.items() if name.endswith(".count"))
        lengths = (one.count("{") if isinstance(one, str) else length_hint(one) for one in listed)
        return max([most, *swept.get(count, ()), *lengths])

    def _check_all_sets(self) -> None:
        first, names = self.first, self.design.columns.keys()
        if first.engine == "mesa":
            check_count(len(self), MOST_MESA_RUNS, " for the Mesa engine")
        given = (first.parameters, *first.changes.values(), *listed_entries(first.parameters))
        linked = names & LINKED or any("." in name for name in names)
        linked = linked or any(one.get("max_leverage") for one in given)
        if not (linked or any(map(is_structure, names))):
            check_measures(self.measures, first.columns, first.parameters)
            return
        columns = self.design.at(np.arange(len(self.design)))
        columns.pop("seed", None)
        complete, seen = complete_sets(first.model.name, self.fixed, columns, first.model), set()
        for swept in parameter_sets(columns):
            try:
                if (structure := structure_of(swept)) not in seen:
                    seen.add(structure)
                    scenario = scenario_at(first, self.fixed | swept)
                    check_measures(self.measures, scenario.columns, scenario.parameters)
                values = next(complete)
                if linked:
                    for change in ({}, *first.changes.values()):
                        check_together(first.model.name, values := values | change)
            except InputError as error:
                raise InputError(f"At {describe_set(swept)}: {error}") from None


def scenario_at(first: Scenario, parameters: Mapping[str, Any]) -> Scenario:
    return Scenario.checked(
        first.model,
        parameters,
        steps=first.steps,
        seed=0,
        burn_in=first.burn_in,
        changes=first.changes,
        shocks=[shock for shock in first.shocks if shock["step"] < first.steps],
        record_every=0,
        record_banks=False,
    )


def _with_classes(columns: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """The columns that may hold a class. Searching millions of numbers would take seconds."""
    return {n: column for n, column in columns.items() if set(map(type, column)) - {float, int}}


def _check_runs(
    model: type[CycleModel],
    fixed: Mapping[str, Any],
    settings: Mapping[str, Any],
    most_runs: tuple[int, str],
    runs: int,
) -> None:
    check_count(runs, *most_runs)
    engine = SETTINGS["engine"].check(settings.get("engine", "mesa"))
    if engine == "mesa" or not can_compile(model, fixed):
        check_count(runs, MOST_MESA_RUNS, " for the Mesa engine")
    steps = SETTINGS["steps"].check(settings.get("steps"))
    steps = model.default_steps if steps is None else steps
    if runs * steps > MOST_STEPS:
        raise InputError(
            f"This sweep has {runs * steps:.1e} steps in all, and the limit is {MOST_STEPS:.0e}. "
            "Use fewer runs or steps."
        )


def _with_tables_read(
    model: str, fixed: Mapping[str, Any], design: Design
) -> tuple[dict[str, Any], Design, list[Reading]]:
    swept = [name for name in design.columns if normalise(name) in ("banks", "markets")]
    firsts = {name: design.columns[name][0] for name in swept}
    values, readings = as_lists({**fixed, **firsts}, model=model)
    columns = dict(design.columns)
    for name in swept:
        read = [as_lists({**fixed, **firsts, name: one}, model=model) for one in columns[name]]
        columns[name] = [lists[name] for lists, _ in read]
        readings += [record for _, records in read for record in records]
    values = {key: values[key] for key in fixed if key in values}
    return values, replace(design, columns=columns), distinct(readings)


def _without_seeds(
    design: Design, seeds: Any, fixed: Mapping[str, Any]
) -> tuple[Design, dict[str, list[int]]]:
    """The design's parameters, and apart from them a table's column of seeds."""
    names = [name for name in design.columns if normalise(name) == "seed"]
    if "seed" in fixed or (names and design.is_grid):
        raise InputError("A sweep takes seeds, not seed: a count like 40, or a list like [7].")
    if not names:
        return design, {}
    if len(names) > 1 or not (isinstance(seeds, range) and seeds == range(1)):
        raise InputError("The table has its own column of seeds. Leave any other seeds out.")
    columns = dict(design.columns)
    own = _check_each(replace(SETTINGS["seed"], default=0), columns.pop(names[0]))
    return replace(design, columns=columns), {"seed": own}


def _read_seeds(seeds: Any) -> Any:
    if np.iterable(seeds) and not isinstance(seeds, str):
        return sized(seeds)
    return range(Parameter(1, name="seeds", at_least=1).check(seeds))


def _check_seeds(seeds: Any) -> list[int]:
    one_seed = replace(SETTINGS["seed"], default=0)
    checked = _check_each(one_seed, list(seeds))
    if not checked or len(set(checked)) < len(checked):
        raise InputError("seeds must list at least one seed, and none twice.")
    return checked


def _check_column(parameter: Parameter, column: list[Any], from_pandas: bool) -> list[Any]:
    if from_pandas and parameter.optional:  # pandas stores None as NaN
        column = [None if isinstance(v, float) and math.isnan(v) else v for v in column]
    if parameter.infinite_is_none:  # pandas would leave None out of a groupby
        return [math.inf if one is None else one for one in _check_each(parameter, column)]
    if parameter.kind is list:
        return column  # checked with the rest of its set
    return _check_each(parameter, column)


def _check_each(parameter: Parameter, values: list[Any]) -> list[Any]:
    kinds = set(map(type, values))
    if kinds == {parameter.kind} and (kinds == {int} or kinds == {float}):
        # Ranges have no holes, so the two ends speak for all. A NaN makes both ends NaN.
        ends = (min, max) if kinds == {int} else (np.min, np.max)
        for end in ends:
            parameter.check(end(values))  # type: ignore[operator]
        return values
    return [parameter.check(value) for value in values]
