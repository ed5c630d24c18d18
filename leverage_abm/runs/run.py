"""The result of one run, and the folder that it is saved in."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leverage_abm.base import BANKRUPT, COMPLETED
from leverage_abm.errors import InputError
from leverage_abm.files.output import check_unused, csv_bytes, plain, write_atomically
from leverage_abm.measures.choice import as_number, read_measure
from leverage_abm.measures.paths import Paths
from leverage_abm.parameters import AGENTS
from leverage_abm.parameters.population import bank_labels
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import FORMAT_VERSION, scenario_document
from leverage_abm.version import package_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_FILES = ("series.csv", "banks.csv", "run.png", "summary.json")


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """What `simulate` returns.

    Attributes:
        scenario: everything that decided the result.
        summary: outcome, last_step, cv, mean_price, mean_leverage, peak_leverage, defaults,
            creditor_loss and synchrony.
        series: the model's rows, indexed by step.
        failures: the step at which each failed bank failed, by its name or position.
    """

    scenario: Scenario
    summary: dict[str, Any]
    series: pd.DataFrame
    _banks: pd.DataFrame | Callable[[], pd.DataFrame] | None
    failures: dict[Any, int]

    @cached_property
    def banks(self) -> pd.DataFrame:
        """Each bank's rows, indexed by (step, bank). Empty for a map, or if not recorded."""
        if self._banks is None:
            return pd.DataFrame(index=pd.MultiIndex.from_arrays([[], []], names=["step", "bank"]))
        return self._banks if isinstance(self._banks, pd.DataFrame) else self._banks()

    @property
    def outcome(self) -> str:
        return self.summary["outcome"]

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def parameters(self) -> dict[str, Any]:
        return self.scenario.parameters

    @property
    def paths(self) -> Paths:
        """The run in the form that measures take many runs in."""
        if self.scenario.record_every != 1:
            raise InputError("A measure needs every row. Run it again with record_every=1.")
        rows = np.full((self.series.shape[1], 1, self.scenario.steps + 1), np.nan)
        rows[:, 0, : len(self.series)] = self.series.to_numpy().T
        failed_at = [self.failures.get(bank, np.nan) for bank in bank_labels(self.parameters)]
        return Paths(
            {name: np.array([value]) for name, value in self.summary.items()},
            dict(zip(self.series, rows, strict=True)),
            np.array([failed_at], float),
            self.scenario.burn_in_rows,
        )

    def measure(self, measure: str | Callable[["Run"], float]) -> float:
        """A built-in measure such as "max_drawdown", a number of the summary, or a function's."""
        found = read_measure(measure, self.scenario.model)
        if isinstance(found, str):
            return self.summary[found]
        if found.needs is None:
            return as_number(found.function(self))
        return float(found.of_paths(self.paths)[found.name][0])

    def copy(self) -> "Run":
        banks = self._banks.copy() if isinstance(self._banks, pd.DataFrame) else self._banks
        return Run(
            self.scenario, dict(self.summary), self.series.copy(), banks, dict(self.failures)
        )

    def __repr__(self) -> str:
        return f"<Run: {self.headline()}>"

    def headline(self) -> str:
        """What happened, and when."""
        last = self.summary["last_step"]
        endings = {COMPLETED: f"completed {last:,} steps", BANKRUPT: f"bankrupt at step {last:,}"}
        ending = endings.get(self.outcome, f"diverged after step {last:,}")
        name = "agent" if self.scenario.model.name == AGENTS else self.scenario.model.name
        return f"{name} model, seed {self.seed}: {ending}"

    def plot(self) -> "Figure":
        """Seven panels for the agent model; a map's series and phase plot."""
        from leverage_abm.plots.series import mark_steps, plot_agents, plot_map
        from leverage_abm.plots.style import GREY, LARGEST_DRAWN

        title = f"The {self.headline()}"
        series = self.series.where(self.series.abs() < LARGEST_DRAWN)
        if self.scenario.model.name == AGENTS:
            figure = plot_agents(
                series, self.banks if len(self.banks) else None, list(self.failures.values()), title
            )
        else:
            figure = plot_map(series, title)
        for axes in figure.axes:
            if axes.get_label() != "phase":
                first, last = axes.get_xlim()
                mark_steps(axes, [s for s in self.scenario.changes if first <= s <= last], GREY)
        return figure

    def save(self, folder: str | Path, overwrite: bool = False) -> list[Path]:
        """Write series.csv, run.png, summary.json, and banks.csv for several banks."""
        from leverage_abm.plots.style import render

        folder = Path(folder)
        if not overwrite:
            check_unused(folder, RUN_FILES, "overwrite=True")
        summary = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in self.summary.items()
        }
        document = {
            "format_version": FORMAT_VERSION,
            **scenario_document(self.scenario),
            "summary": summary,
            "versions": package_versions(),
        }
        contents = {"series.csv": csv_bytes(self.series.reset_index())}
        if len(self.banks) and self.parameters["n_banks"] > 1:
            contents["banks.csv"] = csv_bytes(self.banks.reset_index())
        contents["run.png"] = render(self.plot(), "png")
        contents["summary.json"] = (json.dumps(plain(document), indent=2) + "\n").encode()
        for name in RUN_FILES:
            if name in contents:
                write_atomically(folder / name, contents[name])
            else:
                (folder / name).unlink(missing_ok=True)  # it would pass for this run's
        return [folder / name for name in contents]
