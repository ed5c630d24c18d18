"""Booms and crashes in any series of prices."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.empirical.readers.dates import looks_like_date, read_dates, settle_day_and_month

CRASH_THRESHOLD = Parameter(0.1, name="threshold", above=0, below=1)


def find_cycles(prices: ArrayLike, threshold: float = CRASH_THRESHOLD.default) -> pd.DataFrame:
    """A row for each crash: a fall from a peak by at least the fraction `threshold`.

    A crash ends at its trough, once the price has risen from there by the same factor. `peak` and
    `trough` are positions, oldest first, and `depth` is the fraction lost. `boom` counts the steps
    since the trough before, `bust` those to the trough, and `period` those since the peak before.
    A length that the start or the end of the series cuts short is NaN. If `prices` is indexed by
    date, `peak_date` and `trough_date` give the dates.
    """
    keep = 1 - CRASH_THRESHOLD.check(threshold)
    prices = oldest_first(prices)
    values = checked_prices(prices)
    crashes = np.empty((len(values) // 2 + 1, 2), dtype=int)
    count, falling = scan_for_crashes(values, keep, crashes)
    peaks, troughs = crashes[:count].T
    levels = np.array(values)
    table = pd.DataFrame({"peak": peaks, "trough": troughs})
    table["depth"] = 1 - levels[troughs] / levels[peaks]
    seen_peak = table["peak"].where(table["peak"] > 0)
    seen_trough = table["trough"].mask((table.index == len(table) - 1) & falling)
    table["boom"] = seen_peak - seen_trough.shift()
    table["bust"] = seen_trough - seen_peak
    table["period"] = seen_peak.diff()
    index = getattr(prices, "index", None)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        table["peak_date"], table["trough_date"] = index[peaks], index[troughs]
    return table


def scan_for_crashes(prices: Any, keep: float, found: Any) -> tuple[int, bool]:
    """How many falls to `keep` of a peak there are, and whether the last is still going on.

    `found`, unless it is empty, gets each one's peak and trough. Numba compiles this too.
    """
    count = peak = 0
    falling, extreme = False, -math.inf
    for time in range(len(prices)):
        price = prices[time]
        if not falling:
            if price > extreme:
                peak, extreme = time, price
            elif price <= keep * extreme:
                falling, count = True, count + 1
        elif keep * price >= extreme:
            falling, peak, extreme = False, time, price
        if falling and price < extreme:
            extreme = price
            if len(found):
                found[count - 1, 0], found[count - 1, 1] = peak, time
    return count, falling


def count_crashes(prices: np.ndarray, keep: float) -> np.ndarray:
    """Count the crashes in each row of prices."""
    return np.array([scan_for_crashes(row.tolist(), keep, ())[0] for row in prices], dtype=float)


def mean_depth(prices: Any, keep: float, found: Any) -> float:
    """Return the mean depth of one series' crashes, or NaN. `found` is room to work in."""
    count = scan_for_crashes(prices, keep, found)[0]
    total = 0.0
    for crash in range(count):
        total += 1 - prices[found[crash, 1]] / prices[found[crash, 0]]
    return total / count if count else math.nan


def crash_depths(prices: np.ndarray, keep: float) -> np.ndarray:
    """The mean in each row."""
    found = np.empty((prices.shape[1] // 2 + 1, 2), dtype=int)
    return np.array([mean_depth(row.tolist(), keep, found) for row in prices])


def cycle_statistics(
    prices: ArrayLike, threshold: float = CRASH_THRESHOLD.default
) -> dict[str, float]:
    """The number of crashes, and the means of `find_cycles`; NaN where there are too few."""
    cycles = find_cycles(prices, threshold)
    boom, bust = float(cycles["boom"].mean()), float(cycles["bust"].mean())
    return {
        "crashes": len(cycles),
        "mean_depth": float(cycles["depth"].mean()),
        "max_depth": float(cycles["depth"].max()),
        "period": float(cycles["period"].mean()),
        "boom_length": boom,
        "bust_length": bust,
        "boom_to_bust": boom / bust if bust else math.nan,
    }


def oldest_first(prices: Any) -> Any:
    """A Series whose index holds dates, in any form, in their order. Anything else as it is."""
    index = getattr(prices, "index", None)
    if not isinstance(prices, pd.Series) or (dates := _as_dates(index)) is None:
        return prices
    prices = prices.set_axis(dates)
    if dates.is_monotonic_increasing or dates.hasnans:
        return prices
    warnings.warn("The prices' dates do not run from old to new, so they are sorted.", stacklevel=3)
    return prices.sort_index(kind="stable")


def _as_dates(index: Any) -> pd.Index | None:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if index.inferred_type not in ("string", "date", "datetime"):
        return None
    texts = [str(label).strip() for label in index]
    if 2 * sum(map(looks_like_date, texts[:100])) <= len(texts[:100]) and not all(
        len(text) == 8 and text.isdecimal() for text in texts[:100]
    ):
        return None
    readings = settle_day_and_month(read_dates(pa.array(texts, pa.string())), None)
    if len(readings) > 1 or np.isnat(readings[0]).any():
        raise InputError(
            "The prices' index has dates as text, and not all can be read without doubt. Convert "
            "it first, with pandas.to_datetime and a format."
        )
    return pd.DatetimeIndex(readings[0], name=index.name)


def checked_prices(prices: ArrayLike) -> list[float]:
    try:
        values = np.asarray(prices, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim != 1:
        raise InputError("prices must be one series of numbers, such as run.series['price'].")
    index = getattr(prices, "index", None)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing:
        raise InputError("The prices' dates must run from old to new. Use prices.sort_index().")
    unusable = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
    if len(unusable):
        raise InputError(
            f"Prices must be finite and above 0, but the one at position {unusable[0]} is "
            f"{values[unusable[0]]}. Remove or fill it."
        )
    return values.tolist()
