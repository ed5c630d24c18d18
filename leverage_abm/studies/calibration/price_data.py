"""The prices that a model is fitted to, read and checked."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import Reading
from leverage_abm.empirical.price_history import cut, spacing_of
from leverage_abm.empirical.readers.prices import read_series
from leverage_abm.empirical.readers.series import checked_prices, oldest_first

FEWEST_ROWS, MOST_ROWS = 100, 200_000


class PriceData(NamedTuple):
    prices: pd.Series
    step: str
    notes: list[str]
    reading: Reading

    def __str__(self) -> str:
        index, name = self.prices.index, self.prices.name
        column = "" if name is None else f" of the column {str(name)!r}"
        dated = isinstance(index, pd.DatetimeIndex)
        period = f" from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if dated else ""
        return f"{len(index):,} prices{column}{period}. One step is {self.step}."


def prepare(
    prices: Any, every: str | None = None, start: Any = None, end: Any = None, duration: Any = None
) -> PriceData:
    if isinstance(prices, pd.DataFrame) and prices.shape[1] == 1:
        prices = prices.iloc[:, 0]
    if isinstance(prices, str | os.PathLike) or duration is not None:
        prices = read_series(prices, duration=duration)
        reading = prices.attrs["reading"]
    else:
        prices = _as_series(prices)
        reading = read_series(prices).attrs[
            "reading"
        ]  # for the reader's checks, such as that for yields
    series = cut(prices, every, start, end)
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
    step, on_gaps = spacing_of(series)
    return PriceData(series, step, notes + on_gaps, reading)


def _as_series(prices: Any) -> pd.Series:
    prices = oldest_first(prices)
    values = checked_prices(prices)
    index = prices.index if isinstance(prices, pd.Series) else None
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    series = pd.Series(values, index, float, getattr(prices, "name", None))
    series.attrs = getattr(prices, "attrs", {})
    return series
