"""Running a scenario on either engine."""

import gc
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from leverage_abm.common.display import paragraph
from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import progress_bar, tell
from leverage_abm.common.subclasses import has_own, is_bank_array
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.models.parameters.population import bank_count, stock_count
from leverage_abm.models.parameters.shocks import Shocks
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.registry import model_class
from leverage_abm.runs.blas import one_blas_thread
from leverage_abm.runs.engines import with_working_engine
from leverage_abm.runs.notes import start_advice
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
    parameters, readings = as_lists(parameters, model=model_class(model).name)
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
    model = run_mesa_model(scenario, progress)
    return Run.recorded_by(scenario, model, model.summariser.summary(model))


def own_summary_names(scenarios: Iterable[Scenario], engine: str) -> list[str]:
    """Return the names that a BankArray's `summarise` gives in these scenarios, by trying it."""
    names: dict[str, Any] = {}
    by_class = {one.parameters.get("bank_class"): one for one in scenarios}
    for cls, whole in by_class.items():
        if is_bank_array(cls) and has_own(cls, "summarise"):  # type: ignore[arg-type]
            whole = replace(whole, engine=engine, record_every=0)
            brief = replace(whole, steps=min(whole.steps, 2), changes={}, shocks=[])
            try:
                names |= run_scenario(brief).summary
            except InputError:  # it may rest on what only a long run has
                names |= run_scenario(whole).summary
    return [name for name in names if name not in SUMMARY_TYPES]


def run_mesa_model(scenario: Scenario, progress: bool = False) -> CycleModel:
    """Return the finished model."""
    free_large_models(scenario)
    with one_blas_thread():
        model = scenario.model(**scenario.keywords())
        for _ in progress_bar(
            range(scenario.steps), unit=" steps", delay=2, leave=False, show=progress
        ):
            if not model.running:
                break
            model.step()
    return model


def free_large_models(scenario: Scenario) -> None:
    """Collect the last model's cycles before a large run. Python would leave them for long."""
    if bank_count(scenario.parameters) * stock_count(scenario.parameters) ** 2 > 1e6:
        gc.collect()
