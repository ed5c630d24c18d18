"""Each bank's equity at a few steps of a run on Mesa, as `Paths.equities` has it."""

from collections.abc import Collection

import numpy as np

from leverage_abm.models.base import DIVERGED, CycleModel


class EquityWatch:
    def __init__(self, steps: Collection[int] = ()) -> None:
        self._steps = steps
        self._latest: list[float] = []
        self._seen: dict[int, list[list[float]]] = {}

    def after_row(self, model: CycleModel) -> None:
        if self._steps and (model.outcome != DIVERGED or not self._latest):
            self._latest = model.bank_equities()

    def after_shocks(self, model: CycleModel) -> None:
        if model.steps in self._steps:
            self._seen[model.steps] = [self._latest, model.bank_equities()]

    def equities(self) -> dict[int, np.ndarray]:
        return {step: np.array([self._seen.get(step, [self._latest] * 2)]) for step in self._steps}
