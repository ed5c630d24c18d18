"""Study files: a scenario file with the keys of one study."""

from pathlib import Path
from typing import Any

from leverage_abm.files.documents import read_document
from leverage_abm.parameters import choose, normalise
from leverage_abm.runs.scenario_files import (
    KEYS_OF_ONE_RUN,
    SHARED_KEYS,
    as_keywords,
    with_banks_file,
    without_keys_of_one_run,
)
from leverage_abm.support.errors import InputError, blaming

_PRICE_KEYS = ("prices", "column", "decimal", "day_first", "sheet", "every", "from", "to")
KEYS = {
    "stress": ("shock", "at", "horizon", "seeds", "policies"),
    "tune": ("bounds", "targets", "tolerance", "seeds", "seed"),
    "optimise": (
        *("bounds", "measure", "at_least", "at_most", "baseline"),
        *("max_failed", "trials", "seeds", "seed"),
    ),
    "sensitivity": ("bounds", "measure", "samples", "seeds", "seed"),
    "calibrate": (*_PRICE_KEYS, "bounds", "statistics", "simulations", "seed"),
}


def read_study(path: str | Path, study: str, **options: Any) -> dict[str, Any]:
    """A study's file as keywords: `tune(**read_study(path, "tune"))`.

    A plain scenario file is accepted too, and gives the model and its fixed values.
    """
    path, keys = Path(path), KEYS[choose(study, KEYS, "study")]
    document = read_document(path)
    given = {normalise(key): key for key in document}
    with blaming(path):
        for key in given.keys() - {*keys, *KEYS_OF_ONE_RUN}:
            owners = [
                name for name, own in (KEYS | {"sweep": ("grid", "measures")}).items() if key in own
            ]
            if owners:
                raise InputError(
                    f"{key} is no key of {study}. Is this a file for `leverage-abm {owners[0]}`?"
                )
        document = without_keys_of_one_run(document, keep=keys)
        if study == "calibrate" and "model" not in given:
            document["model"] = "basel"
        keywords = with_banks_file(
            as_keywords(document, (*SHARED_KEYS, "model_class", *keys)), path.parent, **options
        )
        if study == "calibrate" and "prices" in keywords:
            if not isinstance(keywords["prices"], str):
                raise InputError('prices must name a file, like prices = "prices.csv".')
            keywords["prices"] = path.parent / keywords["prices"]
    return {{"from": "start", "to": "end"}.get(key, key): value for key, value in keywords.items()}
