"""`optimise`: the parameters that minimise a measure, within bounds and constraints."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.result import VerdictWarning
from leverage_abm.common.wording import Notes
from leverage_abm.models.base import CycleModel
from leverage_abm.models.mesa_model import pick_seed
from leverage_abm.studies.bounds import Bounds, read_bounds
from leverage_abm.studies.runner import Samples, StudyRunner, scenario_of
from leverage_abm.studies.scenarios import ModelResult
from leverage_abm.studies.search import words
from leverage_abm.studies.statistics import constraints
from leverage_abm.studies.statistics.means import Estimate, estimate, paired_difference

_TRIALS = Parameter(None, name="trials", kind=int, at_least=10, at_most=100_000)
_MAX_FAILED = Parameter(0.0, name="max_failed", at_least=0, at_most=0.5)
_FINALISTS = 24
_SCALE = ("mean_leverage", "mean_assets")  # a winner may only have changed these
_FAR = 1.25  # the factor by which one of them may move without a note


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(ModelResult):
    """What `optimise` returns.

    Attributes:
        parameters: the best and the fixed values, ready for `simulate`.
        feasible: whether any setting met the constraints. If not, `parameters` come nearest.
        confirmed: whether the best still meets them on fresh seeds, within two standard errors.
        table: the best beside the default policy, on those fresh seeds.
        trials: every setting of the search, on the search's seeds.
    """

    kind, printed, stored = "optimise", ("table",), ("trials",)
    file_keys = (
        *("bounds", "measure", "at_least", "at_most", "baseline"),
        *("max_failed", "trials", "seeds", "seed"),
    )
    index_of: ClassVar = {"table": "value"}

    parameters: dict[str, Any]
    feasible: bool
    confirmed: bool
    table: pd.DataFrame
    trials: pd.DataFrame

    def report(self) -> Report:
        return words.optimum_report(self)

    def _draw(self) -> Any:
        from leverage_abm.studies.search.pictures import plot_optimum

        return plot_optimum(self.trials, self.table, self.settings)

    def _scenario(self) -> str:
        found_by = {"study": self.kind, "confirmed": self.confirmed}
        return scenario_of(self.settings, self.parameters, found_by=found_by)


@dataclass(frozen=True)
class _Goal:
    measure: str
    at_least: pd.Series
    at_most: pd.Series
    max_failed: float

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([self.measure, *self.at_least.index, *self.at_most.index]))

    def shortfalls(self, rows: pd.DataFrame, errors: float = 0) -> pd.DataFrame:
        """Return by how much each constraint is missed, beyond so many standard errors."""
        names = [*self.at_least.index, *self.at_most.index]
        limits = np.array([*self.at_least, *self.at_most])
        signs = np.repeat([1, -1], [len(self.at_least), len(self.at_most)])
        leeway = errors * rows[[f"{name}_error" for name in names]].fillna(0).to_numpy()
        missed = constraints.shortfalls(rows[names].to_numpy() + signs * leeway, limits, signs)

        labels = [f"{name} at least {limit:g}" for name, limit in self.at_least.items()]
        labels += [f"{name} at most {limit:g}" for name, limit in self.at_most.items()]
        table = pd.DataFrame(missed, rows.index, labels, float)
        table.insert(0, "failed", (rows["failed"] - self.max_failed).clip(lower=0))
        return table

    def scores(self, rows: pd.DataFrame) -> np.ndarray:
        missed = self.shortfalls(rows).to_numpy()
        return constraints.scores(rows[self.measure].to_numpy(), missed[:, 1:], missed[:, 0])


def optimise(
    model: str | type[CycleModel],
    bounds: Mapping[str, tuple[float, float]],
    measure: Any = "cv",
    *,
    at_least: Mapping[Any, float] | None = None,
    at_most: Mapping[Any, float] | None = None,
    seeds: int | Iterable[int] = 40,
    baseline: Mapping[str, Any] | None = None,
    max_failed: float = _MAX_FAILED.default,
    trials: int | None = None,
    seed: int = 0,
    **keywords: Any,
) -> Optimum:
    """Minimise the mean of a measure by differential evolution, and confirm it on fresh seeds.

    Args:
        model: a model's name or class.
        bounds: a low and a high value for each parameter to choose.
        measure: a name, or a function of a Run. To maximise, return its negative.
        at_least, at_most: limits on the means of other measures, like `{"mean_leverage": 2}`.
        seeds: those on which the search judges each setting: a count, or a list.
        baseline: values of the chosen parameters to compare with. By default the model's.
        max_failed: the share of a setting's runs that may fail. By default none may.
        trials: how many settings to try: 400 a parameter, or 40 on the Mesa engine.
        seed: for the search's own random numbers.
        **keywords: fixed parameters, and settings as for `sweep`.
    """
    runner, seed = StudyRunner(model, keywords), pick_seed(seed)
    goal = _Goal(
        runner.add_measure(measure),
        runner.add_levels(at_least, "at_least"),
        runner.add_levels(at_most, "at_most"),
        _MAX_FAILED.check(max_failed),
    )
    at_odds = goal.at_least.sub(goal.at_most).loc[lambda gap: gap > 0]
    if len(at_odds):
        raise InputError(f"at_least is above at_most for {at_odds.index[0]}. Change one of them.")
    space, study = read_bounds(bounds, runner, seeds)
    if not isinstance(baseline, Mapping | None):
        raise InputError("baseline must give parameters their values, like {'riskiness': 0.1}.")
    with blaming("The baseline"):
        usual = runner.with_values(baseline or {}).check({}).first.parameters
    usual = {name: usual[name] for name in space.ranges}
    on_mesa = study.first.engine == "mesa"
    budget = _TRIALS.check(trials) or (40 if on_mesa else 400) * min(len(space), 6)
    count, finalists = len(study.seeds), _FINALISTS // (6 if on_mesa else 1)
    # The final round and the confirmation each have seeds that nothing before them has seen.
    unseen = [one for one in range(8 * count) if one not in set(study.seeds)]
    second, fresh = unseen[: 2 * count], unseen[2 * count : 6 * count]

    with runner.running("optimise", (budget + 2 * finalists + 8) * count):
        tried = _search(runner, space, study.seeds, goal, budget, space.place(usual), seed)
        tried["feasible"] = goal.scores(tried) < constraints.RULED_OUT
        feasible = bool(tried["feasible"].any())
        best = _final_round(
            runner, tried, list(space.ranges), goal, second, finalists if feasible else 1
        )
        names = list(dict.fromkeys([*goal.names, *_add_scale(runner)]))
        of_best = runner.with_values(best).samples(pd.DataFrame(), fresh, names)
        of_default = runner.with_values(baseline or {}).samples(pd.DataFrame(), fresh, names)

    checked = _side_by_side(of_best, of_default, goal.names)
    missed = goal.shortfalls(checked, errors=2).loc["best"].fillna(1)
    confirmed = feasible and not missed.any()
    gain = paired_difference(of_best.values[goal.measure][0], of_default.values[goal.measure][0])
    table = pd.concat([pd.DataFrame([best, usual], checked.index).astype(float), checked], axis=1).T
    order = [*best, *(name + part for name in goal.names for part in ("", "_error")), "failed"]

    notes = words.notes_for(runner)
    _note_the_check(notes, goal, tried, checked, missed[missed > 0].index if feasible else [], gain)
    _note_the_scale(notes, of_best, of_default)
    for note in space.edge_notes(best, "A better setting may lie beyond it."):
        notes.add("edge", note=note)
    settings = runner.description(study) | {
        "bounds": space.ranges,
        "in_logs": sorted(space.in_logs),
        "measure": goal.measure,
        "at_least": goal.at_least.to_dict(),
        "at_most": goal.at_most.to_dict(),
        "max_failed": goal.max_failed,
        "seeds": study.seeds,
        "fresh_seeds": fresh,
        "seed": seed,
    }
    parameters, table = runner.parameters(study, best), table.loc[order].rename_axis("value")
    optimum = Optimum("", notes.worded(), settings, parameters, feasible, confirmed, table, tried)
    if not confirmed:
        warnings.warn(
            optimum.notes[0] if feasible else optimum.headline, VerdictWarning, stacklevel=2
        )
    return runner.finished(optimum)


def _add_scale(runner: StudyRunner) -> list[str]:
    """The columns of the banks' leverage and size, which only the last runs need."""
    has_size = "assets" in runner.model.series_columns()
    return [runner.add_measure(name) for name in (_SCALE if has_size else _SCALE[:1])]


def _side_by_side(best: Samples, default: Samples, names: list[str]) -> pd.DataFrame:
    rows = [one.only(names).means() for one in (best, default)]
    return pd.concat(rows).set_axis(["best", "default"])


def _search(
    runner: StudyRunner,
    space: Bounds,
    seeds: list[int],
    goal: _Goal,
    budget: int,
    usual: np.ndarray,
    seed: int,
) -> pd.DataFrame:
    tried = []

    def scores(places: np.ndarray) -> np.ndarray:
        tried.append(runner.means(space.sets(places.T), seeds, goal.names))
        return goal.scores(tried[-1])

    size = max(5, round(1.3 * np.sqrt(budget)))
    first = scipy.stats.qmc.LatinHypercube(len(space), rng=seed).random(size)
    first[0] = np.where(np.isnan(usual), first[0], usual.clip(0, 1))
    with np.errstate(all="ignore"):
        scipy.optimize.differential_evolution(
            scores,
            [(0, 1)] * len(space),
            init=first,
            maxiter=budget // size - 1,
            tol=0,
            rng=seed,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    # The evolution only nears a bound, where the best setting often lies.
    table = pd.concat(tried, ignore_index=True)
    place = space.place(table.iloc[goal.scores(table).argmin()].to_dict())
    scores(np.where(np.abs(place - 0.5) > 0.45, place.round(), place)[:, None])
    return pd.concat(tried).drop_duplicates(list(space.ranges), ignore_index=True)


def _final_round(
    runner: StudyRunner,
    tried: pd.DataFrame,
    names: list[str],
    goal: _Goal,
    seeds: list[int],
    count: int,
) -> dict[str, Any]:
    """The search's winner is partly lucky, so the leaders run again on other seeds.

    They are spread down the ranking, since those at the very top may all be lucky alike.
    """
    ranked = tried.iloc[np.argsort(goal.scores(tried), kind="stable")]
    last = max(count, ranked["feasible"].sum() // 2)
    places = np.unique(np.geomspace(1, min(last, len(ranked)), count).round().astype(int)) - 1
    leaders = ranked.iloc[places[places < max(ranked["feasible"].sum(), 1)]][names]
    winner = goal.scores(runner.means(leaders, seeds, goal.names)).argmin()
    return {name: leaders[name].iloc[winner].item() for name in names}


def _note_the_scale(notes: Notes, best: Samples, default: Samples) -> None:
    for name in [name for name in _SCALE if name in best.values]:
        ours, theirs = (estimate(one.values[name][0]).mean for one in (best, default))
        if ours > _FAR * theirs or theirs > _FAR * ours:
            notes.add("other scale", name=name, ours=ours, theirs=theirs)


def _note_the_check(
    notes: Notes,
    goal: _Goal,
    tried: pd.DataFrame,
    checked: pd.DataFrame,
    missed: Iterable[str],
    gain: Estimate,
) -> None:
    for constraint in missed:
        kind = "fails afresh" if constraint == "failed" else "misses afresh"
        notes.add(kind, constraint=constraint, failed=checked["failed"]["best"])
    if goal.shortfalls(checked, errors=2).loc["default"].fillna(1).any():
        notes.add("default misses")
    elif not -gain.mean > 2 * np.nan_to_num(gain.error):
        notes.add("no gain")
    elif gain.count > 1:
        notes.add("gain", measure=goal.measure, gain=-gain.mean, error=gain.error)
    if ruled_out := (tried["failed"] > goal.max_failed).sum():
        notes.add("ruled out", count=ruled_out)
    if checked["failed"].any():
        notes.add("means leave out")
