"""`compare`: does a policy beat the others, in every model?"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.progress import tell
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.subclasses import is_ours
from leverage_abm.empirical.backtest.history import MADE_UP
from leverage_abm.empirical.backtest.runs import with_types
from leverage_abm.empirical.backtest.settings import BACKTEST_SETTINGS
from leverage_abm.empirical.backtest.study import OF_THE_FILE, OF_THE_PERIOD, history_of
from leverage_abm.models.parameters.validation import resolve
from leverage_abm.studies.comparison import words
from leverage_abm.studies.comparison.baseline import BaselineRuns, with_policy_from_same_start
from leverage_abm.studies.comparison.context import CONTEXT, featured_in
from leverage_abm.studies.comparison.costs import Costs
from leverage_abm.studies.comparison.files import read_comparison
from leverage_abm.studies.comparison.findings import Findings, findings_of, seconds_for
from leverage_abm.studies.comparison.inputs import (
    baseline_runs,
    named_policies,
    read_levels,
    refuse_mistakes,
)
from leverage_abm.studies.comparison.notes import notes_on
from leverage_abm.studies.comparison.words import BASELINE, FIXED
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.scenarios import ModelResult, keywords_of, python_call

COLUMNS = (
    *("model", "policy", "measure", "mean", "difference", "low", "high", "verdict"),
    *("holds_longer", "failed", "riskiness", "mean_leverage", "mean_assets"),
    *("level", "baseline", "baseline_riskiness", "robust", "breaks"),
    *("least_change", "most_change", "unchecked"),
)
_OF_THE_CHECKS = ("holds_longer", "robust", "breaks", "least_change", "most_change", "unchecked")
_CHECKS = Parameter(True, name="checks")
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


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(ModelResult):
    """What `compare` returns.

    Attributes:
        table: a row for each `model`, `policy` and `measure`, where the policy "none" is the
            baseline. It has the `mean`, its `difference` from the baseline's with a 95% interval
            from `low` to `high`, the `verdict`, the share of runs that `failed`, the tuned
            `riskiness`, `mean_leverage` and `mean_assets`. `level` is the leverage at which the two
            meet, where the `baseline` has that mean, at its `baseline_riskiness`. A verdict is
            `robust` unless a check reverses it, or has more failures; `breaks` says which.
            `holds_longer` says whether it is the very same in runs five times as long.
            `least_change` and `most_change` are the lowest and the highest difference over all
            checks, as a part of the baseline, so that a gain is below 0. `unchecked` names the
            checks that could not be made.
        longer: the same for those longer runs, without the checks.
        frontier: with `levels`, each policy's mean and 95% interval at each.
        backtest: the table of `backtest`, for each policy that it can take.
    """

    kind, printed, stored = "compare", ("table",), ("longer",)
    optional = ("frontier", "backtest")
    file_keys = (
        *("models", "policies", "measures", "seeds", "equal", "levels", "checks"),
        *("prices", "column", "duration", "day_first", "every", "from", "to"),
    )
    index_of: ClassVar = {"backtest": "policy"}
    text_in: ClassVar = dict.fromkeys(
        ("table", "longer", "frontier", "backtest"),
        ("model", "measure", "breaks", "unchecked", "problem"),
    )

    table: pd.DataFrame
    longer: pd.DataFrame
    frontier: pd.DataFrame | None = None
    backtest: pd.DataFrame | None = None

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        return read_comparison(document, folder, options, cls.file_keys)

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        return ["backtest.csv", *(["frontier.csv"] if keywords.get("levels") else [])]

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        table = tables["table"]
        for name in {"breaks", "unchecked"} & {*table}:  # a CSV file has a gap for empty text
            table[name] = table[name].astype(object).fillna("").astype(str)
        if "backtest" in tables:
            tables["backtest"] = with_types(tables["backtest"])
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
        runner = StudyRunner(keywords.pop("model"), keywords, asks=False)
        usual = resolve(runner.model.name, runner.given, owner=runner.model)
        start = 1.0 if self.settings["equal"] else None
        runner = with_policy_from_same_start(runner, usual, {} if baseline else values, start)
        riskiness = (
            row.get("baseline_riskiness", usual["riskiness"]) if baseline else row["riskiness"]
        )
        settings = {name: one for name, one in runner.settings.items() if name != "crash_size"}
        accept = {"accept": keywords["accept"]} if "accept" in keywords else {}
        named = runner.model.name if is_ours(runner.model) else runner.model
        return {"model": named, **settings, **runner.given, **accept, "riskiness": float(riskiness)}

    def report(self) -> Report:
        return words.report_of(self.table, self.backtest, self.settings)

    def _call(self) -> str:
        are_usual = list(self.settings["policies"]) == list(CONTEXT)
        keys = [key for key in self.file_keys if key != "policies" or not are_usual]
        history = self.settings.get("backtest", {}).get("history", MADE_UP)
        return python_call(
            self.kind, self.settings | ({} if history == MADE_UP else {"data": history}), keys
        )

    def _draw(self) -> Any:
        from leverage_abm.studies.comparison.picture import plot_comparison

        return plot_comparison(self.table, self.frontier, self.backtest, self.settings)


def compare(
    models: Any = None,
    policies: Any = None,
    measures: Any = ("crash_rate", "crash_depth"),
    seeds: int | Iterable[int] = 100,
    *,
    equal: Any = "mean_leverage",
    levels: Any = None,
    checks: bool = True,
    prices: Any = None,
    on_answer: Callable[[Comparison], None] | None = None,
    **keywords: Any,
) -> Comparison:
    """Set each policy against none: its gain in each model, and its cost in a backtest.

    Args:
        models: one, a list, or scenarios by a label of yours, like
            `{"bold": {"model": "basel", "riskiness": 0.1}}`. A model that is given by name
            runs at settings in which it has something to prevent. By default all four with
            balance sheets.
        policies: values by a name of yours, like `{"limit": {"max_leverage": 8}, "mine": {"rule":
            Mine}}`. A policy may also be a function of the baseline's parameters and mean leverage
            that gives such values. By default the built-in rules.
        measures: names, and functions of a Run. Lower is better.
        seeds: a count, or a list. The tuning has seeds of its own.
        equal: the measure that each policy's riskiness is tuned to hold at the baseline's mean,
            such as "mean_assets". Where a policy cannot reach it, the baseline is lowered. With
            None nothing is tuned.
        levels: values of that measure at which to draw each policy's frontier: a list, or a list
            for each model's label.
        checks: try each verdict in longer runs, at less leverage and with more noise. That takes
            about five times as long.
        prices: the history for the backtest, as for `backtest`. By default a made-up one.
        on_answer: it is given a result with only your own policies, as soon as that is known.
        **keywords: fixed parameters for all models, settings as for `sweep`, and with `prices`
            the keywords of `backtest` that say how to read them.
    """
    named, checks = named_policies(policies), _CHECKS.check(checks)
    equal = None if equal is None or normalise(equal) == "none" else equal
    measures = [measures] if isinstance(measures, str) or callable(measures) else list(measures)
    if not measures:
        raise InputError("Give at least one measure, like ['crash_rate'].")
    of_prices = [
        key for key in (*OF_THE_FILE, *OF_THE_PERIOD) if prices is not None and key in keywords
    ]
    reading = {key: keywords[key] if key == "accept" else keywords.pop(key) for key in of_prices}
    history = history_of(prices, 0, reading, BACKTEST_SETTINGS["warm_up"].default)
    baselines = baseline_runs(models, keywords, measures, equal, seeds)
    costs = Costs(history, named.values(), [runs.values for runs in baselines.values()])
    levels = read_levels(levels, list(baselines), equal)
    for name, policy in named.items():
        refuse_mistakes(name, policy, baselines.values())

    featured, asked = featured_in(named), {"levels": levels, "checks": checks}
    leading = [
        *featured,
        *([FIXED] if featured and FIXED in named else []),
    ]  # the answer needs them
    names = list(dict.fromkeys([BASELINE, *leading, *named]))
    if keywords.get("progress", True):
        seconds = (
            seconds_for(runs, policy, checks, levels.get(label, ()))
            for label, runs in baselines.items()
            for policy in named.values()
        )
        _announce_time(sum(seconds), checks)
    lead, found = next(iter(baselines.values())).runner, {}
    with lead.running("compare", len(baselines) * len(named), unit="policies") as bar:
        for name in names:
            for label, runs in baselines.items():
                found[label, name] = findings_of(runs, named[name], checks, levels.get(label, ()))
                bar.update()
            costs.add(name, named[name], with_sizes=name in featured)
            if on_answer and [name] == leading[-1:] and name != names[-1]:
                bar.clear()
                on_answer(_comparison(baselines, named, found, costs, asked))
    return lead.finished(_comparison(baselines, named, found, costs, asked), *costs.readings)


def _announce_time(seconds: float, checks: bool) -> None:
    if seconds > 60:
        shorter = "fewer seeds, or --no-checks (checks=False)" if checks else "fewer seeds"
        tell(f"This will take about {seconds / 60:,.0f} min. To save time, use {shorter}.")


def _comparison(
    baselines: Mapping[str, BaselineRuns],
    policies: Mapping[str, Any],
    found: Mapping[tuple[str, str], Findings],
    costs: Costs,
    asked: Mapping[str, Any],
) -> Comparison:
    """Return the result, from what has been `found` by model and policy."""
    places = [(model, name) for model in baselines for name in policies if (model, name) in found]

    def table_of(part: str, columns: Iterable[str]) -> pd.DataFrame:
        rows = [{"model": m, "policy": p} | row for m, p in places for row in found[m, p][part]]  # type: ignore[literal-required]
        return pd.DataFrame(rows, columns=list(columns))

    any_one = next(iter(baselines.values()))
    functions = [name for name, one in policies.items() if callable(one)]
    settings = {
        "models": {label: runs.runner.description(runs.study) for label, runs in baselines.items()},
        "policies": {n: getattr(p, "__name__", p) for n, p in policies.items() if n != BASELINE},
        "measures": any_one.measures,
        "equal": any_one.equal,
        "seeds": any_one.study.seeds,
        "tuning_seeds": any_one.tuning_seeds,
        "values": {
            label: {name: runs.policy_values(policies[name]) for name in functions}
            for label, runs in baselines.items()
            if functions
        },
        "backtest": costs.settings,
        **asked,
    }
    facts = {place: found[place]["facts"] for place in places}
    return Comparison(
        "",
        notes_on(baselines, facts, featured_in(policies), costs.notes),
        settings,
        table_of("rows", COLUMNS),
        table_of("longer", (name for name in COLUMNS if name not in _OF_THE_CHECKS)),
        table_of("frontier", _FRONTIER) if asked["levels"] else None,
        costs.table,
    )
