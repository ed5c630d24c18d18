"""The built-in models. A new one needs its file, its rows in the declaration, and a line here."""

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.models import agents, maps
from leverage_abm.models.base import CycleModel

MODELS: dict[str, type[CycleModel]] = {
    model.name: model
    for model in (
        agents.LeverageCycleModel,
        maps.VariableEquityModel,
        maps.ConstantEquityModel,
        maps.BaselModel,
        agents.HoldingsModel,
    )
}
MAPS = {name: model for name, model in MODELS.items() if issubclass(model, maps.MapModel)}


class MissingClass(str):
    """The name of a model, where a file was saved from the subclass `class_name` of it."""

    class_name: str


def model_class(model: str | type[CycleModel]) -> type[CycleModel]:
    if isinstance(model, MissingClass):
        raise InputError(
            f"This was a run of the class {model.class_name!r}, but files never load code. Give "
            "`run` the option --model FILE.py:Name. In Python, pass the class itself: "
            'simulate(**read_scenario(path) | {"model": YourClass}).'
        )
    if isinstance(model, type) and issubclass(model, CycleModel):
        return model
    return MODELS[choose(model, MODELS, "model")]
