"""Bifurcation diagrams: where a series peaks in the long run, against one parameter."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from leverage_abm.analysis.stability import regime_of
from leverage_abm.common.names import choose
from leverage_abm.common.progress import progress_bar
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.summary import has_failed
from leverage_abm.runs import Scenario, run_scenario
from leverage_abm.runs.simulation import run_on_its_engine
from leverage_abm.runs.sweeps.description import class_labels
from leverage_abm.runs.sweeps.study import Study

_MOST_VALUES, _MOST_PEAKS = 10_000, 200


def bifurcation(
    model: str | type[CycleModel],
    parameter: str,
    values: Any,
    *,
    column: str = "price",
    steps: int | None = None,
    seed: int = 0,
    burn_in: float = 0.5,
    preset: str | None = None,
    **fixed: Any,
) -> pd.DataFrame:
    """A row for each of the last 200 peaks of `column`, at each of the parameter's `values`.

    A regular cycle gives a few heights, and chaos a band. A fixed point has one row, with its
    level, and a failed run has one with NaN. The columns are the parameter, `regime` and `column`.
    """
    settings: dict[str, Any] = {"steps": steps, "burn_in": burn_in, "engine": "auto"}
    limit = (_MOST_VALUES, " for a bifurcation diagram")
    study = Study.checked(model, {parameter: values}, [seed], preset, fixed, limit, **settings)
    [(name, values)] = study.design.columns.items()
    opening = run_scenario(replace(study.first, steps=0, engine="mesa", record_every=1))
    column = choose(column, opening.series.columns, "column")

    rows = []
    settings["engine"] = study.on_working_engine().first.engine
    labels = study.design.labels(class_labels(study))[name]
    for value, label in zip(
        progress_bar(values, unit=" runs", delay=2, leave=False), labels, strict=True
    ):
        scenario = Scenario.checked(
            model, study.fixed | {name: value}, seed=seed, record_banks=False, **settings
        )
        run = run_on_its_engine(scenario)
        regime, settled = regime_of(run), run.series[column].to_numpy()[scenario.burn_in_rows :]
        if regime == "cycles" and len(peaks := find_peaks(settled)[0]):
            heights = settled[peaks[-_MOST_PEAKS:]]
        else:
            heights = settled[-1:] if not has_failed(run.summary) else np.array([np.nan])
        rows += [(label, regime, height) for height in heights.tolist()]
    return pd.DataFrame(rows, columns=[name, "regime", column])
