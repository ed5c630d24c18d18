"""Exact derivatives of a map's one step function, by the complex step."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.base import CycleModel
from leverage_abm.models.maps import MapModel
from leverage_abm.models.parameters import resolve
from leverage_abm.registry import MAPS, model_class

Vector = Sequence[Any]

_SIGNED_FIELDS = ("debt", "bank_share", "policy_offset", "trend", "last_shock")


def complex_step_jacobian(function: Callable[[Vector], Vector], point: Vector) -> np.ndarray:
    """∂fᵢ/∂xⱼ = Im fᵢ(x + ih·eⱼ)/h.

    Nothing is subtracted, so h can be tiny and the result is exact to round-off. Finite
    differences are not: near a crash they find chaos where there is none.
    """
    columns = []
    for place, value in enumerate(point):
        nudge = 1e-20 * max(abs(value), 1e-250 if value else 1e-80)
        nudged = [*point[:place], complex(value, nudge), *point[place + 1 :]]
        columns.append([result.imag / nudge for result in function(nudged)])
    return np.array(columns).T


class MapSystem:
    """A map at given parameters, as a function of the fields of its state that can move."""

    def __init__(self, model: str | type[CycleModel], parameters: Mapping[str, Any]) -> None:
        cls = model_class(model)
        if not issubclass(cls, MapModel):
            raise InputError(f"This analysis needs a map: {' or '.join(MAPS)}.")
        if any(getattr(cls, n) is not getattr(MapModel, n) for n in ("start", "advance", "step")):
            raise InputError(
                f"{cls.__name__} changes how the map starts or steps, which this analysis cannot "
                "see. Pass your step function to lyapunov_spectrum instead."
            )
        values = resolve(cls.name, parameters, owner=cls)
        if values.get("rule"):
            raise InputError(
                "This analysis cannot take derivatives through a rule. Leave rule out, or use "
                "bifurcation, regime or a sweep, which run it."
            )
        self.map = cls.map
        self.given = cls.map_parameters(values)
        self.fields: tuple[str, ...] = self.map.moving_fields(self.given)
        self._start = self.map.start(self.given)
        self._places = [self.map.State._fields.index(field) for field in self.fields]
        self.start = [self._start[place] for place in self._places]

    def step(self, point: Vector, noise: float = 0.0) -> list[Any]:
        state = list(self._start)
        for place, value in zip(self._places, point, strict=True):
            state[place] = value
        following = self.map.step(self.map.State(*state), self.given, noise)
        return [following[place] for place in self._places]


def jacobian(
    model: str | type[CycleModel],
    state: Mapping[str, float] | Sequence[float] | None = None,
    **parameters: Any,
) -> pd.DataFrame:
    """The derivatives of the next state (rows) by the present one (columns), at a noise of 0.

    `state` gives fields by name, and the rest keep their values of step 0; or all, in order.
    """
    system = MapSystem(model, parameters)
    point = dict(zip(system.fields, system.start, strict=True))
    if hasattr(state, "_asdict"):  # a model's own `state`
        state = {field: getattr(state, field) for field in system.fields}
    if state is not None and not isinstance(state, Mapping):
        if len(state) != len(point):
            raise InputError(f"The state needs a value for each of: {', '.join(point)}.")
        state = dict(zip(point, state, strict=True))
    for typed, value in (state or {}).items():
        field = choose(typed, point, "field of the state")
        lowest = None if field in _SIGNED_FIELDS else 0
        point[field] = Parameter(0.0, name=field, at_least=lowest).check(value)
    try:
        system.step(list(point.values()))  # a complex nudge would slip past a division by 0
        if system.given.cyclicality and not point["risk"] + system.given.risk_floor:
            raise ZeroDivisionError
        matrix = complex_step_jacobian(system.step, list(point.values()))
    except (ArithmeticError, ValueError):
        matrix = np.array(np.nan)
    if not np.isfinite(matrix).all():
        raise InputError("The map has no finite derivative at this state. Choose another.")
    return pd.DataFrame(matrix, index=system.fields, columns=system.fields)


def eigenvalues(
    model: str | type[CycleModel],
    state: Mapping[str, float] | Sequence[float] | None = None,
    **parameters: Any,
) -> np.ndarray:
    """The eigenvalues of `jacobian`, largest modulus first."""
    values = np.linalg.eigvals(jacobian(model, state, **parameters))
    return values[np.argsort(-np.abs(values), kind="stable")]
