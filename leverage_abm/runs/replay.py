"""Scenarios as jobs for the compiled engine, and its arrays as runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.progress import progress_bar
from leverage_abm.compiled.job import Job
from leverage_abm.models.agents.rows import BankRow
from leverage_abm.models.measures.paths import Paths
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters.population import bank_labels
from leverage_abm.runs.run import Run
from leverage_abm.runs.scenario import Scenario


def engine_of(scenario: Scenario) -> ModuleType:
    from leverage_abm.compiled.agents import engine as agent_engine
    from leverage_abm.compiled.maps import engine as map_engine

    return agent_engine if scenario.has_agents else map_engine


def job_of(scenario: Scenario, **details: Any) -> Job:
    alone = Job(
        scenario.model,
        scenario.parameters,
        {},
        [scenario.seed],
        scenario.steps,
        scenario.burn_in_rows,
        scenario.changes,
        scenario.shocks,
    )
    return replace(alone, **details)


def replay(scenario: Scenario, progress: bool = False) -> Run:
    job = job_of(scenario, all_columns=bool(scenario.record_every))
    with_banks = scenario.record_banks and bool(scenario.record_every)
    bar = progress_bar(total=job.steps + 1, unit=" steps", delay=2, leave=False, show=progress)
    with bar:
        found = engine_of(scenario).replay(job, scenario.record_every, with_banks, bar.update)
    columns = scenario.columns
    rows = found.series.reshape(len(found.steps), len(columns))
    series = pd.DataFrame(rows, pd.Index(found.steps, name="step"), columns)
    banks = None
    if found.banks is not None and len(found.steps):
        banks = _bank_table(
            found.steps, found.banks, found.failed_at, scenario.parameters, found.observed
        )
    summary = _summary_of(found.summary, 0)
    return Run(scenario, summary, series, banks, _failures(found.failed_at, scenario.parameters))


def run_in(paths: Paths, place: int, scenario: Scenario) -> Run:
    """Return one run of many. Its banks' rows come from a replay, if anything asks for them."""
    summary = _summary_of(paths.summary, place)
    rows = np.array([column[place, : summary["last_step"] + 1] for column in paths.series.values()])
    rows = rows[:, : 0 if np.isnan(rows[0, 0]) else None]  # it may diverge in its very first row
    series = pd.DataFrame(rows.T, pd.RangeIndex(rows.shape[1], name="step"), list(paths.series))
    banks = partial(_replayed_banks, scenario) if scenario.has_agents else None
    failures = _failures(paths.failed_at[place], scenario.parameters)
    return Run(scenario, summary, series, banks, failures)


def _replayed_banks(scenario: Scenario) -> pd.DataFrame:
    scenario.check_size()
    return replay(scenario).banks


def _summary_of(columns: Mapping[str, np.ndarray], place: int) -> dict[str, Any]:
    return {name: SUMMARY_TYPES.get(name, float)(values[place]) for name, values in columns.items()}


def _failures(failed_at: np.ndarray, values: Mapping[str, Any]) -> dict[Any, int]:
    count = np.count_nonzero(failed_at >= 0)
    labels = bank_labels(values) if count else []
    return {labels[at]: int(failed_at[at]) for at in np.argsort(failed_at, kind="stable")[:count]}


def _bank_table(
    steps: np.ndarray,
    rows: np.ndarray,
    failed_at: np.ndarray,
    values: Mapping[str, Any],
    observed: Sequence[Mapping[str, Any]],
) -> pd.DataFrame:
    # A bank that has been wound up has only its cash and debt.
    rows[steps[:, None] > failed_at, BankRow._fields.index("assets") :] = np.nan
    labels = bank_labels(values)  # which keep their own order
    codes = np.divmod(np.arange(len(steps) * len(labels)), len(labels))
    index = pd.MultiIndex([steps, labels], codes, names=["step", "bank"])
    table = pd.DataFrame(rows.reshape(len(index), -1), index, BankRow._fields[:-1])
    table = table.assign(failed=(steps[:, None] >= failed_at).ravel())
    blank, is_there = np.full(len(labels), np.nan), ~(steps[:, None] > failed_at).ravel()
    for name in dict.fromkeys(name for row in observed for name in row):
        column = pd.Series(np.concatenate([row.get(name, blank) for row in observed]), index)
        table[name] = column.where(is_there)
    return table
