"""Running a scenario on either engine."""

import gc
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any

from leverage_abm.common.display import paragraph
from leverage_abm.common.progress import progress_bar, tell
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.summary import Summariser
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.models.parameters.population import bank_count, stock_count
from leverage_abm.models.parameters.shocks import Shocks
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.runs.blas import one_blas_thread
from leverage_abm.runs.engines import with_working_engine
from leverage_abm.runs.equities import EquityWatch
from leverage_abm.runs.notes import start_advice
from leverage_abm.runs.run import Run
from leverage_abm.runs.scenario import BURN_IN, Changes, Scenario

_LARGE = 1e6  # numbers in the banks' covariances


def simulate(
    model: str | type[CycleModel] = "agents",
    steps: int | None = None,
    seed: int | None = None,
    *,
    preset: str | None = None,
    burn_in: float = BURN_IN,
    engine: str = "mesa",
    changes: Changes | None = None,
    shocks: Shocks | None = None,
    record_every: int = 1,
    record_banks: bool = True,
    progress: bool = True,
    **parameters: Any,
) -> Run:
    """Run a model once. A bankrupt or diverged run is a result, not an exception.

    Args:
        model: "agents", "variable-equity", "constant-equity", "basel" or "holdings", or a class.
        steps: by default 1,500 for the agent model, 250 for holdings and 5,000 for a map.
        seed: picked, and reported as `run.seed`, if None.
        preset: "printed" for the agent model as the paper prints it.
        burn_in: the part of the run that the summary leaves out.
        engine: "mesa", "compiled" or "auto". To replay a sweep's row, give that row's engine.
        changes: new parameter values by step, such as `{500: {"max_leverage": 5}}`.
        shocks: such as `[{"step": 300, "equity_loss": 0.1}]`.
        record_every: keep every n-th row, and the last unless the run diverges. The summary still
            covers all rows.
        record_banks: keep each bank's rows.
        progress: show a progress bar once the run has taken two seconds, and say so if the
            banks start in a position that cannot last.
        **parameters: by name or alias; `leverage-abm parameters` lists them.

    Raises:
        InputError: a ValueError that names the bad parameter, before any work.
    """
    parameters, readings = as_lists(parameters)
    scenario = Scenario.checked(
        model,
        parameters,
        steps=steps,
        seed=seed,
        preset=preset,
        burn_in=burn_in,
        engine=engine,
        changes=changes,
        shocks=shocks,
        record_every=record_every,
        record_banks=record_banks,
    )
    scenario = with_working_engine(scenario, SETTINGS["engine"].check(engine) == "auto")
    run = run_on_its_engine(scenario, progress)
    run = replace(run, readings=readings)
    if progress and (advice := start_advice(run)):
        _tell_once(advice)
    return run


@lru_cache(maxsize=32)
def _tell_once(note: str) -> None:
    tell(paragraph(note))


def run_scenario(scenario: Scenario, progress: bool = False) -> Run:
    return run_on_its_engine(with_working_engine(scenario), progress)


def run_on_its_engine(scenario: Scenario, progress: bool = False) -> Run:
    """Run a scenario whose engine is known to work."""
    if scenario.engine == "compiled":
        from leverage_abm.runs.replay import replay

        return replay(scenario, progress)
    return Run.recorded_by(scenario, *run_mesa_model(scenario, progress))


def run_mesa_model(
    scenario: Scenario, progress: bool = False, watch: EquityWatch | None = None
) -> tuple[CycleModel, dict[str, Any]]:
    """The finished model and its summary."""
    shocks, watch = defaultdict(list), watch or EquityWatch()
    for shock in map(dict, scenario.shocks):
        shocks[shock.pop("step")].append(shock)
    if bank_count(scenario.parameters) * stock_count(scenario.parameters) ** 2 > _LARGE:
        gc.collect()  # the last model's cycles, which Python would leave for a long time
    with one_blas_thread():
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
            watch.after_row(model)
            for step in (
                progress_bar(steps, unit=" steps", delay=2, leave=False) if progress else steps
            ):
                if not model.running:
                    break
                if step in scenario.changes:
                    model.set_parameters(**scenario.changes[step])
                for shock in shocks.get(step, ()):
                    model.shock(**shock)
                watch.after_shocks(model)
                model.step()
                summariser.watch()
                watch.after_row(model)
        finally:
            model.release()
    if model.running and scenario.record_every and model.steps % scenario.record_every:
        model.datacollector.collect(model)
    return model, summariser.summary()
