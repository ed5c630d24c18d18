"""The prices that a model is fitted to, read and checked."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import Reading
from leverage_abm.empirical.price_history import cut, sound_returns, spacing_of
from leverage_abm.empirical.readers.prices import read_series
from leverage_abm.empirical.readers.series import checked_prices, oldest_first

FEWEST_ROWS, MOST_ROWS = 100, 200_000


class PriceData(NamedTuple):
    prices: pd.Series
    step: str
    reading: Reading

    def __str__(self) -> str:
        index, name = self.prices.index, self.prices.name
        column = "" if name is None else f" of the column {str(name)!r}"
        dated = isinstance(index, pd.DatetimeIndex)
        period = f" from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if dated else ""
        return f"{len(index):,} prices{column}{period}. One step is {self.step}."


def prepare(
    prices: Any, every: Any = None, start: Any = None, end: Any = None, **options: Any
) -> PriceData:
    """Read prices with the `options` of `read_series`, and join them across their gaps."""
    if isinstance(prices, pd.DataFrame) and prices.shape[1] == 1:
        prices = prices.iloc[:, 0]
    if not isinstance(prices, str | os.PathLike) and options.get("duration") is None:
        prices = _as_series(prices)
    series = cut(read_series(prices, every=every, **options), every, start, end)
    if len(returns := sound_returns(series)) < len(series) - 1:
        joined = series.loc[[series.index[0], *returns.index]]
        joined.iloc[1:] = series.iloc[0] * np.exp(returns.cumsum())
        series = joined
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
    if returns.std() < 1e-12:
        raise InputError(
            "The price is constant, or grows at a constant rate, so there is nothing to fit. "
            "Choose another column."
        )
    return PriceData(series, spacing_of(series), series.attrs["reading"])


def _as_series(prices: Any) -> pd.Series:
    prices = oldest_first(prices)
    values = checked_prices(prices)
    index = prices.index if isinstance(prices, pd.Series) else None
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    series = pd.Series(values, index, float, getattr(prices, "name", None))
    series.attrs = getattr(prices, "attrs", {})
    return series
