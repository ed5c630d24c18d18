"""Sweep files: a scenario file with seeds and a grid."""

from pathlib import Path
from typing import Any

from leverage_abm.errors import InputError, blaming
from leverage_abm.files.documents import read_document
from leverage_abm.parameters import normalise
from leverage_abm.runs.scenario_files import SHARED_KEYS, as_keywords


def read_sweep(path: str | Path) -> dict[str, Any]:
    """A sweep file as keywords: `sweep(**read_sweep(path))`."""
    document = read_document(Path(path))
    with blaming(path):
        if not {"grid", "seeds"} & {normalise(key) for key in document}:
            raise InputError("it has no [grid]. Add one, or run it with `leverage-abm run`.")
        keywords = as_keywords(document, (*SHARED_KEYS, "seeds", "grid", "measures"))
        keywords.setdefault("grid", {})
        if not isinstance(keywords["grid"], dict):
            raise InputError("grid must be a table: a line [grid], then name = [values].")
        for name, values in keywords["grid"].items():
            # TOML reads [0,1, 0,2] as four whole numbers.
            is_whole = isinstance(values, list) and all(type(value) is int for value in values)
            if is_whole and len(set(values)) < len(values):
                raise InputError(
                    f"the grid's {name} lists a value twice. Write decimals with a point, not a "
                    "comma, and list each value once."
                )
        return keywords
