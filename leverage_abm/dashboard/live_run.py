"""A run that is being watched: a model, and a window on its latest rows."""

import copy
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.core.base import BANKRUPT
from leverage_abm.dashboard.policy import policy_names, without, without_policy
from leverage_abm.parameters.limits import check_size
from leverage_abm.parameters.population import bank_count, bank_labels, bank_name
from leverage_abm.parameters.shocks import check_shock
from leverage_abm.parameters.validation import rules_in
from leverage_abm.runs import Scenario
from leverage_abm.runs.notes import advice_on_start
from leverage_abm.support.errors import InputError

WINDOW = 600
MOST_STEPS = 200_000  # a download runs the scenario again, which must not take minutes


class LiveRun:
    """Its memory does not grow: whoever needs the whole series repeats `scenario()`.

    Attributes:
        twin: from the first shock on, the same run without any.
        plain: if asked for, the same run without its rule and its leverage limit.
        error: what a rule of the user's raised, which ends the run.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._opening = scenario
        self.model = scenario.model(
            seed=scenario.seed, record_every=0, record_banks=False, **scenario.parameters
        )
        self.twin: LiveRun | None = None
        self.plain: LiveRun | None = None
        self.error = ""
        self._start_equities = self.model.bank_equities() if self.model.has_markets else []
        self._rows: deque[dict[str, float]] = deque(maxlen=WINDOW)
        self._bank_leverages: deque[list[float]] = deque(maxlen=WINDOW)
        self._keep_row()

    @property
    def can_step(self) -> bool:
        return self.model.running and self.model.steps < MOST_STEPS and not self.error

    @property
    def has_several_banks(self) -> bool:
        return bank_count(self.model.parameters) > 1

    def _companions(self) -> list["LiveRun"]:
        return [run for run in (self.twin, self.plain) if run]

    def step(self) -> None:
        if self.can_step:
            self._meet_events()
            try:
                self.model.step()
            except Exception as error:
                if not rules_in(self.model.parameters):
                    raise
                self.error = f"{type(error).__name__}: {error}"
                return
            self._keep_row()
            for run in self._companions():
                run.step()

    def _meet_events(self) -> None:
        now = self.model.steps
        if change := self._opening.changes.get(now):
            self.change(**change)
        for shock in self._opening.shocks:
            if shock["step"] == now:
                self.shock(**{name: size for name, size in shock.items() if name != "step"})

    def _only_follow(self) -> None:
        """A companion gets its events from the run that it accompanies."""
        self._opening = replace(self._opening, changes={}, shocks=[])
        self.twin = self.plain = None

    def show_plain(self, is_shown: bool) -> None:
        if self.plain:
            self.plain.release()
        self.plain = None
        if is_shown:
            self.plain = LiveRun(without_policy(self.scenario()))
            self.plain.run_to(self.model.steps)
            if self.plain.can_step:
                self.plain._meet_events()
            self.plain._only_follow()

    def run_to(self, step: int) -> None:
        while self.can_step and self.model.steps < step:
            self.step()

    def change(self, **values: Any) -> None:
        self.model.set_parameters(**values)
        if self.twin:
            self.twin.change(**values)
        if self.plain and self.plain.can_step:
            rest = without(policy_names(self.model.name, self.model.parameters), values)
            if rest:
                self.plain.change(**rest)

    def shock(self, **sizes: Any) -> None:
        check_shock(self.model, self.model.parameters, sizes)
        if not self.twin:
            self.twin = copy.deepcopy(self, {id(self.plain): None})
            self.twin._only_follow()
        self.model.shock(**sizes)
        if self.plain and self.plain.can_step:
            self.plain.model.shock(**sizes)

    def release(self) -> None:
        self.model.release()
        for run in self._companions():
            run.release()

    def losses(self) -> pd.Series:
        """In holdings: what each bank has lost against the twin, or else since the start."""
        start = np.array(self._start_equities)
        before = np.array(self.twin.model.bank_equities()) if self.twin else start
        names = map(bank_name, bank_labels(self.model.parameters))
        return pd.Series((before - self.model.bank_equities()) / start, list(names))

    def _keep_row(self) -> None:
        if self.model.row and self.model.last_step == self.model.steps:
            self._rows.append(self.model.row)
            self._bank_leverages.append(self.model.bank_leverages())

    def _as_table(self, rows: deque) -> pd.DataFrame:
        end = self.model.last_step + 1
        return pd.DataFrame(list(rows), index=pd.RangeIndex(end - len(rows), end, name="step"))

    def series(self) -> pd.DataFrame:
        return self._as_table(self._rows)

    def bank_leverages(self) -> pd.DataFrame:
        return self._as_table(self._bank_leverages)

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
        """Empty unless the banks start in a position that cannot last."""
        model = self.model
        so_far = replace(self._opening, changes=model.changes, shocks=model.past_shocks)
        end = None if model.running else model.last_step
        return advice_on_start(so_far, self._start_feedback, model.failures, end)

    @cached_property
    def _start_feedback(self) -> float:
        return self.model.start_feedback(self.model.start_parameters)

    def ending(self) -> str:
        """Why the run has stopped, in plain words; empty while it can go on."""
        model = self.model
        if self.can_step:
            return ""
        if self.error:
            return f"The rule stopped the run at step {model.steps:,}. {self.error}"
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
