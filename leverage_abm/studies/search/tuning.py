"""`tune`: the parameters at which measures meet their targets."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.result import VerdictWarning
from leverage_abm.models.base import CycleModel
from leverage_abm.models.mesa_model import pick_seed
from leverage_abm.models.parameters import known_parameters
from leverage_abm.studies.bounds import Bounds, read_bounds
from leverage_abm.studies.runner import StudyRunner, scenario_of
from leverage_abm.studies.scenarios import ModelResult
from leverage_abm.studies.search import words
from leverage_abm.studies.statistics.verdicts import MOST_FAILED

_TOLERANCE = Parameter(0.01, name="tolerance", above=0, below=1)
_NO_VALUE = 10.0  # the gap that stands for such a setting: a factor of 20,000
_NUDGE = 0.02  # of a range. Chaos roughens the means, so a slope needs a wide base.


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(ModelResult):
    """What `tune` returns.

    Attributes:
        parameters: the tuned and the fixed values, ready for `simulate`.
        met: whether every target is met. If not, `parameters` come nearest.
        table: each measure's target, mean and standard error there.
        failed: the share of the runs that fail there, and are in no mean.
        trials: every setting that was tried.
    """

    kind, printed, stored = "tune", ("table",), ("trials",)
    file_keys = ("bounds", "targets", "tolerance", "seeds", "seed")
    index_of: ClassVar = {"table": "measure"}

    parameters: dict[str, Any]
    met: bool
    table: pd.DataFrame
    failed: float
    trials: pd.DataFrame

    def report(self) -> Report:
        return words.tuning_report(self)

    def _draw(self) -> Any:
        from leverage_abm.studies.search.pictures import plot_tuning

        found = {name: self.parameters[name] for name in self.settings["bounds"]}
        return plot_tuning(self.trials, found, self.table, self.settings["in_logs"], self.met)

    def _scenario(self) -> str:
        return scenario_of(
            self.settings, self.parameters, found_by={"study": self.kind, "met": self.met}
        )


class _Done(Exception):
    """The targets are met as closely as is of any use."""


class _Search:
    """Tries places, and remembers them. A gap is the log of a mean over its target, or like it."""

    def __init__(
        self,
        runner: StudyRunner,
        bounds: Bounds,
        seeds: list[int],
        targets: pd.Series,
        tolerance: float,
    ) -> None:
        self._runner, self._bounds, self._seeds = runner, bounds, seeds
        self._targets, self._tolerance = targets, tolerance
        self._tried: dict[tuple[float, ...], pd.Series] = {}
        self._scale = targets.abs()

    @property
    def tried(self) -> pd.DataFrame:
        return pd.DataFrame(self._tried.values()).reset_index(drop=True)

    def scan(self, places: np.ndarray) -> np.ndarray:
        self._try(places)
        spread = self.tried[self._targets.index].std().fillna(1).replace(0, 1)
        self._scale = self._scale.where(self._scale > 0, spread)  # a target of 0 has no size
        return self.gaps(self.tried)

    def _try(self, places: np.ndarray) -> pd.DataFrame:
        keys = list(map(tuple, places))
        if new := [key for key in dict.fromkeys(keys) if key not in self._tried]:
            means = self._runner.means(
                self._bounds.sets(new), self._seeds, list(self._targets.index)
            )
            self._tried |= zip(new, (row for _, row in means.iterrows()), strict=True)
        return pd.DataFrame([self._tried[key] for key in keys])

    def gaps(self, rows: pd.DataFrame) -> np.ndarray:
        # Near the target this is the relative gap, and far above it the logarithm.
        gaps = np.arcsinh(((rows[self._targets.index] - self._targets) / self._scale).to_numpy())
        return np.where((rows["failed"] > MOST_FAILED).to_numpy()[:, None], np.nan, gaps)

    def gaps_at(self, places: Any) -> np.ndarray:
        gaps = self.gaps(self._try(np.atleast_2d(places)))
        if (np.abs(gaps) < self._tolerance / 5).all(axis=1).any():
            raise _Done
        return np.nan_to_num(gaps, nan=_NO_VALUE)

    def slopes_at(self, place: np.ndarray) -> np.ndarray:
        nudges = _NUDGE * np.eye(len(place))
        above, below = np.minimum(place + nudges, 1), np.maximum(place - nudges, 0)
        higher, lower = np.split(self.gaps_at(np.vstack([above, below])), 2)
        return (higher - lower).T / np.diag(above - below)

    def best(self) -> tuple[pd.Series, bool]:
        """Return the setting that meets the targets with the fewest failures, or the nearest."""
        rows = self.tried
        gaps = np.abs(self.gaps(rows))
        errors = (
            rows[[f"{name}_error" for name in self._targets.index]].to_numpy()
            / self._scale.to_numpy()
        )
        allowed = np.clip(np.nan_to_num(errors), self._tolerance, 3 * self._tolerance)
        met, distance = (
            (gaps <= allowed).all(axis=1),
            np.nan_to_num(np.square(gaps).sum(axis=1), nan=np.inf),
        )
        order = np.lexsort((rows["failed"], distance, (rows["failed"] > 0) & met, ~met))
        return rows.iloc[order[0]], bool(met[order[0]])


def tune(
    model: str | type[CycleModel],
    bounds: Mapping[str, tuple[float, float]],
    targets: Mapping[Any, float],
    seeds: int | Iterable[int] = 40,
    *,
    tolerance: float = _TOLERANCE.default,
    seed: int = 0,
    **keywords: Any,
) -> Tuning:
    """Find the parameters at which the means of measures meet their targets.

    If no values within the bounds do, it warns, and gives the nearest.

    Args:
        model: a model's name or class.
        bounds: a low and a high value for each parameter to tune.
        targets: the wanted mean of each measure, such as `{"mean_leverage": 2}`.
        seeds: those over which each mean is taken: a count, or a list.
        tolerance: the relative gap that counts as met. It stretches to a mean's standard error,
            by up to three times.
        seed: for the search's own random numbers.
        **keywords: fixed parameters, and settings as for `sweep`.
    """
    runner, tolerance, seed = (
        StudyRunner(model, keywords),
        _TOLERANCE.check(tolerance),
        pick_seed(seed),
    )
    wanted = runner.add_levels(targets, "targets")
    if wanted.empty:
        raise InputError("Give at least one target, like {'mean_leverage': 2}.")
    space, study = read_bounds(bounds, runner, seeds)
    search = _Search(runner, space, study.seeds, wanted, tolerance)
    known = known_parameters(runner.model.name, runner.given, {"model": runner.model}, space.ranges)
    usual = np.nan_to_num(
        space.place({name: known[name].default for name in space.ranges}), nan=0.5
    )
    points = 8 if study.first.engine == "mesa" else 32
    with runner.running("tune", None):
        if len(space) == 1:
            _search_line(search, points + 1, usual.clip(0, 1)[0], len(wanted))
        else:
            count = 2 ** int(np.ceil(np.log2(points * len(space))))
            _search_space(
                search,
                np.vstack(
                    [usual.clip(0, 1), scipy.stats.qmc.Sobol(len(space), rng=seed).random(count)]
                ),
            )

    row, met = search.best()
    found = {name: type(ends[0])(row[name]) for name, ends in space.ranges.items()}
    table = pd.DataFrame({"target": wanted, "mean": row[wanted.index]}).rename_axis("measure")
    table["standard_error"] = [row[f"{name}_error"] for name in wanted.index]
    notes = words.notes_for(runner)
    if not met:
        for note in space.edge_notes(found, "Wider bounds may reach the targets."):
            notes.add("edge", note=note)
    if row["failed"]:
        notes.add("tuned fail", failed=row["failed"])
    if len(space) > len(wanted):
        notes.add("many answers")
    settings = runner.description(study) | {
        "bounds": space.ranges,
        "in_logs": sorted(space.in_logs),
    }
    settings |= {
        "targets": wanted.to_dict(),
        "seeds": study.seeds,
        "seed": seed,
        "tolerance": tolerance,
    }
    parameters = runner.parameters(study, found)
    tuning = Tuning(
        "", notes.worded(), settings, parameters, met, table, float(row["failed"]), search.tried
    )
    if not met:
        warnings.warn(tuning.headline, VerdictWarning, stacklevel=2)
    return runner.finished(tuning)


def _search_line(search: _Search, points: int, usual: float, targets: int) -> None:
    """Scan, and close in on each crossing by Brent's method: first the one nearest the default."""
    places = np.linspace(0, 1, points)
    gaps = search.scan(places[:, None])
    crossings = np.flatnonzero(
        np.nan_to_num(gaps[:-1, 0], nan=1) * np.nan_to_num(gaps[1:, 0], nan=1) < 0
    )
    failed = search.tried["failed"].to_numpy()
    ordered = sorted(
        crossings, key=lambda at: (failed[at] + failed[at + 1], abs(places[at] - usual))
    )
    with suppress(_Done):
        if targets == 1:
            for at in ordered[:3]:
                scipy.optimize.brentq(
                    lambda place: search.gaps_at([place])[0, 0],
                    *places[at : at + 2],
                    xtol=1e-7,
                    maxiter=15,
                    disp=False,
                )
                if search.best()[1]:
                    return
        nearest = np.nan_to_num(np.square(gaps).sum(axis=1), nan=np.inf).argmin()
        around = places[max(nearest - 1, 0)], places[min(nearest + 1, points - 1)]
        scipy.optimize.minimize_scalar(
            lambda place: np.square(search.gaps_at([place])).sum(),
            bounds=around,
            options={"maxiter": 10},
        )


def _search_space(search: _Search, places: np.ndarray) -> None:
    """Scan, and go on by least squares from the best few places."""
    distances = np.nan_to_num(np.square(search.scan(places)).sum(axis=1), nan=np.inf)
    with suppress(_Done):
        for start in places[np.argsort(distances, kind="stable")[:4]]:
            with np.errstate(all="ignore"):
                scipy.optimize.least_squares(
                    lambda place: search.gaps_at(place)[0],
                    start,
                    search.slopes_at,
                    (0, 1),
                    xtol=1e-5,
                    max_nfev=20,
                )
            if search.best()[1]:
                return
