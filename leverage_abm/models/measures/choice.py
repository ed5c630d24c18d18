"""From what a user asks to have measured to a list of measures."""

import numbers
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, nearest, normalise
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.built_in import built_in_measures, mean_of
from leverage_abm.models.measures.paths import EACH_PRICE, Measure, columns_of, needs_of
from leverage_abm.models.measures.summary import SUMMARY_TYPES

SUMMARY_NUMBERS = tuple(name for name, kind in SUMMARY_TYPES.items() if kind is not str)
_TAKEN = (*SUMMARY_TYPES, "run", "seed", "error", "engine")


def read_measure(given: Any, model: type[CycleModel]) -> Measure | str:
    """A measure, or the name of a number that the summary has anyway."""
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
    name = choose(given, [*SUMMARY_NUMBERS, *known], "measure")
    return known.get(name, name)


def check_columns(measures: Iterable[Measure], columns: Collection[str]) -> None:
    if missing := [name for name in needs_of(measures) if name not in (*columns, EACH_PRICE)]:
        guess = nearest(missing[0], columns)
        hint = f"Did you mean mean_{guess}?" if guess else "Choose another measure."
        raise InputError(f"These runs have no column {missing[0]} to measure. {hint}")


def name_of(measure: Measure | str) -> str:
    return measure if isinstance(measure, str) else measure.name


def read_measures(
    given: Any, model: type[CycleModel], parameters: Collection[str] = ()
) -> tuple[Measure, ...]:
    """Check what is given: one measure, a list of them, or a mapping that names them."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        found = [_named(str(name), read_measure(one, model)) for name, one in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        given = sorted(given, key=str) if isinstance(given, set | frozenset) else given
        read = [read_measure(one, model) for one in (given if several else [given])]
        found = [one for one in read if isinstance(one, Measure)]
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
