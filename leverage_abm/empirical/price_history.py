"""One asset's prices as a study uses them: their period, their spacing, and what one step is."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.empirical.readers.banks import found_from

ONE_ROW = "one row"
_PERIODS = {"day": ("D", 1), "week": ("W", 7), "month": ("M", 30.4), "quarter": ("Q", 91.3)}
_STRETCH = 21  # rows
_MIXED = 2.5  # the factor between two spacings that are not the same

Dated = TypeVar("Dated", pd.Series, pd.DataFrame)


class Spacing(NamedTuple):
    """The time between two prices. `step` is in words, such as "one day" or "14 days"."""

    step: str
    notes: list[str]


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


def spacing_of(series: pd.Series) -> Spacing:
    """Return what one step is, and refuse prices whose steps have different lengths."""
    if not isinstance(series.index, pd.DatetimeIndex):
        _check_every_step_is_there(series.index)
        return Spacing(ONE_ROW, [])
    days, notes = days_between(series.index), []
    _check_one_spacing(series.index, days)
    usual = np.median(days)
    if long := np.count_nonzero(days > max(3.5 * usual, 14 * (usual >= 1))):
        notes.append(
            f"{long:,} steps span a gap, of up to {days.max():,.0f} days. Each counts as one step."
        )
    names = [name for name, (_, length) in _PERIODS.items() if 0.9 < usual / length < 1.1]
    return Spacing(f"one {names[0]}" if names else f"{usual:.3g} days", notes)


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
