"""What a table of prices gives a fire sale: volatilities, correlations, and a path."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.files.prices import read_prices
from leverage_abm.measures.cycles import checked_prices, oldest_first
from leverage_abm.parameters.names import normalise
from leverage_abm.studies.calibrate.price_data import within
from leverage_abm.support.errors import InputError, blaming

_USUAL_DAYS, _FEWEST_DAYS = 250, 20
_LONGEST_GAP = 3  # the median, in days, between rows that are still daily


@dataclass(frozen=True)
class History:
    """`prices` has a column for each market, and the days on which all have a price."""

    prices: pd.DataFrame

    def stretch(self, ends: Any, what: str) -> pd.DataFrame:
        if isinstance(ends, str) or not np.iterable(ends) or len(ends := list(ends)) != 2:
            raise InputError(
                f"{what} must give a first and a last day, like ('2020-02-20', '2020-03-20')."
            )
        if not isinstance(self.prices.index, pd.DatetimeIndex):
            raise InputError(f"{what} needs prices with dates. Add a column of them.")
        with blaming(what):
            return within(self.prices, *ends)

    def returns(self, estimate: Any) -> pd.DataFrame:
        """The days' log returns from which volatilities and correlations come."""
        prices = (
            self.prices.tail(_USUAL_DAYS + 1)
            if estimate is None
            else self.stretch(estimate, "estimate")
        )
        if len(prices) <= _FEWEST_DAYS:
            raise InputError(
                f"All markets have a price on only {len(prices)} days, and an estimate needs more "
                f"than {_FEWEST_DAYS}. Give a longer stretch."
            )
        returns = np.log(prices).diff().iloc[1:]
        if still := [name for name in returns if not returns[name].std() > 0]:
            raise InputError(f"The price of {still[0]!r} never moves. Give another series.")
        return returns

    def path(self, replay: Any) -> list[dict[str, float]]:
        """The changes since the stretch's first day."""
        prices = self.stretch(replay, "replay")
        if len(prices) < 2:
            raise InputError("replay has only one day with prices. Give a longer stretch.")
        return (prices.iloc[1:] / prices.iloc[0] - 1).to_dict("records")


def days_in_words(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return f"{index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}"
    return f"row {index[0]} to {index[-1]}"


def read_history(source: Any, markets: list[str], reading: Mapping[str, Any]) -> History:
    """`reading` has keywords of `read_prices`."""
    if isinstance(source, str | os.PathLike):
        columns = _from_file(source, markets, reading)
    elif isinstance(source, pd.DataFrame | Mapping):
        columns = _from_frame(pd.DataFrame(source), markets)
    else:
        raise InputError("prices must be a file or a DataFrame, with a column for each market.")
    prices = pd.concat(columns, axis=1, join="inner")
    if isinstance(prices.index, pd.DatetimeIndex) and len(prices) > 1:
        prices = prices.tz_localize(None).sort_index()
        gap = np.median(np.diff(prices.index.to_numpy()) / np.timedelta64(1, "D"))
        if not 0.9 < gap <= _LONGEST_GAP:
            raise InputError(
                f"The prices are {gap:.3g} days apart. A fire sale needs one for each day."
            )
    return History(prices)


def _from_file(path: Any, markets: list[str], reading: Mapping[str, Any]) -> dict[str, pd.Series]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        columns = {name: read_prices(path, name, dates=True, **reading) for name in markets}
    for text in dict.fromkeys(str(one.message) for one in caught):  # each column would say it
        warnings.warn(text, stacklevel=1)
    return columns


def _from_frame(frame: pd.DataFrame, markets: list[str]) -> dict[str, pd.Series]:
    titles = {normalise(title): title for title in frame}
    if "date" in titles:
        frame = frame.set_index(titles["date"])
    if not frame.index.is_unique:
        raise InputError(f"prices has {frame.index[frame.index.duplicated()][0]} twice. Keep one.")
    columns = {}
    for name in markets:
        if normalise(name) not in titles:
            raise InputError(f"prices has no column for the market {name!r}. Add one.")
        with blaming(f"The prices of {name!r}"):
            series = oldest_first(frame[titles[normalise(name)]].dropna())
            index = (
                series.index.to_timestamp()
                if isinstance(series.index, pd.PeriodIndex)
                else series.index
            )
            columns[name] = pd.Series(checked_prices(series), index)
    return columns
