"""A run that is being watched: a model, and a window on its latest rows."""

import copy
from collections import deque
from dataclasses import replace
from typing import Any

import pandas as pd

from leverage_abm.agents.feedback import feedback_warning, mending_values, remedy, start_feedback
from leverage_abm.core.base import BANKRUPT
from leverage_abm.parameters import AGENTS
from leverage_abm.parameters.limits import check_size
from leverage_abm.parameters.shocks import check_shock
from leverage_abm.runs import Scenario
from leverage_abm.runs.notes import FIRST_STEPS
from leverage_abm.support.errors import InputError

WINDOW = 600
MOST_STEPS = 200_000  # a download runs the scenario again, which must not take minutes


class LiveRun:
    """Its memory does not grow: whoever needs the whole series repeats `scenario()`.

    Attributes:
        twin: from the first shock on, the same run without any.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._opening = scenario
        self.model = scenario.model(
            seed=scenario.seed, record_every=0, record_banks=False, **scenario.parameters
        )
        self.twin: LiveRun | None = None
        self._rows: deque[dict[str, float]] = deque(maxlen=WINDOW)
        self._bank_leverages: deque[list[float]] = deque(maxlen=WINDOW)
        self._keep_row()

    @property
    def can_step(self) -> bool:
        return self.model.running and self.model.steps < MOST_STEPS

    def step(self) -> None:
        if self.can_step:
            now = self.model.steps
            if change := self._opening.changes.get(now):
                self.change(**change)
            for shock in self._opening.shocks:
                if shock["step"] == now:
                    self.shock(**{name: size for name, size in shock.items() if name != "step"})
            self.model.step()
            self._keep_row()
            if self.twin:
                self.twin.step()

    def run_to(self, step: int) -> None:
        while self.can_step and self.model.steps < step:
            self.step()

    def change(self, **values: Any) -> None:
        self.model.set_parameters(**values)
        if self.twin:
            self.twin.change(**values)

    def shock(self, **sizes: Any) -> None:
        check_shock(self.model.name, self.model.parameters, sizes)
        if not self.twin:
            self.twin = copy.deepcopy(self)
            self.twin._opening = replace(self._opening, changes={}, shocks=[])
        self.model.shock(**sizes)

    def release(self) -> None:
        self.model.release()
        if self.twin:
            self.twin.release()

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
        model, values = self.model, self.model.start_parameters
        if model.name != AGENTS:
            return ""
        failed_at_once = not model.running and model.steps <= FIRST_STEPS and not self.twin
        warning = feedback_warning(values, start_feedback(values))
        return warning or (remedy(values) if failed_at_once and mending_values(values) else "")

    def ending(self) -> str:
        """Why the run has stopped, in plain words; empty while it can go on."""
        model = self.model
        if self.can_step:
            return ""
        if model.running:
            return f"The run has reached this page's limit of {MOST_STEPS:,} steps. Press Reset."
        advice = "" if self.start_advice() else "Try milder values, and press Reset."
        if model.outcome == BANKRUPT:
            who = "the bank owes"
            if model.parameters.get("n_banks", 1) > 1:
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
