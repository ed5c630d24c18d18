"""A sweep's parameter sets, each completed without checking again what they have in common."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from leverage_abm.models.parameters.validation import Values, resolve

# What these are decides how the rest is read.
STRUCTURE = (
    "banks",
    "markets",
    "n_banks",
    "n_stocks",
    "rule",
    "bank_class",
    "trader_class",
    "regulator_class",
)


def parameter_sets(columns: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """The columns row by row. With no column there is one set, an empty one."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True) if columns else [()]
    return (dict(zip(columns, row, strict=True)) for row in rows)


def structure_of(swept: Mapping[str, Any]) -> tuple[Any, ...]:
    found = (swept[name] for name in STRUCTURE if name in swept)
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
        values = bases[structure] | {n: v for n, v in swept.items() if n not in STRUCTURE}
        if values["max_leverage"] == math.inf:
            values["max_leverage"] = None
        yield values
