"""The built-in models. A new one needs its file, its rows in the declaration, and a line here."""

from dataclasses import dataclass

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.models import maps
from leverage_abm.models.agents.holdings import HoldingsModel
from leverage_abm.models.agents.model import LeverageCycleModel
from leverage_abm.models.base import CycleModel

MODELS: dict[str, type[CycleModel]] = {
    model.name: model
    for model in (
        LeverageCycleModel,
        maps.VariableEquityModel,
        maps.ConstantEquityModel,
        maps.BaselModel,
        HoldingsModel,
    )
}
MAPS = {name: model for name, model in MODELS.items() if issubclass(model, maps.MapModel)}


@dataclass(frozen=True)
class SavedModel:
    """A model that a file names, with what else the file says of it.

    Attributes:
        class_name: that of the user's subclass from which the file was saved, if any.
        is_a_rejected_fit: whether its values come from a fit that was rejected.
    """

    name: str
    class_name: str = ""
    is_a_rejected_fit: bool = False

    def __str__(self) -> str:
        return self.name


def model_class(model: str | SavedModel | type[CycleModel]) -> type[CycleModel]:
    if isinstance(model, SavedModel) and model.class_name:
        raise InputError(
            f"This was a run of the class {model.class_name!r}, but files never load code. Give "
            "`run` the option --model FILE.py:Name. In Python, pass the class itself: "
            'simulate(**read_scenario(path) | {"model": YourClass}).'
        )
    if isinstance(model, type) and issubclass(model, CycleModel):
        return model
    return MODELS[choose(model.name if isinstance(model, SavedModel) else model, MODELS, "model")]
