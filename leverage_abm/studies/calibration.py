"""`calibrate`: the parameters that fit a series of prices, how sure they are, and what fails."""

import hashlib
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from leverage_abm.core.base import CycleModel, pick_seed
from leverage_abm.measures.paths import Measure, Paths
from leverage_abm.measures.statistics import (
    Statistic,
    observed,
    read_statistics,
    statistics_of,
    straightened,
)
from leverage_abm.parameters import SETTINGS, Parameter, canonical, known_parameters
from leverage_abm.parameters.declaration import FIT_BOUNDS
from leverage_abm.studies.bounds import Bounds, read_bounds
from leverage_abm.studies.price_data import prepare
from leverage_abm.studies.result import Result, VerdictWarning
from leverage_abm.studies.statistics.inference import Cloud, Fit, Posterior, judge
from leverage_abm.studies.trials import Trials, scenario_of
from leverage_abm.support.errors import InputError
from leverage_abm.sweeps.study import Study

REJECTED_BELOW = 0.05
_SIMULATIONS = Parameter(None, name="simulations", kind=int, at_least=200, at_most=2_000_000)
_SHORTEST_WARM_UP = 300
_ROUNDS = 3
_SPREADS = (0.8, 0.5, 0.25, 0)  # of each pool's successor around its leaders, in scores
_LOOSE = 0.6  # of a range: a 90% interval this wide says little that the bounds did not


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """What `calibrate` returns.

    Attributes:
        estimates: for each free parameter, its `estimate`, a 90% interval from `low` to `high`, and
            whether the data have `pinned` it down. If the model does not fit, the estimate is only
            the nearest that it comes, and the interval is the whole of the bounds.
        p_value: how often the fitted model makes data that lie as far from it as these do.
        fits: whether that is at least 0.05.
        distance: the data's squared Mahalanobis distance from the model, over the statistics.
        parameters: the estimates and the fixed values, ready for `simulate`.
        statistics: each one in the data, and the model's median and 90% range.
        failed: how many simulations failed, of `simulations`.
        prices: the data as they were used.
        examples: a few price paths of the fitted model, in columns.
    """

    kind, printed = "calibrate", ("estimates", "statistics")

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

    def _draw(self) -> Any:
        from leverage_abm.plots.calibration import plot_calibration

        verdict = "fits" if self.fits else "does not fit"
        title = f"The {self.settings['model']} model {verdict} (p = {self.p_value:.2g})"
        return plot_calibration(self.prices, self.examples, self.statistics, title)

    def _findings(self) -> dict[str, Any]:
        names = ("fits", "p_value", "distance", "parameters", "failed", "simulations")
        return {name: getattr(self, name) for name in names}

    def _scenario(self) -> str:
        found_by = {"study": self.kind, "data": self.settings["data"]}
        found_by |= {"fits": self.fits, "p_value": self.p_value}
        return scenario_of(self.settings, self.parameters, found_by=found_by)


class _Simulator:
    """Gives the statistics of simulations as long as the data, each with a seed of its own."""

    def __init__(
        self, trials: Trials, statistics: dict[str, Statistic], rows: int, seed: int
    ) -> None:
        self.trials, self.statistics, self._rows = trials, statistics, rows
        self._columns = [f"statistic {name}" for name in statistics]
        function = partial(statistics_of, statistics, rows)
        trials.measures = [Measure("statistics", function, parts=tuple(self._columns))]
        # Far from the small seeds with which people make up data to try a fit on.
        self._next_seed = int(np.random.default_rng(seed).integers(2**40, 2**60))
        self.runs = self.failed = 0

    def _seeds(self, count: int) -> range:
        self._next_seed += count
        return range(self._next_seed - count, self._next_seed)

    def _values(self, table: pd.DataFrame) -> np.ndarray:
        values = table[self._columns].to_numpy(float, copy=True)
        lacking = ~np.isfinite(straightened(self.statistics, values)).all(axis=1)
        values[lacking] = np.nan
        self.runs, self.failed = self.runs + len(values), self.failed + int(lacking.sum())
        return values

    def once_each(self, sets: pd.DataFrame, out: Path | None) -> np.ndarray:
        design = sets.assign(seed=np.array(self._seeds(len(sets))))
        return straightened(self.statistics, self._values(self.trials.run(design, out=out)))

    def often(self, sets: pd.DataFrame, repeats: int, out: Path | None) -> np.ndarray:
        """By set, repeat and statistic, and not straightened."""
        table = self.trials.run(sets if len(sets.columns) else {}, self._seeds(repeats), out)
        return self._values(table).reshape(-1, repeats, len(self._columns))

    def examples(self, values: Mapping[str, Any], count: int) -> pd.DataFrame:
        """The prices of those that complete, out of `count` runs."""
        columns = [f"price {row}" for row in range(self._rows + 1)]
        trials = self.trials.beside(values)
        trials.measures = [
            Measure("prices", partial(_last_prices, len(columns)), parts=tuple(columns))
        ]
        return trials.run({}, self._seeds(count))[columns].dropna().T.reset_index(drop=True)


def calibrate(
    model: str | type[CycleModel],
    prices: Any,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    every: str | None = None,
    start: Any = None,
    end: Any = None,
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
        statistics: what to compare: names, and functions of an array of log returns less their
            mean. "default" stands for the usual ten, so `["default", mine]` adds one.
        simulations: how many the first round has: up to 40,000, or 1,000 on the Mesa engine.
        seed: for all random numbers.
        out: a folder that keeps the simulations, so that the same call resumes.
        **keywords: fixed parameters, and settings as for `sweep`.
    """
    data, seed = prepare(prices, every, start, end), pick_seed(seed)
    rows = len(data.prices) - 1
    chosen = read_statistics(statistics, rows)
    seen = observed(chosen, data.prices.to_numpy())
    trials = Trials(model, keywords | _length(data.prices, keywords))
    simulator = _Simulator(trials, chosen, rows, seed)
    space, study = _free_parameters(bounds, trials)
    on_mesa = study.first.engine == "mesa"
    usual = 1000 if on_mesa else int(np.clip(1.2e8 // study.first.steps, 4000, 40_000))
    count = _SIMULATIONS.check(simulations) or usual
    search = _Search(simulator, space, straightened(chosen, seen)[0], count, out and Path(out))
    with trials.running("calibrate", None):
        scores, posterior, values, fit = search.run(seed)
        found = space.values(norm.cdf(scores)) if len(space) else {}
        examples = simulator.examples(found, 8 if on_mesa else 40)

    fits = fit.p_value >= REJECTED_BELOW
    estimates = _estimates(space, scores, posterior if fits else None)
    table = _comparison(list(chosen), seen, values)
    headline = _verdict(study.first.model.name, fit, table) + f" The data are {data}"
    if not fits:
        warnings.warn(_verdict(study.first.model.name, fit, table), VerdictWarning, stacklevel=2)
    notes = _notes(space, estimates, fits, simulator, values) + data.notes
    if not fits and data.step == "one row" and study.first.steps > rows:
        notes.append(
            "The simulations leave out their start. If these prices are a run's own, from its "
            f"step 0, give steps={rows}."
        )
    if fits and search.gave_up_on_median:
        notes.append(
            "The middle of the intervals does not fit, so the estimates are the best single set "
            "that was found. Take the intervals as rough."
        )
    settings = trials.description(study) | {"data": str(data), "bounds": space.ranges}
    settings |= {"statistics": list(chosen), "simulations": count, "seed": seed}
    return Calibration(
        headline,
        notes,
        settings,
        estimates,
        fit.p_value,
        fits,
        fit.distance,
        trials.parameters(study, found),
        table,
        simulator.failed,
        simulator.runs,
        data.prices,
        examples,
    )


def _last_prices(count: int, paths: Paths) -> np.ndarray:
    return paths.series["price"][:, -count:]


def _length(prices: pd.Series, keywords: Mapping[str, Any]) -> dict[str, Any]:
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
    return {"steps": rows + warm_up if steps is None else steps}


def _free_parameters(bounds: Any, trials: Trials) -> tuple[Bounds, Study]:
    if bounds is None:
        known = known_parameters(trials.model.name, trials.given, {"model": trials.model})
        fixed = canonical(trials.model.name, trials.given, known)
        bounds = {n: ends for n, ends in FIT_BOUNDS[trials.model.name].items() if n not in fixed}
        if "noise_reaction" in bounds and "noise_persistence" in fixed:
            room = 1 - known["noise_persistence"].check(fixed["noise_persistence"])
            bounds["noise_reaction"] = (0.0, 0.995 * room)
    if isinstance(bounds, Mapping) and not bounds:
        return Bounds({}, frozenset()), trials.check({})
    return read_bounds(bounds, trials)


class _Search:
    """Rounds of simulations, until the estimate passes the test of the fit or they run out."""

    def __init__(
        self, simulator: _Simulator, space: Bounds, data: np.ndarray, count: int, out: Any
    ) -> None:
        self._simulator, self._space, self._data = simulator, space, data
        self._count, self._out = count, out
        self.gave_up_on_median = False
        self._repeats = int(np.clip(count // 40, 10 * len(data), 1000))

    def _folder(self, stage: str) -> Path | None:
        """All but the first round depend on the data, so other data can share that one alone."""
        digest = hashlib.sha256(self._data.round(9).tobytes()).hexdigest()[:8]
        return self._out and self._out / (stage if stage == "round-1" else f"{stage}-{digest}")

    def _sets(self, scores: np.ndarray) -> pd.DataFrame:
        return self._space.sets(norm.cdf(scores)) if len(self._space) else pd.DataFrame()

    def _judge(self, values: np.ndarray) -> Fit:
        return judge(straightened(self._simulator.statistics, values), self._data)

    def _test(self, scores: np.ndarray, stage: str) -> tuple[np.ndarray, Fit]:
        [values] = self._simulator.often(self._sets(scores), self._repeats, self._folder(stage))
        return values, self._judge(values)

    def run(self, seed: int) -> tuple[np.ndarray, Posterior | None, np.ndarray, Fit]:
        """The estimate's scores, the posterior, and the estimate's simulations and their fit."""
        if not len(self._space):
            return np.empty(0), None, *self._test(np.empty(0), "test")
        cloud, candidates = Cloud(len(self._space), seed), []
        for number in range(1, _ROUNDS + 1):
            scores = cloud.draw(self._count if number == 1 else self._count // 3)
            folder = self._folder(f"round-{number}")
            cloud.add(scores, self._simulator.once_each(self._sets(scores), folder))
            if len(cloud) < 5 * (len(self._data) + len(self._space)):
                raise InputError(
                    f"Only {len(cloud):,} of {self._count:,} simulations complete with every "
                    "statistic. Narrow the bounds, or use more simulations."
                )
            posterior = cloud.posterior(self._data)
            candidates.append(median := posterior.quantiles([0.5])[0])
            values, fit = self._test(median, f"test-{number}")
            if fit.p_value >= REJECTED_BELOW:
                return median, posterior, values, fit
            cloud.close_in(posterior)
        # The regression extrapolates where the data lie outside the cloud, and medians can miss a
        # ridge. So single sets get their chance before the model is rejected.
        best = self._best_set(candidates, posterior, seed)
        self.gave_up_on_median = True
        return best, posterior, *self._test(best, "test")

    def _best_set(self, medians: list[np.ndarray], posterior: Posterior, seed: int) -> np.ndarray:
        """That under which the data are most likely, in pools that close in on the leaders."""
        repeats = max(self._repeats // 8, 5 * len(self._data))
        half, rng = max(2, self._count // (12 * repeats)), np.random.default_rng(seed)
        pool = np.vstack([*medians, posterior.drawn[:half], posterior.adjusted[:half]])
        for number, spread in enumerate(_SPREADS, 1):
            runs = self._simulator.often(self._sets(pool), repeats, self._folder(f"pool-{number}"))
            leaders = pool[np.argsort([self._judge(values).surprise for values in runs])[:4]]
            near = leaders[rng.integers(len(leaders), size=2 * half)]
            pool = np.vstack([leaders, near + spread * rng.standard_normal(near.shape)])
        return leaders[0]


def _estimates(space: Bounds, scores: np.ndarray, posterior: Posterior | None) -> pd.DataFrame:
    low, high = np.zeros(len(space)), np.ones(len(space))
    if posterior is not None:
        low, high = norm.cdf(posterior.quantiles([0.05, 0.95]))
    place = norm.cdf(scores)
    places = np.array([place, np.minimum(low, place), np.maximum(high, place)])
    table = (
        space.sets(places).T.reindex(columns=range(3)).set_axis(["estimate", "low", "high"], axis=1)
    )
    return table.assign(pinned=high - low < _LOOSE).rename_axis("parameter")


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


def _verdict(model: str, fit: Fit, table: pd.DataFrame) -> str:
    if fit.p_value >= REJECTED_BELOW:
        return f"The {model} model can make data like these (p = {fit.p_value:.2g})."
    missed = ", ".join(table.index[~table["inside"]]) or "their combination"
    why = f"It misses {missed}." if np.isfinite(fit.distance) else "Most of its runs fail."
    return f"The {model} model cannot make data like these (p = {fit.p_value:.2g}). {why}"


def _notes(
    space: Bounds, estimates: pd.DataFrame, fits: bool, simulator: _Simulator, values: np.ndarray
) -> list[str]:
    notes = []
    if len(space) and not fits:
        notes.append(
            "The estimates are only the nearest that the model came, and low and high are just "
            "the bounds. Wider bounds, or other free parameters, may bring it nearer."
        )
    elif loose := ", ".join(estimates.index[~estimates["pinned"]]):
        notes.append(f"The data do not pin down {loose}: the interval spans most of the bounds.")
    notes += space.edge_notes(estimates["estimate"].to_dict(), "Try wider bounds.")
    counted = f"{simulator.failed:,} of {simulator.runs:,} simulations failed or lacked a statistic"
    at_estimate = np.isnan(values).any(axis=1).mean()
    return [
        *notes,
        f"{counted}, and {at_estimate:.1%} at the estimate. They count as unlike the data."
        if simulator.failed
        else f"None of {simulator.runs:,} simulations failed.",
    ]
