"""The built-in measures. They use the prices after the burn-in, and those prices' log returns."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.paths import EACH_PRICE, Measure, Paths, mean, stock_prices
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters import SETTINGS

CRASH: float = SETTINGS["crash_size"].default
_TAIL = 20  # the worst twentieth


def volatility(paths: Paths) -> np.ndarray:
    return np.sqrt(paths.moment(2))


def skew(paths: Paths) -> np.ndarray:
    return paths.moment(3) / (paths.moment(2) * volatility(paths))


def kurtosis(paths: Paths) -> np.ndarray:
    return paths.moment(4) / paths.moment(2) ** 2 - 3


def _mean_of_worst(returns: np.ndarray) -> np.ndarray:
    count = math.ceil(returns.shape[1] / _TAIL)
    return mean(np.partition(returns, count - 1, axis=1)[:, :count] if count else returns)


def tail_loss(paths: Paths) -> np.ndarray:
    return -_mean_of_worst(paths.returns)


def _drawdown(values: np.ndarray) -> np.ndarray:
    highest = np.fmax.accumulate(values, axis=1)
    return 1 - np.divide(values, highest, out=highest).min(axis=1)


def max_drawdown(paths: Paths) -> np.ndarray:
    return _drawdown(paths.settled("price"))


def equity_drawdown(paths: Paths) -> np.ndarray:
    """The largest fall of the banks' total equity from an earlier peak, as a part of that peak."""
    return _drawdown(paths.settled("equity"))


def crash_rate(paths: Paths, size: float = CRASH, column: str = "price") -> np.ndarray:
    prices = paths.settled(column)
    return 1000 * paths.count_crashes(prices, 1 - size) / (prices.shape[1] - 1)


def stock_crash_rate(paths: Paths, size: float = CRASH) -> np.ndarray:
    """The mean over single stocks, or markets, of the crashes in 1,000 steps."""
    rates = [crash_rate(paths, size, column) for column in stock_prices(paths.series)]
    return np.mean(rates, axis=0)


def crash_depth(paths: Paths, size: float = CRASH) -> np.ndarray:
    """The mean part lost in the crashes that `crash_rate` counts. NaN if there is none."""
    return paths.crash_depths(paths.settled("price"), 1 - size)


OF_CRASHES = (crash_rate, crash_depth, stock_crash_rate)  # they take the crash's size


def with_crash_size(measure: Measure, size: float) -> Measure:
    """Return the measure for this size. The usual one stays as stored sweeps know it."""
    if size != CRASH and measure.function in OF_CRASHES:
        return replace(measure, function=partial(measure.function, size=size))
    return measure


def shortfall(paths: Paths) -> np.ndarray:
    """The tail loss of the bank's trading returns, log(1 + n·Δp/E). Infinite if it lost all."""
    equity, share = paths.settled("equity"), paths.settled("bank_share")
    gains = share[:, :-1] * np.diff(paths.settled("price")) / equity[:, :-1]
    ruined = (equity <= 0).any(axis=1) | (gains <= -1).any(axis=1)
    return np.where(ruined, np.inf, -_mean_of_worst(np.log1p(gains)))


def _mean_of_column(column: str, paths: Paths) -> np.ndarray:
    return mean(paths.settled(column))


OF_PRICES = (volatility, skew, kurtosis, tail_loss, max_drawdown, crash_rate)


def headline_measures(model: type[CycleModel]) -> dict[str, Measure]:
    measures = [Measure(function.__name__, function) for function in OF_PRICES]
    measures.append(Measure("crash_depth", crash_depth, may_lack=True))
    if "bank_share" in model.series_columns():
        measures.append(Measure("shortfall", shortfall, ("price", "equity", "bank_share")))
    return {measure.name: measure for measure in measures}


def mean_of(column: str) -> Measure:
    return Measure(f"mean_{column}", partial(_mean_of_column, column), (column,))


def built_in_measures(model: type[CycleModel]) -> dict[str, Measure]:
    """Return a model's measures by name, with mean_COLUMN for each of its columns."""
    means = {
        f"mean_{column}": mean_of(column)
        for column in model.series_columns()
        if f"mean_{column}" not in SUMMARY_TYPES
    }
    others = []
    if "equity" in model.series_columns():
        others.append(Measure("equity_drawdown", equity_drawdown, ("equity",)))
    if "price" in model.by_stock:
        others.append(Measure("stock_crash_rate", stock_crash_rate, (EACH_PRICE,)))
    return headline_measures(model) | {one.name: one for one in others} | means
