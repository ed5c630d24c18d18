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
    "compare": ("models", "policies", "measures", "seeds", "equal", "levels"),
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
        if study == "compare":
            return _read_comparison(document, path.parent, options)
        if study == "calibrate" and "model" not in given:
            document["model"] = "basel"
        keywords = with_banks_file(
            as_keywords(document, (*SHARED_KEYS, "model_class", "crash_size", *keys)),
            path.parent,
            **options,
        )
        if study == "calibrate" and "prices" in keywords:
            if not isinstance(keywords["prices"], str):
                raise InputError('prices must name a file, like prices = "prices.csv".')
            keywords["prices"] = path.parent / keywords["prices"]
    return {{"from": "start", "to": "end"}.get(key, key): value for key, value in keywords.items()}


def _read_comparison(
    document: dict[str, Any], folder: Path, options: dict[str, Any]
) -> dict[str, Any]:
    """Each table below [models] is a scenario. With none, the file itself may be one."""
    document = {normalise(key): value for key, value in document.items()}
    keywords = {key: document.pop(key) for key in KEYS["compare"] if key in document}
    models, keys = keywords.get("models"), (*SHARED_KEYS, "model_class", "crash_size")

    def scenario_of(own: Any) -> dict[str, Any]:
        if not isinstance(own, dict):
            raise InputError("each model needs a line like [models.basel], and then its settings.")
        both = {normalise(key): value for key, value in own.items()}
        if isinstance(shared := document.get("parameters"), dict):
            both["parameters"] = shared | both.get("parameters", {})
        return with_banks_file(as_keywords(document | both, keys), folder, **options)

    if isinstance(models, dict):
        scenarios = {
            n: {"model": n} | one if isinstance(one, dict) else one for n, one in models.items()
        }
    elif models is not None or "model" in document:
        names = models if isinstance(models, list) else [models or document["model"]]
        scenarios = {str(name): {"model": name} for name in names}
    else:
        raise InputError('it names no model. Add a line like models = ["agents", "basel"].')
    return keywords | {"models": {label: scenario_of(own) for label, own in scenarios.items()}}
