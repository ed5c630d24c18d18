"""The runs of a stress test: each seed with the shock, and its twin without."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.models.measures.paths import Measure, Paths
from leverage_abm.models.measures.summary import BANKRUPT, COMPLETED, has_failed, ran_away
from leverage_abm.models.parameters.population import bank_count
from leverage_abm.models.parameters.shocks import negligible
from leverage_abm.runs.sweeps.study import Study
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.statistics.losses import Equities, Losses, losses


@dataclass(frozen=True)
class Twins:
    """Runs with and without a shock. `runner` is that of the scenario without it.

    Attributes:
        hidden: for each run that no table shows, such as one at half the depth, whether it failed.
    """

    runner: StudyRunner
    study: Study
    shock: dict[str, Any]
    at: int
    horizon: int
    hidden: list[bool] = field(default_factory=list)

    def run(
        self, measures: list[Measure], values: Mapping[str, Any] | None = None, grid: Any = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tables of the twins and of the shocked runs, with these further `values`."""
        twin, shocked = (self._run(one, measures, values, grid) for one in (None, self.shock))
        return twin, shocked

    def nudged(self, measures: list[Measure]) -> pd.DataFrame:
        """The runs after a hundredth of the shock. Chaos parts two runs after even that."""
        table = self._run(negligible(self.shock), measures, None, None)
        self.hidden.extend(has_failed(table))
        return table

    def _run(self, shock: Any, measures: list[Measure], values: Any, grid: Any) -> pd.DataFrame:
        shocks = [*self.study.first.shocks, *([{"step": self.at, **shock}] if shock else [])]
        runner = self.runner.with_values({**(values or {}), "shocks": shocks})
        runner.measures = measures
        return runner.run(grid or {}, self.study.seeds)

    def reached(self, twin: pd.DataFrame, shocked: pd.DataFrame) -> np.ndarray:
        """Which pairs were still running at the shock, and raised no exception."""
        # A run that diverges in the shock's own step has its last row at that step.
        last_sound = twin["last_step"] - (twin["outcome"] == BANKRUPT)
        ended_before = (last_sound < self.at) & (twin["outcome"] != COMPLETED)
        raised = (twin["outcome"] == "error") | (shocked["outcome"] == "error")
        return ~(ended_before | raised).to_numpy(bool)

    def counted(self, twin: pd.DataFrame, shocked: pd.DataFrame) -> np.ndarray:
        """The pairs that may be in a mean: the whole ones in which neither run ran away."""
        return self.reached(twin, shocked) & ~ran_away(twin) & ~ran_away(shocked)

    def path_of(self, column: str) -> Measure:
        """A column of the series, from the shock to the horizon. A failed run keeps its last."""
        function = partial(_stretch, column, self.at, self.horizon)
        return _measure(column, function, self.horizon + 1, needs=(column,))

    def leverage(self) -> Measure:
        return _measure(
            "leverage", partial(_stretch, "leverage", self.at, 0), 1, needs=("leverage",)
        )

    def failures(self) -> Measure:
        return _measure("failure", _failed_at, bank_count(self.study.first.parameters))

    def equities(self, by_bank: bool) -> Measure:
        steps, banks = (self.at, self.at + self.horizon), bank_count(self.study.first.parameters)
        function = partial(_equities, *steps, by_bank)
        return _measure("equity", function, 3 * (banks if by_bank else 1), equity_steps=steps)

    def system_losses(self, values: Mapping[str, Any], grid: Any = None) -> Losses:
        """Return the system's loss in each run of the scenario with these `values`."""
        measure = self.equities(by_bank=False)
        pair = self.run([measure], values, grid)
        self.hidden.extend(np.concatenate(list(map(has_failed, pair))))
        twin, shocked = (Equities(*values_of(table, measure).T) for table in pair)
        return Losses(
            *(np.where(self.counted(*pair), part, np.nan) for part in losses(twin, shocked))
        )


def values_of(table: pd.DataFrame, measure: Measure) -> np.ndarray:
    return table[list(measure.parts)].to_numpy(float)


def _measure(name: str, function: Any, count: int, needs: Any = (), **more: Any) -> Measure:
    parts = tuple(f"{name} {place}" for place in range(count))
    return Measure(name, function, needs, parts, if_failed=True, **more)


def _stretch(column: str, at: int, horizon: int, paths: Paths) -> np.ndarray:
    return pd.DataFrame(paths.series[column][:, at : at + horizon + 1]).ffill(axis=1).to_numpy()


def _failed_at(paths: Paths) -> np.ndarray:
    return paths.failed_at


def _equities(at: int, end: int, by_bank: bool, paths: Paths) -> np.ndarray:
    found = Equities(paths.equities[at][:, 0], paths.equities[at][:, 1], paths.equities[end][:, 0])
    return np.column_stack(found if by_bank else found.of_system())
