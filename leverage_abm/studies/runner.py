"""Running the sweeps of one study, which share a model, fixed values and a progress bar."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError, RowsWarning
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.progress import progress_bar
from leverage_abm.common.reading import WORDS, Reading, words_in
from leverage_abm.common.result import Result
from leverage_abm.common.subclasses import is_bank_array
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.built_in import built_in_measures
from leverage_abm.models.measures.choice import read_measure, read_measures
from leverage_abm.models.measures.paths import Measure
from leverage_abm.models.measures.summary import SUMMARY_TYPES, has_failed, is_of_failure, ran_away
from leverage_abm.models.parameters import SETTINGS, canonical, known_parameters
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.registry import SavedModel, model_class
from leverage_abm.runs.audit import Auditor
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import read_changes, short_scenario_toml
from leverage_abm.runs.simulation import own_summary_names
from leverage_abm.runs.sweeps import cluster
from leverage_abm.runs.sweeps.api import count_cores, run_study
from leverage_abm.runs.sweeps.blocks import seconds_per_run
from leverage_abm.runs.sweeps.study import Study
from leverage_abm.studies.statistics.means import mean_and_error

Found = TypeVar("Found", bound=Result)
UNSET: Any = object()  # in `with_values`, it takes a fixed value away
SCENARIO_SETTINGS = ("steps", "burn_in", "engine", "changes", "shocks", "crash_size")


@dataclass
class _Shared:
    """The state that a runner shares with the copies that `with_values` makes of it."""

    workers: int | None
    scheduler: Any
    progress: bool
    readings: list[Reading]
    accept: Any
    notes: list[str] = field(default_factory=list)
    bar: Any = False
    has_run: bool = False
    errors: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)
    auditor: Auditor = field(default_factory=Auditor)


@dataclass(frozen=True)
class Samples:
    """Some measures of each parameter set with each seed.

    Attributes:
        values: for each measure, by set and seed. NaN where a run has none.
        failed: likewise, whether the run lacks a value that it should have.
            A run that ends early has its value of a measure of failure, such as `defaults`.
    """

    sets: pd.DataFrame
    values: dict[str, np.ndarray]
    failed: dict[str, np.ndarray]

    def only(self, names: Sequence[str]) -> "Samples":
        return Samples(
            self.sets, *({n: part[n] for n in names} for part in (self.values, self.failed))
        )

    def means(self) -> pd.DataFrame:
        """Return each set's means and standard errors, and its share of `failed` runs."""
        found = {name: mean_and_error(values) for name, values in self.values.items()}
        columns = {name: mean for name, (mean, _) in found.items()}
        columns |= {f"{name}_error": error for name, (_, error) in found.items()}
        columns["failed"] = np.any(list(self.failed.values()), axis=0).mean(axis=1)
        return pd.concat([self.sets.reset_index(drop=True), pd.DataFrame(columns)], axis=1)


class StudyRunner:
    """Runs the sweeps of a study, in one model and with some parameters fixed.

    `keywords` are those of `sweep`. Of them, `given` keeps the fixed parameters.
    """

    def __init__(
        self, model: str | type[CycleModel], keywords: Mapping[str, Any], asks: bool = True
    ) -> None:
        self.model = model_class(model)
        self.given, readings = as_lists(keywords, model=self.model.name if asks else "")
        self.is_a_rejected_fit = isinstance(model, SavedModel) and model.is_a_rejected_fit
        if unwanted := {"out", "grid", "measures"} & set(map(normalise, keywords)):
            raise InputError(f"This study takes no {min(unwanted)}. Leave it out.")
        self._shared = _Shared(
            SETTINGS["workers"].check(self.given.pop("workers", None)),
            self.given.pop("scheduler", None),
            self.given.pop("progress", True),
            readings,
            keywords.get("accept"),
        )
        self._preset = self.given.pop("preset", None)
        self.settings: dict[str, Any] = {"engine": "auto"} | {
            name: value
            for name in SCENARIO_SETTINGS
            if (value := self.given.pop(name, None)) is not None
        }
        if "crash_size" in self.settings:  # it may be text, and results print it
            self.settings["crash_size"] = SETTINGS["crash_size"].check(self.settings["crash_size"])
        self.measures: list[Measure] = []
        self._asked: dict[str, Measure] = {}  # by column, as each was given

    @property
    def has_cluster(self) -> bool:
        return self._shared.scheduler is not None

    def seconds_for(self, study: Study, runs: float) -> float:
        """Return roughly how long so many runs like those of `study` take."""
        return runs * seconds_per_run(study) / (self._shared.workers or count_cores())

    def check(self, design: Any, seeds: Any = 1) -> Study:
        """Return the checked sweep, and refuse what `run` would, without running it."""
        with self._each_warning_once():
            return self._checked(design, seeds).on_working_engine(self._shared.auditor)

    def _checked(self, design: Any, seeds: Any) -> Study:
        return Study.checked(
            self.model,
            design,
            seeds,
            self._preset,
            self.given | {"accept": list(WORDS)},  # the study has put its questions
            measures=self.measures,
            **self.settings,
        )

    @contextmanager
    def _each_warning_once(self) -> Iterator[None]:
        """Give each warning once, since a study's many sweeps would repeat it."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", RowsWarning)
            yield
        for one in caught:
            if (text := str(one.message)) not in self._shared.warned:
                self._shared.warned.add(text)
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)

    @cached_property
    def _own_summary(self) -> list[str]:
        """The names that the banks' class adds to each run's summary."""
        if not any(map(is_bank_array, self.given.values())):
            return []
        values = Scenario.checked(
            self.model,
            self.given,
            preset=self._preset,
            steps=self.settings.get("steps"),
            seed=0,
            engine=self.settings["engine"],
            record_every=0,
        )
        return own_summary_names([values], values.engine)

    def add_measure(self, given: Any) -> str:
        """Add a measure to every sweep, and return the name of its column."""
        measure = read_measure(given, self.model, self._own_summary)
        if isinstance(measure, str):
            return measure
        for column, known in self._asked.items():
            if known.function is measure.function or (
                known.name == measure.name and None not in (known.needs, measure.needs)
            ):
                return column

        name = measure.name.strip("<>").replace("lambda", "measure")
        ours = {*SUMMARY_TYPES, *built_in_measures(self.model)}
        if measure.needs is None and name in ours:
            name = f"own_{name}"
        if name in self._asked:
            name = f"{name}_{len(self._asked) + 1}"
        self._asked[name] = measure
        self.measures += read_measures({name: measure}, self.model)
        return name

    def add_levels(self, given: Any, what: str) -> pd.Series:
        """Add the measures of `given`, and return each one's number by its column."""
        if not isinstance(given, Mapping | None):
            raise InputError(
                f"{what} must give each measure a number, like {{'mean_leverage': 2}}."
            )
        levels = {}
        for measure, level in (given or {}).items():
            if (name := self.add_measure(measure)) in levels:
                raise InputError(f"{what} gives {name} twice. Keep one.")
            levels[name] = Parameter(0.0, name=f"In {what}, {name}").check(level)
        return pd.Series(levels, dtype=float)

    @contextmanager
    def running(self, kind: str, total: int | None, unit: str = "runs") -> Iterator[Any]:
        """Open the cluster and the progress bar. The caller counts any unit but runs."""
        shared = self._shared
        with ExitStack() as stack:
            if shared.scheduler is not None:
                shared.scheduler = stack.enter_context(cluster.connect(shared.scheduler))
            bar = progress_bar(
                desc=kind, total=total, unit=f" {unit}", delay=1, leave=False, show=shared.progress
            )
            shared.bar = bar if unit == "runs" else False
            yield stack.enter_context(bar)
        if self._shared.errors:
            first = self._shared.errors[0]
            shared.notes.append(f"Some runs raised an exception. The first: {first}")

    def finished(self, result: Found, *readings: Reading) -> Found:
        """Return the result with the records of all tables, and the notes on its input and runs."""
        return result.with_readings([*readings, *self._shared.readings], self._shared.notes)

    def expect_more(self, runs: int) -> None:
        """Lengthen the progress bar, when a study finds that it has more to do."""
        if getattr(self._shared.bar, "total", None):
            self._shared.bar.total += runs

    def with_values(self, changes: Mapping[str, Any]) -> "StudyRunner":
        """Return a copy with other values, or other settings such as `changes`."""
        keywords = {"preset": self._preset, **self.settings, **self.given, **changes}
        other = StudyRunner(
            self.model,
            {n: value for n, value in keywords.items() if value is not UNSET},
            asks=False,
        )
        other.measures, other._shared = self.measures, self._shared
        return other

    def join(self, other: "StudyRunner") -> None:
        """Share the progress bar, cluster and warnings of `other`, which may run another model."""
        other._shared.readings += self._shared.readings
        self._shared = other._shared

    def run(self, design: Any, seeds: Any = 1, out: Any = None) -> pd.DataFrame:
        shared = self._shared
        with self._each_warning_once():
            study = self._checked(design, seeds)
            table = run_study(
                study, shared.workers, out, shared.scheduler, shared.bar, shared.auditor
            )
        errors = table["error"].dropna()
        if len(errors) == len(table) and not self._shared.has_run:
            raise InputError(f"Every run raised an exception. The first: {errors.iloc[0]}")
        self._shared.has_run = True
        self._shared.errors += errors.iloc[:1].tolist()
        return table

    def values_in(self, table: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A measure's value in each run, or NaN, and whether that run counts as failed."""
        values = table[name].to_numpy(float)
        if name == "ran_away":
            failed = (table["outcome"] == "error").to_numpy(bool)
        elif is_of_failure(name):
            failed = (table["outcome"] == "error").to_numpy(bool) | ran_away(table)
        else:
            failed = has_failed(table)
        if not any(one.name == name and one.may_lack for one in self.measures):
            failed = failed | ~np.isfinite(values)
        return np.where(failed, np.nan, values), failed

    def samples(self, sets: pd.DataFrame, seeds: Sequence[int], names: Sequence[str]) -> Samples:
        table = self.run(sets if len(sets.columns) else {}, seeds)
        values, failed = {}, {}
        for name in names:
            values[name], failed[name] = (
                part.reshape(-1, len(seeds)) for part in self.values_in(table, name)
            )
        return Samples(sets, values, failed)

    def means(self, sets: pd.DataFrame, seeds: Sequence[int], names: Sequence[str]) -> pd.DataFrame:
        return self.samples(sets, seeds, names).means()

    def parameters(self, study: Study, found: Mapping[str, Any]) -> dict[str, Any]:
        """The fixed values that were given, with those that a study found: ready for `simulate`."""
        return {name: study.first.parameters[name] for name in study.fixed} | dict(found)

    def description(self, study: Study) -> dict[str, Any]:
        first = study.first
        return {
            "model": first.model.name,
            **({"model_class": first.model} if first.model in study.classes else {}),
            "steps": first.steps,
            "burn_in": first.burn_in,
            "engine": first.engine,
            "parameters": self.parameters(study, {}),
            "changes": [{"step": step, **change} for step, change in first.changes.items()],
            "shocks": first.shocks,
            **{name: self.settings[name] for name in ["crash_size"] if name in self.settings},
            **({"accept": words} if (words := words_in(self._shared.readings)) else {}),
        }


def scenario_of(settings: Mapping[str, Any], parameters: Mapping[str, Any], **more: Any) -> str:
    """A scenario file from a study's `description`. It has no seed, and suits any command."""
    kept = ("model", "model_class", "steps", "burn_in", "changes", "shocks", "accept")
    document = {name: settings[name] for name in kept if settings.get(name, []) != []}
    return short_scenario_toml(document | {"parameters": parameters} | more)


def with_policy(runner: StudyRunner, policy: Mapping[str, Any]) -> StudyRunner:
    """Return a runner with the policy's values in place of the scenario's.

    A value replaces a fixed one, however either is spelt. Changes merge by step.
    """
    model = runner.model.name
    if {"banks", "markets"} & set(map(normalise, policy)):
        tables, readings = as_lists(
            {"markets": runner.given.get("markets"), **policy, "accept": runner._shared.accept},
            model=model,
        )
        policy, runner._shared.readings = (
            {n: tables[n] for n in policy},
            runner._shared.readings + readings,
        )
    changes = [*changes_of(runner).values(), *_by_step(policy.get("changes")).values()]
    known = known_parameters(
        model, runner.given, policy, {"model": runner.model}, *map(dict.fromkeys, changes)
    )
    runner.given = canonical(model, runner.given, known)

    merged = changes_of(runner)
    for step, change in _by_step(policy.get("changes")).items():
        merged[step] = canonical(model, merged.get(step, {}), known) | canonical(
            model, change, known
        )
    values = canonical(model, {n: v for n, v in policy.items() if n != "changes"}, known)
    return runner.with_values(values | {"changes": merged})


def changes_of(runner: StudyRunner) -> dict[int, Any]:
    return _by_step(runner.settings.get("changes"))


def _by_step(changes: Any) -> dict[int, Any]:
    changes = read_changes(changes) if isinstance(changes, list) else changes or {}
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise InputError("changes must map steps to values, like {500: {'max_leverage': 5}}.")
    return {SETTINGS["steps"].check(step): change for step, change in changes.items()}
