"""Reading a series of prices from a table, as spreadsheets and data vendors save it."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from leverage_abm.files import numbers
from leverage_abm.files.dates import read_dates, read_numbers_as_dates, settle_day_and_month
from leverage_abm.files.price_layout import Layout, find_layout
from leverage_abm.files.tables import Table, is_total, read_tables, words
from leverage_abm.support.errors import InputError, blaming
from leverage_abm.support.progress import tell

_ENOUGH_ROWS = 50  # with as many dated prices, a sheet is the data
_JUMP = 50  # a hundredfold slip is still this large on a day when the price halves
_RETURNS = re.compile(
    r"\b(log ?)?(returns?|ret|retx|rendite|change|chg|pct)\b(?!.*\b(index|price))"
)


def read_prices(
    path: str | Path,
    column: str | int | None = None,
    decimal: str | None = None,
    *,
    dates: bool | Literal["if any"] = False,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """The prices in a CSV file or a workbook, oldest first.

    Args:
        path: the file.
        column: the prices' title, or their column's number from 1. It is found if there is one
            sensible choice, and the result's `name` says which.
        decimal: "." or ",", where the file leaves that in doubt.
        dates: index the prices by their dates, and not from 0; or "if any".
        day_first: whether 04/03/2021 is in March, where the file leaves that in doubt.
        sheet: a workbook's sheet. It is found if just one visible sheet is full of prices.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    column = None if column is None else str(column)
    table, layout, place = _find_prices(Path(path), column, sheet)
    with blaming(place):
        reading = _Reading(table, layout)
        prices = reading.prices(decimal, dates, day_first)
    for note in reading.notes:
        warnings.warn(f"{place}: {note}", stacklevel=2)
    prices.name = layout.labels[layout.price] or "price"
    if column and not column.strip().isdecimal():
        prices.name = column
    if column is None and (words(str(prices.name)) != "price" or place != str(path)):
        tell(f"{place}: the prices are those of the column '{prices.name}'.")
    return prices


def describe_prices(prices: pd.Series) -> str:
    text = f"{len(prices):,} prices"
    if prices.name is not None:
        text += f" of the column '{prices.name}'"
    if isinstance(prices.index, pd.DatetimeIndex):
        text += f", from {prices.index[0].date()} to {prices.index[-1].date()}"
    return text


def _find_prices(path: Path, column: str | None, sheet: str | None) -> tuple[Table, Layout, str]:
    found, problems, full, dated = [], [], {}, {}
    for name, table in read_tables(path, sheet):
        place = f"{path}, sheet '{name}'" if name else str(path)
        try:
            with blaming(place):
                layout = find_layout(table, column)
        except InputError as error:
            problems.append((len(table.head), error))
            continue
        if layout.date_kind == "text" and len(layout.sample) >= _ENOUGH_ROWS:
            full[name] = table, layout, place
        found.append((table, layout, place))
        if layout.date_kind == "text":
            dated[name] = table, layout, place
    if len(fitting := full or dated) > 1:
        first = next(iter(fitting))
        raise InputError(
            f"{path}: the sheets {', '.join(fitting)[:200]} all hold prices. Name one, with "
            f'--sheet "{first}", or sheet = "{first}" in a file or in Python.'
        )
    if full:
        return next(iter(full.values()))
    # A sheet of notes or contents may hold a few numbers, and must not win over the data.
    longest, problem = max(
        problems, key=lambda one: one[0], default=(0, InputError(f"{path} is empty."))
    )
    if found and len((best := max(found, key=lambda one: len(one[1].sample)))[0].head) >= longest:
        return best
    raise problem


class _Reading:
    """The rows below the header, as they are narrowed down to the prices."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.layout, self.notes = table, layout, list[str]()
        clock = [] if layout.clock is None else [layout.clock]
        places = sorted({0, layout.price, *(at for at, _ in layout.date), *clock, *layout.groups})
        self.lines, columns, self.wide = table.columns(places, layout.below, len(layout.labels))
        self.columns = dict(zip(places, columns, strict=True))
        first = self.columns[0]
        is_comment = numbers.matches(first, "^#") & ~numbers.matches(first, r"^#[A-Z/0]+[!?]?$")
        self.keep(~is_comment | numbers.gaps(first))

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.lines, self.wide = self.lines[rows], self.wide[rows]
            self.columns = {
                at: column.filter(pa.array(rows)) for at, column in self.columns.items()
            }

    def where(self, row: int | np.integer) -> str:
        return f"{self.table.row_word} {self.lines[row]}"

    def cell(self, row: int | np.integer, place: int) -> str:
        return self.columns[place][int(row)].as_py()[:40]

    def prices(
        self, decimal: str | None, with_dates: bool | str, day_first: bool | None
    ) -> pd.Series:
        self._drop_totals()
        readings = self._dates(day_first)
        if with_dates and with_dates != "if any" and not readings:
            raise InputError("it has no column of dates. Add one, or read it without dates.")
        any_index = with_dates == "if any"
        with_dates = bool(with_dates and readings)
        is_data = self._data_rows(readings[0] if readings else None)
        self.keep(is_data)
        self._check_one_ticker(filter(self.layout.names_tickers, self.layout.groups))
        values = self._values(decimal)
        readings = [dates[is_data] for dates in readings]

        rows = np.flatnonzero(~np.isnan(values))
        if not len(rows):
            raise InputError("it has no prices below the header. Is it the right file?")
        if gaps := np.flatnonzero(np.isnan(values)).tolist():
            count = (
                "1 row has no price, and is"
                if len(gaps) == 1
                else f"{len(gaps):,} rows have no price, and are"
            )
            self.notes.append(f"{count} left out (the first is {self.where(gaps[0])}).")
        if readings:
            rows = self._in_order(rows, readings, values, with_dates)
        self._note_jumps(values[rows], rows)
        index = pd.DatetimeIndex(readings[0][rows], name="date") if with_dates else None
        if index is None and any_index:
            index = self._steps(rows)
        return pd.Series(values[rows], index=index)

    def _steps(self, rows: np.ndarray) -> pd.Index | None:
        """The steps of a run's own series.csv, which show whether it was thinned."""
        if self.layout.labels[0] == "step" and numbers.matches(self.columns[0], r"^\d{1,9}$").all():
            return pd.Index(pc.cast(self.columns[0], pa.int64()).to_numpy()[rows], name="step")
        return None

    def _drop_totals(self) -> None:
        kept = np.ones(len(self.lines), bool)
        for place, column in self.columns.items():
            for row in np.flatnonzero(
                numbers.matches(column, r"(?i)^\W*(tot|su|gr|ges|av|me|som)")
            ):
                if place != self.layout.price and kept[row] and is_total(self.cell(row, place)):
                    kept[row] = False
                    self.notes.append(
                        f"{self.where(row).capitalize()} is a total, and is left out."
                    )
        del self.notes[3:]
        self.keep(kept)

    def _dates(self, day_first: bool | None) -> list[np.ndarray]:
        """No reading of the dates, one, or two that differ in day and month."""
        layout = self.layout
        if not layout.date:
            return []
        place = layout.date[0][0]
        clock = None if layout.clock is None else self.columns[layout.clock]
        if layout.date_kind != "text":
            dates = read_numbers_as_dates(
                self.columns[place], layout.is_date_label(place) or not layout.labels[place]
            )
            if dates is None:
                cells = [row.cell(place) for row in layout.sample]
                if not all(re.fullmatch(r"[-\d.,]{0,5}", c) for c in cells):
                    self.notes.append(
                        f"'{cells[0][:40]}' is no date that can be read, so the rows are taken in "
                        "their order. Check that the oldest comes first."
                    )
                return []
            if clock is None:
                return [dates]
            texts = [pc.fill_null(pc.strftime(pa.array(dates), "%Y-%m-%d"), "")]
        else:
            texts = [
                pc.binary_join_element_wise(before, self.columns[at], "")
                for at, before in layout.date
            ]
        if len(texts) > 1:
            texts = [pc.replace_substring_regex(text, r"\.0$", "") for text in texts]
        if clock is not None:
            texts.append(pc.replace_substring_regex(clock, r"^(\d\d?)(\d\d)(\d\d)$", r"\1:\2:\3"))
        joined = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*texts, " "))
        return settle_day_and_month(read_dates(joined), day_first)

    def _data_rows(self, dates: np.ndarray | None) -> np.ndarray:
        """The rest are blank, or more of the header, or footnotes."""
        cells = self.columns[self.layout.price]
        priced = numbers.matches(
            numbers.undecorated(cells), r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?%?$"
        )
        is_data = priced if dates is None else ~np.isnat(dates)
        if not is_data.any():
            return is_data
        first, last = np.flatnonzero(is_data)[[0, -1]]
        if dates is None:
            # With no date to go by, all between the first price and the last is data.
            inside = np.arange(len(priced))
            labelled = numbers.matches(self.columns[0], r"^[-\d.,]+$")
            heading = pc.equal(cells, self.layout.labels[self.layout.price]).to_numpy(
                zero_copy_only=False
            )
            blank = numbers.matches(self.columns[0], "^$") & numbers.matches(cells, "^$")
            return ((inside >= first) & (inside <= last) | labelled) & ~heading & ~blank
        place = self.layout.date[0][0]
        # A price with no date is a slip, unless it stands apart from the table's body.
        for row in np.flatnonzero(priced & ~is_data):
            text = self.cell(row, place)
            is_label = bool(re.match(r"[^\W\d]", text)) and not re.search(r"\d", text)
            if first < row < last or len(re.findall(r"\d+", text)) >= 3 > text.count(":") + 1:
                raise InputError(
                    f"{self.where(row)} has a price, but {text!r} is no date like the others. "
                    "Correct it, or remove the row."
                )
            if not (is_label and row < first) and len(self.notes) < 5:
                self.notes.append(f"{self.where(row)} has no date, and is left out.")
        return is_data

    def _check_one_ticker(self, places: Iterable[int]) -> None:
        for place in places:
            column = self.columns[place]
            names = [name for name in column.unique()[:50].to_pylist() if name]
            if len({name.casefold() for name in names}) > 1:
                raise InputError(
                    f"it has several tickers: {', '.join(names)[:200]}. Keep the rows of one."
                )

    def _values(self, decimal: str | None) -> np.ndarray:
        """NaN for a gap."""
        layout = self.layout
        if self.wide.any():
            raise InputError(
                f"{self.where(self.wide.argmax())} has more cells than the header. If numbers "
                "have a decimal comma, separate the columns with semicolons."
            )
        written = self.columns[layout.price]
        gaps, cells = numbers.gaps(written), numbers.undecorated(written)
        signed = numbers.matches(cells, r"^-.*\d").sum()
        label = layout.labels[layout.price]
        in_percent = numbers.matches(cells, r"\d%$").sum() > len(cells) / 2
        named_so = _RETURNS.search(words(label)) and (
            signed or numbers.matches(cells, r"^[01][.,]").mean() > 0.9
        )
        if in_percent or named_so or signed >= max(2, 0.15 * (~gaps).sum()):
            raise InputError(
                f"the column '{label}' holds returns, not prices. Compound them first: a price is "
                "the one before it times (1 + return)."
            )
        dates = {at for at, _ in layout.date}
        others = [c for row in layout.sample for at, c in enumerate(row.cells) if at not in dates]
        decimal = decimal or numbers.find_decimal_mark(
            cells, others, self.table.point_is_decimal, self.where
        )
        values = numbers.to_floats(cells, decimal)
        unusable = ~(np.isfinite(values) & (values > 0)) & ~gaps
        if unusable.any():
            row = unusable.argmax()
            problem = (
                "is not above 0"
                if values[row] <= 0
                else f"is not a number with the decimal mark '{decimal}'"
            )
            raise InputError(
                f"the price on {self.where(row)} {problem}: {self.cell(row, layout.price)!r}. "
                "Correct it, or remove the row."
            )
        return values

    def _in_order(
        self, rows: np.ndarray, readings: list[np.ndarray], values: np.ndarray, with_dates: bool
    ) -> np.ndarray:
        orders = [np.argsort(dates[rows], kind="stable") for dates in readings]
        if len(orders) > 1 and (with_dates or not np.array_equal(orders[0], orders[1])):
            example = self.cell(
                rows[(readings[0] != readings[1])[rows].argmax()], self.layout.date[0][0]
            )
            raise InputError(
                f"in dates like {example}, the day may come first or the month. Say which, with "
                "--day-first or --month-first, or day_first=True or False."
            )
        steps = np.diff(readings[0][rows]).astype(np.int64)
        rows = rows[orders[0]]
        dates = readings[0][rows]
        repeats = np.flatnonzero(dates[1:] == dates[:-1]) + 1
        clashes = repeats[values[rows[repeats]] != values[rows[repeats - 1]]]
        if len(clashes):
            at = clashes[0]
            one, other = rows[at - 1 : at + 1]
            groups = self.layout.groups
            self._check_one_ticker([g for g in groups if self.cell(one, g) != self.cell(other, g)])
            date = str(pd.Timestamp(dates[at])).removesuffix(" 00:00:00")
            raise InputError(
                f"the date {date} is there twice, with two prices ({self.where(rows[at - 1])} and "
                f"{self.where(rows[at])}). Correct it, or remove one."
            )
        if len(repeats):
            self.notes.append(
                f"rows that repeat a date and its price are left out: {len(repeats):,}."
            )
        if (steps < 0).any():
            self.notes.append(
                "it lists the newest date first, so the rows are reversed."
                if (steps <= 0).all()
                else "its dates are out of order, so the rows are sorted by date."
            )
        return np.delete(rows, repeats)

    def _note_jumps(self, prices: np.ndarray, rows: np.ndarray) -> None:
        moves = np.diff(np.log(prices))
        jumps = np.flatnonzero(np.abs(moves) > np.log(_JUMP))
        if len(jumps):
            at = jumps[0]
            lone = len(jumps) > 1 and jumps[1] == at + 1 and moves[at] * moves[at + 1] < 0
            factor = f"{float(f'{np.exp(min(abs(moves[at]), 700)):.1g}'):,.0f}"
            size = f"{factor} times" if moves[at] > 0 else f"1/{factor} of"
            more = len(jumps) - 1 - lone
            self.notes.append(
                f"the price on {self.where(rows[at + 1])} is {size} "
                f"{'its neighbours' if lone else 'the one before'}. Check its decimal mark and its "
                "unit." + f" There are {more:,} more such jumps." * bool(more)
            )
