"""One asset's prices as a study uses them: their period, their spacing, and what one step is."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.empirical.readers.banks import found_from

ONE_ROW = "one row"
_PERIODS = {"day": ("D", 1), "week": ("W", 7), "month": ("M", 30.4), "quarter": ("Q", 91.3)}
_LONGEST_HOLIDAY = 12  # days between two prices. Tokyo and Shanghai have closed for 11.
_STRETCH = 21  # rows
_MIXED = 2.5  # the factor between two spacings that are not the same

Dated = TypeVar("Dated", pd.Series, pd.DataFrame)


def with_prices_found(keywords: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a study file's keywords, with its file of prices found from its folder."""
    if not isinstance(keywords.get("prices", ""), str):
        raise InputError('prices must name a file, like prices = "prices.csv".')
    renamed = {"from": "start", "to": "end"}
    found = {"prices": found_from(folder, keywords["prices"])} if "prices" in keywords else {}
    return {renamed.get(key, key): value for key, value in keywords.items()} | found


def cut(series: pd.Series, every: str | None, start: Any, end: Any) -> pd.Series:
    """Return the prices of a period, with one for `every` day, week, month or quarter."""
    if isinstance(series.index, pd.DatetimeIndex):
        return _resampled(within(series.tz_localize(None), start, end), every)
    if (every, start, end) != (None, None, None):
        raise InputError(
            "These prices have no dates, so they cannot be resampled or cut to a period. Use "
            "a file with a column of dates, or read_prices(..., dates=True)."
        )
    return series


def spacing_of(series: pd.Series) -> str:
    """Return what one step is, such as "one day". Steps of different lengths are refused."""
    if not isinstance(series.index, pd.DatetimeIndex):
        _check_every_step_is_there(series.index)
        return ONE_ROW
    _check_one_spacing(series.index, days := days_between(series.index))
    usual = np.median(days)
    names = [name for name, (_, length) in _PERIODS.items() if 0.9 < usual / length < 1.1]
    return f"one {names[0]}" if names else f"{usual:.3g} days"


def spans_gap(index: pd.Index) -> np.ndarray:
    """Return for each return whether it spans weeks, or several of the usual steps."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return np.zeros(max(len(index) - 1, 0), bool)
    days = days_between(index)
    return days > max(1.8 * np.median(days), _LONGEST_HOLIDAY)


def sound_returns(prices: pd.Series) -> pd.Series:
    """Return the log returns by their dates, without those across a gap. The record says so."""
    is_gap = spans_gap(prices.index)
    is_gap[prices.attrs.get("gaps", [])] = True
    if is_gap.any():
        prices.attrs["reading"]["remarks"].append(
            f"Returns across a gap are left out: {is_gap.sum():,}."
        )
    return np.log(prices).diff().iloc[1:][~is_gap]


def _check_every_step_is_there(index: pd.Index) -> None:
    if index.name == "step" and index.dtype.kind == "i" and (widest := np.diff(index).max()) > 1:
        raise InputError(
            f"These prices are up to {widest:,} steps of a run apart, and a study takes one row "
            "for one step. Run it again with record_every=1."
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


def days_between(dates: pd.Index) -> np.ndarray:
    return np.diff(dates.to_numpy()) / np.timedelta64(1, "D")


def within(series: Dated, start: Any, end: Any) -> Dated:
    """Return the rows of a period. A year or a month counts whole, at either end."""
    first = series.index.min() if start is None else period_of(start).start_time
    last = series.index.max() if end is None else period_of(end).end_time
    chosen = series[(series.index >= first) & (series.index <= last)]
    if len(series) and not len(chosen):
        raise InputError(
            f"No price lies in that period. They run from {series.index[0]:%Y-%m-%d} to "
            f"{series.index[-1]:%Y-%m-%d}."
        )
    return chosen


def period_of(when: Any) -> pd.Period:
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
    if (spacing := np.median(days_between(series.index))) > 1.2 * length:
        raise InputError(
            f"The prices are {spacing:.0f} days apart, so there is not one for every {every}. "
            "Choose a longer step."
        )
    return series[~series.index.to_period(code).duplicated(keep="last")]
