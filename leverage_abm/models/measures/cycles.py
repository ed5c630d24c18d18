"""The scan for crashes, which the measures and the compiled engine share."""

import math
from typing import Any

import numpy as np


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
