"""From runs to the rows of a sweep's table. A user's code that raises costs one run at most."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import mesa
import numpy as np

from leverage_abm.common.errors import BankArrayError, InputError
from leverage_abm.common.start_method import keeping_start_method
from leverage_abm.models.agents.series import TOTALS
from leverage_abm.models.measures.by_type import ends_of_model
from leverage_abm.models.measures.choice import as_number
from leverage_abm.models.measures.paths import (
    EACH_PRICE,
    Measure,
    Paths,
    columns_of,
    equity_steps_of,
    needs_of,
    needs_runs,
    stock_prices,
)
from leverage_abm.models.measures.summary import BLANK_SUMMARY, DIVERGED, has_failed
from leverage_abm.models.parameters.population import bank_count
from leverage_abm.models.recorder import summary_in
from leverage_abm.runs import Run, Scenario
from leverage_abm.runs.blas import one_blas_thread
from leverage_abm.runs.simulation import free_large_models


class _Watcher:
    """It keeps what measures need of a run that batch_run makes: some columns, and equities."""

    def __init__(self, measures: Sequence[Measure], scenario: Scenario) -> None:
        self._steps, self._latest = equity_steps_of(measures), list[float]()
        self._seen: dict[int, list[list[float]]] = {}
        names = [name for name in needs_of(measures) if name != EACH_PRICE]
        names += stock_prices(scenario.columns) if EACH_PRICE in needs_of(measures) else []
        self._series = {name: list[float]() for name in names}
        self.needs_details = not {*names} <= {*TOTALS}

    def after_row(self, model: Any) -> None:
        self.model = model
        if model.row and model.last_step == model.steps:
            for name, values in self._series.items():
                values.append(model.row[name])
        if self._steps and (model.outcome != DIVERGED or not self._latest):
            self._latest = model.bank_equities()

    def after_shocks(self, model: Any) -> None:
        if model.last_step in self._steps:
            self._seen[model.last_step] = [self._latest, model.bank_equities()]

    def paths(self, scenario: Scenario, summary: Mapping[str, Any]) -> Paths:
        series = {name: np.full((1, scenario.steps + 1), np.nan) for name in self._series}
        for name, values in self._series.items():
            series[name][0, : len(values)] = values
        failed_at = [
            self.model.failures.get(at, np.nan) for at in range(bank_count(scenario.parameters))
        ]
        return Paths(
            {name: np.array([value]) for name, value in summary.items()},
            series,
            np.array([failed_at], float),
            scenario.burn_in_rows,
            equities={
                step: np.array([self._seen.get(step, [self._latest] * 2)]) for step in self._steps
            },
            find_bank_ends=partial(ends_of_model, self.model),
        )


def _summary_by_batch_run(scenario: Scenario, **more: Any) -> dict[str, Any]:
    """Give mesa.batch_run one run, since it loses all its results to one exception."""
    keywords = {name: [value] for name, value in (scenario.keywords() | more).items()}
    free_large_models(scenario)
    with one_blas_thread(), keeping_start_method():
        rows = mesa.batch_run(
            scenario.model, keywords, max_steps=scenario.steps, display_progress=False
        )
    return summary_in(rows[-1])


def mesa_row(scenario: Scenario, measures: Sequence[Measure]) -> dict[str, Any]:
    try:
        if not measures:
            return _summary_by_batch_run(replace(scenario, record_banks=False))
        scenario = (
            _recording(scenario) if needs_runs(measures) else replace(scenario, record_banks=False)
        )
        watcher = _Watcher(measures, scenario)
        row = _summary_by_batch_run(scenario, watcher=watcher)
        row |= watcher.model.own_summary(not has_failed(row))
        _check_names(row, measures)
        paths, summary = watcher.paths(scenario, row), dict(row)
        for measure in measures:
            if measure.needs is not None:
                row |= {name: values[0] for name, values in measure.of_paths(paths).items()}
        if needs_runs(measures):
            row |= _call_functions(measures, Run.recorded_by(scenario, watcher.model, summary))
        return row
    except BankArrayError:  # on the compiled engine, too, it ends the sweep
        raise
    except (Exception, SystemExit) as error:  # a user's class may raise anything
        blank = BLANK_SUMMARY | dict.fromkeys(columns_of(measures), math.nan)
        return blank | {"outcome": "error", "error": _describe(error)}


def compiled_rows(
    measures: Sequence[Measure], scenarios: Sequence[Scenario], paths: Paths, runs: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the table's columns for these paths. `runs` are their places in `scenarios`."""
    columns = dict(paths.summary)
    _check_names(columns, measures)
    for measure in measures:
        if measure.needs is not None:
            columns |= measure.of_paths(paths)
    if needs_runs(measures):
        from leverage_abm.runs.replay import run_in

        chosen = (replace(scenarios[run], record_every=1, record_banks=True) for run in runs)
        rows = [_call_functions(measures, run_in(paths, *one)) for one in enumerate(chosen)]
        for name in rows[0]:
            columns[name] = np.array(
                [row[name] for row in rows], object if name == "error" else float
            )
    return _with_errors(columns, paths.errors) if paths.errors else columns


def _check_names(summary: Mapping[str, Any], measures: Sequence[Measure]) -> None:
    if new := summary.keys() - {*BLANK_SUMMARY, *columns_of(measures)}:
        raise BankArrayError(
            f"summarise gives {min(new)} only in some runs. Give the same names in every run, "
            "whatever its length, with NaN for no value."
        )


def _with_errors(
    columns: dict[str, np.ndarray], errors: dict[int, Exception]
) -> dict[str, np.ndarray]:
    """Blank each run in which the user's code raised, as on Mesa, and add its error."""
    places, blank = list(errors), BLANK_SUMMARY | {"outcome": "error"}
    columns = {"error": np.full(len(columns["outcome"]), None)} | columns
    for name in columns:
        columns[name] = columns[name].copy()
        columns[name][places] = blank.get(name, math.nan)
    columns["error"][places] = list(map(_describe, errors.values()))
    return columns


def _recording(scenario: Scenario) -> Scenario:
    scenario = replace(scenario, record_every=1, record_banks=True)
    try:
        scenario.check_size()
    except InputError:  # the banks' rows do not fit, though the series does
        return replace(scenario, record_banks=False)
    return scenario


def _call_functions(measures: Sequence[Measure], run: Run) -> dict[str, Any]:
    row: dict[str, Any] = {"error": None}
    functions = [measure for measure in measures if measure.needs is None]
    for measure in functions:
        # What one function does to its run must not reach the next.
        own = run if measure is functions[-1] else run.copy()
        try:
            row[measure.name] = as_number(measure.function(own))
        except (Exception, SystemExit) as error:
            row[measure.name] = math.nan
            row["error"] = row["error"] or f"{measure.name}: {_describe(error)}"
    return row


def _describe(error: BaseException) -> str:
    text = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
    return text.encode(errors="replace").decode()[:1000]
