"""Booms and crashes in any series of prices."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from leverage_abm.common.parameter import Parameter
from leverage_abm.empirical.readers.series import checked_prices, oldest_first
from leverage_abm.models.measures.cycles import scan_for_crashes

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
