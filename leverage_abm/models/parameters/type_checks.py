"""The checks of types of bank, and of the values that are set as NAME.PARAMETER."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.parameters.bank_types import (
    MOST_BANKS,
    ROUNDING,
    TYPE,
    entries_of,
    listed_entries,
    size_of,
)


def dotted_parameters(keys: Iterable[str], known: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Return those that the `keys` name. `known` has an entry's parameters by any spelling."""
    found: dict[str, Parameter] = {}
    for entry, _, typed in (key.strip().rpartition(".") for key in keys):
        if own := known.get(normalise(typed)):
            name, alias, symbol = (
                f"{entry}.{one}" if one else "" for one in (own.name, own.alias, own.symbol)
            )
            found.setdefault(normalise(name), replace(own, name=name, alias=alias, symbol=symbol))
    return {one.name: one for one in found.values()}


def check_types(values: Mapping[str, Any]) -> None:
    """Refuse counts and shares that do not add up."""
    sizes = [(entry, size_of(entry, values)) for entry in listed_entries(values)]
    shares = [(entry, size) for entry, size in sizes if size.get("share") is not None]
    if (count := sum(size.get("count", 1) for _, size in sizes)) > MOST_BANKS:
        raise InputError(
            f"The counts make {count:,} banks, and the limit is {MOST_BANKS:,}. Lower them."
        )
    for entry, size in shares:
        name = repr(entry["name"]) if "name" in entry else "An entry of banks"
        if "initial_equity" not in values:
            raise InputError(
                f"{name} has a share, but here banks have their own equity. Remove it."
            )
        if "initial_equity" in entry:
            raise InputError(f"{name} has both a share and an initial_equity. Keep one.")
        if size["share"] and size.get("count") == 0:
            raise InputError(f"{name} has a share, and no bank to take it. Raise its count.")
    total = math.fsum(size["share"] for _, size in shares)
    has_takers = any(size.get("share") is None and size.get("count", 1) for _, size in sizes)
    if shares and (total > 1 + ROUNDING or (total < 1 - ROUNDING and not has_takers)):
        raise InputError(
            f"The banks' shares sum to {total:.10g}. Make that 1, or keep it below 1 and give one "
            "entry no share, so that it takes the rest."
        )
    if not count:
        raise InputError("Every count is 0, so there is no bank. Raise one.")
    names = {normalise(entry.get("name")) for entry in values["banks"]}
    for bank in (bank for bank in entries_of(values) if TYPE in bank):
        if normalise(bank["name"]) in names:
            raise InputError(f"Two banks are called {bank['name']!r}. Rename one entry of banks.")
