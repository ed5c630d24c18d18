"""A comparison's file, which may hold several scenarios."""

from pathlib import Path
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise
from leverage_abm.empirical.price_history import with_prices_found
from leverage_abm.runs.scenario_files import (
    STUDY_SCENARIO_KEYS,
    as_keywords,
    with_banks_file,
    with_dotted_keys,
)
from leverage_abm.studies.comparison.inputs import usual_scenario


def read_comparison(
    document: dict[str, Any], folder: Path, options: dict[str, Any], own_keys: tuple[str, ...]
) -> dict[str, Any]:
    """Read a comparison's file. Each table below [models], or else the file, is a scenario."""
    document = {normalise(key): value for key, value in with_dotted_keys(document).items()}
    keywords = {key: document.pop(key) for key in own_keys if key in document}
    keywords, models = with_prices_found(keywords, folder), keywords.get("models")

    def scenario_of(own: Any) -> dict[str, Any]:
        if not isinstance(own, dict):
            raise InputError("each model needs a line like [models.basel], and then its settings.")
        both = {normalise(key): value for key, value in own.items()}
        if isinstance(shared := document.get("parameters"), dict):
            both["parameters"] = shared | both.get("parameters", {})
        return with_banks_file(as_keywords(document | both, STUDY_SCENARIO_KEYS), folder, **options)

    if isinstance(models, dict):
        scenarios = {
            n: {"model": n} | one if isinstance(one, dict) else one for n, one in models.items()
        }
    elif models is not None or "model" in document:
        names = models if isinstance(models, list) else [models or document["model"]]
        scenarios = {str(name): {"model": name} for name in names}
    else:
        raise InputError('it names no model. Add a line like models = ["agents", "basel"].')
    read = {label: scenario_of(own) for label, own in scenarios.items()}
    if isinstance(models, list | str):  # they are given by name
        read = {label: usual_scenario(label) | own for label, own in read.items()}
    return keywords | {"models": read}
