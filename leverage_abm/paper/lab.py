"""How much work a reproduction does, and the runs that several figures share."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.analysis import leverage_ceiling, lyapunov
from leverage_abm.common.result import VerdictWarning
from leverage_abm.models.measures.summary import OF_FAILURE, has_failed, ran_away
from leverage_abm.models.parameters import VARIABLE, parameters_of
from leverage_abm.runs import Run, simulate
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.sweeps import sweep
from leverage_abm.studies import Comparison, Tuning, compare, tune


@dataclass(frozen=True)
class Effort:
    name: str
    grid: int  # points along each axis of a heat map
    seeds: int
    agent_seeds: int
    orbit_steps: int
    population_seeds: int  # figures 13, 15 and 16
    population_steps: int
    matching_rounds: int = 0  # unused, but programs may give it


FULL = Effort("full", 100, 40, 40, 20_000, 200, 1000)
QUICK = Effort("quick", 30, 8, 8, 8_000, 8, 300)


class Lab:
    """Runs models for the figures.

    `overrides` are parameters forced on every model that has them: a way to switch a mechanism
    off, and see which verdicts depend on it.
    """

    def __init__(self, effort: Effort = FULL, **overrides: Any) -> None:
        self.effort = effort
        self._overrides = overrides
        self._ensembles: dict[str, list[Run]] = {}

    def _forced(self, model: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
        known = parameters_of(model)
        return {**keywords, **{n: value for n, value in self._overrides.items() if n in known}}

    def run(self, model: str, seed: int = 0, **keywords: Any) -> Run:
        keywords = {"engine": "auto"} | self._forced(model, keywords)
        return simulate(model, seed=seed, record_banks=False, progress=False, **keywords)

    def ensemble(self, model: str, **keywords: Any) -> list[Run]:
        """A run for each seed, with its series."""
        key = repr((model, keywords))
        if key not in self._ensembles:
            seeds = self.effort.seeds if model == VARIABLE else self.effort.agent_seeds
            self._ensembles[key] = [self.run(model, seed, **keywords) for seed in range(seeds)]
        return self._ensembles[key]

    def sweep(self, model: str, grid: Any, **keywords: Any) -> pd.DataFrame:
        fixed = {n: v for n, v in self._forced(model, keywords).items() if n not in grid}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* runs ran away")  # the figures count them
            return sweep(model, grid, progress=False, **fixed)

    def tune(self, model: str, bounds: Any, targets: Any, **keywords: Any) -> Tuning:
        """A figure shows the leverage that each case has, so a target that is missed shows too."""
        fixed = {n: v for n, v in self._forced(model, keywords).items() if n not in bounds}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VerdictWarning)
            return tune(model, bounds, targets, progress=False, **fixed)

    def compare(self, scenarios: Mapping[str, Any], policies: Any, measures: Any) -> Comparison:
        """Less effort shortens the runs, in the proportion of `population_steps`."""
        forced, length = {}, self.effort.population_steps / FULL.population_steps
        for label, scenario in scenarios.items():
            model = scenario.get("model", label)
            steps = round(length * scenario.get("steps", Scenario.checked(model, {}).steps))
            forced[label] = self._forced(model, scenario) | {"steps": steps}
        return compare(forced, policies, measures, self.effort.population_seeds, progress=False)

    def ceiling(self, cyclicality: np.ndarray, **keywords: Any) -> pd.DataFrame:
        points = 5 * self.effort.grid
        keywords = self._forced(VARIABLE, keywords)
        keywords = {n: v for n, v in keywords.items() if n not in ("cyclicality", "riskiness")}
        return leverage_ceiling(VARIABLE, cyclicality, points=points, **keywords)

    def largest_exponent(self, model: str, **keywords: Any) -> float:
        return lyapunov(model, self.effort.orbit_steps, **self._forced(model, keywords))[0]

    def axis(self, highest: float) -> np.ndarray:
        """Return even steps over (0, highest]."""
        return np.linspace(0, highest, self.effort.grid + 1)[1:].round(12)

    def closed_axis(self, lowest: float, highest: float) -> np.ndarray:
        return np.linspace(lowest, highest, self.effort.grid + 1).round(12)


def settled(run: Run) -> pd.DataFrame:
    """The rows after the burn-in."""
    return run.series.iloc[run.scenario.burn_in_rows :]


def log_returns(values: pd.Series) -> pd.Series:
    return values.where(values > 0).apply("log").diff()


def by_seed(runs: list[Run], statistic: str | Callable[[pd.DataFrame], float]) -> np.ndarray:
    """A summary's entry, or a function of the settled rows; NaN for a run that failed."""

    def value_of(run: Run) -> float:
        if isinstance(statistic, str):
            return (
                np.nan
                if ran_away(run.summary) and statistic not in OF_FAILURE
                else run.summary[statistic]
            )
        return np.nan if has_failed(run.summary) else statistic(settled(run))

    with np.errstate(all="ignore"):
        return np.array([value_of(run) for run in runs])
