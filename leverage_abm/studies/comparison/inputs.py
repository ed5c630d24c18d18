"""Reading and checking the models, policies and levels of a comparison."""

from collections.abc import Iterable, Mapping
from typing import Any

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.subclasses import is_ours
from leverage_abm.empirical.policies import read_policies
from leverage_abm.models.parameters import canonical, known_parameters, parameters_of
from leverage_abm.models.parameters.validation import rules_in, spellings_of
from leverage_abm.registry import MODELS, model_class
from leverage_abm.rules import reading
from leverage_abm.runs.scenario_files import KEYS_OF_ONE_RUN
from leverage_abm.studies.comparison.baseline import BaselineRuns
from leverage_abm.studies.comparison.context import CONTEXT
from leverage_abm.studies.comparison.words import BASELINE
from leverage_abm.studies.runner import StudyRunner

MOST_POLICIES, MOST_MODELS, MOST_LEVELS, FEWEST_SEEDS = 30, 12, 30, 5

# Settings at which each model has something to prevent.
USUAL_SCENARIOS = {
    name: dict(model.usual_scenario)
    for name, model in MODELS.items()
    if model.usual_scenario is not None
}


def usual_scenario(model: Any) -> dict[str, Any]:
    """Return the scenario of a model that is given by its name or its class alone."""
    return {"model": model, **(model_class(model).usual_scenario or {})}


def named_policies(policies: Any) -> dict[str, Any]:
    """Return the policies by name, with the baseline first."""
    named = read_policies(CONTEXT if policies is None else policies, MOST_POLICIES, True)
    if named.pop(BASELINE, None):
        raise InputError(f"The policy {BASELINE!r} is the baseline. Give yours another name.")
    if not named:
        raise InputError("Give at least one policy beside the baseline.")
    return {BASELINE: {}} | named


def refuse_mistakes(name: str, policy: Any, baselines: Iterable[BaselineRuns]) -> None:
    """Refuse a policy that no model can take, as with a misspelt name or a faulty rule."""
    if callable(policy):
        return
    values = {key: value for key, value in policy.items() if key != "changes"}
    scenarios = [(runs.runner.model, runs.runner.given) for runs in baselines]
    problems = []
    for model, given in [*scenarios, *((model, {}) for model in MODELS.values())]:
        try:
            known = known_parameters(model.name, given, values, {"model": model})
            checked = {
                n: known[n].check(v) for n, v in canonical(model.name, values, known).items()
            }
        except InputError as error:
            problems.append(error)
        else:
            for rule in rules_in({"rule": checked.get("rule")}):
                reading.check_code(rule)
            return
    raise InputError(f"The policy {name!r}: {problems[0]}")


def baseline_runs(
    models: Any, keywords: Mapping[str, Any], measures: list[Any], equal: Any, seeds: Any
) -> dict[str, BaselineRuns]:
    baselines: dict[str, BaselineRuns] = {}
    for label, scenario in _read_models(models).items():
        with blaming(f"In {label}"):
            own = {n: v for n, v in scenario.items() if n not in ("model", *KEYS_OF_ONE_RUN)}
            model = scenario.get("model", label)
            runner = StudyRunner(model, _overridden(model_class(model).name, own, keywords))
            if baselines:
                runner.join(next(iter(baselines.values())).runner)
            baselines[label] = BaselineRuns(runner, measures, equal, seeds)
        if len(seeds := baselines[label].study.seeds) < FEWEST_SEEDS:
            raise InputError(f"An interval needs at least {FEWEST_SEEDS} seeds. Give more.")
    return baselines


def _overridden(model: str, own: Mapping[str, Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scenario with the keywords in place of its values, however they are spelt."""
    spellings = spellings_of(parameters_of(model))
    replaced = {spellings.get(normalise(name)) for name in keywords} - {None}
    kept = {n: value for n, value in own.items() if spellings.get(normalise(n)) not in replaced}
    return {**kept, **keywords}


def _read_models(models: Any) -> Mapping[str, Mapping[str, Any]]:
    if models is None:
        return USUAL_SCENARIOS
    if isinstance(models, Mapping):
        scenarios = {
            str(n): usual_scenario(one) if isinstance(one, str | type) else one
            for n, one in models.items()
        }
    else:
        listed = [models] if isinstance(models, str | type) else list(models)
        classes = list(map(model_class, listed))
        scenarios = {
            one.name if is_ours(one) else one.__name__: usual_scenario(one) for one in classes
        }
    if not 0 < len(scenarios) <= MOST_MODELS or not all(
        isinstance(s, Mapping) for s in scenarios.values()
    ):
        raise InputError(
            f"models must give 1 to {MOST_MODELS} models, like ['agents', 'basel'], or a scenario "
            "for each label, like {'bold': {'model': 'basel', 'riskiness': 0.1}}."
        )
    return scenarios


def read_levels(levels: Any, labels: list[str], equal: Any) -> dict[str, list[float]]:
    if levels is None:
        return {}
    if equal is None:
        raise InputError("levels are values of the measure that is held equal. Give equal too.")
    each, read = Parameter(1.0, name="A level", above=0), {}
    for label, own in (
        levels if isinstance(levels, Mapping) else dict.fromkeys(labels, levels)
    ).items():
        if (
            isinstance(own, str)
            or not isinstance(own, Iterable)
            or not 0 < len(own := list(own)) <= MOST_LEVELS
        ):
            raise InputError(f"levels must list 1 to {MOST_LEVELS} numbers, like [2, 3, 4].")
        read[choose(label, labels, "model")] = sorted(set(map(each.check, own)))
    return read
