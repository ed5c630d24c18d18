"""The cells below the header of a table of prices, narrowed down to dates and numbers."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import Reading
from leverage_abm.empirical.readers import numbers
from leverage_abm.empirical.readers.dates import (
    read_dates,
    read_numbers_as_dates,
    settle_day_and_month,
)
from leverage_abm.empirical.readers.price_layout import Layout
from leverage_abm.empirical.readers.tables import Table, is_total

_MOST_REMARKS = 3  # of one kind


class PriceCells:
    """The rows of data, as text. One pass over the table reads all the columns that are needed.

    Attributes:
        dates: no reading of the rows' dates, one, or two that differ in day and month.
    """

    def __init__(
        self, table: Table, layout: Layout, day_first: bool | None, record: Reading
    ) -> None:
        self.record = record
        self.table, self.layout, self.priced = table, layout, list(layout.prices.values())
        places = sorted({0, *self.priced, *layout.date_places, *layout.groups})
        self.lines, columns, self.wide = table.columns(places, layout.below, len(layout.labels))
        self.columns = dict(zip(places, columns, strict=True))
        first = self.columns[0]
        is_comment = numbers.matches(first, "^#") & ~numbers.matches(first, r"^#[A-Z/0]+[!?]?$")
        self._keep(~is_comment | numbers.gaps(first))
        self._drop_totals()
        readings = self._dates(day_first)
        is_data = self._data_rows(readings[0] if readings else None)
        self._keep(is_data)
        self.dates = [dates[is_data] for dates in readings]
        self._check_one_ticker(filter(layout.names_tickers, layout.groups))

    def _keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.lines, self.wide = self.lines[rows], self.wide[rows]
            self.columns = {
                at: column.filter(pa.array(rows)) for at, column in self.columns.items()
            }

    def _remark(self, text: str) -> None:
        self.record["remarks"].append(text)

    def where(self, row: int | np.integer) -> str:
        return f"{self.table.row_word} {self.lines[row]}"

    def cell(self, row: int | np.integer, place: int) -> str:
        return self.columns[place][int(row)].as_py()[:40]

    def steps(self, rows: np.ndarray) -> pd.Index | None:
        """Return the steps of a run's own series.csv, which show whether it was thinned."""
        if self.layout.labels[0] == "step" and numbers.matches(self.columns[0], r"^\d{1,9}$").all():
            return pd.Index(pc.cast(self.columns[0], pa.int64()).to_numpy()[rows], name="step")
        return None

    def _price_cells(self) -> pa.Array:
        """Return the cells of all the columns of prices, one column after another."""
        return pa.concat_arrays([self.columns[place] for place in self.priced])

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.priced), -1).T

    def _drop_totals(self) -> None:
        totals = {
            row
            for place in self.columns.keys() - self.priced
            for row in np.flatnonzero(
                numbers.matches(self.columns[place], r"(?i)^\W*(tot|su|gr|ges|av|me|som)")
            )
            if is_total(self.cell(row, place))
        }
        for row in sorted(totals)[:_MOST_REMARKS]:
            self._remark(f"{self.where(row).capitalize()} is a total, and is left out.")
        self._keep(~np.isin(np.arange(len(self.lines)), list(totals)))

    def _dates(self, day_first: bool | None) -> list[np.ndarray]:
        """Return the ways to read the dates: none, one, or two that differ in day and month."""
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
                    raise InputError(
                        f"'{cells[0][:40]}' is no date that can be read. Write the dates like "
                        "2021-03-04; or remove their column, with the oldest price first."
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
        """Return which rows are data. The rest are blank, or more of the header, or footnotes."""
        number = r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?%?$"
        is_number = numbers.matches(numbers.undecorated(self._price_cells()), number)
        priced = np.asarray(self._by_row(is_number).any(axis=1))
        is_data = priced if dates is None else ~np.isnat(dates)
        if not is_data.any():
            return is_data
        first, last = np.flatnonzero(is_data)[[0, -1]]
        if dates is None:
            # With no date to go by, all between the first price and the last is data.
            inside, cells = np.arange(len(priced)), self.columns[self.priced[0]]
            labelled = numbers.matches(self.columns[0], r"^[-\d.,]+$")
            heading = pc.equal(cells, self.layout.labels[self.priced[0]]).to_numpy(
                zero_copy_only=False
            )
            blank = numbers.matches(self.columns[0], "^$") & numbers.matches(cells, "^$")
            return ((inside >= first) & (inside <= last) | labelled) & ~heading & ~blank
        # A price with no date is a slip, unless it stands apart from the table's body.
        for count, row in enumerate(np.flatnonzero(priced & ~is_data)):
            text = self.cell(row, self.layout.date[0][0])
            is_label = bool(re.match(r"[^\W\d]", text)) and not re.search(r"\d", text)
            if first < row < last or len(re.findall(r"\d+", text)) >= 3 > text.count(":") + 1:
                raise InputError(
                    f"{self.where(row)} has a price, but {text!r} is no date like the others. "
                    "Correct it, or remove the row."
                )
            if not (is_label and row < first) and count < _MOST_REMARKS:
                self._remark(f"{self.where(row).capitalize()} has no date, and is left out.")
        return is_data

    def _check_one_ticker(self, places: Iterable[int]) -> None:
        for place in places:
            column = self.columns[place]
            names = [name for name in column.unique()[:50].to_pylist() if name]
            if len({name.casefold() for name in names}) > 1:
                raise InputError(
                    f"it has several tickers: {', '.join(names)[:200]}. Keep the rows of one."
                )

    def values(self, decimal: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the numbers by row and column, with NaN for a gap; and which say % and bp."""
        if self.wide.any():
            raise InputError(
                f"{self.where(self.wide.argmax())} has more cells than the header. If numbers "
                "have a decimal comma, separate the columns with semicolons."
            )
        written, count = self._price_cells(), len(self.lines)
        cells = numbers.undecorated(written)
        if (has_sign := numbers.matches(cells, r"\d%$")).any():
            cells = pc.utf8_rtrim(cells, "%")
        dates = self.layout.date_places
        others = (
            c for row in self.layout.sample for at, c in enumerate(row.cells) if at not in dates
        )
        decimal = decimal or numbers.find_decimal_mark(
            cells, others, self.table.point_is_decimal, lambda at: self.where(at % count)
        )
        values = numbers.to_floats(cells, decimal)
        if (unusable := ~np.isfinite(values) & ~numbers.gaps(written)).any():
            column, row = divmod(unusable.argmax(), count)
            self.refuse(row, column, f"is not a number with the decimal mark '{decimal}'")
        return (
            self._by_row(values).copy(),
            self._by_row(has_sign),
            self._by_row(numbers.matches(written, r"\d ?bps?$")),
        )

    def refuse(self, row: int | np.integer, column: int | np.integer, problem: str) -> None:
        """Refuse one price. `column` counts among the columns of prices."""
        place = self.priced[column]
        which = f" of {self.layout.labels[place]!r}" if len(self.priced) > 1 else ""
        raise InputError(
            f"the price{which} on {self.where(row)} {problem}: {self.cell(row, place)!r}. "
            "Correct it, or remove the row."
        )

    def in_order(self, rows: np.ndarray, values: np.ndarray, needs_dates: bool) -> np.ndarray:
        """Return the rows from old to new, with each date once."""
        readings = self.dates
        orders = [np.argsort(dates[rows], kind="stable") for dates in readings]
        if len(orders) > 1 and (needs_dates or not np.array_equal(orders[0], orders[1])):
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
        for at in repeats:
            one, other = rows[at - 1 : at + 1]
            if (np.abs(values[one] - values[other]) > 0).any():
                groups = self.layout.groups
                self._check_one_ticker(
                    g for g in groups if self.cell(one, g) != self.cell(other, g)
                )
                date = str(pd.Timestamp(dates[at])).removesuffix(" 00:00:00")
                raise InputError(
                    f"the date {date} is there twice, with two prices ({self.where(one)} and "
                    f"{self.where(other)}). Correct it, or remove one."
                )
            values[other] = np.fmax(values[one], values[other])  # each may have the other's gaps
        if len(repeats):
            self._remark(f"Rows that repeat a date and its price are left out: {len(repeats):,}.")
        if (steps < 0).any():
            self._remark("The rows are put in the order of their dates, oldest first.")
        return np.delete(rows, repeats - 1)
