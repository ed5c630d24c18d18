"""Reading prices or yields from a file or from pandas, as spreadsheets and vendors save them."""

import os
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.progress import tell
from leverage_abm.common.reading import (
    Reading,
    accepted_words,
    recording,
    settle,
    source_name,
    words_in,
)
from leverage_abm.empirical.fire_sales.inputs import DURATION
from leverage_abm.empirical.price_history import spans_gap
from leverage_abm.empirical.readers import moves, yields
from leverage_abm.empirical.readers.frames import FrameTable
from leverage_abm.empirical.readers.price_cells import PriceCells
from leverage_abm.empirical.readers.price_layout import Layout, find_layout
from leverage_abm.empirical.readers.tables import Table, read_tables, words

PRICES, YIELDS = "prices", "yields"
_ENOUGH_ROWS = 50  # with as many dated prices, a sheet is the data
_RETURNS = re.compile(
    r"\b(log ?)?(returns?|ret|retx|rendite|change|chg|pct)\b(?!.*\b(index|price))"
)


@dataclass(frozen=True)
class _Request:
    """What to read. `names` is empty if the one column of prices is to be found."""

    source: Any
    what: str
    names: Sequence[str]
    dates: bool | str
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    are_markets: bool = False  # then a name is never a column's number, and some may be absent
    every: str | None = None


def read_prices(
    path: str | Path,
    column: str | int | None = None,
    decimal: str | None = None,
    *,
    dates: bool | Literal["if any"] = False,
    day_first: bool | None = None,
    sheet: str | None = None,
    accept: str | Iterable[str] = (),
) -> pd.Series:
    """The prices in a CSV file or a workbook, oldest first.

    The result's `attrs["reading"]` records what was read, and a study that is given it keeps that.

    Args:
        path: the file.
        column: the prices' title, or their column's number from 1. It is found if there is one
            sensible choice, and the result's `name` says which.
        decimal: "." or ",", where the file leaves that in doubt.
        dates: index the prices by their dates, and not from 0; or "if any".
        day_first: whether 04/03/2021 is in March, where the file leaves that in doubt.
        sheet: a workbook's sheet. It is found if just one visible sheet is full of prices.
        accept: the words that answer the reader's questions, like `["jump"]`.
    """
    names = [] if column is None else [str(column)]
    request = _Request(Path(path), PRICES, names, dates, decimal, day_first, sheet)
    prices = _one_series(request, accept)
    source = prices.attrs["reading"]["source"]
    if column is None and (words(str(prices.name)) != "price" or source != Path(path).name):
        tell(f"{source}: the prices are those of the column '{prices.name}'.")
    return prices


def read_series(
    source: Any, column: Any = None, duration: Any = None, accept: Any = (), **options: Any
) -> pd.Series:
    """Return one asset's prices, from a file, a Series or a DataFrame.

    With a `duration` the column holds yields, which are turned into prices that start at 100.
    `options` are `decimal`, `day_first` and `sheet`, as for `read_prices`, and a study's `every`.
    """
    duration = DURATION.check(duration)
    names, what = [] if column is None else [str(column)], YIELDS if duration else PRICES
    series = _one_series(_Request(source, what, names, "if any", **options), accept)
    if duration:
        series.attrs["reading"]["units"] += f", at a duration of {duration:g} years"
        series[:] = as_prices(series, duration)
        series.name = f"price from {series.name}"
        series.attrs["reading"]["checksum"] = _checksum(series)
    return series


def as_prices(in_percent: pd.Series, duration: float) -> pd.Series:
    """Return the prices that go with yields, starting at 100."""
    return 100 * yields.price_factor(duration, 100 * (in_percent - in_percent.dropna().iloc[0]))


def read_markets_prices(
    source: Any, what: str, markets: Sequence[str], **options: Any
) -> tuple[dict[str, pd.Series], list[Reading]]:
    """Return the prices or yields of each market that has a column, and the sheets' records."""
    request = _Request(source, what, markets, "if any", are_markets=True, **options)
    sheets = list(_read(request))
    by_market = {name: table[name].dropna() for table, _ in sheets for name in table}
    return by_market, [record for _, record in sheets]


def _one_series(request: _Request, accept: Any) -> pd.Series:
    source = request.source
    is_as_read = isinstance(source, pd.Series) and "reading" in source.attrs
    if is_as_read := is_as_read and source.attrs["reading"].get("checksum") == _checksum(source):
        if request.what == PRICES:  # its questions have been met
            return source.copy()
        accept = [*accepted_words(accept), *words_in([source.attrs["reading"]])]
    [(table, record)] = _read(request)
    series = table.iloc[:, 0].copy()
    record["checksum"] = _checksum(series)
    record["source"] = source.attrs["reading"]["source"] if is_as_read else record["source"]
    settle([record], accept)
    series.attrs["reading"] = record
    return series


def _read(request: _Request) -> Iterator[tuple[pd.DataFrame, Reading]]:
    """Yield the numbers of each sheet that is used, with the record of their reading."""
    if request.decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {request.decimal!r}.')
    source = Path(request.source) if isinstance(request.source, os.PathLike) else request.source
    for sheet, table, layout in _sheets_with_prices(source, request):
        with recording(request.what, source, sheet) as record:
            numbers = _numbers_in(PriceCells(table, layout, request.day_first, record), request)
        yield numbers, record


def _sheets_with_prices(source: Any, request: _Request) -> list[tuple[str, Table, Layout]]:
    """Return the sheets to read. Markets may stand in different ones."""
    if isinstance(source, str | Path):
        tables = read_tables(Path(source), request.sheet)
    else:
        with blaming(source_name(source, request.what)):
            tables = iter([("", FrameTable(source))])
    found, problems = {}, [(0, InputError(f"{source_name(source, request.what)} is empty."))]
    for sheet, table in tables:
        try:
            with blaming(source_name(source, request.what, sheet)):
                found[sheet] = table, find_layout(table, request.names, request.are_markets)
        except InputError as error:
            problems.insert(0, (len(table.head), error))
    dated = [sheet for sheet, (_, layout) in found.items() if layout.date_kind == "text"]
    full = [sheet for sheet in dated if len(found[sheet][1].sample) >= _ENOUGH_ROWS]
    fitting = full or dated
    names = [name for sheet in fitting for name in found[sheet][1].prices]
    if len(fitting) > 1 and not (request.are_markets and len(set(names)) == len(names)):
        raise InputError(
            f"{source}: the sheets {', '.join(fitting)[:200]} all hold prices. Name one, with "
            f'--sheet "{fitting[0]}", or sheet = "{fitting[0]}" in a file or in Python.'
        )
    if full or len(fitting) > 1:
        return [(sheet, *found[sheet]) for sheet in fitting]
    # A sheet of notes or contents may hold a few numbers, and must not win over the data.
    longest, problem = max(problems, key=lambda one: one[0])
    best = max(found, key=lambda sheet: len(found[sheet][1].sample), default=None)
    if best is None or len(found[best][0].head) < longest:
        raise problem
    return [(best, *found[best])]


def _numbers_in(cells: PriceCells, request: _Request) -> pd.DataFrame:
    layout, record = cells.layout, cells.record
    if request.dates is True and not cells.dates:
        raise InputError("it has no column of dates. Add one, or read it without dates.")
    values, has_sign, in_basis_points = cells.values(request.decimal)
    titles = [layout.labels[place] for place in cells.priced]
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(empty := np.flatnonzero(np.isnan(values).all(axis=0))):
        raise InputError(
            f"it has no {request.what} below the header, in the column {titles[empty[0]]!r}. Is it "
            "the right file?"
        )
    if len(gaps := np.flatnonzero(np.isnan(values).any(axis=1))):
        record["remarks"].append(
            f"Rows that lack a price: {len(gaps):,}, from {cells.where(gaps[0])}."
        )
    index = steps = cells.steps(rows)
    if cells.dates:
        rows = cells.in_order(rows, values, bool(request.dates))
        index = pd.DatetimeIndex(cells.dates[0][rows], name="date")
    table = pd.DataFrame(
        values[rows], pd.Index(rows) if index is None else index, list(layout.prices)
    )

    is_dated = len(cells.dates) == 1
    for column, (name, title) in enumerate(zip(table, titles, strict=True)):
        heading, series = layout.text_above(cells.priced[column]), table[name].dropna()
        if len(cells.dates) > 1:  # the dates give the order, and no more
            series = series.reset_index(drop=True)
        if request.what == YIELDS:
            is_in_bp = yields.says_basis_points(title, heading) or in_basis_points[:, column].any()
            table[name], series = (one / (100 if is_in_bp else 1) for one in (table[name], series))
            record["units"] = f"yields in {'basis points' if is_in_bp else 'percent'}"
            yields.ask_of_unit(record, title, series)
        else:
            seem_yields = steps is None and yields.ask_if_yields(record, title, heading, series)
            if seem_yields and ((series <= 0).any() or has_sign[:, column].any()):
                settle([record], None)  # they cannot be prices, so accepting is no way out
            _check_prices(cells, column, values[:, column], (has_sign | in_basis_points)[:, column])
        if steps is None:  # a model's own run moves as it likes
            if is_dated:
                table[name] = series = moves.without_filled(record, series)
            moves.ask_of_stale(record, series, request.every, request.what == YIELDS)
            if request.what == PRICES:
                moves.ask_of_jumps(record, series)
    table = table.dropna(how="all")

    used = sorted({*layout.date_places, *cells.priced})
    record["rows"] = len(table)
    record["dates"] = [f"{table.index[end]:%Y-%m-%d}" for end in (0, -1)] if is_dated else []
    record["used"] = [layout.labels[at] or f"column {at + 1}" for at in used]
    record["left_out"] = [t for at, t in enumerate(layout.labels) if t and at not in {*used}]
    record["checksum"] = _checksum(table)
    if request.are_markets or (request.dates and index is not None):
        return table
    # With the dates gone, a study would take a gap for one step.
    table.attrs["gaps"] = np.flatnonzero(spans_gap(table.index)).tolist() if is_dated else []
    return table.reset_index(drop=True)


def _checksum(prices: pd.DataFrame | pd.Series) -> int:
    return zlib.crc32(pd.util.hash_pandas_object(prices).to_numpy())


def _check_prices(cells: PriceCells, column: int, values: np.ndarray, has_sign: np.ndarray) -> None:
    """Refuse returns, and any price that is not above 0."""
    title, known = cells.layout.labels[cells.priced[column]], values[~np.isnan(values)]
    below = np.count_nonzero(known < 0)
    named_so = _RETURNS.search(words(title)) and (below or (known < 2).sum() > 0.9 * len(known))
    if has_sign.sum() > len(values) / 2 or named_so or below >= max(2, 0.15 * len(known)):
        raise InputError(
            f"the column '{title}' holds returns, not prices. Compound them first: a price is the "
            "one before it times (1 + return). If they are yields, give them as yields, with a "
            "duration."
        )
    if (values <= 0).any():
        cells.refuse((values <= 0).argmax(), column, "is not above 0")
    if has_sign.any():
        cells.refuse(has_sign.argmax(), column, "is a percentage")
