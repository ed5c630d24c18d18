"""A run that is being watched: a model, and a window on its latest rows."""

import copy
import numbers
from collections import defaultdict, deque
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.wording import listed, short
from leverage_abm.dashboard.policy import policy_names, without, without_policy
from leverage_abm.models.measures.summary import BANKRUPT
from leverage_abm.models.parameters.bank_types import TYPE, entries_of
from leverage_abm.models.parameters.limits import check_size
from leverage_abm.models.parameters.population import bank_labels, bank_name
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.runs import Scenario
from leverage_abm.runs.notes import advice_on_start

WINDOW = 600
MOST_STEPS = 200_000  # a download runs the scenario again, which must not take minutes


class LiveRun:
    """A run that keeps only its latest rows. For the whole series, repeat `scenario()`.

    Attributes:
        twin: from the first shock on, the same run without any.
        plain: if asked for, the same run without its rule and its leverage limit.
        error: what the user's rule or model raised, which ends the run.
        changes_to_come, shocks_to_come: the scenario's events that it has not met yet.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._opening = scenario
        self.changes_to_come, self.shocks_to_come = dict(scenario.changes), list(scenario.shocks)
        self.twin: LiveRun | None = None
        self.plain: LiveRun | None = None
        self.error = ""
        self._windows = defaultdict[str, deque[Any]](partial(deque, maxlen=WINDOW))
        try:
            self.model = scenario.model(
                seed=scenario.seed, record_every=0, record_banks=False, **scenario.parameters
            )
            self._keep_row()
        except InputError:
            raise
        except Exception as error:  # the user's code may raise anything
            raise InputError(f"The run cannot start. {type(error).__name__}: {error}") from error
        self._equities = self.model.bank_equities() if self.model.has_markets else []

    @property
    def can_step(self) -> bool:
        return self.model.running and self.model.steps < MOST_STEPS and not self.error

    @property
    def has_several_banks(self) -> bool:
        return self.model.has_agents and len(self.model.all_banks) > 1

    def bank_labels(self) -> list[Any]:
        return [bank.table_label for bank in self.model.all_banks]

    def bank_names(self) -> list[str]:
        return list(map(bank_name, self.bank_labels()))

    @cached_property
    def _types_at_start(self) -> list[str]:
        return [entry.get(TYPE, "") for entry in entries_of(self.model.start_parameters)]

    def types(self) -> list[str]:
        """Return each bank's type, or no text if it has none."""
        types = self._types_at_start
        return types + [""] * (len(self.model.all_banks) - len(types))

    def _companions(self) -> list["LiveRun"]:
        return [run for run in (self.twin, self.plain) if run]

    def step(self) -> None:
        if self.can_step:
            try:
                self.meet_changes()
                self._meet_shocks()
                self.model.step()
                self._keep_row()
            except Exception as error:
                if not self.model.has_users_classes and not rules_in(self.model.parameters):
                    raise
                self.error = f"{type(error).__name__}: {error}"
                return
            for run in self._companions():
                run.step()

    def meet_changes(self) -> None:
        if change := self.changes_to_come.pop(self.model.steps, None):
            self.change(**change)

    def _meet_shocks(self) -> None:
        while self.shocks_to_come and self.shocks_to_come[0]["step"] == self.model.steps:
            shock = self.shocks_to_come.pop(0)
            self.shock(**{name: size for name, size in shock.items() if name != "step"})

    def events(self) -> dict[str, Any]:
        """Return the changes and shocks that the run has met, and those that are to come."""
        changes = dict(self.model.changes)
        for step, change in self.changes_to_come.items():
            changes[step] = changes.get(step, {}) | change
        return {"changes": changes, "shocks": [*self.model.past_shocks, *self.shocks_to_come]}

    def _only_follow(self) -> None:
        """A companion gets its events from the run that it accompanies."""
        self.changes_to_come, self.shocks_to_come = {}, []

    def show_plain(self, is_shown: bool) -> None:
        self.plain = None
        if is_shown:
            self.plain = LiveRun(without_policy(self.scenario()))
            self.plain.run_to(self.model.steps)
            if self.plain.can_step:
                self.plain.meet_changes()
                self.plain._meet_shocks()
            self.plain._only_follow()

    def run_to(self, step: int) -> None:
        while self.can_step and self.model.steps < step:
            self.step()

    def change(self, **values: Any) -> None:
        self.model.set_parameters(**values)
        if self.twin:
            self.twin.change(**values)
        if self.plain and self.plain.can_step:
            rest = without(policy_names(self.model.parameters), values)
            if rest:
                self.plain.change(**rest)

    def shock(self, **sizes: Any) -> None:
        twin = self.twin or copy.deepcopy(self, {id(self.plain): None})
        self.model.shock(**sizes)  # which may refuse
        if not self.twin:
            self.twin = twin
            twin._only_follow()
            self._equities = twin.model.bank_equities() if self.model.has_markets else []
        if self.plain and self.plain.can_step:
            self.plain.shock(**sizes)

    def losses(self) -> tuple[pd.Series, float]:
        """In holdings: each bank's loss against the twin, and all banks', over the equity at the
        first shock. With no shock yet, they are since the start.
        """
        base = np.array(self._equities)
        lost = (
            np.array(self.twin.model.bank_equities()) if self.twin else base
        ) - self.model.bank_equities()
        names = map(bank_name, bank_labels(self.model.parameters))
        each = pd.Series(lost / np.where(base > 0, base, np.nan), list(names))
        return each, float(lost.sum() / np.maximum(base, 0).sum())

    def _keep_row(self) -> None:
        model = self.model
        if not (model.row and model.last_step == model.steps):
            return
        self._windows["series"].append(model.row)
        banks = model.roster.active_banks if model.has_agents else ()
        self._windows["banks"].append({bank.position: bank.leverage for bank in banks})
        if model.has_users_classes:
            rows = (model.recorder.agents.investor_rows() if model.has_agents else {}).items()
            self._windows["fund leverage"].append({n: row.leverage for n, row in rows if row.debt})
            self._windows["fund equity"].append({n: row.equity for n, row in rows})
            self._windows["own"].append(self._own_values())

    def _own_values(self) -> dict[str, float]:
        """The numbers that the user's code adds to a row or reports. For banks, their mean."""
        model, found = self.model, dict[str, float]()
        ours = model.columns_for(model.parameters)
        values: dict[str, Any] = {
            name: value for name, value in model.row.items() if name not in ours
        }
        if model.has_agents:
            observed = [bank.observe() for bank in model.banks if bank.observes]
            values |= {
                name: [one.get(name) for one in observed] for name in next(iter(observed), ())
            }
            if model.loan_book.version:
                values["loans"] = sum(loan.amount for loan in model.loans)
                values["written off"] = sum(
                    loan.written_off for loan in model.loan_book.written_off
                )
        for name, value in (values | model.recorder.own_values()).items():
            if isinstance(value, list):
                known = [
                    float(one) for one in value if isinstance(one, numbers.Real) and one == one
                ]
                name, value = f"{name}, mean of the banks", np.mean(known) if known else None
            if isinstance(value, numbers.Real):
                found[str(name)] = float(value)
        return found

    def window(self, name: str) -> pd.DataFrame:
        """The latest rows of "series", "banks", "fund leverage", "fund equity" or "own"."""
        rows, end = self._windows[name], self.model.last_step + 1
        return pd.DataFrame(list(rows), index=pd.RangeIndex(end - len(rows), end, name="step"))

    def series(self) -> pd.DataFrame:
        return self.window("series")

    def own_names(self) -> list[str]:
        return list(self._windows["own"][-1]) if self._windows["own"] else []

    def scenario(self) -> Scenario:
        """What repeats the run so far, with its changes and shocks."""
        model = self.model
        events: dict[str, Any] = {"changes": dict(model.changes), "shocks": list(model.past_shocks)}
        so_far = replace(self._opening, steps=model.steps, **events)
        try:
            check_size(so_far.parameters, so_far.steps)
        except InputError:
            return replace(so_far, record_banks=False)
        return so_far

    def start_advice(self) -> str:
        """Return advice if the banks start in a position that cannot last, or else no text."""
        model = self.model
        so_far = replace(self._opening, changes=model.changes, shocks=model.past_shocks)
        end = None if model.running else model.last_step
        return advice_on_start(so_far, self._start_feedback, model.failures, end)

    @cached_property
    def _start_feedback(self) -> float:
        return self.model.start_feedback(self.model.start_parameters)

    def on_failures(self) -> str:
        """Return a sentence on the latest banks to fail, or no text."""
        failures = list(self.model.failures.items()) if self.has_several_banks else []
        names = self.bank_names() if failures else []
        said = [f"{short(names[at])} failed at step {step:,}" for at, step in failures[-3:]]
        earlier = f", after {len(failures) - 3:,} others" if len(failures) > 3 else ""
        return f"Failures: {listed(said)}{earlier}." if failures else ""

    def on_companions(self) -> str:
        """Return a sentence for each run beside this one that has ended before it."""
        lacking = "limit" if self.model.parameters.get("max_leverage") else "rule"
        ends = {BANKRUPT: "went bankrupt"}
        return " ".join(
            f"Without the {what}, the run {ends.get(run.model.outcome, run.model.outcome)} at step "
            f"{run.model.last_step:,}."
            for what, run in ((lacking, self.plain), ("shock", self.twin))
            if run and not run.model.running and run.model.last_step < self.model.last_step
        )

    def ending(self) -> str:
        """Why the run has stopped, in plain words; empty while it can go on."""
        model = self.model
        if self.can_step:
            return ""
        if self.error:
            return f"Your code stopped the run at step {model.steps:,}. {self.error}"
        if model.running:
            return f"The run has reached this page's limit of {MOST_STEPS:,} steps. Press Reset."
        advice = "" if self.start_advice() else "Try milder values, and press Reset."
        if model.outcome == BANKRUPT:
            who = "the bank owes"
            if self.has_several_banks:
                who = (
                    "a bank owes" if model.parameters["on_default"] == "stop" else "every bank owes"
                )
            return (
                f"Bankrupt at step {model.last_step:,}: after the last move of prices, {who} "
                f"more than it owns. {advice}"
            )
        return (
            f"Diverged after step {model.last_step:,}: prices left any meaningful range, or the "
            f"trader ran out of money, so the market no longer clears. {advice}"
        )
