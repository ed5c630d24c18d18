"""The models that the page offers, by their labels."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.parameter import Parameter
from leverage_abm.dashboard.imitators import Imitators
from leverage_abm.models.base import CycleModel
from leverage_abm.models.parameters.declaration import MODEL_NAMES
from leverage_abm.models.parameters.validation import known_parameters, resolve
from leverage_abm.registry import MODELS
from leverage_abm.runs.scenario import Scenario

# Only `leverage-abm serve` adds to these. The page itself never takes code.
OWN_MODELS: dict[str, type[CycleModel]] = {}
BANK_CLASSES: dict[str, type | None] = {"none": None, "Imitators": Imitators}
OPENING: dict[str, Scenario] = {}  # the scenario on which the page opens, by its model's label


def first_model() -> str:
    return next(iter(OPENING or offered_models()))


def opening_values(label: str) -> dict[str, Any]:
    return OPENING[label].parameters if label in OPENING else values_of(label, {})


def offered_models() -> dict[str, type[CycleModel]]:
    return {**OWN_MODELS, **{name: MODELS[name] for name in MODEL_NAMES}}


def values_of(label: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value, checked."""
    model = offered_models()[label]
    return resolve(model.name, given, owner=model)


def parameters_for(label: str, values: Mapping[str, Any]) -> dict[str, Parameter]:
    model = offered_models()[label]
    return known_parameters(model.name, values, {"model": model})


def introduction_of(label: str) -> str:
    if label not in OWN_MODELS:
        return MODELS[label].introduction
    own = vars(OWN_MODELS[label])
    return (
        own.get("introduction")
        or " ".join((own.get("__doc__") or "").split("\n\n")[0].split())
        or f"Your model {label}."
    )
