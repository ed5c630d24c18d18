"""A sweep that has been checked, and the description by which a folder knows it again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from leverage_abm.base import CycleModel
from leverage_abm.errors import InputError
from leverage_abm.files.output import plain
from leverage_abm.parameters import SETTINGS, Parameter, canonical, known_parameters, normalise
from leverage_abm.parameters.validation import check_leverage_limit, classes_in, preset_values
from leverage_abm.runs import Scenario, model_class
from leverage_abm.runs.scenario import can_compile
from leverage_abm.subclasses import is_ours, warn_of_slips
from leverage_abm.sweeps.design import MOST_RUNS, Design, check_count, count_of, read_design, sized

MOST_MESA_RUNS = 2_000_000
MOST_STEPS = 10**13


@dataclass(frozen=True)
class Study:
    """`first` is the first run's scenario. The others differ from it in the design and seed."""

    first: Scenario
    fixed: dict[str, Any]
    design: Design
    seeds: list[int]
    any_engine: bool = False  # the caller left the engine open

    @classmethod
    def checked(
        cls,
        model: str | type[CycleModel],
        grid: Any,
        seeds: Any,
        preset: str | None,
        fixed: Mapping[str, Any],
        most_runs: tuple[int, str] = (MOST_RUNS, ""),
        **settings: Any,
    ) -> Self:
        model = model_class(model)
        seeds = _read_seeds(seeds)
        for name in {"record_every", "record_banks"} & set(map(normalise, fixed)):
            raise InputError(f"A sweep keeps no series, so it takes no {name}. Remove it.")
        check_runs = partial(_check_runs, model, fixed, settings, most_runs)
        design = read_design(grid, count_of(seeds), check_runs)
        if "seed" in fixed or "seed" in design.columns:
            raise InputError("A sweep takes seeds, not seed: a count like 40, or a list like [7].")
        known = known_parameters(model.name, fixed, _with_classes(design.columns))
        fixed = canonical(model.name, fixed, known)
        columns = canonical(model.name, design.columns, known)
        for name in fixed.keys() & columns.keys():
            raise InputError(f"{name} is both fixed and in the grid. Keep one.")
        columns = {
            name: _check_column(known[name], column, isinstance(grid, pd.DataFrame))
            for name, column in columns.items()
        }
        fixed = preset_values(model.name, preset) | fixed
        first_set = fixed | {name: column[0] for name, column in columns.items()}
        first = Scenario.checked(model, first_set, seed=0, record_every=0, **settings)
        any_engine = SETTINGS["engine"].check(settings.get("engine", "mesa")) == "auto"
        study = cls(first, fixed, replace(design, columns=columns), _check_seeds(seeds), any_engine)
        study._check_all_sets()
        warn_of_slips(study.classes)
        return study

    def __len__(self) -> int:
        return len(self.design) * len(self.seeds)

    @cached_property
    def classes(self) -> list[type]:
        """The user's own classes in the study."""
        found = classes_in([self.first.model, self.fixed, _with_classes(self.design.columns)])
        return [cls for cls in dict.fromkeys(found) if not is_ours(cls)]

    def _check_all_sets(self) -> None:
        on_mesa = self.first.engine == "mesa"
        if on_mesa:
            check_count(len(self), MOST_MESA_RUNS, " for the Mesa engine")
        elif (
            "max_leverage" not in self.design.columns and not self.first.parameters["max_leverage"]
        ):
            return  # only a leverage limit can set a map's parameters at odds
        for swept in parameter_sets(self.design.at(np.arange(len(self.design)))):
            try:
                if on_mesa:
                    scenario_at(self.first, self.fixed | swept)
                else:
                    check_leverage_limit(self.first.parameters | swept)
            except InputError as error:
                raise InputError(f"At {describe_set(swept)}: {error}") from None

    def description(self) -> dict[str, Any]:
        """All that decides the results, as JSON can hold it."""
        from leverage_abm.sweeps.identity import describe

        return describe(self)


def scenario_at(first: Scenario, parameters: Mapping[str, Any]) -> Scenario:
    return Scenario.checked(
        first.model,
        parameters,
        steps=first.steps,
        seed=0,
        burn_in=first.burn_in,
        changes=first.changes,
        record_every=0,
        record_banks=False,
    )


def parameter_sets(columns: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """The columns row by row. With no column there is one set, an empty one."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True) if columns else [()]
    return (dict(zip(columns, row, strict=True)) for row in rows)


def describe_set(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={plain(value)}" for name, value in values.items())[:300]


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
