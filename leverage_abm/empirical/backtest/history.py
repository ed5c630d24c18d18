"""The history of a backtest: a user's prices, checked, or made-up ones."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import Reading
from leverage_abm.empirical.backtest.measures import STRETCHES, YEAR
from leverage_abm.empirical.price_history import cut, sound_returns, spacing_of
from leverage_abm.empirical.readers.prices import read_series
from leverage_abm.empirical.readers.tables import words

MOST_RETURNS, MADE_UP_DAYS = 100_000, 20_000
MADE_UP = "made-up prices"
_DEGREES = 7  # of the made-up returns' Student's t
_TITLES_OF_ANY_PRICE = ("price", "close", "adj close", "close last", "last", "value")


class History(NamedTuple):
    """One asset's prices. `name` says of what, and `step` what a row is, such as "one day".

    `returns` has the log return into each of the `prices`.
    """

    prices: pd.Series
    returns: np.ndarray
    name: str
    step: str
    readings: tuple[Reading, ...] = ()


def made_up_history(seed: int) -> History:
    """GARCH(1,1) with fat tails: x = √h·t, and h ← 10⁻⁶ + 0.09x² + 0.9h."""
    draws = np.random.default_rng(seed).standard_t(_DEGREES, MADE_UP_DAYS)
    returns, variance = [0.0], 1e-4
    for draw in (draws * math.sqrt((_DEGREES - 2) / _DEGREES)).tolist():
        returns.append(math.sqrt(variance) * draw)
        variance = 1e-6 + 0.09 * returns[-1] ** 2 + 0.9 * variance
    prices = pd.Series(100 * np.exp(np.cumsum(returns))).rename_axis("day")
    return History(prices.iloc[1:], np.diff(np.log(prices)), MADE_UP, "one day")


def read_history(
    source: Any, period: dict[str, Any], options: dict[str, Any], warm_up: int
) -> History:
    """Read prices with the `options` of `read_series`, and `cut` them to a `period`.

    Any prices before the period serve for the warm-up.
    """
    whole = read_series(source, every=period["every"], **options)
    first, prices = cut(whole, **period).index[0], cut(whole, **period | {"start": None})
    name, file = str(whole.name), whole.attrs["reading"]["source"]
    if words(name) in _TITLES_OF_ANY_PRICE:
        name = "your prices" if file.startswith("The ") else file
    if len(prices) < 2:
        raise InputError("There is only one price, and a backtest needs hundreds. Give more.")
    returns = sound_returns(prices)
    returns = returns.iloc[max(np.count_nonzero(returns.index < first) - warm_up, 0) :]
    step, record = spacing_of(prices.loc[returns.index[0] :]), prices.attrs["reading"]
    prices = prices.loc[returns.index].rename_axis(prices.index.name or "row")
    return History(prices, returns.to_numpy(), name, step, (record,))


def check_length(returns: np.ndarray, warm_up: int, var_days: int) -> None:
    if len(returns) < warm_up + YEAR:
        raise InputError(
            f"There are {len(returns):,} returns, and a backtest needs {warm_up + YEAR:,}: "
            f"{warm_up:,} to warm up, and {YEAR} to count. Give a longer history, or lower warm_up."
        )
    if len(returns) > MOST_RETURNS:
        raise InputError(
            f"There are {len(returns):,} returns, and the limit is {MOST_RETURNS:,}. Use a shorter "
            "period, or a longer step (every)."
        )
    if (counted := len(returns) - warm_up) // STRETCHES <= var_days:
        raise InputError(
            f"var_days must be under a quarter of the {counted:,} that count. Lower it."
        )
    for name, part in (("warm-up", returns[:warm_up]), ("counted days", returns[warm_up:])):
        if not np.abs(part).max() > 1e-12:
            raise InputError(
                f"The price never moves in the {name}, so there is no risk to measure. Choose "
                "another period or column, or change warm_up."
            )
