"""`compare`: does a policy beat the others, in every model?"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from leverage_abm.core.subclasses import is_ours
from leverage_abm.parameters import (
    Parameter,
    canonical,
    choose,
    known_parameters,
    normalise,
    parameters_of,
)
from leverage_abm.parameters.validation import rules_in, spellings_of
from leverage_abm.registry import MODELS, model_class
from leverage_abm.rules import BUILT_IN, reading
from leverage_abm.runs.scenario_files import KEYS_OF_ONE_RUN
from leverage_abm.studies.compare import words
from leverage_abm.studies.compare.arena import NOT_COMPARABLE, Arena, Standing
from leverage_abm.studies.compare.files import read_comparison
from leverage_abm.studies.compare.words import BASELINE
from leverage_abm.studies.policies import read_policies
from leverage_abm.studies.result import Result
from leverage_abm.studies.trials import Trials
from leverage_abm.support.errors import InputError, blaming

MOST_POLICIES, MOST_MODELS, MOST_LEVELS, FEWEST_SEEDS = 30, 12, 30, 5
_MOST_FEATURED = 3
COLUMNS = (
    *("model", "policy", "measure", "mean", "difference", "low", "high", "verdict"),
    *("holds_longer", "failed", "riskiness", "mean_leverage", "mean_assets"),
)
_FRONTIER = (
    "model",
    "policy",
    "measure",
    "level",
    "reached",
    "mean",
    "low",
    "high",
    "failed",
    "riskiness",
)

# Settings at which each model has something to prevent.
USUAL_SCENARIOS = {
    name: dict(model.usual_scenario)
    for name, model in MODELS.items()
    if model.usual_scenario is not None
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """What `compare` returns.

    Attributes:
        table: a row for each `model`, `policy` and `measure`, where the policy "none" is the
            baseline. It has the `mean`, its `difference` from the baseline's with a 95% interval
            from `low` to `high`, the `verdict`, whether that `holds_longer`, the share of runs that
            `failed`, the tuned `riskiness`, `mean_leverage` and `mean_assets`.
        longer: the same for runs five times as long.
        frontier: with `levels`, each policy's mean and 95% interval at each.
    """

    kind, printed, stored, optional = "compare", ("table",), ("longer",), ("frontier",)
    file_keys = ("models", "policies", "measures", "seeds", "equal", "levels")
    text_in: ClassVar = dict.fromkeys(("table", "longer", "frontier"), ("model", "measure"))

    table: pd.DataFrame
    longer: pd.DataFrame
    frontier: pd.DataFrame | None = None

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        return read_comparison(document, folder, options, cls.file_keys)

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        return ["frontier.csv"] if keywords.get("levels") else []

    def _tables(self) -> list[pd.DataFrame]:
        numbers = self.table.set_index(["model", "policy", "measure"])
        shown = ["mean", "difference", "low", "high", "failed", "riskiness"]
        return [words.scoreboard(self.table), numbers[shown]]

    def _draw(self) -> Any:
        from leverage_abm.plots.comparison import plot_comparison

        return plot_comparison(self.table, self.frontier, self.settings)


def compare(
    models: Any = None,
    policies: Any = None,
    measures: Any = ("crash_rate", "crash_depth"),
    seeds: int | Iterable[int] = 100,
    *,
    equal: Any = "mean_leverage",
    levels: Any = None,
    **keywords: Any,
) -> Comparison:
    """Set each policy against none, in each model, on shared seeds. Lower is better.

    Args:
        models: one, a list, or scenarios by a label of yours, like
            `{"bold": {"model": "basel", "riskiness": 0.1}}`. By default the four models with
            balance sheets, at settings in which each has something to prevent.
        policies: values by a name of yours, like `{"limit": {"max_leverage": 8}, "mine": {"rule":
            Mine}}`. A policy may also be a function of the baseline's parameters and mean leverage
            that gives such values. By default the built-in rules.
        measures: names, and functions of a Run.
        seeds: a count, or a list. The tuning has seeds of its own.
        equal: the measure that each policy's riskiness is tuned to hold at the baseline's mean,
            such as "mean_assets". With None nothing is tuned.
        levels: values of that measure at which to draw each policy's frontier: a list, or a list
            for each model's label.
        **keywords: fixed parameters for all models, and settings as for `sweep`.
    """
    named = _read_policies(policies)
    equal = None if equal is None or normalise(equal) == "none" else equal
    measures = [measures] if isinstance(measures, str) or callable(measures) else list(measures)
    if not measures:
        raise InputError("Give at least one measure, like ['crash_rate'].")
    arenas = _arenas(models, keywords, measures, equal, seeds)
    levels = _read_levels(levels, list(arenas), equal)
    for name, policy in named.items():
        _refuse_mistakes(name, policy, arenas.values())

    lead, standings, frontier = next(iter(arenas.values())).trials, {}, []
    with lead.running("compare", len(arenas) * len(named), unit="policies") as bar:
        for label, arena in arenas.items():
            for name, policy in named.items():
                values = arena.policy_values(policy)
                standings[label, name] = arena.contest(values)
                if label in levels:
                    place = {"model": label, "policy": name}
                    frontier += [place | row for row in arena.frontier(values, levels[label])]
                bar.update()

    usual, longer = ({key: pair[at] for key, pair in standings.items()} for at in (0, 1))
    table, longer_table = _table(usual), _table(longer)
    is_judged = ~table["verdict"].str.startswith(NOT_COMPARABLE)
    table["holds_longer"] = is_judged & (table["verdict"] == longer_table["verdict"])

    any_one = next(iter(arenas.values()))
    settings = {
        "models": {label: arena.trials.description(arena.study) for label, arena in arenas.items()},
        "policies": {n: getattr(one, "__name__", one) for n, one in named.items() if n != BASELINE},
        "measures": any_one.measures,
        "equal": any_one.equal,
        "levels": levels,
        "seeds": any_one.study.seeds,
        "tuning_seeds": any_one.tuning_seeds,
    }
    return Comparison(
        words.headline(table, longer_table, arenas, _featured(named)),
        words.notes(table, arenas, usual, longer),
        settings,
        table,
        longer_table.drop(columns="holds_longer"),
        pd.DataFrame(frontier, columns=_FRONTIER) if levels else None,
    )


def _read_policies(policies: Any) -> dict[str, Any]:
    """With the baseline first."""
    named = read_policies(list(BUILT_IN) if policies is None else policies, MOST_POLICIES, True)
    if named.pop(BASELINE, None):
        raise InputError(f"The policy {BASELINE!r} is the baseline. Give yours another name.")
    if not named:
        raise InputError("Give at least one policy beside the baseline.")
    return {BASELINE: {}} | named


def _featured(policies: Mapping[str, Any]) -> list[str]:
    """The user's own, as against the built-in rules, if they are few enough to speak of each."""
    theirs = [{}, *({"rule": name} for name in BUILT_IN)]
    own = [name for name, policy in policies.items() if policy not in theirs]
    return own if len(own) <= _MOST_FEATURED else []


def _refuse_mistakes(name: str, policy: Any, arenas: Iterable[Arena]) -> None:
    """A misspelt name or a faulty rule is a mistake, and no property of one model."""
    if callable(policy):
        return
    values = {key: value for key, value in policy.items() if key != "changes"}
    scenarios = [(arena.trials.model, arena.trials.given) for arena in arenas]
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


def _arenas(
    models: Any, keywords: Mapping[str, Any], measures: list[Any], equal: Any, seeds: Any
) -> dict[str, Arena]:
    arenas: dict[str, Arena] = {}
    for label, scenario in _read_models(models).items():
        with blaming(f"In {label}"):
            own = {n: v for n, v in scenario.items() if n not in ("model", *KEYS_OF_ONE_RUN)}
            model = scenario.get("model", label)
            trials = Trials(model, _overridden(model_class(model).name, own, keywords))
            if arenas:
                trials.join(next(iter(arenas.values())).trials)
            arenas[label] = Arena(trials, measures, equal, seeds)
        if len(seeds := arenas[label].study.seeds) < FEWEST_SEEDS:
            raise InputError(f"An interval needs at least {FEWEST_SEEDS} seeds. Give more.")
    return arenas


def _overridden(model: str, own: Mapping[str, Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A keyword replaces the scenario's value, however either is spelt."""
    spellings = spellings_of(parameters_of(model))
    replaced = {spellings.get(normalise(name)) for name in keywords} - {None}
    kept = {n: value for n, value in own.items() if spellings.get(normalise(n)) not in replaced}
    return {**kept, **keywords}


def _read_models(models: Any) -> Mapping[str, Mapping[str, Any]]:
    if models is None:
        return USUAL_SCENARIOS
    if isinstance(models, Mapping):
        scenarios = {
            str(n): {"model": one} if isinstance(one, str | type) else one
            for n, one in models.items()
        }
    else:
        listed = [models] if isinstance(models, str | type) else list(models)
        classes = list(map(model_class, listed))
        scenarios = {one.name if is_ours(one) else one.__name__: {"model": one} for one in classes}
    if not 0 < len(scenarios) <= MOST_MODELS or not all(
        isinstance(s, Mapping) for s in scenarios.values()
    ):
        raise InputError(
            f"models must give 1 to {MOST_MODELS} models, like ['agents', 'basel'], or a scenario "
            "for each label, like {'bold': {'model': 'basel', 'riskiness': 0.1}}."
        )
    return scenarios


def _read_levels(levels: Any, labels: list[str], equal: Any) -> dict[str, list[float]]:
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


def _table(standings: Mapping[tuple[str, str], Standing]) -> pd.DataFrame:
    rows = [
        {"model": model, "policy": policy, "measure": measure, **row, **standing.shared}
        for (model, policy), standing in standings.items()
        for measure, row in standing.rows.items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS)
