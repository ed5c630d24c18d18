"""What tables of prices and yields give a fire sale: volatilities, correlations, and a path."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.reading import Reading, source_name
from leverage_abm.empirical.price_history import days_between, period_of, spans_gap, within
from leverage_abm.empirical.readers.prices import PRICES, YIELDS, as_prices, read_markets_prices

USUAL_DAYS, _FEWEST_DAYS = 250, 20
_DAILY = (0.9, 3)  # the median, in days, between rows that are daily
_DAY = pd.Timedelta(days=1)
_HOLIDAYS_AT_AN_END = 2  # working days, as at Easter


@dataclass(frozen=True)
class History:
    """Each market's prices, on its own days."""

    by_market: Mapping[str, pd.Series]
    readings: list[Reading]

    @cached_property
    def prices(self) -> pd.DataFrame:
        """A column for each market, and the days on which all have a price."""
        return pd.concat(self.by_market, axis=1, join="inner").sort_index()

    @property
    def has_dates(self) -> bool:
        return isinstance(self.prices.index, pd.DatetimeIndex)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """The log return of each of those days. One that spans a gap of weeks is NaN."""
        returns = np.log(self.prices).diff().iloc[1:]
        returns[spans_gap(self.prices.index)] = np.nan
        return returns

    def _ends(self, ends: Any, what: str) -> list[Any]:
        if isinstance(ends, str) or not np.iterable(ends) or len(ends := list(ends)) != 2:
            raise InputError(
                f"{what} must give a first and a last day, like ('2020-02-20', '2020-03-20')."
            )
        if not self.has_dates:
            raise InputError(f"{what} needs prices with dates. Add a column of them.")
        return list(ends)

    def to_estimate_from(self, estimate: Any, replay: Any) -> pd.DataFrame:
        """Return the returns from which volatilities and correlations come."""
        returns = self.returns.tail(USUAL_DAYS)
        if estimate is not None:
            with blaming("estimate"):
                days = within(self.prices, *self._ends(estimate, "estimate")).index
            returns = self.returns.loc[days[1:]]
        elif replay is not None:
            returns = self.returns.loc[: self.replayed(replay).index[0]].tail(USUAL_DAYS)
        if count := returns.iloc[:, 0].isna().sum():
            self.readings[0]["remarks"].append(f"Returns across a gap are left out: {count:,}.")
        if len(returns := returns.dropna()) < _FEWEST_DAYS:
            where = " before the replay" if replay is not None and estimate is None else ""
            raise InputError(
                f"All markets have only {len(returns)} returns{where}, and an estimate of risk "
                f"needs {_FEWEST_DAYS}. Add earlier prices; or give the volatilities and a "
                f"correlation."
            )
        if len(still := returns.columns[~(returns.std() > 0)]):
            raise InputError(f"The price of {still[0]!r} never moves. Give another series.")
        return returns

    def _longest_gap(self, day: pd.Timestamp) -> tuple[str, pd.Timestamp, pd.Timestamp]:
        """Return the market with the longest gap before this common day, and the gap's ends."""
        since, gaps = self.prices.index[self.prices.index < day][-1], []
        for name, series in self.by_market.items():
            days = series.loc[since:day].index
            at = days_between(days).argmax()
            gaps.append((name, days[at], days[at + 1]))
        return max(gaps, key=lambda gap: gap[2] - gap[1])

    def replayed(self, replay: Any) -> pd.DataFrame:
        """Return the prices of a replay, and refuse one that some market does not cover."""
        ends = self._ends(replay, "replay")
        with blaming("replay"):
            first, last = (
                default if end is None else getattr(period_of(end), side).normalize()
                for end, side, default in zip(
                    ends, ("start_time", "end_time"), self.prices.index[[0, -1]], strict=True
                )
            )
            for name, series in self.by_market.items():
                late, early = (
                    _working_days(first, series.index[0]),
                    _working_days(series.index[-1] + _DAY, last + _DAY),
                )
                if max(late, early) > _HOLIDAYS_AT_AN_END:
                    raise InputError(
                        f"it runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}, but {name!r} has "
                        f"prices only from {days_in_words(series.index)}. Choose days within "
                        "those, or add the prices."
                    )
            days = self.prices.index
            spans = (days[1:] > first) & (days[:-1] < last) & self.returns.iloc[:, 0].isna()
            if spans.any():
                market, since, until = self._longest_gap(days[1:][spans][0])
                raise InputError(
                    f"{market!r} has no price between {since:%Y-%m-%d} and {until:%Y-%m-%d}, and "
                    "those weeks would count as one day. Add the prices, or choose other days."
                )
            prices = within(self.prices, first, last)
        if len(prices) < 2:
            raise InputError("replay has only one day with prices. Give a longer stretch.")
        return prices


def _working_days(first: pd.Timestamp, last: pd.Timestamp) -> int:
    """Return the number of working days from the `first` up to, and without, the `last`."""
    return max(int(np.busday_count(first.date(), last.date())), 0)


def days_in_words(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return f"{index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}"
    return f"row {index[0]} to {index[-1]}"


def read_history(
    tables: Mapping[str, Any], markets: list[dict[str, Any]], reading: Mapping[str, Any]
) -> History:
    """Read the `tables` of prices and of yields. `reading` has keywords of `read_prices`."""
    names, found = [market["name"] for market in markets], dict[str, pd.Series]()
    durations = {market["name"]: market.get("duration", 0.0) for market in markets}
    readings = []
    for what, source in tables.items():
        if not (isinstance(source, pd.DataFrame | Mapping | str) or hasattr(source, "__fspath__")):
            raise InputError(
                f"{what} must be a file or a DataFrame, with a column for each market."
            )
        options = {key: one for key, one in reading.items() if key != "yields_sheet"}
        if what == YIELDS and (PRICES in tables or "yields_sheet" in reading):
            options["sheet"] = reading.get("yields_sheet")
        columns, records = read_markets_prices(source, what, names, **options)
        readings += records
        for name, series in columns.items():
            with blaming(source_name(source, what)):
                if name in found:
                    raise InputError(f"{name!r} has both prices and yields. Keep one.")
                if what == YIELDS and not durations[name]:
                    raise InputError(
                        f"the yields of {name!r} need a duration, in years. Add a column duration "
                        "to the table of markets."
                    )
                prices = as_prices(series, durations[name]) if what == YIELDS else series
                found[name] = _by_day(prices, name)
    if lacking := [name for name in names if name not in found]:
        sources = " and ".join(source_name(source, what) for what, source in tables.items())
        raise InputError(f"{sources}: there is no column for the market {lacking[0]!r}. Add one.")
    if len({isinstance(series.index, pd.DatetimeIndex) for series in found.values()}) > 1:
        raise InputError("Only one of prices and yields has dates. Give both a column of them.")
    return History({name: found[name] for name in names}, readings)


def _by_day(prices: pd.Series, name: str) -> pd.Series:
    """Return the prices without their times of day, so that markets are joined by date."""
    if not isinstance(prices.index, pd.DatetimeIndex) or len(prices) < 2:
        return prices
    if not _DAILY[0] < (gap := np.median(days_between(prices.index))) <= _DAILY[1]:
        raise InputError(
            f"the prices of {name!r} are {gap:.3g} days apart. A fire sale needs one for each day."
        )
    weekdays = set(prices.index.day_of_week)
    if prices.index.hour.min() >= 12 and 6 in weekdays and 4 not in weekdays:
        # Sundays and no Fridays, late in the day: these are eastern midnights, put into UTC.
        prices = prices.shift(12, "h")
    return prices.groupby(prices.index.normalize()).last()
