"""`compare`: does a policy beat the others, in every model?"""

from collections.abc import Callable, Iterable, Mapping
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
from leverage_abm.parameters.validation import resolve, rules_in, spellings_of
from leverage_abm.registry import MODELS, model_class
from leverage_abm.rules import BUILT_IN, reading
from leverage_abm.runs.scenario_files import KEYS_OF_ONE_RUN
from leverage_abm.studies.compare import words
from leverage_abm.studies.compare.baseline import BaselineRuns, with_policy_from_same_start
from leverage_abm.studies.compare.checks import RobustnessChecks, check_policy
from leverage_abm.studies.compare.files import read_comparison
from leverage_abm.studies.compare.notes import notes_on
from leverage_abm.studies.compare.words import BASELINE
from leverage_abm.studies.policies import read_policies
from leverage_abm.studies.reports.parts import Report
from leverage_abm.studies.reports.scenarios import keywords_of
from leverage_abm.studies.result import Result
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.statistics.verdicts import NOT_COMPARABLE
from leverage_abm.support.errors import InputError, blaming

MOST_POLICIES, MOST_MODELS, MOST_LEVELS, FEWEST_SEEDS = 30, 12, 30, 5
COLUMNS = (
    *("model", "policy", "measure", "mean", "difference", "low", "high", "verdict"),
    *("holds_longer", "failed", "riskiness", "mean_leverage", "mean_assets"),
    *("level", "baseline", "baseline_riskiness", "robust", "breaks"),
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
            from `low` to `high`, the `verdict`, the share of runs that `failed`, the tuned
            `riskiness`, `mean_leverage` and `mean_assets`. `level` is the leverage at which the two
            meet, where the `baseline` has that mean, at its `baseline_riskiness`. A verdict is
            `robust` unless a check reverses it, or has more failures; `breaks` says which.
            `holds_longer` says whether it is the very same in runs five times as long.
        longer: the same for those longer runs, without the checks.
        frontier: with `levels`, each policy's mean and 95% interval at each.
    """

    kind, printed, stored, optional = "compare", ("table",), ("longer",), ("frontier",)
    file_keys = ("models", "policies", "measures", "seeds", "equal", "levels")
    text_in: ClassVar = dict.fromkeys(
        ("table", "longer", "frontier"), ("model", "measure", "breaks")
    )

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

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        if "breaks" in tables["table"]:
            tables["table"]["breaks"] = (
                tables["table"]["breaks"].astype(object).fillna("").astype(str)
            )
        return tables

    def scenario(self, model: str, policy: str, baseline: bool = False) -> dict[str, Any]:
        """The keywords of `simulate` that repeat a row's runs, start included. Add a `seed`.

        With `baseline`, they repeat the runs with no policy that the row is set against.
        """
        model = choose(model, self.settings["models"], "model")
        policy = choose(policy, self.table["policy"].unique(), "policy")
        row = self.table[(self.table["model"] == model) & (self.table["policy"] == policy)].iloc[0]
        if pd.isna(row["riskiness"]):
            raise InputError(f"{policy} has no runs in {model}. It is {row['verdict']}.")
        values = (
            self.settings.get("values", {})
            .get(model, {})
            .get(policy, self.settings["policies"].get(policy, {}))
        )
        if not isinstance(values, Mapping):
            raise InputError(
                f"{policy} was a function, whose values were not saved. Compare it again."
            )
        keywords = keywords_of(self.settings["models"][model])
        runner = StudyRunner(keywords.pop("model"), keywords)
        usual = resolve(runner.model.name, runner.given, owner=runner.model)
        start = 1.0 if self.settings["equal"] else None
        runner = with_policy_from_same_start(runner, usual, {} if baseline else values, start)
        riskiness = (
            row.get("baseline_riskiness", usual["riskiness"]) if baseline else row["riskiness"]
        )
        settings = {name: one for name, one in runner.settings.items() if name != "crash_size"}
        named = runner.model.name if is_ours(runner.model) else runner.model
        return {"model": named, **settings, **runner.given, "riskiness": float(riskiness)}

    def report(self) -> Report:
        return words.report_of(self.table, self.settings)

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
            such as "mean_assets". Where a policy cannot reach it, the baseline is lowered. With
            None nothing is tuned.
        levels: values of that measure at which to draw each policy's frontier: a list, or a list
            for each model's label.
        **keywords: fixed parameters for all models, and settings as for `sweep`.
    """
    named = _read_policies(policies)
    equal = None if equal is None or normalise(equal) == "none" else equal
    measures = [measures] if isinstance(measures, str) or callable(measures) else list(measures)
    if not measures:
        raise InputError("Give at least one measure, like ['crash_rate'].")
    baselines = _baseline_runs(models, keywords, measures, equal, seeds)
    levels = _read_levels(levels, list(baselines), equal)
    for name, policy in named.items():
        _refuse_mistakes(name, policy, baselines.values())

    lead, checked, frontier = next(iter(baselines.values())).runner, {}, []
    of_functions: dict[str, dict[str, Any]] = {}
    with lead.running("compare", len(baselines) * len(named), unit="policies") as bar:
        for label, runs in baselines.items():
            for name, policy in named.items():
                values = runs.policy_values(policy)
                if callable(policy):
                    of_functions.setdefault(label, {})[name] = values
                checked[label, name] = check_policy(runs, values)
                if label in levels:
                    place = {"model": label, "policy": name}
                    frontier += [place | row for row in runs.frontier(values, levels[label])]
                bar.update()
    any_one = next(iter(baselines.values()))
    settings = {
        "models": {label: runs.runner.description(runs.study) for label, runs in baselines.items()},
        "policies": {n: getattr(one, "__name__", one) for n, one in named.items() if n != BASELINE},
        "measures": any_one.measures,
        "equal": any_one.equal,
        "levels": levels,
        "seeds": any_one.study.seeds,
        "tuning_seeds": any_one.tuning_seeds,
        "values": of_functions,
    }
    return Comparison(
        "",
        notes_on(baselines, checked, words.featured_in(settings["policies"])),
        settings,
        *_tables(baselines, checked),
        pd.DataFrame(frontier, columns=_FRONTIER) if levels else None,
    )


def _read_policies(policies: Any) -> dict[str, Any]:
    """Return the policies by name, with the baseline first."""
    named = read_policies(list(BUILT_IN) if policies is None else policies, MOST_POLICIES, True)
    if named.pop(BASELINE, None):
        raise InputError(f"The policy {BASELINE!r} is the baseline. Give yours another name.")
    if not named:
        raise InputError("Give at least one policy beside the baseline.")
    return {BASELINE: {}} | named


def _refuse_mistakes(name: str, policy: Any, baselines: Iterable[BaselineRuns]) -> None:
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


def _baseline_runs(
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


def _tables(
    baselines: Mapping[str, BaselineRuns], checked: Mapping[tuple[str, str], RobustnessChecks]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of the usual runs, and that of the longer ones."""
    usual, longer = [], []
    for (model, policy), checks in checked.items():
        for measure in baselines[model].measures:
            place: dict[str, Any] = {"model": model, "policy": policy, "measure": measure}
            row, long_row = (
                place | one.rows[measure] | one.shared for one in (checks.usual, checks.longer)
            )
            is_judged = not str(row["verdict"]).startswith(NOT_COMPARABLE)
            breaks = (
                checks.breaks(measure, baselines[model].resized.get(measure, {}))
                if is_judged
                else []
            )
            row["holds_longer"] = is_judged and row["verdict"] == long_row["verdict"]
            usual.append(row | {"robust": is_judged and not breaks, "breaks": "; ".join(breaks)})
            longer.append(long_row)
    unchecked = [name for name in COLUMNS if name not in ("holds_longer", "robust", "breaks")]
    return pd.DataFrame(usual, columns=COLUMNS), pd.DataFrame(longer, columns=unchecked)
