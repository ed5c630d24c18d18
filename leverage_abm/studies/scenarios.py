"""A study's settings in words, and as the call that repeats it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from leverage_abm.common.parameter import plain
from leverage_abm.common.reports.calls import Code, as_code, call_of, values_in_words
from leverage_abm.common.result import Result
from leverage_abm.common.wording import format_sentence, short
from leverage_abm.models.parameters import HOLDINGS
from leverage_abm.models.parameters.holdings import are_made_up
from leverage_abm.runs.scenario_files import (
    STUDY_SCENARIO_KEYS,
    as_keywords,
    read_changes,
    with_banks_file,
)
from leverage_abm.studies.runner import SCENARIO_SETTINGS

BURN_IN = "Left out of measures"


def keywords_of(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `sweep`, from a study's description of its scenario."""
    keywords = {"model": scenario.get("model_class", scenario["model"]), **scenario["parameters"]}
    keywords |= {
        name: scenario[name]
        for name in (*SCENARIO_SETTINGS, "accept")
        if scenario.get(name, []) != []
    }
    if "changes" in keywords:
        keywords["changes"] = read_changes(keywords["changes"])
    return keywords


def python_call(function: str, settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    def scenario(own: Mapping[str, Any]) -> dict[str, Any]:
        named = (
            {"model": as_code("model_class", own["model_class"])} if "model_class" in own else {}
        )
        return {name: as_code(name, one) for name, one in keywords_of(own).items()} | named

    keywords = {key: as_code(key, settings[key]) for key in keys if settings.get(key, {}) != {}}
    if "models" in settings:
        keywords["models"] = {label: scenario(own) for label, own in settings["models"].items()}
    else:
        keywords = scenario(settings) | keywords
    if "data" in settings:
        keywords["prices"] = Code("prices")
    return call_of(function, {name: repr(value) for name, value in keywords.items()})


def model_name(scenario: Mapping[str, Any]) -> str:
    """Return the model's name, or that of its class if it is a user's."""
    return str(plain(scenario.get("model_class", scenario["model"])))


def on_made_up(scenario: Mapping[str, Any]) -> str:
    is_made_up = scenario["model"] == HOLDINGS and are_made_up(scenario["parameters"].get("banks"))
    return " with made-up banks" if is_made_up else ""


def model_in_words(scenario: Mapping[str, Any]) -> str:
    """Return the model with its fixed values, such as "the model basel (riskiness 0.1)"."""
    given = values_in_words({n: v for n, v in scenario["parameters"].items() if n != "markets"})
    return f"the model {model_name(scenario)}{on_made_up(scenario)}" + (
        f" ({short(given, 120)})" if given else ""
    )


def runs_in_words(scenario: Mapping[str, Any]) -> str:
    """Return what a sentence of findings rests on."""
    return model_in_words(scenario) + format_sentence(
        ", in runs of {n:# step|# steps}", n=scenario["steps"]
    )


def assumed_in(scenario: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (
            "Model",
            format_sentence(
                "{name}, in runs of {steps:# step|# steps}, on the {engine} engine",
                name=model_name(scenario),
                **scenario,
            ),
        ),
        ("Values", values_in_words(scenario["parameters"]) or "the model's defaults"),
        (BURN_IN, format_sentence("the first {part:given} of each run", part=scenario["burn_in"])),
    ]
    for name in ("changes", "shocks"):
        if events := scenario.get(name):
            rows.append((name.capitalize(), "; ".join(map(values_in_words, events))))
    if seeds := scenario.get("seeds"):
        rows.append(
            ("Seeds", f"{len(seeds) if isinstance(seeds, list) else seeds:,} for each setting")
        )
    if bounds := scenario.get("bounds"):
        ranges = (f"{name} from {low:g} to {high:g}" for name, (low, high) in bounds.items())
        rows.append(("Bounds", "; ".join(ranges)))
    return rows


REJECTED_FIT = (
    "This scenario comes from a fit that was rejected. Its values are only the nearest that the "
    "model came to those prices, so this result does not describe that market."
)


@dataclass(frozen=True, repr=False, eq=False)
class ModelResult(Result):
    """The result of a study of a model. Its file is a scenario file with further keys."""

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        keys = (*STUDY_SCENARIO_KEYS, *cls.file_keys)
        return with_banks_file(as_keywords(document, keys), folder, **options)

    def _call(self) -> str:
        return python_call(self.kind, self.settings, self.file_keys)
