"""A run that is being watched: a model, and a window on its latest rows."""

from collections import deque
from dataclasses import replace

import pandas as pd

from leverage_abm.base import BANKRUPT
from leverage_abm.errors import InputError
from leverage_abm.parameters.limits import check_size
from leverage_abm.runs import Scenario

WINDOW = 600
MOST_STEPS = 200_000  # a download runs the scenario again, which must not take minutes


class LiveRun:
    """Its memory does not grow: whoever needs the whole series repeats `scenario()`."""

    def __init__(self, scenario: Scenario) -> None:
        self._opening = scenario
        self.model = scenario.model(
            seed=scenario.seed, record_every=0, record_banks=False, **scenario.parameters
        )
        self._rows: deque[dict[str, float]] = deque(maxlen=WINDOW)
        self._bank_leverages: deque[list[float]] = deque(maxlen=WINDOW)
        self._keep_row()

    @property
    def can_step(self) -> bool:
        return self.model.running and self.model.steps < MOST_STEPS

    def step(self) -> None:
        if self.can_step:
            if change := self._opening.changes.get(self.model.steps):
                self.model.set_parameters(**change)
            self.model.step()
            self._keep_row()

    def run_to(self, step: int) -> None:
        while self.can_step and self.model.steps < step:
            self.step()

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
        """What repeats the run so far, with the changes made in it."""
        so_far = replace(self._opening, steps=self.model.steps, changes=dict(self.model.changes))
        try:
            check_size(so_far.parameters, so_far.steps)
        except InputError:
            return replace(so_far, record_banks=False)
        return so_far

    def ending(self) -> str:
        """Why the run has stopped, in plain words; empty while it can go on."""
        model = self.model
        if self.can_step:
            return ""
        if model.running:
            return f"The run has reached this page's limit of {MOST_STEPS:,} steps. Press Reset."
        if model.outcome == BANKRUPT:
            who = "the bank owes"
            if model.parameters.get("n_banks", 1) > 1:
                who = (
                    "a bank owes" if model.parameters["on_default"] == "stop" else "every bank owes"
                )
            return (
                f"Bankrupt at step {model.last_step:,}: after the last move of prices, {who} "
                "more than it owns. Lower riskiness or set a leverage limit, and press Reset."
            )
        return (
            f"Diverged after step {model.last_step:,}: prices left any meaningful range, or the "
            "trader ran out of money, so the market no longer clears. Try milder values, and "
            "press Reset."
        )
