"""A table with a header and a row for each thing, such as a bank, from a file or a DataFrame."""

import math
import os
import re
import reprlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from leverage_abm.files import numbers
from leverage_abm.files.advice import how_to_give
from leverage_abm.files.tables import Row, Table, cell_text, read_tables
from leverage_abm.files.units import is_unit
from leverage_abm.files.workbooks import NO_VALUE, column_letters
from leverage_abm.parameters import choose
from leverage_abm.support.errors import InputError, blaming

Entry = dict[str, Any]
IsKnown = Callable[[str], bool]  # of a column's title

INDEX = "(index)"  # the title of a DataFrame's labels, which name the rows if no column does
_BLANKS = ("", "-", "–", "—")
_FOOTNOTE = re.compile(r"[#*†]\s|(sources?|notes?|quelle)\s*:", re.I)
_ERROR = re.compile(r"#[A-ZÄÖÜ/0_]{2,}[!?]?|Err:\d+")


@dataclass
class Listing:
    """Cells as text.

    Attributes:
        what: "banks" or "markets", which is also how the options for this table begin.
        source: what a message calls the table.
        titles: each column's, with its unit if that stands in a row of its own.
        rows: by what a message calls each.
        table: None for a DataFrame.
    """

    what: str
    source: str
    titles: list[str]
    rows: dict[str, list[Any]]
    table: Table | None = None

    def cells(self, place: int) -> dict[str, Any]:
        """A column's cells that are not blank, by row."""
        found = {at: row[place] for at, row in self.rows.items() if place < len(row)}
        return {at: cell for at, cell in found.items() if cell not in _BLANKS}

    def has_percent_signs(self, place: int) -> bool:
        return any(cell.endswith("%") for cell in self.cells(place).values())

    def entries(
        self, places: Mapping[str, int], numeric: set[str], decimal: Any
    ) -> dict[str, Entry]:
        """Each row's cells by name. Those `numeric` that are numbers become floats."""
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
            warnings.warn(
                "Some cells are blank. In this kind of workbook a cell with an error looks so too. "
                "Check them, or save it as .xlsx.",
                stacklevel=1,
            )
        self._read_numbers(entries, numeric, decimal)
        return entries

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
        """Any other cell stays text, for its parameter to judge."""
        places = [(at, name) for at, entry in entries.items() for name in entry if name in numeric]
        texts = [str(entries[at][name]) for at, name in places]
        cells = numbers.undecorated(pa.array([t.removesuffix("%") for t in texts], pa.string()))
        if decimal:
            mark = choose(decimal, (".", ","), "decimal mark")
        else:
            point_is_decimal = self.table.point_is_decimal if self.table else lambda cell: True
            option = how_to_give(self.what, "decimal", ".")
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

    def doubt_spelling(self, names: Sequence[Any]) -> None:
        doubtful = [name for name in names if not str(name).isascii()]
        if doubtful and self.table and self.table.code_page_guessed:
            warnings.warn(
                f"The file is not in UTF-8. If {doubtful[0]!r} is misspelt, save it as CSV UTF-8.",
                stacklevel=1,
            )


def read_listing(what: str, source: Any, sheet: Any, is_known: IsKnown, most_rows: int) -> Listing:
    if isinstance(source, pd.DataFrame):
        listing = _from_frame(what, source.head(most_rows + 1), is_known)
    elif isinstance(source, str | os.PathLike):
        tables = {name: table for name, table in read_tables(Path(source), sheet) if table.head}
        with blaming(source):
            table = _the_sheet(what, tables, is_known)
            listing = _from_table(what, os.fspath(source), table, is_known, most_rows + 1)
    else:
        raise InputError(f"read_{what} takes a path or a DataFrame, not {reprlib.repr(source)}.")
    if len(listing.rows) > most_rows:
        raise InputError(
            f"{listing.source}: it is over the limit of {most_rows:,} {what}. Keep fewer."
        )
    if _is_transposed(listing, is_known):
        raise InputError(
            f"{listing.source}: its titles run down the first column. Transpose it, so that each "
            f"of the {what} has a row."
        )

    for at in [at for at, row in listing.rows.items() if _is_footnote(row)]:
        note = listing.rows.pop(at)[0]
        warnings.warn(f"{at} is a note, and is left out: {note!r}", stacklevel=1)
    widest = max(map(len, listing.rows.values()), default=0)
    listing.titles += [""] * (widest - len(listing.titles))
    return listing


def _is_transposed(listing: Listing, is_known: IsKnown) -> bool:
    """One title in the first column is not enough, since a bank may be called Equity."""
    if any(map(is_known, listing.titles[1:])):
        return False
    rows = [list(map(str, row)) for row in (listing.titles, *listing.rows.values())]
    with_numbers = [row for row in rows if any(map(numbers.looks_like_number, row[1:]))]
    return sum(is_known(row[0]) for row in with_numbers) > 1


def _the_sheet(what: str, tables: Mapping[str, Table], is_known: IsKnown) -> Table:
    if not tables:
        raise InputError(f"it is empty. Give a header, and the {what} in rows below it.")
    headers = {name: _header_of(table, is_known) for name, table in tables.items()}
    known = {name: sum(map(is_known, row.cells)) for name, row in headers.items() if row}
    # A sheet of something else may have a column of names too.
    fitting = [name for name in known if known[name] > 1] or list(known)
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {', '.join(fitting)} all hold {what}. Name one, with "
            f"{how_to_give(what, 'sheet', fitting[0])}."
        )
    return tables[(fitting or list(tables))[0]]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _header_of(table: Table, is_known: IsKnown) -> Row | None:
    """Of the rows above the numbers, that with most known titles. A title is narrower than it."""
    widest, best, most_known = max(map(_filled, table.head)), None, 0
    for row in table.head:
        known = sum(map(is_known, row.cells))
        if known > most_known and (known > 1 or _filled(row) > widest / 2):
            best, most_known = row, known
        elif best and (widest == 1 or any(map(numbers.looks_like_number, row.cells))):
            break
    return best


def _from_table(what: str, source: str, table: Table, is_known: IsKnown, most: int) -> Listing:
    header = _header_of(table, is_known) or max(table.head, key=_filled)
    above = table.head[: table.head.index(header)]
    for row in above:
        if sum(map(numbers.looks_like_number, row.cells)) > 1:
            raise InputError(
                f"{table.row_word} {row.line} has numbers above the header. Remove it."
            )

    titles = list(header.cells)
    if above and _filled(above[-1]) > 1:  # a header of two rows may name a column in the upper one
        titles = [title or above[-1].cell(place) for place, title in enumerate(titles)]
    below = list(islice((row for row in table.rows() if row.line > header.line), most + 1))
    if below and _are_units(below[0].cells, titles):
        units = below.pop(0)
        titles = [
            f"{title} ({units.cell(place)})" if is_unit(units.cell(place)) else title
            for place, title in enumerate(titles)
        ]
    rows = {f"{table.row_word.title()} {line}": cells for line, cells in below}
    return Listing(what, source, titles, rows, table)


def _are_units(cells: list[str], titles: list[str]) -> bool:
    own = [cell for cell, title in zip(cells, titles, strict=False) if cell != title][1:]
    has_numbers = any(numbers.looks_like_number(cell) and not is_unit(cell) for cell in cells)
    return not has_numbers and any(map(is_unit, [*own, cells[-1]])) and len(cells) > 1


def _from_frame(what: str, frame: pd.DataFrame, is_known: IsKnown) -> Listing:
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
    return Listing(what, f"The DataFrame of {what}", titles, rows)


def _is_footnote(row: list[Any]) -> bool:
    return isinstance(row[0], str) and bool(_FOOTNOTE.match(row[0])) and not any(row[1:])
