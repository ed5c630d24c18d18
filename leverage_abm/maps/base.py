"""A map as a Mesa model with no agents."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar

from leverage_abm.core.base import CycleModel
from leverage_abm.core.equations import floor_in_force, moves_floor


class MapModel(CycleModel):
    """A Mesa model around the pure functions in the module `map`.

    Attributes:
        state: the map's state, a named tuple of floats.
        given: its parameters, likewise.
    """

    map: ClassVar[ModuleType]
    default_steps = 5000

    @classmethod
    def map_parameters(cls, values: Mapping[str, Any]) -> Any:
        """Checked parameter values as the plain floats that the map takes."""
        floor = floor_in_force(
            values["risk_floor"], values["max_leverage"], values["riskiness"], values["cyclicality"]
        )
        floats = (math.nan if values[n] is None else values[n] for n in cls.map.Parameters._fields)
        return cls.map.Parameters(*floats)._replace(risk_floor=floor)

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        return cls.map.Row._fields

    def start(self) -> None:
        self.given = self.map_parameters(self.parameters)
        self.state = self.map.start(self.given)

    def apply_parameters(self) -> None:
        wanted = self.map_parameters(self.parameters)._asdict()
        named = {name: value for name, value in wanted.items() if name in self.changing}
        self.given = given = self.given._replace(**named)
        floor, limit = self.parameters["risk_floor"], self.parameters["max_leverage"]
        if moves_floor(self.changing, limit):
            floor = floor_in_force(floor, limit, given.riskiness, given.cyclicality)
            self.given = given._replace(risk_floor=floor)

    def advance(self) -> None:
        try:
            self.state = self.map.step(self.state, self.given, self.rng.standard_normal())
        except ZeroDivisionError:
            self.state = self.map.State(*[math.nan] * len(self.state))

    def observe(self) -> dict[str, float]:
        try:
            self._observed = self.map.observe(self.state, self.given)
        except ZeroDivisionError:
            return dict.fromkeys(self.map.Row._fields, math.nan)
        return self._observed._asdict()

    def note_failures(self) -> bool:
        equity = self.map.equity(self._observed, self.given)
        if equity <= 0:
            self.failures, self.creditor_loss = {0: self.steps}, -equity
        return equity <= 0
