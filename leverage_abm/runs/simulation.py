"""Running a scenario on either engine."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from leverage_abm.base import BANKRUPT, CycleModel
from leverage_abm.measures.summary import SUMMARY_TYPES, Summariser
from leverage_abm.progress import progress_bar
from leverage_abm.runs.run import Run
from leverage_abm.runs.scenario import BURN_IN, Changes, Scenario


def simulate(
    model: str | type[CycleModel] = "agents",
    steps: int | None = None,
    seed: int | None = None,
    *,
    preset: str | None = None,
    burn_in: float = BURN_IN,
    engine: str = "mesa",
    changes: Changes | None = None,
    record_every: int = 1,
    record_banks: bool = True,
    progress: bool = True,
    **parameters: Any,
) -> Run:
    """Run a model once. A bankrupt or diverged run is a result, not an exception.

    Args:
        model: "agents", "variable-equity" or "constant-equity", or a model's class.
        steps: by default 1,500 for the agent model and 5,000 for a map.
        seed: picked, and reported as `run.seed`, if None.
        preset: "printed" for the agent model as the paper prints it.
        burn_in: the part of the run that the summary leaves out.
        engine: "mesa", "compiled" or "auto". To replay a sweep's row, give that row's engine.
        changes: new parameter values by step, such as `{500: {"max_leverage": 5}}`.
        record_every: keep every n-th row, and the last. The summary still covers all rows.
        record_banks: keep each bank's rows.
        progress: show a progress bar once the run has taken two seconds.
        **parameters: by name or alias; `leverage-abm parameters` lists them.

    Raises:
        InputError: a ValueError that names the bad parameter, before any work.
    """
    scenario = Scenario.checked(
        model,
        parameters,
        steps=steps,
        seed=seed,
        preset=preset,
        burn_in=burn_in,
        engine=engine,
        changes=changes,
        record_every=record_every,
        record_banks=record_banks,
    )
    return run_scenario(scenario, progress)


def run_scenario(scenario: Scenario, progress: bool = False) -> Run:
    if scenario.engine == "compiled":
        return _run_compiled(scenario)
    model, summary = run_mesa_model(scenario, progress)
    recorder = model.datacollector
    return Run(scenario, summary, recorder.series(), recorder.banks(), model.failures)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def run_mesa_model(scenario: Scenario, progress: bool = False) -> tuple[CycleModel, dict[str, Any]]:
    """The finished model and its summary."""
    # BLAS rounds differently on different numbers of threads, and chaos would magnify that.
    with _thread_pools().limit(limits=1, user_api="blas"):
        model = scenario.model(
            seed=scenario.seed,
            record_every=scenario.record_every,
            record_banks=scenario.record_banks,
            **scenario.parameters,
        )
        steps: Any = range(scenario.steps)
        try:
            summariser = Summariser(model, scenario.steps, scenario.burn_in_rows)
            summariser.watch()
            for step in (
                progress_bar(steps, unit=" steps", delay=2, leave=False) if progress else steps
            ):
                if not model.running:
                    break
                if step in scenario.changes:
                    model.set_parameters(**scenario.changes[step])
                model.step()
                summariser.watch()
        finally:
            model.release()
    if model.running and scenario.record_every and model.steps % scenario.record_every:
        model.datacollector.collect(model)
    return model, summariser.summary()


def _run_compiled(scenario: Scenario) -> Run:
    from leverage_abm.compiled import map_engine as compiled

    model: Any = scenario.model
    table = compiled.parameter_table(model, scenario.parameters, 1)
    fields = model.map.Row._fields
    rows = np.empty((scenario.steps + 1 if scenario.record_every else 0, len(fields)))
    columns = compiled.summarise(
        model, table, [scenario.seed], scenario.steps, scenario.burn_in_rows, series=rows
    )
    summary = {name: kind(columns[name][0]) for name, kind in SUMMARY_TYPES.items()}
    last = summary["last_step"]
    series = pd.DataFrame(rows[: last + 1], columns=fields).rename_axis("step")
    series = series[np.isfinite(series).all(axis=1)]  # a run can diverge in its very first row
    if scenario.record_every > 1:
        series = series[(series.index % scenario.record_every == 0) | (series.index == last)]
    return Run(scenario, summary, series, None, {0: last} if summary["outcome"] == BANKRUPT else {})
