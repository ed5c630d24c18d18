"""A bank's own values, each checked as it is set."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from leverage_abm.common import equations
from leverage_abm.common.errors import blaming
from leverage_abm.common.parameter import Parameter, own_parameters
from leverage_abm.common.subclasses import adopt_own_parameters
from leverage_abm.models.agents.investor import Borrower
from leverage_abm.models.attributes import (
    OwnValue,
    SetOnce,
    frozen,
    read_only,
    refuse_aliases,
    show_parameters,
)
from leverage_abm.models.parameters import AGENTS, HOLDINGS, parameters_of
from leverage_abm.models.parameters.validation import check_leverage_limit

LIVE = ("riskiness", "risk_decay", "cyclicality", "adjustment_speed", "risk_floor", "max_leverage")
_AT_THE_START = "Give it in the bank's entry of banks, or to add_bank."
_DECLARED = {model: parameters_of(model) for model in (AGENTS, HOLDINGS)}


def declared_for_a_bank(model: str, name: str) -> Parameter | None:
    """Return the range of a bank's value. In holdings its stock weight may be 0 or 1."""
    return _DECLARED[AGENTS if name == "initial_equity" else model].get(name)


class BankValues(Borrower):
    """A borrower with a bank's parameters. Under a `max_leverage`, `risk_floor` follows from it."""

    riskiness, risk_decay, cyclicality = OwnValue(), OwnValue(), OwnValue()
    adjustment_speed, risk_floor, max_leverage = OwnValue(), OwnValue(), OwnValue()
    initial_equity = OwnValue()
    estimator = SetOnce("Set its covariance or mean, or override update_risk and perceived_risk.")
    position = read_only("position", "It is the bank's place among the banks.")
    name = read_only("name", _AT_THE_START)
    stocks = read_only("stocks", _AT_THE_START)
    initial_leverage = read_only("initial_leverage", _AT_THE_START)
    initial_risk = read_only("initial_risk", _AT_THE_START)
    rule = read_only("rule", _AT_THE_START)
    _may_be_given = (*LIVE, "stock_weight", "initial_equity", "initial_leverage", "rule", "stocks")
    _unit: float
    rule_link: Any = None

    def __init__(self, model: Any, values: Mapping[str, Any], mix: np.ndarray) -> None:
        self._values, self._position = values, len(model.roster.banks)
        self._name = None if "name" in own_parameters(type(self)) else values.get("name")
        self._stocks = frozen(np.array(values["stocks"] or range(len(mix))))
        self._initial_leverage, self._rule = values["initial_leverage"], values["rule"]
        self._initial_risk = values.get("initial_risk")
        assets = values["initial_leverage"] * values["initial_equity"]
        super().__init__(model, assets, values["stock_weight"], mix, name=self._name)
        del self._values
        self.debt = assets - values["initial_equity"]
        self._keep({name: values[name] for name in (*LIVE, "initial_equity")})

    def _first_values(self) -> Any:
        return self._values

    def _declared(self, name: str) -> Parameter:
        return declared_for_a_bank(self.model.name, name) or super()._declared(name)

    def set_value(self, name: str, value: Any) -> None:
        if name not in LIVE:
            return super().set_value(name, value)
        with blaming(type(self).__name__):
            value = self._declared(name).check(value)
            changed = {name: None if value == np.inf else value}
            # Either of the two floors replaces the other.
            if name == "risk_floor":
                changed["max_leverage"] = None
            elif name == "max_leverage" and (changed[name] or self.max_leverage):
                changed["risk_floor"] = 0.0
            if changed.get("max_leverage", self.max_leverage):
                check_leverage_limit(vars(self) | changed | {"risk_floor": 0.0})
        self._keep(changed)

    def adopt(self, changed: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        """Take up a change of the model's parameters, which now give this bank these `values`."""
        names = {*changed}
        if names & {"risk_floor", "max_leverage"}:
            names |= {"risk_floor", "max_leverage"}
        own = {name: values[name] for name in LIVE if name in names}
        if limit := own.get("max_leverage", self.max_leverage):
            check_leverage_limit(vars(self) | own | {"max_leverage": limit, "risk_floor": 0.0})
        self._keep(own)
        adopt_own_parameters(self, changed, first=False)
        if self.rule_link:
            adopt_own_parameters(self.rule_link.runner.rule, changed, first=False)

    def _keep(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)
        if self.max_leverage:
            self.__dict__["risk_floor"] = equations.floor_in_force(
                0.0, self.max_leverage, self.riskiness * self._unit, self.cyclicality
            )


_ALL = [one for declared in _DECLARED.values() for one in declared.values()]
show_parameters(BankValues, (one for one in _ALL if one.kind is not list))
refuse_aliases(BankValues, (one for one in _ALL if one.per_bank))
