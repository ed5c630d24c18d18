"""The prices that a model is fitted to: their period, their spacing, and what one step is."""

import os
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.files.prices import read_prices
from leverage_abm.measures.cycles import checked_prices, oldest_first
from leverage_abm.parameters import choose
from leverage_abm.support.errors import InputError

FEWEST_ROWS, MOST_ROWS = 100, 200_000
_PERIODS = {"day": ("D", 1), "week": ("W", 7), "month": ("M", 30.4), "quarter": ("Q", 91.3)}
_STRETCH = 21  # rows
_MIXED = 2.5  # the factor between two spacings that are not the same


class PriceData(NamedTuple):
    prices: pd.Series
    step: str
    notes: list[str]

    def __str__(self) -> str:
        index, name = self.prices.index, self.prices.name
        column = "" if name is None else f" of the column {str(name)!r}"
        dated = isinstance(index, pd.DatetimeIndex)
        period = f" from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if dated else ""
        return f"{len(index):,} prices{column}{period}. One step is {self.step}."


def prepare(prices: Any, every: str | None = None, start: Any = None, end: Any = None) -> PriceData:
    if isinstance(prices, str | os.PathLike):
        prices = read_prices(os.fspath(prices), dates="if any")
    if isinstance(prices, pd.DataFrame) and prices.shape[1] == 1:
        prices = prices.iloc[:, 0]
    prices = oldest_first(prices)
    values = checked_prices(prices)
    index = prices.index if isinstance(prices, pd.Series) else None
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    series = pd.Series(values, index, float, getattr(prices, "name", None))
    if isinstance(index, pd.DatetimeIndex):
        series = _resampled(within(series.tz_localize(None), start, end), every)
    elif (every, start, end) != (None, None, None):
        raise InputError(
            "These prices have no dates, so they cannot be resampled or cut to a period. Use "
            "a file with a column of dates, or read_prices(..., dates=True)."
        )
    if len(series) < FEWEST_ROWS:
        raise InputError(
            f"Too few rows: there are {len(series)} prices, and a fit needs at least "
            f"{FEWEST_ROWS}. Use a longer period, or a shorter step."
        )
    if len(series) > MOST_ROWS:
        raise InputError(
            f"There are {len(series):,} prices, and the limit is {MOST_ROWS:,}. Use a longer step "
            "(every), or a shorter period."
        )
    returns = np.diff(np.log(series.to_numpy()))
    if returns.std() < 1e-12:
        raise InputError(
            "The price is constant, or grows at a constant rate, so there is nothing to fit. "
            "Choose another column."
        )
    notes = []
    if (unchanged := np.mean(returns == 0)) > 0.2:
        notes.append(
            f"The price is unchanged in {unchanged:.0%} of the steps. A longer step may suit it."
        )
    if not isinstance(series.index, pd.DatetimeIndex):
        _check_every_step_is_there(series.index)
        return PriceData(series, "one row", notes)
    days = _days_between(series)
    _check_one_spacing(series.index, days)
    usual = np.median(days)
    if long := np.count_nonzero(days > max(3.5 * usual, 14 * (usual >= 1))):
        notes.append(
            f"{long:,} steps span a gap, of up to {days.max():,.0f} days. Each counts as one step."
        )
    names = [name for name, (_, length) in _PERIODS.items() if 0.9 < usual / length < 1.1]
    return PriceData(series, f"one {names[0]}" if names else f"{usual:.3g} days", notes)


def _check_every_step_is_there(index: pd.Index) -> None:
    if index.name == "step" and index.dtype.kind == "i" and (widest := np.diff(index).max()) > 1:
        raise InputError(
            f"These prices are up to {widest:,} steps of a run apart, and a fit takes one row for "
            "one step. Run it again with record_every=1."
        )


def _check_one_spacing(dates: pd.Index, days: np.ndarray) -> None:
    """A stretch's median gap overlooks weekends and holidays, and shows a change of frequency."""
    usual = pd.Series(days).rolling(_STRETCH).median().dropna()
    if usual.max() > _MIXED * usual.min():
        longer = [name for name, (_, length) in _PERIODS.items() if 1.2 * length >= usual.max()]
        fix = f"Set every to {longer[0]}, or use" if longer else "Use"
        raise InputError(
            f"The prices are {usual.max():.3g} days apart around {dates[usual.idxmax()]:%Y-%m}, "
            f"and {usual.min():.3g} around {dates[usual.idxmin()]:%Y-%m}, but a step has one "
            f"length. {fix} a period with one spacing."
        )


def _days_between(series: pd.Series) -> np.ndarray:
    return np.diff(series.index.to_numpy()) / np.timedelta64(1, "D")


def within(series: pd.Series, start: Any, end: Any) -> pd.Series:
    """A year or a month counts whole, at either end."""
    first = series.index.min() if start is None else _period(start).start_time
    last = series.index.max() if end is None else _period(end).end_time
    chosen = series[(series.index >= first) & (series.index <= last)]
    if len(series) and not len(chosen):
        raise InputError(
            f"No price lies in that period. They run from {series.index[0]:%Y-%m-%d} to "
            f"{series.index[-1]:%Y-%m-%d}."
        )
    return chosen


def _period(when: Any) -> pd.Period:
    text = when.strftime("%Y-%m-%d") if hasattr(when, "strftime") else str(when).strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d?){0,2}", text) and 1678 <= int(text[:4]) <= 2261:
            return pd.Period(text)
    except ValueError:
        pass
    raise InputError(f"Write a date as 1990, 1990-06 or 1990-06-30, not {text[:40]!r}.")


def _resampled(series: pd.Series, every: str | None) -> pd.Series:
    """The last price of each period, under its own date."""
    if every is None or len(series) < 2:
        return series
    every = choose(every, _PERIODS, "value of every")
    code, length = _PERIODS[every]
    if (spacing := np.median(_days_between(series))) > 1.2 * length:
        raise InputError(
            f"The prices are {spacing:.0f} days apart, so there is not one for every {every}. "
            "Choose a longer step."
        )
    return series[~series.index.to_period(code).duplicated(keep="last")]
