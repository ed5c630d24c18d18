"""From the settings of many cases to the arrays that a method runs side by side."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from leverage_abm.parameters.fire_sales import LEVERAGE_CYCLE
from leverage_abm.studies.fire_sales.methods.arrays import Cases, over
from leverage_abm.studies.fire_sales.setting import Setting, Values, scenario_days
from leverage_abm.studies.fire_sales.system import Banks

# A case that changes one of these keeps the first case's excuse, which would otherwise undo it.
_OF_THE_REQUIREMENT = ("min_ratio", "var_level", "var_days", "correlation")
_NUMBERS_A_BATCH = 500_000
FULL_SPEED = "at full speed"  # a key of our own, which sets the banks' own speeds aside


def batches(setting: Setting, many: Sequence[Values]) -> Iterator[tuple[list[int], Cases]]:
    """Cases that can run together, with their places among the `many`."""
    groups = defaultdict(list)
    for place, values in enumerate(many):
        groups[values["method"], values["days"], values["banks"], scenario_days(values)].append(
            place
        )
    for (_, _, banks, length), places in groups.items():
        size = max(1, _NUMBERS_A_BATCH // max(len(banks.names), length * len(setting.markets)))
        for first in range(0, len(places), size):
            own = places[first : first + size]
            yield own, cases_of(setting, [many[place] for place in own])


def path_of(falls: np.ndarray, days: int) -> np.ndarray:
    """g(t) = (1 − f)^(t/fall_days), for `falls` by case and market."""
    return (1 - falls[:, None]) ** (np.arange(1, days + 1)[:, None] / days)


def _path(setting: Setting, values: Values) -> np.ndarray:
    if values["path"]:
        return 1 + np.array([setting.by_market(row) for row in values["path"]])
    return path_of(np.array([setting.by_market(values["price_fall"])]), values["fall_days"])[0]


def _quantile(values: Values) -> float:
    """z = Φ⁻¹(level)·√days, which only our own method has."""
    if values["method"] != LEVERAGE_CYCLE:
        return 0.0
    return NormalDist().inv_cdf(values["var_level"]) * values["var_days"] ** 0.5


def _variances(setting: Setting, values: Values) -> np.ndarray:
    """v₀ = mᵀΣm, for the mix m of each bank's holdings."""
    holdings = values["banks"].holdings
    mixes = over(holdings, holdings.sum(axis=1, keepdims=True))
    return np.maximum((mixes @ setting.covariance(values["correlation"]) * mixes).sum(axis=1), 0)


def _own_or_usual(values: Values, name: str) -> np.ndarray:
    own = values["banks"].columns[name][0]
    return np.where(np.isnan(own), values[name], own)


def _excuses(setting: Setting, values: Values) -> np.ndarray:
    """k = min(1, E/((1 + margin)(rA + z·√v₀·X)))"""
    banks, first = values["banks"], setting.asked
    if not values["excuse_breaches"]:
        return np.ones(len(banks.names))
    if any(not np.array_equal(values[name], first[name]) for name in _OF_THE_REQUIREMENT):
        values = values | {name: first[name] for name in (*_OF_THE_REQUIREMENT, "margin")}
    ratios = _own_or_usual(values, "min_ratio")
    if banks is not first["banks"]:
        before = dict(zip(first["banks"].names, _own_or_usual(first, "min_ratio"), strict=True))
        ratios = np.array([before.get(*pair) for pair in zip(banks.names, ratios, strict=True)])
    equity, leverage = (banks.columns[name][0] for name in ("initial_equity", "initial_leverage"))
    at_risk = _quantile(values) * np.sqrt(_variances(setting, values)) * banks.holdings.sum(axis=1)
    wanted = (1 + values["margin"]) * (ratios * equity * leverage + at_risk)
    return equity / np.maximum(wanted, equity)


def _frozen(values: Values) -> np.ndarray:
    frozen = np.zeros(len(values["banks"].names), bool)
    frozen[values["banks"].places_of(values["frozen"])] = True
    return frozen


def speeds_of(values: Values) -> np.ndarray:
    return np.maximum(_own_or_usual(values, "adjustment_speed"), values.get(FULL_SPEED, 0))


def cases_of(setting: Setting, many: Sequence[Values]) -> Cases:
    """They have one method, one list of banks, and the same days."""
    first = many[0]
    banks: Banks = first["banks"]

    def rows(row_of: Callable[[Values], Any], *keys: str) -> np.ndarray:
        """A row for each case, or one for all that have the very same values of these keys."""
        known: dict[tuple[int, ...], Any] = {}
        marks = [tuple([id(values.get(key)) for key in keys]) for values in many]
        for mark, values in zip(marks, many, strict=True):
            if mark not in known:
                known[mark] = row_of(values)
        return np.array([known[mark] for mark in (marks if len(known) > 1 else marks[:1])])

    def column(key: str) -> np.ndarray:
        return rows(lambda values: [values[key]], key)

    return Cases(
        method=first["method"],
        days=first["days"],
        holdings=banks.holdings,
        equity=banks.columns["initial_equity"],
        assets=banks.columns["initial_equity"] * banks.columns["initial_leverage"],
        cash=banks.columns["cash"],
        loss=banks.columns["loss"],
        outflow=banks.columns["outflow"],
        new_capital=banks.columns["new_capital"],
        frozen=rows(_frozen, "frozen"),
        min_ratio=rows(lambda values: _own_or_usual(values, "min_ratio"), "min_ratio"),
        excuse=rows(partial(_excuses, setting), *_OF_THE_REQUIREMENT, "margin", "excuse_breaches"),
        speed=rows(speeds_of, "adjustment_speed", FULL_SPEED),
        decay=rows(lambda values: _own_or_usual(values, "risk_decay"), "risk_decay"),
        variance=rows(partial(_variances, setting), "correlation"),
        depth=setting.depths * column("depth_factor"),
        volatility=setting.volatilities[None],
        purchases=rows(lambda values: setting.by_market(values["purchases"]), "purchases"),
        path=rows(partial(_path, setting), "price_fall", "path"),
        quantile=rows(lambda values: [_quantile(values)], "var_level", "var_days"),
        margin=column("margin"),
        fail_ratio=column("fail_ratio"),
        price_floor=column("price_floor"),
        impact_constant=column("impact_constant"),
    )
