"""Sweep files: a scenario file with seeds and a grid."""

from pathlib import Path
from typing import Any

from leverage_abm.common.documents import read_document
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise
from leverage_abm.models.parameters.tables import READING_KEYS, READINGS
from leverage_abm.runs.scenario_files import (
    SHARED_KEYS,
    as_keywords,
    refuse_a_study,
    with_banks_file,
    without_keys_of_one_run,
)

_SEEDS_OF_A_FINDING = 40


def read_sweep(path: str | Path, any_scenario: bool = False, **options: Any) -> dict[str, Any]:
    """A sweep file as keywords: `sweep(**read_sweep(path))`.

    A scenario file that a study wrote gives 40 seeds of its one setting. With `any_scenario`,
    every other scenario file does too.
    """
    document = read_document(Path(path))
    given = {normalise(key) for key in document}
    with blaming(path):
        refuse_a_study(document)
        if not {"grid", "seeds"} & given:
            if not (any_scenario or "found_by" in given):
                raise InputError("it has no [grid]. Add one, or run it with `leverage-abm run`.")
            document = without_keys_of_one_run(document) | {"seeds": _SEEDS_OF_A_FINDING}
        keywords = as_keywords(
            document, (*SHARED_KEYS, "seeds", "grid", "measures", "crash_size", "model_class")
        )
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
            if normalise(name) == "banks" and isinstance(values, list):
                how = {key: keywords.pop(key) for key in READING_KEYS if key in keywords}
                keywords |= {"accept": how["accept"]} if "accept" in how else {}
                read = [with_banks_file({"banks": one} | how, Path(path).parent) for one in values]
                keywords[READINGS] = [record for one in read for record in one.get(READINGS, ())]
                keywords["grid"][name] = [one["banks"] for one in read]
        return with_banks_file(keywords, Path(path).parent, **options)
