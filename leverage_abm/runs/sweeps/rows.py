"""From runs to the rows of a sweep's table. A user's code that raises costs one run at most."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.models.measures.choice import as_number
from leverage_abm.models.measures.paths import (
    Measure,
    Paths,
    columns_of,
    equity_steps_of,
    needs_runs,
)
from leverage_abm.models.measures.summary import BLANK_SUMMARY
from leverage_abm.runs import Run, Scenario
from leverage_abm.runs.equities import EquityWatch
from leverage_abm.runs.simulation import run_mesa_model


def mesa_row(scenario: Scenario, measures: Sequence[Measure]) -> dict[str, Any]:
    try:
        if not measures:
            return run_mesa_model(replace(scenario, record_banks=False))[1]
        scenario, watch = (
            _recording(scenario, needs_runs(measures)),
            EquityWatch(equity_steps_of(measures)),
        )
        run = Run.recorded_by(scenario, *run_mesa_model(scenario, watch=watch))
        row, paths = dict(run.summary), replace(run.paths, equities=watch.equities())
        for measure in measures:
            if measure.needs is not None:
                row |= {name: values[0] for name, values in measure.of_paths(paths).items()}
        return row | _call_functions(measures, run)
    except (Exception, SystemExit) as error:  # a user's class may raise anything
        blank = BLANK_SUMMARY | dict.fromkeys(columns_of(measures), math.nan)
        return blank | {"outcome": "error", "error": _describe(error)}


def compiled_rows(
    measures: Sequence[Measure], scenarios: Sequence[Scenario], paths: Paths, runs: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the table's columns for these paths. `runs` are their places in `scenarios`."""
    columns = dict(paths.summary)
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


def _recording(scenario: Scenario, with_banks: bool) -> Scenario:
    scenario = replace(scenario, record_every=1, record_banks=with_banks)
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
