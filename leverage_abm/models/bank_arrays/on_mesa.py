"""A BankArray on Mesa: it gets one row from the ordinary bank agents, and they its answers."""

from collections.abc import Mapping
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.bank_arrays.caller import Caller, as_array
from leverage_abm.models.parameters.validation import rules_in

_OF_A_BANK: dict[str, Any] = {
    "assets": attrgetter("assets_with_loans"),
    "mean": attrgetter("estimator.mean"),
    "covariance": attrgetter("estimator.matrix"),
    "risk": Bank.estimated_risk,
    "max_leverage": lambda bank: bank.max_leverage or np.inf,
    **dict.fromkeys(("active", "counted"), lambda bank: not bank.is_leaving),
    "may_hold": attrgetter("may_hold"),
}
_OF_THE_MODEL = {
    **{name: attrgetter(f"market.{name}") for name in ("prices", "returns", "index")},
    "yields": attrgetter("dividends.expected_yields"),
}


class ArrayBank(Bank):
    """A bank whose decisions a BankArray takes. The first to need them asks for all."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.array, self.may_hold = model.roster.array, np.isin(range(len(self._mix)), self.stocks)
        self.class_values = model.parameters["bank_class"].class_values  # type: ignore[misc]

    def setup(self) -> None:
        self.array.once("setup")
        self.perceives_itself = "perceived_risk" in self.array.caller.hooks
        self.observes = "observe" in self.array.caller.hooks

    def step(self) -> None:
        self.array.once("step")

    def choose_portfolio(self) -> None:
        if "portfolio_weights" in self.array.caller.hooks:
            weights = self.array.once("weights")[0, self.position]
            self._mix = weights / weights.sum()
        else:
            super().choose_portfolio()

    def plan_borrowing(self) -> None:
        if self.array.caller.decides:
            target, risk = (
                float(self.array.once("target")[0, self.position]),
                self.array.risks[self.position],
            )
            self.acted_on = self.rule_link.risk_decided_on(risk) if self.rule_link else risk, target
        super().plan_borrowing()

    def observe(self) -> Mapping[str, Any]:
        return {
            name: one.tolist()[self.position] for name, one in self.array.once("observed").items()
        }

    def adopt(self, changed: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        super().adopt(changed, values)
        own = self.array.caller.own
        for name in changed.keys() & own.keys():
            is_this = np.arange(len(self.array.names)) == self.position
            own[name] = np.where(is_this, as_array([[changed[name]]]), own[name])


class MesaBanks:
    """The `Engine` of a Mesa model's banks."""

    def __init__(self, model: Any) -> None:
        self.model, self._answers = model, dict[str, tuple[int, Any]]()
        self.risks: list[float] = []  # at which each bank was last asked

    @cached_property
    def names(self) -> list[Any]:
        return [bank.table_label for bank in self.model.all_banks]

    @property
    def last_step(self) -> int:
        return self.model.last_step

    @cached_property
    def caller(self) -> Caller:
        values = self.model.parameters
        return Caller(values["bank_class"], self.model.name, self, rules_in(values))

    def once(self, method: str, *arguments: Any) -> Any:
        """Return the caller's answer in this step."""
        if self._answers.get(method, [-1])[0] != self.last_step:
            answer = getattr(self.caller, method)(*arguments)
            self._answers[method] = self.last_step, answer
        return self._answers[method][1]

    def summary(self, is_completed: bool) -> dict[str, float]:
        values = self.once("summary", np.array([is_completed]))
        return {name: float(one[0]) for name, one in values.items()}

    def read(self, name: str) -> np.ndarray:
        model = self.model
        if name == "key":
            return np.array(model._key[:1], np.uint64)
        if name in _OF_THE_MODEL:
            return np.array([[_OF_THE_MODEL[name](model)]])
        values = list(map(_OF_A_BANK.get(name) or attrgetter(name), model.all_banks))
        return np.array([values])

    def write(self, name: str, values: np.ndarray, where: np.ndarray) -> None:
        for position in np.flatnonzero(where):
            setattr(self.model.all_banks[position], name, values[0, position].item())

    def ask(self, risk: np.ndarray | None) -> np.ndarray:
        self.risks = (self.read("risk") if risk is None else risk)[0].tolist()
        pairs = zip(self.model.all_banks, self.risks, strict=True)
        return np.array(
            [[0.0 if one.is_leaving else one.risk_and_target(own)[1] for one, own in pairs]]
        )

    def values_of(self, name: str) -> np.ndarray:
        default = getattr(self.model.parameters["bank_class"], name).default
        banks = self.model.bank_values(self.model.parameters)
        return as_array([[bank.get(name, default) for bank in banks]])
