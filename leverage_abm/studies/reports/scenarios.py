"""A study's settings in words, and as the call that repeats it."""

from collections.abc import Iterable, Mapping
from typing import Any

from leverage_abm.files.output import plain
from leverage_abm.parameters.parameter import BUILT_IN_RULES
from leverage_abm.runs.scenario_files import read_changes
from leverage_abm.studies.runner import SCENARIO_SETTINGS
from leverage_abm.support.wording import say

BURN_IN = "Left out of measures"

_LONGEST_VALUE = 400


class _Code(str):
    """It stands in a call as it is, with no quotes."""

    def __repr__(self) -> str:
        return str(self)


def _as_code(name: str, value: Any) -> Any:
    """A class stands by its name, and a long table by that of its keyword."""
    if isinstance(value, Mapping):
        return {key: _as_code(str(key), item) for key, item in value.items()}
    value = plain(value)
    if name == "seeds" and isinstance(value, list) and value == list(range(len(value))):
        return len(value)
    if isinstance(value, str) and (
        name.endswith("_class") or (name == "rule" and value not in BUILT_IN_RULES)
    ):
        return _Code(value.removesuffix(" (own)"))
    return _Code(name) if len(repr(value)) > _LONGEST_VALUE else value


def keywords_of(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `sweep`, from a study's description of its scenario."""
    keywords = {"model": scenario.get("model_class", scenario["model"]), **scenario["parameters"]}
    keywords |= {name: scenario[name] for name in SCENARIO_SETTINGS if scenario.get(name, []) != []}
    if "changes" in keywords:
        keywords["changes"] = read_changes(keywords["changes"])
    return keywords


def python_call(function: str, settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    def scenario(own: Mapping[str, Any]) -> dict[str, Any]:
        named = (
            {"model": _as_code("model_class", own["model_class"])} if "model_class" in own else {}
        )
        return {name: _as_code(name, one) for name, one in keywords_of(own).items()} | named

    keywords = {key: _as_code(key, settings[key]) for key in keys if settings.get(key, {}) != {}}
    if "models" in settings:
        keywords["models"] = {label: scenario(own) for label, own in settings["models"].items()}
    else:
        keywords = scenario(settings) | keywords
    if "data" in settings:
        keywords["prices"] = _Code("prices")
    lines = "".join(f"    {name}={value!r},\n" for name, value in keywords.items())
    return f"from leverage_abm import {function}\n\n{function}(\n{lines})"


def values_in_words(values: Mapping[str, Any]) -> str:
    def one(name: str, value: Any) -> str:
        if name in ("banks", "markets") and isinstance(value, list):
            return f"{len(value):,} {name}"
        return f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {plain(value)}"

    return ", ".join(one(name, value) for name, value in values.items())


def runs_in_words(scenario: Mapping[str, Any]) -> str:
    """What a sentence of findings rests on."""
    name = plain(scenario.get("model_class", scenario["model"]))
    return say(
        "the model {name}, in runs of {steps:# step|# steps}", name=name, steps=scenario["steps"]
    )


def assumed_in(scenario: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [
        ("Model", f"{runs_in_words(scenario)}, on the {scenario['engine']} engine"),
        ("Values", values_in_words(scenario["parameters"]) or "the model's defaults"),
        (BURN_IN, say("the first {part:given} of each run", part=scenario["burn_in"])),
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
