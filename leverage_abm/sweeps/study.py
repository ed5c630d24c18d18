"""A sweep that has been checked, and the description by which a folder knows it again."""

import hashlib
import inspect
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from leverage_abm.base import CycleModel
from leverage_abm.errors import InputError
from leverage_abm.files.output import plain
from leverage_abm.parameters import SETTINGS, Parameter, canonical, known_parameters
from leverage_abm.parameters.validation import check_leverage_limit, classes_in, preset_values
from leverage_abm.runs import Scenario, model_class
from leverage_abm.sweeps.design import Design, check_count, count_of, read_design, sized

MOST_MESA_RUNS = 2_000_000
MOST_STEPS = 10**13


@dataclass(frozen=True)
class Study:
    """`first` is the first run's scenario. The others differ from it in the design and seed."""

    first: Scenario
    fixed: dict[str, Any]
    design: Design
    seeds: list[int]

    @classmethod
    def checked(
        cls,
        model: str | type[CycleModel],
        grid: Any,
        seeds: Any,
        preset: str | None,
        fixed: Mapping[str, Any],
        **settings: Any,
    ) -> Self:
        model = model_class(model)
        seeds = _read_seeds(seeds)
        design = read_design(grid, count_of(seeds))
        if "seed" in fixed or "seed" in design.columns:
            raise InputError("A sweep takes seeds, not seed: a count like 40, or a list like [7].")
        known = known_parameters(model.name, fixed, design.columns)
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
        study = cls(first, fixed, replace(design, columns=columns), _check_seeds(seeds))
        study._check_all_sets()
        return study

    def __len__(self) -> int:
        return len(self.design) * len(self.seeds)

    @property
    def classes(self) -> list[type]:
        """The user's own classes in the study."""
        found = classes_in([self.first.model, self.fixed, self.design.columns])
        return [cls for cls in dict.fromkeys(found) if not _is_ours(cls)]

    def _check_all_sets(self) -> None:
        if len(self) * self.first.steps > MOST_STEPS:
            raise InputError(
                f"This sweep has {len(self) * self.first.steps:.1e} steps in all, and the limit "
                f"is {MOST_STEPS:.0e}. Use fewer runs or steps."
            )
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
        first = self.first
        fixed = {n: v for n, v in first.parameters.items() if n not in self.design.columns}
        return {
            "model": first.model.name,
            "steps": first.steps,
            "burn_in": first.burn_in,
            "engine": first.engine,
            "parameters": plain(fixed),
            "changes": plain(first.changes),
            "classes": [[cls.__name__, _code_digest(cls)] for cls in self.classes],
            "seeds": self.seeds,
            "design": "grid" if self.design.is_grid else "table",
            "swept": [[name, labels] for name, labels in self.design.labels().items()],
        }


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


def _read_seeds(seeds: Any) -> Any:
    if np.iterable(seeds) and not isinstance(seeds, str):
        return sized(seeds)
    return range(Parameter(1, name="seeds", at_least=1).check(seeds))


def _check_seeds(seeds: Any) -> list[int]:
    one_seed = replace(SETTINGS["seed"], default=0)
    checked = [one_seed.check(seed) for seed in seeds]
    if not checked or len(set(checked)) < len(checked):
        raise InputError("seeds must list at least one seed, and none twice.")
    return checked


def _check_column(parameter: Parameter, column: list[Any], from_pandas: bool) -> list[Any]:
    if from_pandas and parameter.optional:  # pandas stores None as NaN
        column = [None if isinstance(v, float) and math.isnan(v) else v for v in column]
    if parameter.kind is list:
        return column  # checked with the rest of its set
    return [parameter.check(value) for value in column]


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in ("leverage_abm", "mesa", "builtins", "typing")


def _code_digest(cls: type) -> str:
    """Changes when the class's methods do. A notebook's class has no source file to read."""

    def pieces(thing: Any) -> Iterator[Any]:
        thing = getattr(thing, "fget", getattr(thing, "__func__", thing))
        if inspect.isfunction(thing):
            captured = [thing.__globals__.get(name) for name in thing.__code__.co_names]
            for cell in thing.__closure__ or ():
                with suppress(ValueError):  # a variable that has no value yet
                    captured.append(cell.cell_contents)
            yield from (value for value in captured if isinstance(value, int | float))
            yield from pieces(thing.__code__)
        elif inspect.iscode(thing):
            yield thing.co_code, thing.co_names
            for constant in thing.co_consts:
                yield from pieces(constant)
        elif isinstance(thing, int | float | str | Parameter):
            yield thing

    members = [
        (name, list(pieces(member)))
        for base in cls.__mro__
        if not _is_ours(base)
        for name, member in sorted(vars(base).items())
        if name == "__init__" or not name.startswith("__")
    ]
    return hashlib.sha256(repr(members).encode()).hexdigest()[:16]
