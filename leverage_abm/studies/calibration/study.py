"""`calibrate`: the parameters that fit a series of prices, how sure they are, and what fails."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.result import VerdictWarning
from leverage_abm.common.wording import Notes
from leverage_abm.empirical.price_history import ONE_ROW, with_prices_found
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.statistics import (
    observed,
    read_statistics,
    straightened,
)
from leverage_abm.models.mesa_model import pick_seed
from leverage_abm.models.parameters import SETTINGS, canonical, known_parameters
from leverage_abm.models.parameters.declaration import BASEL, FIT_BOUNDS
from leverage_abm.runs import run_scenario
from leverage_abm.runs.sweeps.study import Study
from leverage_abm.studies.bounds import Bounds, read_bounds
from leverage_abm.studies.calibration import words
from leverage_abm.studies.calibration.fitting import Found, Search, Simulator
from leverage_abm.studies.calibration.price_data import prepare
from leverage_abm.studies.runner import StudyRunner, scenario_of
from leverage_abm.studies.scenarios import ModelResult
from leverage_abm.studies.statistics.inference import (
    credible_interval,
    is_near_the_line,
    is_pinned,
)

REJECTED_BELOW = 0.05
_SIMULATIONS = Parameter(None, name="simulations", kind=int, at_least=200, at_most=2_000_000)
_SHORTEST_WARM_UP = 300


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(ModelResult):
    """What `calibrate` returns.

    Attributes:
        estimates: for each free parameter, its `estimate`, a 90% interval from `low` to `high`, and
            whether the data have `pinned` it down, to within a factor of 2. If the model is
            rejected, the estimate is only the nearest that it comes, and the bounds stand in.
        p_value: how often the fitted model makes data that lie as far from it as these do, in
            fresh runs that had no part in the search.
        fits: whether that is at least 0.05, so that the model is not rejected.
        distance: the data's squared Mahalanobis distance from the model, over the statistics.
        parameters: the estimates and the fixed values, ready for `simulate`.
        statistics: each one in the data, and the model's median and 90% range.
        failed: how many simulations failed, of `simulations`.
        prices: the data as they were used.
        examples: a few price paths of the fitted model, in columns.
    """

    kind, printed = "calibrate", ("estimates", "statistics")
    file_keys = (
        *("prices", "column", "decimal", "day_first", "sheet", "every", "from", "to"),
        "duration",
        *("bounds", "statistics", "simulations", "seed"),
    )
    index_of: ClassVar = {"estimates": "parameter", "statistics": "statistic"}
    paths_file: ClassVar[str] = "paths.csv"

    estimates: pd.DataFrame
    p_value: float
    fits: bool
    distance: float
    parameters: dict[str, Any]
    statistics: pd.DataFrame
    failed: int
    simulations: int
    prices: pd.Series
    examples: pd.DataFrame

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        if "model" not in map(normalise, document):
            document = document | {"model": BASEL}
        return with_prices_found(super()._keywords_from(document, folder, options), folder)

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        return [cls.paths_file]

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        if cls.paths_file not in record.get("files", ()):
            return tables | {"prices": pd.Series(dtype=float), "examples": pd.DataFrame()}
        table = read(cls.paths_file)
        times, prices = table.pop("time"), table.pop("data")
        if times.dtype.kind == "O":
            dates = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
            times = dates.dt.tz_localize(None) if dates.notna().all() else times
        examples = table.set_axis(range(table.shape[1]), axis=1)
        return tables | {"prices": prices.set_axis(pd.Index(times)), "examples": examples}

    def report(self) -> Report:
        return words.report_of(self)

    def _draw(self) -> Any:
        from leverage_abm.studies.calibration.picture import plot_calibration

        verdict = "is not rejected" if self.fits else "is rejected"
        title = f"The {self.settings['model']} model {verdict} (p = {self.p_value:.2g})"
        return plot_calibration(self.prices, self.examples, self.statistics, title)

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        if self.prices.empty:
            return {}
        paths = {"time": self.prices.index, "data": self.prices.to_numpy()}
        paths |= {f"model {name}": path.to_numpy() for name, path in self.examples.items()}
        return {self.paths_file: pd.DataFrame(paths)}

    def _scenario(self) -> str:
        found_by = {"study": self.kind, "data": self.settings["data"]}
        found_by |= {"fits": self.fits, "p_value": self.p_value}
        return scenario_of(self.settings, self.parameters, found_by=found_by)


def calibrate(
    model: str | type[CycleModel],
    prices: Any,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    every: str | None = None,
    start: Any = None,
    end: Any = None,
    duration: float | None = None,
    statistics: Any = None,
    simulations: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    **keywords: Any,
) -> Calibration:
    """Fit a model to prices by simulating it, and test whether it can make data like them.

    Args:
        model: a model's name or class.
        prices: a series, oldest first, or the path of a price file. One row is one step.
        bounds: a low and a high value for each free parameter. By default a set that suits the
            model. With `{}` nothing is free, and the given values are only tested.
        every: "day", "week", "month" or "quarter", to keep the last price of each.
        start, end: the period to use, like "1990" or "1990-06-30". Both ends count.
        duration: in years, if the series holds yields in percent. They are turned into prices.
        statistics: what to compare: names, and functions of an array of log returns less their
            mean. "default" stands for the usual ten, so `["default", mine]` adds one.
        simulations: how many the first round has: up to 40,000, or 1,000 on the Mesa engine.
        seed: for all random numbers.
        out: a folder that keeps the simulations, so that the same call resumes.
        **keywords: fixed parameters, and settings as for `sweep`. The steps of `changes` and
            `shocks` count from the data's first row.
    """
    data, seed = (
        prepare(prices, every, start, end, duration=duration, accept=keywords.get("accept")),
        pick_seed(seed),
    )
    rows = len(data.prices) - 1
    chosen = read_statistics(statistics, rows)
    seen = observed(chosen, data.prices.to_numpy())
    steps = _steps(data.prices, keywords)
    own = StudyRunner(model, keywords | {"steps": rows})  # with events counted from the first row
    space, as_given = _free_parameters(bounds, own)
    runner = StudyRunner(model, keywords | _after_warm_up(as_given, steps))
    simulator = Simulator(runner, chosen, rows, seed)
    study = runner.check(space.sets([0.5] * len(space)) if len(space) else {})
    _check_is_noisy(study)

    on_mesa = study.first.engine == "mesa"
    usual = 1000 if on_mesa else int(np.clip(1.2e8 // steps, 4000, 40_000))
    count, shown = _SIMULATIONS.check(simulations) or usual, 8 if on_mesa else 40
    search = Search(
        simulator, space, straightened(chosen, seen)[0], count, out and Path(out).expanduser()
    )
    with runner.running("calibrate", search.least_runs + shown):
        found = search.run(seed)
        values = space.values(scipy.stats.norm.cdf(found.scores)) if len(space) else {}
        examples = simulator.examples(values, shown)

    fit, fits = found.fit, found.fit.p_value >= REJECTED_BELOW
    estimates = _estimates(space, found, fits)
    table = _comparison(list(chosen), seen, found.values)
    notes = _notes(space, estimates, found, simulator)
    if not fits and data.step == ONE_ROW and steps > rows:
        notes.add("own start", rows=rows)
    has_events = as_given.first.changes or as_given.first.shocks
    settings = own.description(as_given) if has_events else runner.description(study)
    settings |= {"data": str(data), "bounds": space.ranges, "warm_up": steps - rows}
    settings |= {"statistics": list(chosen), "simulations": count, "seed": seed}
    calibration = Calibration(
        "",
        notes.worded(),
        settings,
        estimates,
        fit.p_value,
        fits,
        fit.distance,
        runner.parameters(study, values),
        table,
        simulator.failed,
        simulator.runs,
        data.prices,
        examples,
    )
    if not fits:
        warnings.warn(calibration.headline, VerdictWarning, stacklevel=2)
    return runner.finished(calibration, data.reading)


def _steps(prices: pd.Series, keywords: Mapping[str, Any]) -> int:
    """A simulation is a warm-up, and then as many steps as the data have."""
    rows = len(prices) - 1
    warm_up = max(_SHORTEST_WARM_UP, rows // 4)
    if prices.index.name == "step" and prices.index.dtype.kind == "i":
        # A run's own series may still hold its start, and then so must the simulations.
        warm_up = int(np.clip(prices.index[0], 0, warm_up))
    steps = SETTINGS["steps"].check(keywords.get("steps"))
    if steps is None and keywords.get("burn_in") is not None:
        steps = math.ceil(rows / (1 - SETTINGS["burn_in"].check(keywords["burn_in"])))
    if steps is not None and steps < rows:
        raise InputError(f"steps must be at least the data's {rows:,}. Leave steps out.")
    return rows + warm_up if steps is None else steps


def _after_warm_up(as_given: Study, steps: int) -> dict[str, Any]:
    """The settings of a simulation, in which changes and shocks wait for the warm-up."""
    first = as_given.first
    warm_up = steps - first.steps
    return {
        "steps": steps,
        "changes": {step + warm_up: change for step, change in first.changes.items()},
        "shocks": [shock | {"step": shock["step"] + warm_up} for shock in first.shocks],
    }


def _check_is_noisy(study: Study) -> None:
    """The test compares the data with the spread of simulations, so there must be one."""
    short = replace(study.first, steps=min(study.first.steps, 20), record_every=1, engine="mesa")
    short = replace(short, changes={}, shocks=[], record_banks=False)
    first, second = (run_scenario(replace(short, seed=seed)) for seed in (0, 1))
    if len(first.series) > 10 and first.series["price"].equals(second.series["price"]):
        raise InputError(
            f"At these values the {short.model.name} model has no noise: every seed gives the same "
            "prices, so a fit cannot be tested. Use a model with a trader_noise above 0, such as "
            "basel."
        )


def _free_parameters(bounds: Any, runner: StudyRunner) -> tuple[Bounds, Study]:
    if bounds is None:
        known = known_parameters(runner.model.name, runner.given, {"model": runner.model})
        fixed = canonical(runner.model.name, runner.given, known)
        bounds = {n: ends for n, ends in FIT_BOUNDS[runner.model.name].items() if n not in fixed}
        if "noise_reaction" in bounds and "noise_persistence" in fixed:
            room = 1 - known["noise_persistence"].check(fixed["noise_persistence"])
            bounds["noise_reaction"] = (0.0, 0.995 * room)
    if isinstance(bounds, Mapping) and not bounds:
        return Bounds({}, frozenset()), runner.check({})
    return read_bounds(bounds, runner)


def _estimates(space: Bounds, found: Found, fits: bool) -> pd.DataFrame:
    low, high = np.zeros(len(space)), np.ones(len(space))
    if fits and found.posterior is not None:
        low, high = scipy.stats.norm.cdf(credible_interval(found.posterior))
    place = scipy.stats.norm.cdf(found.scores)
    low, high = np.minimum(low, place), np.maximum(high, place)

    table = space.sets(np.array([place, low, high])).T.reindex(columns=range(3))
    table.columns = pd.Index(["estimate", "low", "high"])
    pinned = is_pinned(table["low"].to_numpy(float), table["high"].to_numpy(float), high - low)
    return table.assign(pinned=pinned & found.is_median).rename_axis("parameter")


def _comparison(names: list[str], seen: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    low, median, high = pd.DataFrame(values).quantile([0.05, 0.5, 0.95]).to_numpy()
    table = {
        "data": seen,
        "model": median,
        "low": low,
        "high": high,
        "inside": (low <= seen) & (seen <= high),
    }
    return pd.DataFrame(table, pd.Index(names, name="statistic"))


def _notes(space: Bounds, estimates: pd.DataFrame, found: Found, simulator: Simulator) -> Notes:
    notes, fits = Notes(words.NOTES), found.fit.p_value >= REJECTED_BELOW
    if is_near_the_line(found.fit.p_value, len(found.values), REJECTED_BELOW):
        notes.add("near the line", line=REJECTED_BELOW)
    if len(space) and not fits:
        notes.add("nearest")
    elif not found.is_median:
        notes.add("rough")
    elif len(loose := estimates.index[~estimates["pinned"]]):
        notes.add("loose", names=loose)
    if fits and len(space) >= len(simulator.statistics):
        notes.add("few statistics")
    for note in space.edge_notes(estimates["estimate"].to_dict(), "Try wider bounds."):
        notes.add("edge", note=note)
    there = np.isnan(found.values).any(axis=1).mean()
    notes.add(
        "failed" if simulator.failed else "none failed",
        failed=simulator.failed,
        runs=simulator.runs,
        there=there,
    )
    return notes
