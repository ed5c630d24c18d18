"""From the settings of many cases to the arrays that a method runs side by side."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from leverage_abm.empirical.fire_sales.desks import Desks
from leverage_abm.empirical.fire_sales.inputs import BANK, CASE, CASE_OR_BANK, INPUTS, MARKET
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.methods.arrays import TOLERANCE, Cases, safe_divide
from leverage_abm.empirical.fire_sales.methods.requirements import (
    REQUIREMENTS,
    excuses_of,
    largest_requirement,
)
from leverage_abm.empirical.fire_sales.setting import (
    BY_MARKET,
    Setting,
    Values,
    least_days,
    scenario_days,
)
from leverage_abm.empirical.readers.yields import price_factor

# A case that changes one of these keeps the first case's excuse, which would otherwise undo it.
TERMS = (*(one.minimum for one in REQUIREMENTS), "var_level", "var_days", "correlation")
# Keys of our own: one sets the banks' own speeds aside, and one takes sizes for depths.
FULL_SPEED, AT_SIZE = "at full speed", "at size"
_SHARED = ("method", "days", "banks", "impact")  # by the cases of one batch
_NUMBERS_A_BATCH = 500_000


def batches(setting: Setting, many: Sequence[Values]) -> Iterator[tuple[list[int], Cases]]:
    """Yield cases that can run together, with their places among the `many`."""
    groups = defaultdict(list)
    for place, values in enumerate(many):
        alone = place if values["rule"] else None  # its desks serve one case
        shared = (values[key] for key in _SHARED)
        groups[scenario_days(values), alone, tuple(values["sell_first"]), *shared].append(place)
    for places in groups.values():
        banks, length = len(many[places[0]]["banks"].names), scenario_days(many[places[0]])
        size = max(1, _NUMBERS_A_BATCH // max(banks, length * len(setting.markets)))
        for first in range(0, len(places), size):
            own = places[first : first + size]
            yield own, cases_of(setting, [many[place] for place in own])


def cases_of(setting: Setting, many: Sequence[Values]) -> Cases:
    """Return the arrays of cases that can run together."""
    cases = _without_excuses(setting, many)
    before = _under_first_terms(setting, many, cases)
    excuses = excuses_of(before)
    cases, before = cases.with_arrays(**excuses), before.with_arrays(**excuses)
    if rule := many[0]["rule"]:
        # What fixed sees makes no difference to it.
        history = setting.returns_before[: 0 if rule["rule"] == "fixed" else None]
        cases = replace(cases, desks=Desks(rule, cases, history, many[0]["banks"].names))
    if not cases.prepared.any():
        return cases
    extra = cases.prepared * (largest_requirement(cases) - largest_requirement(before))
    return cases.with_arrays(
        extra_capital=np.where(abs(extra) > TOLERANCE * cases.equity, extra, 0)
    )


def _rows(many: Sequence[Values], key: str, row_of: Callable[[Any], Any]) -> np.ndarray:
    """Return a row for each case from its value of `key`, or one row if all share that value."""
    first = many[0].get(key)
    if all(values.get(key) is first for values in many):
        return np.array([row_of(first)])
    usual = row_of(first)
    return np.array([usual if (own := v.get(key)) is first else row_of(own) for v in many])


def _column(many: Sequence[Values], key: str) -> np.ndarray:
    return _rows(many, key, lambda value: [value or 0])


def _without_excuses(setting: Setting, many: Sequence[Values]) -> Cases:
    first, banks, arrays = many[0], many[0]["banks"], {}
    for name, declared in INPUTS.items():
        if declared.axis == BANK:
            arrays[name] = banks.columns[name]
        elif declared.axis == CASE_OR_BANK:
            own = banks.columns[name]
            arrays[name] = np.where(np.isnan(own), _column(many, name), own)
        elif declared.axis == MARKET:
            arrays[name] = np.array([[market.get(name, 0.0) for market in setting.markets]])
        elif name in BY_MARKET:
            arrays[name] = _rows(many, name, setting.by_market)
        elif declared.axis == CASE and declared.parameter.kind is not str and name != "correlation":
            arrays[name] = _column(many, name)
    arrays |= {
        "equity": banks.columns["initial_equity"],
        "assets": banks.columns["initial_equity"] * banks.columns["initial_leverage"],
        "frozen": _rows(many, "frozen", banks.mask_of),
        "adjustment_speed": np.maximum(arrays["adjustment_speed"], _column(many, FULL_SPEED)),
        "variance": _rows(many, "correlation", lambda one: _variances(setting, banks, one)),
        "quantile": _quantile(many),
        "extra_capital": np.zeros((1, 1)),
        "depth": _rows(many, AT_SIZE, setting.depths) * arrays["depth_factor"],
        "volatility": setting.volatilities[None],
        "path": _paths(setting, many, arrays),
    }
    order = tuple(map(setting.names.names.index, first["sell_first"]))
    days, runs_on = least_days(first), first["days"] is None
    return Cases(
        first["method"], days, banks.holdings, arrays, first["impact"], order, runs_on=runs_on
    )


def _under_first_terms(setting: Setting, many: Sequence[Values], cases: Cases) -> Cases:
    """Return the cases with the first one's terms, and its margin where their terms differ."""
    first, banks = setting.asked, many[0]["banks"]
    differs = sum(_rows(many, key, partial(_differ, first[key])) for key in TERMS) > 0
    terms = {key: first[key] for key in TERMS}
    own = _without_excuses(setting, [many[0] | terms]).arrays
    arrays = {name: own[name] for name in ("variance", "quantile")}
    places = {name: place for place, name in enumerate(first["banks"].names)}
    for key in (one.minimum for one in REQUIREMENTS):
        # A case's own table of banks may have other minimums, and other banks.
        theirs = np.nan_to_num(first["banks"].columns[key][0], nan=first[key])
        pairs = zip(banks.names, own[key][0], strict=True)
        arrays[key] = np.array([[theirs[places[n]] if n in places else ours for n, ours in pairs]])
    margin = np.where(differs, first["margin"], cases.margin) if np.any(differs) else cases.margin
    keep = {name: array[:1] for name, array in cases.arrays.items() if name != "excuse_breaches"}
    return cases.with_arrays(**keep | arrays | {"margin": margin})


def _differ(value: Any, other: Any) -> list[bool]:
    return [not np.array_equal(value, other)]


def path_of(last_prices: np.ndarray, days: int) -> np.ndarray:
    """g(t) = (1 − f)^(t/fall_days), for the `last_prices` 1 − f by case and market."""
    return last_prices[:, None] ** (np.arange(1, days + 1)[:, None] / days)


def _paths(setting: Setting, many: Sequence[Values], arrays: dict[str, np.ndarray]) -> np.ndarray:
    """Return each case's prices by day. It has a path or falls, and the other's factor is 1."""
    days = scenario_days(many[0])
    left = (1 - arrays["price_fall"]) * price_factor(arrays["duration"], arrays["yield_rise"])
    changes = _rows(
        many, "path", lambda path: [setting.by_market(row) for row in path or [0] * days]
    )
    return (1 + changes) * path_of(left, days)


def _quantile(many: Sequence[Values]) -> np.ndarray:
    """z = Φ⁻¹(level)·√days, and 0 for a method with no Value-at-Risk."""
    if not METHODS[many[0]["method"]].has_value_at_risk:
        return np.zeros((1, 1))
    return (
        _rows(many, "var_level", lambda level: [NormalDist().inv_cdf(level)])
        * _column(many, "var_days") ** 0.5
    )


def _variances(setting: Setting, banks: Any, correlation: Any) -> np.ndarray:
    """v₀ = mᵀΣm, for the mix m of each bank's holdings."""
    mixes = safe_divide(banks.holdings, banks.holdings.sum(axis=1, keepdims=True))
    return np.maximum((mixes @ setting.covariance(correlation) * mixes).sum(axis=1), 0)
