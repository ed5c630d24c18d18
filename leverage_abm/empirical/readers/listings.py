"""A table with a header and a row for each thing, such as a bank, from a file or a DataFrame."""

import math
import os
import re
import reprlib
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose
from leverage_abm.common.reading import Reading, ask, recording
from leverage_abm.empirical.readers import numbers
from leverage_abm.empirical.readers.advice import BY_OPTIONS, Advice
from leverage_abm.empirical.readers.tables import Row, Table, cell_text, read_tables, words
from leverage_abm.empirical.readers.units import Unit, is_unit, split_title, stated_unit
from leverage_abm.empirical.readers.workbooks import NO_VALUE, column_letters

Entry = dict[str, Any]
IsKnown = Callable[[str], bool]  # of a column's title

INDEX = "(index)"  # the title of a DataFrame's labels, which name the rows if no column does
UNTITLED = ("", INDEX, "Unnamed: 0")
_BLANKS = ("", "-", "–", "—")
_FOOTNOTE = re.compile(r"[#*†]\s|(sources?|notes?|quelle)\s*:", re.I)
# In percent, a column whose values are all below this more likely has parts of 1.
_LEAST_PERCENT = {
    "volatility": 0.03,
    **dict.fromkeys(("min_ratio", "min_cet1", "at_cost", "risk_weight"), 1.0),
}
_LABELS = re.compile(r"\b(id|code|lei|cert|rssd|rank|year|period|date|no|nr)$")
_ERROR = re.compile(r"#[A-ZÄÖÜ/0_]{2,}[!?]?|Err:\d+")


@dataclass
class Listing:
    """Cells as text.

    Attributes:
        record: that of the reading. Its `what` is also how the options for this table begin.
        titles: each column's, with its unit if that stands in a row of its own.
        rows: by what a message calls each.
        table: None for a DataFrame.
        captions: the titles above the header, the notes below the rows, and the sheet's name.
        totals: the places of the columns that are known to be sums of others.
    """

    record: Reading
    titles: list[str]
    rows: dict[str, list[Any]]
    table: Table | None = None
    captions: list[str] = field(default_factory=list)
    advice: Advice = BY_OPTIONS
    totals: set[int] = field(default_factory=set)

    @cached_property
    def unit(self) -> Unit:
        """The unit that is stated for the whole table: in its captions, or in a column of units."""
        of_units = [at for at, title in enumerate(self.titles) if is_column_of_units(title)]
        cells = {str(cell) for at in of_units for cell in self.cells(at).values()}
        return stated_unit([*self.captions, *(cells if len(cells) == 1 else ())])

    def says_percent(self, place: int, is_share: bool = True) -> bool:
        """Whether a column's title says so; or for a share, the table's."""
        return split_title(self.titles[place])[1].percent or (is_share and self.unit.percent)

    def remark(self, text: str) -> None:
        self.record["remarks"].append(text)

    def ask(self, word: str, text: str) -> None:
        ask(self.record, word, text)

    def has_amounts(self, place: int) -> bool:
        """Whether a column has numbers other than 0, and they do not only label the rows."""
        cells = [str(cell) for cell in self.cells(place).values()]
        amounts = [c for c in cells if numbers.looks_like_number(c) and re.search("[1-9]", c)]
        is_label = _LABELS.search(words(self.titles[place])) or self.counts_rows(place)
        return (
            bool(amounts)
            and 2 * sum(map(numbers.looks_like_number, cells)) > len(cells)
            and not is_label
        )

    def counts_rows(self, place: int) -> bool:
        cells = [str(cell).rstrip(".)") for cell in self.cells(place).values()]
        return len(cells) > 2 and cells == [str(row + 1) for row in range(len(cells))]

    def ask_of_blanks(
        self, entries: Mapping[str, Entry], titles: Mapping[str, str], taken_as: str
    ) -> None:
        """Ask about each of these columns, by its value's name, that only some rows fill."""
        for name, title in titles.items():
            if (
                0
                < len(blank := [at for at, one in entries.items() if name not in one])
                < len(entries)
            ):
                more = f", like {len(blank) - 1:,} more" if len(blank) > 1 else ""
                self.ask(
                    "blank",
                    f"{blank[0]} has no {title!r}{more}, which would be {taken_as}. Fill it in.",
                )

    def cells(self, place: int) -> dict[str, Any]:
        """A column's cells that are not blank, by row."""
        found = {at: row[place] for at, row in self.rows.items() if place < len(row)}
        return {at: cell for at, cell in found.items() if cell not in _BLANKS}

    def has_percent_signs(self, place: int) -> bool:
        return any(str(cell).endswith("%") for cell in self.cells(place).values())

    def entries(
        self,
        places: Mapping[str, int],
        numeric: set[str],
        decimal: Any,
        in_percent: Collection[str] = (),
    ) -> dict[str, Entry]:
        """Return each row's cells by name, and record which columns they come from.

        Those `numeric` that are numbers become floats. A percentage is divided by 100 once,
        whether its cell has the sign or its column is among those `in_percent`.
        """
        entries: dict[str, Entry] = {at: {} for at in self.rows}
        for name, place in places.items():
            cells = self.cells(place)
            self._refuse_errors(cells, place)
            for at, cell in cells.items():
                entries[at][name] = cell
        if (
            self.table
            and self.table.hides_errors
            and any(len(e) < len(places) for e in entries.values())
        ):
            self.ask(
                "blank",
                "some cells are blank, and in this kind of workbook a cell with an error looks so "
                "too. Save it as .xlsx.",
            )
        self._read_numbers(entries, numeric, decimal)
        for name in in_percent:
            self._divide_by_100(entries, name, places[name])
        used = {*places.values()}
        titles = [(at in used, one) for at, one in enumerate(self.titles) if one not in UNTITLED]
        self.record["used"] = [title for is_used, title in titles if is_used]
        self.record["left_out"] = [title for is_used, title in titles if not is_used]
        if percentages := [self.titles[places[name]] for name in in_percent]:
            self.state_units(f"{', '.join(percentages)} in percent")
        return entries

    def state_units(self, text: str) -> None:
        self.record["units"] = "; ".join(filter(None, [text, self.record["units"]]))

    def _divide_by_100(self, entries: Mapping[str, Entry], name: str, place: int) -> None:
        bare = [
            entries[at]
            for at, cell in self.cells(place).items()
            if isinstance(entries[at][name], float) and not cell.endswith("%")
        ]
        largest = max((abs(entry[name]) for entry in bare), default=0)
        read = f"the column {self.titles[place]!r} is in percent, and has at most {largest:g}"
        if self.table and self.table.hides_formats and 0 < largest < 1:
            raise InputError(
                f"{read}. In this kind of workbook that may be {largest:g}% or {100 * largest:g}%, "
                "since a cell's format cannot be seen. Save it as .xlsx or CSV."
            )
        # pandas reads a cell that shows 10% as 0.1.
        if 0 < largest <= _LEAST_PERCENT.get(name, 0 if self.table else 0.2):
            self.ask(
                "units",
                f"{read}, which is read as {largest:g}%. If it means {100 * largest:g}%, take the "
                "percent out of its title.",
            )
        for entry in bare:
            entry[name] /= 100

    def _refuse_errors(self, cells: Mapping[str, Any], place: int) -> None:
        for at, cell in cells.items():
            if isinstance(cell, str) and _ERROR.fullmatch(cell):
                where = f"{at}, in the column {self.titles[place]!r},"
                if self.table and self.table.row_word == "row":
                    where = (
                        f"the cell {column_letters(self.table.first_column + place)}{at.split()[1]}"
                    )
                if cell == NO_VALUE:
                    raise InputError(
                        f"{where} has a formula, and the file holds no value for it. Open the "
                        "workbook in a spreadsheet program, and save it again."
                    )
                raise InputError(f"{where} holds the error {cell}. Correct it.")

    def _read_numbers(self, entries: Mapping[str, Entry], numeric: set[str], decimal: Any) -> None:
        """Read the cells that are numbers. Others stay text, for their parameter to judge."""
        places = [(at, name) for at, entry in entries.items() for name in entry if name in numeric]
        texts = [str(entries[at][name]) for at, name in places]
        cells = numbers.undecorated(pa.array([t.removesuffix("%") for t in texts], pa.string()))
        if decimal:
            mark = choose(decimal, (".", ","), "decimal mark")
        else:
            point_is_decimal = self.table.point_is_decimal if self.table else lambda cell: True
            option = self.advice.how_to_give(self.record["what"], "decimal", ".")
            mark = numbers.find_decimal_mark(
                cells, (), point_is_decimal, lambda n: places[n][0], option
            )

        values = numbers.to_floats(cells, mark).tolist()
        for (at, name), text, value in zip(places, texts, values, strict=True):
            if not math.isnan(value):
                entries[at][name] = value / 100 if text.endswith("%") else value
            elif numbers.looks_like_number(text):
                raise InputError(
                    f"{at}: {name} is {reprlib.repr(text)}, but the other numbers have the decimal "
                    f"mark '{mark}'. Write them all alike."
                )


def is_column_of_units(title: str) -> bool:
    return bool(re.search(r"\b(currency|ccy|units?)$", words(title)))


@contextmanager
def read_listing(
    what: str,
    source: Any,
    sheet: Any,
    is_known: IsKnown,
    most_rows: int,
    advice: Advice = BY_OPTIONS,
) -> Iterator[Listing]:
    """Open a table. The errors of the block go by its name."""
    table, name = None, ""
    if isinstance(source, str | os.PathLike):
        source = Path(source)
        tables = {name: table for name, table in read_tables(source, sheet) if table.head}
        with blaming(source):
            table = tables[name := _the_sheet(what, tables, is_known, advice)]
    elif not isinstance(source, pd.DataFrame):
        raise InputError(f"read_{what} takes a path or a DataFrame, not {reprlib.repr(source)}.")
    with recording(what, source, name) as record:
        if table is None:
            listing = _from_frame(record, source.head(most_rows + 1), is_known)
        else:
            listing = _from_table(record, table, is_known, most_rows + 1)
            listing.captions += [name] if is_unit(name) else []
        listing.advice = advice
        _refuse_long_form(listing)
        if len(listing.rows) > most_rows:
            raise InputError(f"it is over the limit of {most_rows:,} {what}. Keep fewer.")
        if _is_transposed(listing, is_known):
            raise InputError(
                "its titles run down the first column. Transpose it, so that each of the "
                f"{what} has a row."
            )
        for at in [at for at, row in listing.rows.items() if _is_footnote(row)]:
            listing.captions.append(note := listing.rows.pop(at)[0])
            listing.remark(f"{at} is a note, and is left out: {note!r}")
        widest = max(map(len, listing.rows.values()), default=0)
        listing.titles = [" ".join(title.split()) for title in listing.titles]
        record["checksum"] = zlib.crc32(
            repr((listing.titles, listing.rows)).encode(errors="replace")
        )
        listing.titles += [""] * (widest - len(listing.titles))
        yield listing


def _refuse_long_form(listing: Listing) -> None:
    """Refuse a table with one column of amounts, and another that says what each amount is."""
    places = {split_title(title)[0]: at for at, title in enumerate(listing.titles)}
    amount, item, owner = (
        next((places[title] for title in titles.split(", ") if title in places), None)
        for titles in (
            "amount, value, change",
            "label, item, variable, indicator, metric, measure, market",
            "name, bank name, bank, lei code, lei, institution, entity, day",
        )
    )
    if amount is None or item is None or owner is None:
        return
    if len(set(map(str, owners := listing.cells(owner).values()))) < len(owners):
        rows, columns, values = (listing.titles[at] for at in (owner, item, amount))
        raise InputError(
            f"it is in long form, with a row for each {columns} of each {rows}. Keep one period "
            "and the items that you need, and pivot it. In pandas: table.pivot_table("
            f"index={rows!r}, columns={columns!r}, values={values!r}, aggfunc='sum')."
        )


def _is_transposed(listing: Listing, is_known: IsKnown) -> bool:
    """Whether the titles run down the first column. One is not enough: it may be a bank."""
    if any(map(is_known, listing.titles[1:])):
        return False
    rows = [list(map(str, row)) for row in (listing.titles, *listing.rows.values())]
    with_numbers = [row for row in rows if any(map(numbers.looks_like_number, row[1:]))]
    return sum(is_known(row[0]) for row in with_numbers) > 1


def _the_sheet(what: str, tables: Mapping[str, Table], is_known: IsKnown, advice: Advice) -> str:
    if not tables:
        raise InputError(f"it is empty. Give a header, and the {what} in rows below it.")
    headers = {name: _header_of(table, is_known) for name, table in tables.items()}
    known = {name: sum(map(is_known, row.cells)) for name, row in headers.items() if row}
    # A sheet of something else may have a column of names too.
    fitting = [name for name in known if known[name] > 1] or list(known)
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {', '.join(fitting)} all hold {what}. Name one, with "
            f"{advice.how_to_give(what, 'sheet', fitting[0])}."
        )
    return (fitting or list(tables))[0]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _header_of(table: Table, is_known: IsKnown) -> Row | None:
    """Find the header: of the rows above the numbers, that with the most known titles."""
    widest, best, most_known = max(map(_filled, table.head)), None, 0
    for row in table.head:
        known = sum(map(is_known, row.cells))
        if known > most_known and (known > 1 or _filled(row) > widest / 2):
            best, most_known = row, known
        elif best and (widest == 1 or any(map(numbers.looks_like_number, row.cells))):
            break
    return best


def _from_table(record: Reading, table: Table, is_known: IsKnown, most: int) -> Listing:
    header = _header_of(table, is_known) or max(table.head, key=_filled)
    above = table.head[: table.head.index(header)]
    for row in above:
        if sum(map(numbers.looks_like_number, row.cells)) > 1:
            raise InputError(
                f"{table.row_word} {row.line} has numbers above the header. Remove it."
            )

    titles = list(header.cells)
    # A header of two rows may give a column's name or its unit in the upper one.
    upper = [
        row for row in above[-1:] if _filled(row) > 1 and (_filled(row) > 2 or not row.cells[0])
    ]
    if above and _filled(above[-1]) > 1:
        titles = [title or above[-1].cell(place) for place, title in enumerate(titles)]
    below = list(islice((row for row in table.rows() if row.line > header.line), most + 1))
    if below and _are_units(below[0].cells, titles):
        upper.append(below.pop(0))
    for units in upper:
        titles = [
            f"{title} ({units.cell(place)})" if is_unit(units.cell(place)) else title
            for place, title in enumerate(titles)
        ]
    rows = {f"{table.row_word.title()} {line}": cells for line, cells in below}
    captions = [" ".join(row.cells) for row in above if row not in upper]
    return Listing(record, titles, rows, table, captions)


def _are_units(cells: list[str], titles: list[str]) -> bool:
    own = [cell for cell, title in zip(cells, titles, strict=False) if cell != title][1:]
    has_numbers = any(numbers.looks_like_number(cell) and not is_unit(cell) for cell in cells)
    return not has_numbers and any(map(is_unit, [*own, cells[-1]])) and len(cells) > 1


def _from_frame(record: Reading, frame: pd.DataFrame, is_known: IsKnown) -> Listing:
    def cell(value: Any) -> Any:
        if isinstance(value, type | dict):
            return value
        if isinstance(value, list | tuple | np.ndarray | range):
            return " ".join(map(str, value))
        return "" if pd.isna(value) else cell_text(value).strip()

    titles, index = list(map(str, frame.columns)), frame.index
    cells = [list(map(cell, row)) for row in frame.astype(object).to_numpy()]
    if is_known(str(index.name)) or index.inferred_type == "string":
        titles = [str(index.name) if is_known(str(index.name)) else INDEX, *titles]
        cells = [[cell(label), *row] for label, row in zip(index, cells, strict=True)]
    rows = {f"Row {at + 1} (index {index[at]})": row for at, row in enumerate(cells)}
    return Listing(record, titles, rows)


def _is_footnote(row: list[Any]) -> bool:
    return isinstance(row[0], str) and bool(_FOOTNOTE.match(row[0])) and not any(row[1:])
