"""The one reader of tables: a CSV file or a workbook, as rows of text with their line numbers."""

import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.common.text import as_utf8, read_bytes
from leverage_abm.empirical.readers.workbooks import (
    MergedCells,
    Place,
    check_size,
    put,
    unread_cells,
)

SIZE_LIMIT, ROW_LIMIT = 200_000_000, 5_000_000

_HEAD_ROWS, _ROWS_AT_ONCE, _BLOCK_BYTES, _LONGEST_LINE = 300, 2_000, 500_000, 1_000_000
_PADDING = " \t\n\u200b\u200e\u200f\u2009\u202f\u3000"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TOTALS = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean|totale|somme)")

_OF_DAMAGE = (
    zipfile.BadZipFile,
    OSError,
    EOFError,
    RuntimeError,
    SyntaxError,
    LookupError,
    ValueError,
)
_RawRow = tuple[int, list[str]]
_Chunk = tuple[np.ndarray, list[pa.Array], np.ndarray]


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


@lru_cache(maxsize=20_000)
def words(text: str) -> str:
    """Return text in lower case, without accents or punctuation, for matching labels."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", bare))


def is_total(label: str) -> bool:
    return bool(_TOTALS.fullmatch(words(label)))


class Table:
    """Rows of text. They are read again on each pass, so a large file is never held as cells.

    Attributes:
        head: the first rows that are not blank, trimmed.
        delimiter: what separates the cells; empty in a workbook or a single column.
        row_word: what a message calls a row.
        first_column: how many empty columns of a sheet stand before its cells.
        hides_errors: whether a cell with an error may look empty, as in .xls and .ods files.
        hides_formats: whether a cell that shows 10% may arrive as 0.1, as in those files.
        header_line: that of the header, where it need not be found.
    """

    delimiter, row_word, code_page_guessed = "", "line", False
    first_column = 0
    hides_errors = hides_formats = False
    header_line: int | None = None

    def __init__(self) -> None:
        self.head = list(islice(self.rows(), _HEAD_ROWS))

    def _raw_rows(self) -> Iterator[_RawRow]:
        raise NotImplementedError

    def rows(self) -> Iterator[Row]:
        return _trimmed(self._raw_rows())

    def point_is_decimal(self, cell: str) -> bool:
        """Whether the way that the table is written shows that a cell like 1.234 has decimals."""
        return True

    def columns(self, places: Sequence[int], below: int, width: int) -> _Chunk:
        """The line numbers after `below`, these columns, and which rows are wider than `width`."""
        chunks = [_pick([], places, width), *self._chunks(places, below, width)]
        lines, cells, wide = zip(*chunks, strict=True)
        columns = [pa.concat_arrays(column) for column in zip(*cells, strict=True)]
        return np.concatenate(lines), columns, np.concatenate(wide)

    def _chunks(self, places: Sequence[int], below: int, width: int) -> Iterator[_Chunk]:
        return _in_chunks((row for row in self._raw_rows() if row[0] > below), places, width)


def _in_chunks(rows: Iterator[_RawRow], places: Sequence[int], width: int) -> Iterator[_Chunk]:
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        yield _pick(chunk, places, width)


def _pick(rows: list[_RawRow], places: Sequence[int], width: int) -> _Chunk:
    columns = [[row[at] if at < len(row) else "" for _, row in rows] for at in places]
    wide = [len(row) > width and any(map(str.strip, row[width:])) for _, row in rows]
    return (
        np.array([line for line, _ in rows], np.int32),
        [pc.utf8_trim(pa.array(cells, pa.string()), _PADDING) for cells in columns],
        np.array(wide, bool),
    )


def _trimmed(rows: Iterator[_RawRow]) -> Iterator[Row]:
    for line, row in rows:
        cells = [cell.strip(_PADDING) for cell in row]
        if any(cells):
            yield Row(line, cells)


class _TextTable(Table):
    def __init__(self, raw: bytes, path: Path) -> None:
        self._text, self.code_page_guessed = as_utf8(raw, path)
        if self._text.count(b"\n") > ROW_LIMIT:
            raise InputError(f"{path} is over the limit of {ROW_LIMIT:,} rows. Keep fewer.")
        self.delimiter = self._find_delimiter()
        super().__init__()

    def _blocks(self) -> Iterator[bytes]:
        """Whole lines, and no end within quotes."""
        text, start = self._text, 0
        while start < len(text):
            end = text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)
            for _ in range(20):
                if not text.count(b'"', start, end) % 2:
                    break
                end = text.find(b"\n", end) + 1 or len(text)
            if end - start > _BLOCK_BYTES + _LONGEST_LINE:
                raise InputError("it has a line of over a million letters. Is it the right file?")
            yield text[start:end]
            start = end

    def _raw_rows(self) -> Iterator[_RawRow]:
        before = 0
        for block in self._blocks():
            yield from self._parse(block, before)
            before += block.count(b"\n")

    def _parse(self, block: bytes, before: int) -> Iterator[_RawRow]:
        lines = io.StringIO(block.decode(), newline="")
        reader = csv.reader(lines, delimiter=self.delimiter or "\x1f", skipinitialspace=True)
        last = before
        try:
            for row in reader:
                first, last = last + 1, before + reader.line_num
                if last > first and self._swallows_rows(row):
                    raise csv.Error(f"a quote on line {first} is not closed")
                if first > 1 or not "".join(row).lower().startswith("sep="):
                    yield first, row
        except csv.Error as error:
            raise InputError(f"it is not a sound CSV file ({error}). Save it as CSV.") from None

    def _chunks(self, places: Sequence[int], below: int, width: int) -> Iterator[_Chunk]:
        before = 0
        for block in self._blocks():
            if before > below and (regular := self._parse_regular(block, before, places, width)):
                yield regular
            else:
                rows = (row for row in self._parse(block, before) if row[0] > below)
                yield from _in_chunks(rows, places, width)
            before += block.count(b"\n")

    def _parse_regular(
        self, block: bytes, before: int, places: Sequence[int], width: int
    ) -> _Chunk | None:
        """Arrow reads ten times as fast, but only lines that all have the header's width."""
        if self.delimiter == " " or b' "' in block:
            return None
        names, wanted = list(map(str, range(width))), list(map(str, places))
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=names, use_threads=False),
                arrow_csv.ParseOptions(delimiter=self.delimiter or "\x1f"),
                arrow_csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except (pa.ArrowException, ValueError):
            return None
        if len(table) != block.count(b"\n"):
            return None
        columns = [pc.utf8_trim(column.combine_chunks(), _PADDING) for column in table.columns]
        lines = np.arange(before + 1, before + 1 + len(table), dtype=np.int32)
        return lines, columns, np.zeros(len(table), bool)

    def _swallows_rows(self, row: list[str]) -> bool:
        later = (line for cell in row for line in cell.split("\n")[1:])
        return any(self.delimiter in line and re.search(r"\d", line) for line in later)

    def _find_delimiter(self) -> str:
        text = self._text[:200_000].decode(errors="ignore")
        if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
            return declared[1]
        lines = [re.sub(r'"[^"]*"', "x", line) for line in text.split("\n")[:_HEAD_ROWS]]
        lines = [line.rstrip(" ") for line in lines if line.strip() and not line.startswith("#")]
        numeric = [line for line in lines if re.search(r"\d", line)] or lines
        # A comma comes last, as it may be a decimal mark. In one column it is nothing else.
        for delimiter in ";\t|,":
            split = [line for line in lines if delimiter in line]
            with_numbers = sum(delimiter in line for line in numeric)
            common = len(split) > 1 and 2 * with_numbers >= len(numeric)
            if delimiter == ",":
                common = any(not re.fullmatch(r"[^a-zA-Z/-]*|-[\d.,]*", line) for line in split)
            if common or (split and len(lines) == 1):
                return delimiter
        dated = sum(bool(re.match(r"\s*\d+[-/.]\d+[-/.]\d+ +\S", line)) for line in numeric)
        return " " if 2 * dated > len(numeric) else ""

    def point_is_decimal(self, cell: str) -> bool:
        quoted = f'"{cell}"'.encode() in self._text[:200_000]
        return self.delimiter in ("", " ", ",") and not quoted


class _Sheet(Table):
    row_word = "row"

    def __init__(self, sheet: Any, unread: dict[Place, str] | None) -> None:
        self._sheet = sheet
        self.hides_errors = self.hides_formats = unread is None
        self._amended: dict[int, dict[int, str]] = defaultdict(dict)
        for (row, column), text in (unread or {}).items():
            self._amended[row][column] = text
        super().__init__()

    def _raw_rows(self) -> Iterator[_RawRow]:
        if not self._sheet.height:
            return
        margin = [""] * self._sheet.start[1]
        self.first_column = len(margin)
        merged = MergedCells(self._sheet.merged_cell_ranges or ())
        for row, values in enumerate(self._sheet.iter_rows()):
            cells = margin + list(map(cell_text, values))
            for column, text in self._amended.get(row, {}).items():
                put(cells, column, text)
            merged.fill(row, cells)
            yield row + 1, cells[len(margin) :]


def cell_text(value: Any) -> str:
    """A spreadsheet's or a DataFrame's value, as text that leaves no doubt of its decimal mark."""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + ("0" if text[-4:-3] == "." and "e" not in text else "")
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


def read_tables(path: Path, sheet: str | None = None) -> Iterator[tuple[str, Table]]:
    """A CSV file's table, or each visible sheet of a workbook with its name."""
    raw = read_bytes(path, SIZE_LIMIT)
    if not raw.startswith(_WORKBOOK_MARKS):
        if sheet is not None:
            raise InputError(f"{path} is no workbook, and has no sheets. Leave the sheet out.")
        try:
            table = _TextTable(raw, path)
        except InputError as error:
            raise InputError(
                (f"{path}: " if str(path) not in str(error) else "") + str(error)
            ) from None
        del raw
        yield "", table
        return

    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        check_size(raw, path)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = workbook.sheet_names
        visible = [
            one.name for one in workbook.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        ]
        for name in visible if sheet is None else [choose(sheet, names, "sheet")]:
            yield name, _Sheet(_with_merges(workbook, name), unread_cells(raw, name))
    except InputError:
        raise
    except (CalamineError, *_OF_DAMAGE):
        raise InputError(
            f"{path} is damaged, locked by a password, or no workbook. Save it as .xlsx or CSV."
        ) from None


def _with_merges(workbook: Any, name: str) -> Any:
    from python_calamine import MergedCellsNotSupported

    try:
        return workbook.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:  # in an .ods file
        return workbook.get_sheet_by_name(name, load_merged_cells=False)
