"""Matching the names that people type."""

import difflib
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from leverage_abm.common.errors import InputError


def normalise(name: object) -> str:
    """Drop the differences that do not matter: letter case, hyphens, spaces and subscripts."""
    plain = unicodedata.normalize("NFKC", str(name)).strip().casefold()
    return plain.replace("-", "_").replace(" ", "_")


def nearest(name: object, options: Iterable[str]) -> str | None:
    by_key = {normalise(option): option for option in options}
    matches = difflib.get_close_matches(normalise(name)[:100], by_key, n=1)
    return by_key[matches[0]] if matches else None


def choose(name: object, options: Iterable[str], what: str) -> str:
    """The option that `name` spells, or an error that suggests the nearest."""
    options = list(options)
    for option in options:
        if normalise(option) == normalise(name):
            return option
    guess = nearest(name, options)
    hint = f"Did you mean '{guess}'? " if guess else ""
    raise InputError(
        f"Unknown {what} {reprlib.repr(name)}. {hint}Choose from: {', '.join(options)}."
    )


def with_keys(table: Mapping[str, Any], keys: Iterable[str], what: str) -> dict[str, Any]:
    """Return the table with each key spelt as in `keys`."""
    spelt = {choose(key, keys, what): value for key, value in table.items()}
    if len(spelt) < len(table):
        raise InputError(f"a {what} is given twice, in two spellings. Keep one.")
    return spelt
