"""A sweep's parameter sets, each completed without checking again what they have in common."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from leverage_abm.models.parameters.bank_types import last_part
from leverage_abm.models.parameters.validation import Values, resolve

_STRUCTURE = (
    "banks",
    "markets",
    "n_banks",
    "n_stocks",
    "rule",
    "bank_class",
    "trader_class",
    "regulator_class",
    "count",
    "stocks",
)


@cache
def is_structure(name: str) -> bool:
    """Whether the parameter decides how the rest are read."""
    return last_part(name) in _STRUCTURE


def parameter_sets(columns: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """The columns row by row. With no column there is one set, an empty one."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True) if columns else [()]
    return (dict(zip(columns, row, strict=True)) for row in rows)


def structure_of(swept: Mapping[str, Any]) -> tuple[Any, ...]:
    found = (value for name, value in swept.items() if is_structure(name))
    return tuple(value if isinstance(value, int | str) else id(value) for value in found)


def complete_sets(
    model: str,
    fixed: Mapping[str, Any],
    columns: Mapping[str, np.ndarray],
    owner: type | None = None,
) -> Iterator[Values]:
    """Every parameter's value in each set. The columns' single values are checked already."""
    bases: dict[tuple[Any, ...], Values] = {}
    for swept in parameter_sets(columns):
        if (structure := structure_of(swept)) not in bases:
            bases[structure] = resolve(model, {**fixed, **swept}, owner=owner)
        values = bases[structure] | {n: v for n, v in swept.items() if not is_structure(n)}
        yield values | {name: None for name, value in swept.items() if value == math.inf}
