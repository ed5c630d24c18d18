"""From what a user asks to have measured to a list of measures."""

import numbers
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, nearest, normalise
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.built_in import built_in_measures, mean_of
from leverage_abm.models.measures.by_type import BY_TYPE, measure_of_type
from leverage_abm.models.measures.paths import EACH_PRICE, Measure, Paths, columns_of, needs_of
from leverage_abm.models.measures.summary import SUMMARY_TYPES

SUMMARY_NUMBERS = tuple(name for name, kind in SUMMARY_TYPES.items() if kind is not str)
_TAKEN = (*SUMMARY_TYPES, "run", "seed", "error", "engine")


def read_measure(given: Any, model: type[CycleModel], own: Collection[str] = ()) -> Measure | str:
    """A measure, or the name of a number in the summary, to which a user's class adds its `own`."""
    if isinstance(given, Measure):
        return given
    if callable(given):
        named = getattr(given, "func", given)  # a partial has no name of its own
        return Measure(getattr(named, "__name__", type(named).__name__), given, needs=None)
    if not isinstance(given, str):
        raise InputError(f"A measure is a name or a function of a Run, not {reprlib.repr(given)}.")
    known = built_in_measures(model)
    if normalise(given) == "shortfall" and "shortfall" not in known:
        raise InputError(f"The {model.name} model has no shortfall. Use tail_loss.")
    for quantity in model.by_stock:  # whether the run has that stock is checked with its values
        if stock := re.fullmatch(rf"mean[ _-]{quantity}[ _-](.+)", given.strip(), re.I):
            return mean_of(f"{quantity}_{stock[1]}")
    entry, _, kind = given.strip().rpartition(".")
    if entry and model.has_agents and given not in own:
        return measure_of_type(entry, choose(kind, BY_TYPE, "measure of a type of bank"))
    name = choose(given, [*SUMMARY_NUMBERS, *own, *known], "measure")
    return name if name in own else known.get(name, name)


def _in_summary(name: str, paths: Paths) -> np.ndarray:
    return paths.summary.get(name, np.full(len(paths.summary["outcome"]), np.nan))


def check_measures(
    measures: Collection[Measure], columns: Collection[str], values: Mapping[str, Any]
) -> None:
    """Refuse a measure that runs with these `columns` and `values` cannot have."""
    names = [entry["name"] for entry in values.get("banks") or () if "name" in entry]
    for measure in (measure for measure in measures if measure.of_type):
        if not names:
            raise InputError(f"{measure.name} needs an entry of banks with that name. Add one.")
        choose(measure.of_type, names, "name of banks")
    if missing := [name for name in needs_of(measures) if name not in (*columns, EACH_PRICE)]:
        guess = nearest(missing[0], columns)
        hint = f"Did you mean mean_{guess}?" if guess else "Choose another measure."
        raise InputError(f"These runs have no column {missing[0]} to measure. {hint}")


def name_of(measure: Measure | str) -> str:
    return measure if isinstance(measure, str) else measure.name


def read_measures(
    given: Any, model: type[CycleModel], parameters: Collection[str] = (), own: Collection[str] = ()
) -> tuple[Measure, ...]:
    """Check what is given: one measure, a list of them, or a mapping that names them."""
    given = () if given is None else given
    if isinstance(given, Mapping):
        found = [_named(str(name), read_measure(one, model, own)) for name, one in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        given = sorted(given, key=str) if isinstance(given, set | frozenset) else given
        read = [read_measure(one, model, own) for one in (given if several else [given])]
        found = [one for one in read if isinstance(one, Measure)]
    if clashes := {*_TAKEN, *parameters} & {*own}:
        raise InputError(f"summarise gives {min(clashes)}, which the table has already. Rename it.")
    found = [Measure(name, partial(_in_summary, name), needs=()) for name in own] + found
    seen = {*_TAKEN, *parameters}
    for column in columns_of(found):
        if column in seen:
            raise InputError(
                f"The table already has a column {column}. Name the measure differently, as in "
                "measures={'other_name': function}."
            )
        seen.add(column)
    return tuple(found)


def _named(name: str, measure: Measure | str) -> Measure:
    if isinstance(measure, str):
        raise InputError(f"{measure} is in every table, under that name. Leave it out of measures.")
    return replace(measure, name=name)


def as_number(value: Any) -> float:
    """What a user's function returned."""
    if value is None:
        raise TypeError("it returned None. A measure must return one number, which may be NaN.")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"it returned a {type(value).__name__}. A measure must return one number.")
    return float(value)
