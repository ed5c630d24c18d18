"""The scan for crashes, compiled. Each function takes a row of prices for each run."""

from collections.abc import Callable
from functools import cache

import numpy as np

from leverage_abm.compiled.toolkit import fast_math
from leverage_abm.compiled.toolkit.cache import compile_kernel
from leverage_abm.models.measures import cycles
from leverage_abm.models.measures.cycles import mean_depth, scan_for_crashes

_OF_EACH_RUN = "void(f8[:, :], f8, f8[::1], i8[:, ::1])"
fast_math.called(scan_for_crashes)
fast_math.called(mean_depth)


def _count_each(prices: np.ndarray, keep: float, counts: np.ndarray, nowhere: np.ndarray) -> None:
    for run in range(len(prices)):
        counts[run] = scan_for_crashes(prices[run], keep, nowhere)[0]


@cache
def _counting_kernel() -> Callable[..., None]:
    return compile_kernel(_count_each, _OF_EACH_RUN, "the count of crashes", [cycles])


def count_crashes(prices: np.ndarray, keep: float) -> np.ndarray:
    counts = np.empty(len(prices))
    _counting_kernel()(prices, keep, counts, np.empty((0, 2), np.int64))
    return counts


def _depth_of_each(prices: np.ndarray, keep: float, depths: np.ndarray, found: np.ndarray) -> None:
    for run in range(len(prices)):
        depths[run] = mean_depth(prices[run], keep, found)


@cache
def _depth_kernel() -> Callable[..., None]:
    return compile_kernel(_depth_of_each, _OF_EACH_RUN, "the depth of crashes", [cycles])


def crash_depths(prices: np.ndarray, keep: float) -> np.ndarray:
    depths = np.empty(len(prices))
    _depth_kernel()(prices, keep, depths, np.empty((prices.shape[1] // 2 + 1, 2), np.int64))
    return depths
