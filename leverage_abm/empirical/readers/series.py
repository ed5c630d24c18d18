"""Prices that are given in Python, as a Series or a list."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.dates import looks_like_date, read_dates, settle_day_and_month


def oldest_first(prices: Any) -> Any:
    """A Series whose index holds dates, in any form, in their order. Anything else as it is."""
    index = getattr(prices, "index", None)
    if not isinstance(prices, pd.Series) or (dates := _as_dates(index)) is None:
        return prices
    prices = prices.set_axis(dates)
    if dates.is_monotonic_increasing or dates.hasnans:
        return prices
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
