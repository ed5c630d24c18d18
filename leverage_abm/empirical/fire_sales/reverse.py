"""`reverse_stress`: the most plausible falls of prices that do a given harm."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise, with_keys
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.result import VerdictWarning
from leverage_abm.empirical.fire_sales import files, methods, reverse_words, tables
from leverage_abm.empirical.fire_sales.cases import cases_of, path_of
from leverage_abm.empirical.fire_sales.history import days_in_words
from leverage_abm.empirical.fire_sales.inputs import CASE, SHARE, Input
from leverage_abm.empirical.fire_sales.methods.arrays import Cases
from leverage_abm.empirical.fire_sales.methods.requirements import opening_books, requirements_of
from leverage_abm.empirical.fire_sales.search import DEEPEST, Search
from leverage_abm.empirical.fire_sales.setting import SCENARIO_KEYS, Setting
from leverage_abm.empirical.fire_sales.starts import portfolios_of
from leverage_abm.empirical.fire_sales.study import FireSale, FireSaleResult, fire_sale_of

_GOALS = {
    "loss": Input(Parameter(0.0, name="until's loss, of all equity,", above=0), CASE, SHARE),
    "failures": Input(Parameter(0, name="until's failures", at_least=1), CASE),
    "below_minimum": Input(Parameter(0, name="until's below_minimum", at_least=1), CASE),
}
_WINDOW = Parameter(10, name="window", at_least=1, at_most=2_500)
_OTHER_CORRELATIONS = (0.0, 0.9)
_ROUNDS, _USUAL_CASES, _NUMBERS_A_BATCH = 36, 40_000, 5_000_000
_OF_THE_RUN = ("table", "banks", "markets", "prices")


@dataclass(frozen=True, repr=False, eq=False)
class ReverseStress(FireSaleResult):
    """What `reverse_stress` returns.

    Attributes:
        price_fall: the falls, by market. They are all 0 if the banks' own losses are enough, and
            there are none if no falls are.
        distance: theirs, in standard deviations of the window. It is NaN in those two cases.
        harm: what the run of those falls gives for the goal, and `own_harm` what no fall gives.
        distances: the same search under other assumptions. With prices, also the worst real window.
        curve: the harm on the way to the answer, by distance, with fire sales and with none.
        result: the `FireSale` at those falls, or None. Its `table`, `banks`, `markets` and `prices`
            are here too.
    """

    kind, printed, stored, optional = "reverse-stress", ("distances",), ("curve",), _OF_THE_RUN
    index_of: ClassVar = FireSaleResult.index_of | {"distances": "case"}

    price_fall: dict[str, float]
    distance: float
    harm: float
    own_harm: float
    distances: pd.DataFrame
    curve: pd.DataFrame
    run_notes: list[str]
    table: pd.DataFrame | None = None
    banks: pd.DataFrame | None = None
    markets: pd.DataFrame | None = None
    prices: pd.DataFrame | None = None

    @cached_property
    def result(self) -> FireSale | None:
        if self.table is None:
            return None
        settings = {key: one for key, one in self.settings.items() if key not in files.FILE_KEYS}
        settings |= {"price_fall": self.price_fall, "cases": {}}
        return FireSale(
            "", self.run_notes, settings, *(getattr(self, name) for name in _OF_THE_RUN)
        )

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        return [f"{name}.csv" for name in _OF_THE_RUN]

    def report(self) -> Report:
        return reverse_words.report_of(self)

    def _draw(self) -> Any:
        from leverage_abm.empirical.fire_sales.pictures import plot_reverse_stress

        [(goal, level)] = self.settings["until"].items()
        real = self.settings.get("worst_window", {})
        return plot_reverse_stress(
            self.price_fall, real, self.curve, goal, level, self.report().answer[0]
        )

    def _scenario(self) -> str:
        return files.file_text(self.settings | {"price_fall": None, "yield_rise": None})


@dataclass
class _Harm:
    """The goal's measure, among the banks that count, for any falls."""

    goal: str
    level: float
    among: list[int]
    cases: Cases
    fall_days: int
    bar: Any

    @cached_property
    def starts_below(self) -> np.ndarray:
        """Which banks are below a minimum at the start."""
        books, cases = opening_books(self.cases), self.cases
        shortfalls = [
            one.shortfall(cases, books.equity, one.exposure(books))
            for one in requirements_of(cases)
        ]
        return np.any(shortfalls, axis=0)

    def of(self, falls: np.ndarray) -> np.ndarray:
        size = max(1, _NUMBERS_A_BATCH // (self.fall_days * falls.shape[1]))
        paths = (
            path_of(1 - falls[at : at + size], self.fall_days) for at in range(0, len(falls), size)
        )
        cases, found = self.cases, []
        for part in (p for path in paths for p in methods.in_parts(cases.with_arrays(path=path))):
            if self.goal == "loss":
                by_bank = part.banks["loss"] / cases.equity[0, self.among].sum()
            elif self.goal == "failures":
                by_bank = part.banks["failed"] > 0
            else:
                by_bank = (part.banks["shortfall"] > 0) & ~self.starts_below
            found.append(by_bank[:, self.among].sum(axis=1))
            self.bar.update(len(by_bank))
        return np.concatenate(found)

    def is_enough(self, falls: np.ndarray) -> np.ndarray:
        return self.of(falls) >= self.level

    def with_no_sales(self) -> "_Harm":
        frozen = np.ones_like(self.cases.frozen)
        return replace(
            self,
            cases=replace(
                self.cases.with_arrays(frozen=frozen), days=self.fall_days, runs_on=False
            ),
        )

    def nearest(self, covariance: np.ndarray, rounds: int) -> np.ndarray | None:
        """Return the nearest falls that are enough, or None if none are."""
        starts = portfolios_of(self.cases, self.among, self.goal, self.level, covariance)
        return Search(self.is_enough, covariance).nearest(starts, rounds)


def reverse_stress(
    banks: Any = None,
    markets: Any = None,
    *,
    until: Mapping[str, float],
    among: Any = None,
    window: int = _WINDOW.default,
    progress: bool = True,
    **settings: Any,
) -> ReverseStress:
    """Find the most plausible falls of prices that do a given harm, fire sales included.

    Plausible means the fewest standard deviations away, by the markets' volatilities and
    correlations. That is a distance, and no probability. The banks' own losses count.

    Args:
        banks, markets, progress, **settings: as for `fire_sale`, but with no scenario.
        until: one goal: `{"loss": 0.1}` as a part of all equity, `{"failures": 2}`, or
            `{"below_minimum": 5}`, which counts only banks that start above it.
        among: the names of the banks that count. By default all do.
        window: the days over which the falls come, for their standard deviation.
    """
    if given := {*SCENARIO_KEYS, "replay", "cases"} & {
        normalise(k) for k, v in settings.items() if v is not None
    }:
        raise InputError(
            f"A reverse test finds the falls itself, so it takes no {min(given)}. Leave it out."
        )
    setting, window = Setting.checked(banks, markets, settings), _WINDOW.check(window)
    setting.need_volatilities("A reverse test")
    _check_estimate(setting)
    asked = setting.asked
    places = asked["banks"].places_of(asked["banks"].names if among is None else among)
    goal, level = _read_goal(until, len(places))
    tables.check_work(setting, [], _USUAL_CASES)
    with tables.case_counter("reverse test", progress) as bar:
        harm = _Harm(goal, level, places, cases_of(setting, [asked]), asked["fall_days"], bar)
        [own_harm] = harm.of(np.zeros((1, len(setting.markets))))
        covariance = window * setting.covariance(asked["correlation"])
        search = Search(harm.is_enough, covariance)
        falls = (
            np.zeros(len(setting.markets))
            if own_harm >= level
            else harm.nearest(covariance, _ROUNDS)
        )
        falls = None if falls is None else falls * (1 + 1e-10)  # clear of any round-off
        distance = (
            float(search.distance_of(falls)) if falls is not None and falls.any() else math.nan
        )
        rows = {tables.AS_ASKED: {"distance": distance}}
        if not math.isnan(distance):
            rows |= _other_distances(setting, harm, window)
        real = _worst_window(setting, harm, search, window)
        furthest = np.full(len(setting.markets), DEEPEST) if falls is None else falls
        curve = _curve(harm, search, furthest)
        [reached] = harm.of(furthest[None])

    described = setting.description() | {"until": {goal: level}, "window": window}
    described |= {"among": None if among is None else [asked["banks"].names[at] for at in places]}
    if real:
        described["worst_window"] = real
        rows[reverse_words.REAL] = {"distance": real["distance"]}
    price_fall, run = {}, None
    if falls is not None:
        price_fall = dict(zip(setting.names.names, falls.tolist(), strict=True))
        setting.asked = asked | {"price_fall": price_fall}
        run = fire_sale_of(setting, None, progress)
    worst = ReverseStress(
        "",
        reverse_words.notes_on(described, distance) + (run.notes if run else []),
        described,
        price_fall,
        distance,
        float(reached),
        float(own_harm),
        pd.DataFrame.from_dict(rows, "index").rename_axis("case"),
        curve,
        run.notes if run else [],
        *(getattr(run, name, None) for name in _OF_THE_RUN),
    ).with_readings(setting.readings)
    if math.isnan(distance):
        warnings.warn(worst.headline, VerdictWarning, stacklevel=2)
    return worst


def _check_estimate(setting: Setting) -> None:
    """Refuse an estimate from so few days that some mix of markets seems never to move."""
    days, markets = setting.estimate_days, len(setting.markets)
    if not days or "correlation" in setting.given:
        return
    if days < 2 * markets:
        raise InputError(
            f"The correlations of {markets:,} markets rest on only {days:,} returns, so some mix "
            f"of them would seem never to move. Give a correlation, or an estimate of "
            f"{2 * markets:,} "
            "days or more."
        )


def _read_goal(until: Any, banks: int) -> tuple[str, float]:
    if not isinstance(until, Mapping) or len(until) != 1:
        raise InputError(
            "until must give one goal: {'loss': 0.1}, {'failures': 2} or {'below_minimum': 5}."
        )
    [(goal, level)] = with_keys(until, _GOALS, "goal").items()
    level = _GOALS[goal].parameter.check(_GOALS[goal].number_in(level))
    if not banks or (goal != "loss" and level > banks):
        raise InputError(f"Only {banks:,} bank(s) count, so {goal} cannot be {level:,}. Lower it.")
    return goal, level


def _other_distances(setting: Setting, harm: _Harm, window: int) -> dict[str, dict[str, float]]:
    asked = setting.asked
    others = {tables.NO_SALES: (harm.with_no_sales(), asked["correlation"])}
    if not (setting.history or "correlation" in setting.given) and len(setting.markets) > 1:
        for correlation in _OTHER_CORRELATIONS:
            # As if it had been asked so, with an excuse of its own.
            other = replace(setting, asked=asked | {"correlation": correlation})
            own = replace(harm, cases=cases_of(other, [other.asked]))
            others[f"correlation {correlation:g}"] = own, correlation
    rows = {}
    for name, (own, correlation) in others.items():
        search = Search(own.is_enough, covariance := window * setting.covariance(correlation))
        if own.is_enough(np.zeros((1, len(setting.markets))))[0]:
            rows[name] = {"distance": 0.0}
        else:
            falls = own.nearest(covariance, _ROUNDS // 2)
            rows[name] = {
                "distance": math.nan if falls is None else float(search.distance_of(falls))
            }
    return rows


def _worst_window(setting: Setting, harm: _Harm, search: Search, window: int) -> dict[str, Any]:
    """The stretch of real prices that does most harm; among equals, that which loses most."""
    if setting.history is None or len(prices := setting.history.prices) <= window:
        return {}
    falls = 1 - prices.to_numpy()[window:] / prices.to_numpy()[:-window]
    spans_a_gap = setting.history.returns.iloc[:, 0].isna().rolling(window).max().dropna() > 0
    harms = np.where(spans_a_gap, -np.inf, harm.of(falls))
    worst = np.lexsort((falls @ harm.cases.holdings[harm.among].sum(axis=0), harms))[-1]
    return {
        "days": days_in_words(prices.index[[worst, worst + window]]),
        "price_fall": dict(zip(prices.columns, falls[worst].tolist(), strict=True)),
        "distance": float(search.distance_of(falls[worst])),
        "harm": float(harms[worst]),
    }


def _curve(harm: _Harm, search: Search, falls: np.ndarray) -> pd.DataFrame:
    """Return the harm at each scale of these falls, from none to half as far again."""
    furthest = min(1.5, DEEPEST / np.abs(falls).max()) if falls.any() else 0.0
    way = np.unique([*np.linspace(0, furthest, 61), min(furthest, 1)])[:, None] * falls
    return pd.DataFrame(
        {
            "distance": search.distance_of(way),
            "harm": harm.of(way),
            "with_no_sales": harm.with_no_sales().of(way),
        }
    )
