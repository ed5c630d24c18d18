"""Which parameter sets a sweep visits: every combination in a grid, or the rows of a table."""

import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise, with_keys
from leverage_abm.common.parameter import Parameter, plain
from leverage_abm.models.parameters.bank_types import last_part

MOST_RUNS = 20_000_000
_MOST_TELLING = 20_000  # more than any check has the time for

_RANGE = (
    Parameter(0.0, name="start"),
    Parameter(0.0, name="stop"),
    Parameter(1, name="count", at_least=1),
    Parameter("linear", name="scale", choices=("linear", "log")),
)


@dataclass(frozen=True)
class Design:
    """A sweep's parameter sets: a grid, whose last parameter varies fastest, or a table's rows."""

    is_grid: bool
    columns: dict[str, list[Any]]

    def __len__(self) -> int:
        lengths = [len(column) for column in self.columns.values()]
        return math.prod(lengths) if self.is_grid else lengths[0]

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: _as_array(column) for name, column in self.columns.items()}

    def at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's values at these points."""
        places: Any = [points] * len(self.columns)
        if self.is_grid and self.columns:
            places = np.unravel_index(points, [len(column) for column in self.columns.values()])
        return {n: array[at] for (n, array), at in zip(self._arrays.items(), places, strict=True)}

    def telling_points(self, first: Collection[str] = ()) -> Iterator[int]:
        """Points with each value of each column, soonest for the columns `first`; then others."""
        rng, seen = np.random.default_rng(0), set()

        def ends_first(count: int) -> np.ndarray:
            some = rng.choice(count, min(count, _MOST_TELLING), replace=False)
            return pd.unique(np.concatenate([[count - 1, 0], some]))

        if self.is_grid and self.columns:
            lengths = [len(column) for column in self.columns.values()]
            orders = [ends_first(length) for length in lengths]
            diagonal = [np.resize(order, max(map(len, orders))) for order in orders]
            covering = [np.ravel_multi_index(diagonal, lengths)]
        else:
            columns = sorted(self.labels().items(), key=lambda item: item[0] not in first)
            firsts = (pd.Series(column).drop_duplicates().index.to_numpy() for _, column in columns)
            covering = [places[ends_first(len(places))] for places in firsts]
        for point in np.concatenate([*covering, ends_first(len(self))]).tolist():
            if point not in seen:
                seen.add(point)
                yield point

    def labels(self, classes: Mapping[type, str] | None = None) -> dict[str, list[Any]]:
        """The columns as a table shows them: a class by its label, a list of banks as JSON."""

        def label(value: Any) -> Any:
            shown = plain(value, classes)
            return json.dumps(shown) if isinstance(value, list) else shown

        labels = {
            name: list(map(label, column)) if self._arrays[name].dtype == object else column
            for name, column in self.columns.items()
        }
        for name in [name for name in labels if last_part(name) == "rule"]:  # as folders have it
            labels[name] = [rule or "none" for rule in labels[name]]
        return labels


def _as_array(column: list[Any]) -> np.ndarray:
    if set(map(type, column)) in ({float}, {int}, {bool}):
        return np.array(column)
    return np.fromiter(column, dtype=object, count=len(column))


def check_count(runs: int, limit: int = MOST_RUNS, kind: str = "") -> None:
    if runs > limit:
        raise InputError(
            f"This sweep has {runs:,} runs, and the limit{kind} is {limit:,}. "
            "Use fewer values or seeds, or split it into several sweeps."
        )


def read_design(grid: Any, seeds: int, check_runs: Callable[[int], None] = check_count) -> Design:
    """A user's grid or DataFrame, its size checked before anything is built from it."""
    if isinstance(grid, pd.DataFrame):
        check_runs(len(grid) * seeds)
        if grid.empty or not grid.columns.is_unique:
            raise InputError("The DataFrame needs a row for each set, and each column only once.")
        return Design(False, {name: grid[name].tolist() for name in grid})
    if not isinstance(grid, Mapping):
        raise InputError(
            "The grid must map parameters to lists of values, or be a DataFrame with a "
            "parameter set in each row."
        )
    axes = {name: _read_axis(name, values) for name, values in grid.items()}
    check_runs(math.prod(map(count_of, axes.values())) * seeds)
    return Design(True, {name: _axis_values(axis) for name, axis in axes.items()})


def count_of(values: Any) -> int:
    if isinstance(values, dict):
        return values["count"]
    if isinstance(values, range):  # len() overflows on a huge one
        return max(0, -((values.start - values.stop) // values.step))
    return len(values)


def sized(values: Iterable[Any]) -> Any:
    """Return the values with a length, even if they come from an endless generator."""
    if isinstance(values, set | frozenset):
        return sorted(values, key=lambda value: (isinstance(value, str), value))
    return values if isinstance(values, Sized) else list(islice(values, MOST_RUNS + 1))


def _read_axis(name: str, values: Any) -> Any:
    if isinstance(values, Mapping):
        with blaming(f"In the grid's {name}"):
            if {"step", "by"} & set(map(normalise, values)):
                raise InputError("a range has no step. Give count, the number of values.")
            spec = {"scale": "linear"} | with_keys(dict(values), [p.name for p in _RANGE], "key")
            if len(spec) < len(_RANGE):
                raise InputError("a range needs start, stop and count.")
            spec = {part.name: part.check(spec[part.name]) for part in _RANGE}
            if spec["scale"] == "log" and not min(spec["start"], spec["stop"]) > 0:  # type: ignore[operator]
                raise InputError("a log scale needs start and stop above 0.")
        return spec
    is_one_value = isinstance(values, str | type | pd.DataFrame) or not np.iterable(values)
    values = [values] if is_one_value else sized(values)
    if not count_of(values):
        raise InputError(f"The grid gives {name} no values. List at least one.")
    return values


def _axis_values(axis: Any) -> list[Any]:
    if not isinstance(axis, dict):
        return axis.tolist() if hasattr(axis, "tolist") else list(axis)
    space = np.geomspace if axis["scale"] == "log" else np.linspace
    with np.errstate(all="ignore"):  # a range that overflows is refused with its parameter
        values = space(axis["start"], axis["stop"], axis["count"])
        if axis["scale"] == "linear":
            values[np.abs(values) < 1e-14 * np.abs(values).max()] = 0
    # Without the rounding a table would show 0.07 as 0.06999999999999999.
    return [float(f"{value:.14g}") for value in values.tolist()]
