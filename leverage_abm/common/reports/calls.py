"""Values in words, and as the Python call that repeats a study."""

import os
from collections.abc import Mapping
from typing import Any

from leverage_abm.common.parameter import BUILT_IN_RULES, plain

_LONGEST_VALUE = 400


class Code(str):
    """Text that stands in a call as it is, with no quotes."""

    def __repr__(self) -> str:
        return str(self)


def as_code(name: str, value: Any) -> Any:
    """Return a keyword's value for a call. A class stands by its name, and data by the keyword."""
    if isinstance(value, Mapping):
        return {key: as_code(str(key), item) for key, item in value.items()}
    if hasattr(value, "shape") and value.shape:
        return Code(name)
    value = os.fspath(value) if isinstance(value, os.PathLike) else plain(value)
    if name == "seeds" and isinstance(value, list) and value == list(range(len(value))):
        return len(value)
    if isinstance(value, str) and (
        name.endswith("_class") or (name == "rule" and value not in BUILT_IN_RULES)
    ):
        return Code(value.removesuffix(" (own)"))
    return Code(name) if len(repr(value)) > _LONGEST_VALUE else value


def call_of(function: str, keywords: Mapping[str, str]) -> str:
    """Return the call, from each keyword's code."""
    lines = "".join(f"    {name}={code},\n" for name, code in keywords.items())
    return f"from leverage_abm import {function}\n\n{function}(\n{lines})"


def values_in_words(values: Mapping[str, Any]) -> str:
    def one(name: str, value: Any) -> str:
        if name in ("banks", "markets") and isinstance(value, list):
            return f"{len(value):,} {name}"
        return f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {plain(value)}"

    return ", ".join(one(name, value) for name, value in values.items())
