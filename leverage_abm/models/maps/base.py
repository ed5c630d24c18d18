"""A map as a Mesa model with no agents."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar

from leverage_abm.common.equations import floor_in_force, moves_floor
from leverage_abm.common.numerics import log
from leverage_abm.common.subclasses import adopt_own_parameters
from leverage_abm.models.base import CycleModel
from leverage_abm.models.maps.one_stock import shocked
from leverage_abm.rules.reading import refuse_if_deaf_to_a_scare
from leverage_abm.rules.runner import RuleRunner, runner_for


class MapModel(CycleModel):
    """A Mesa model around the pure functions in the module `map`.

    Attributes:
        state: the map's state, a named tuple of floats.
        given: its parameters, likewise.
    """

    map: ClassVar[ModuleType]
    default_steps = 5000
    on_foreign_hooks = "A map has no Bank. To change a decision, write a Rule, and pass it as rule."
    _runner: RuleRunner | None = None
    _last_return = _row_leverage = 0.0
    _outflow = 0.0  # the part of the trader's assets that leaves in the coming step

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
        self._runner = runner_for(self.parameters)

    def apply_parameters(self, changed: Mapping[str, Any]) -> None:
        wanted = self.map_parameters(self.parameters)._asdict()
        named = {name: value for name, value in wanted.items() if name in changed}
        self.given = given = self.given._replace(**named)
        floor, limit = self.parameters["risk_floor"], self.parameters["max_leverage"]
        if moves_floor(changed, limit):
            floor = floor_in_force(floor, limit, given.riskiness, given.cyclicality)
            self.given = given._replace(risk_floor=floor)
        if self._runner:
            adopt_own_parameters(self._runner.rule, changed, first=False)

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        debt, risk, self._outflow = shocked(self.state, self.given, self._outflow, shock)
        self.state = self.state._replace(debt=debt, risk=risk)
        if self._runner and shock.get("volatility_factor", 1) != 1:
            refuse_if_deaf_to_a_scare(type(self._runner.rule))

    def advance(self) -> None:
        state, given, noise = self.state, self.given, self.market_rng.standard_normal()
        row = self._row() if self._runner or self._outflow else None
        try:
            if row is None:
                self.state = self.map.step(state, given, noise)
            else:
                self._last_return = learned = log(self.map.growth(state, given))
                self.state = self.map.step_from(state, given, row, learned, noise, self._outflow)
        except ZeroDivisionError:
            self.state = self.map.State(*[math.nan] * len(state))
        self._outflow = 0.0

    def finish_start(self) -> None:
        if runner := self._ruling_in_a_new_row():
            runner.setup()

    def update_rules(self) -> None:
        if runner := self._ruling_in_a_new_row():
            runner.update()

    def _ruling_in_a_new_row(self) -> RuleRunner | None:
        if self._runner is None:
            return None
        row = self._built_in_row()
        self._row_leverage = row.leverage
        return self._ruling(row)

    def _built_in_row(self) -> Any:
        try:
            return self.map.observe(self.state, self.given)
        except ZeroDivisionError:
            return self.map.Row(*[math.nan] * len(self.map.Row._fields))

    def _ruling(self, row: Any) -> RuleRunner | None:
        """The rule's runner with the bank's present, or None where the built-in values stand."""
        if self._runner is None:
            return None
        fields = bank_fields(self.map, self.state, self.given, row)
        fields["system_leverage"] = self._row_leverage
        may_ask = self._runner.show(step=self.latest_row, last_return=self._last_return, **fields)
        return self._runner if may_ask else None

    def _row(self) -> Any:
        row = self._built_in_row()
        if runner := self._ruling(row):
            risk, target = runner.decide()
            return row._replace(risk=risk, target_leverage=target)
        return row

    def observe(self) -> dict[str, float]:
        self._observed = self._row()
        return self._observed._asdict()

    totals = observe

    def note_failures(self) -> bool:
        equity = self.map.equity(self._observed, self.given)
        if equity <= 0:
            self.failures, self.creditor_loss = {0: self.steps}, -equity
        return equity <= 0


def bank_fields(module: ModuleType, state: Any, given: Any, row: Any) -> dict[str, float]:
    """What a rule sees of a map's bank, but for the step, the last return and system_leverage."""
    return {
        **{name: getattr(row, name) for name in ("price", "risk", "assets", "equity", "leverage")},
        "riskiness": module.riskiness_of(state, given),
        "risk_floor": given.risk_floor,
        "cyclicality": given.cyclicality,
    }
