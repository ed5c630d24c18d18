"""What calamine leaves out of a workbook: errors, unworked formulas, percent formats and merges."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.numbers import looks_like_number

CELL_LIMIT = 10_000_000  # of a worksheet, which is held whole
NO_VALUE = "#FORMULA"  # stands for a formula whose value the file does not hold
Place = tuple[int, int]  # a row and a column, from 0

_BYTES_A_CELL = 50
# openpyxl takes ten times as long as calamine. So it reads only a workbook that has a sign of an
# error, of a formula that no value follows, or of a format with a percent sign.
_SIGNS = (
    rb"""t=["']e["']""",
    rb"f>(?<=[/:]f>)\s*(?!\s*<(?:\w+:)?v>[^<])",
    rb"f(?<=[<:]f)(?: [^<>]*)?/>(?!\s*<(?:\w+:)?v>[^<])",
    rb'numFmtId="(?:9|10)"',
    rb'formatCode="[^"]*%',
)


def column_letters(column: int) -> str:
    """Return A for 0, and AA for 26."""
    from openpyxl.utils import get_column_letter

    return get_column_letter(column + 1)


def _columns_up_to(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters)


def _opened(raw: bytes, data_only: bool = True) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
        return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)


def _cells(sheet: Any) -> Iterator[Any]:
    """Yield each cell that the file lists, whatever size the sheet claims."""
    sheet.reset_dimensions()
    return (cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "row"))


def _place(cell: Any) -> Place:
    return cell.row - 1, cell.column - 1


def check_size(raw: bytes, path: Path) -> None:
    if not raw.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        heads = [archive.open(member).read(4000) for member in archive.infolist()]
    stated = re.findall(rb'<dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"', b"".join(heads))
    # A stated size counts cells that are only formatted, which calamine never loads.
    areas = (_columns_up_to(letters.decode()) * int(rows) for letters, rows in stated)
    may_be_wide = max(areas, default=0) > CELL_LIMIT
    if size > _BYTES_A_CELL * CELL_LIMIT or (may_be_wide and _largest_area(raw) > CELL_LIMIT):
        raise InputError(
            f"{path} is over the limit of {CELL_LIMIT:,} cells. Remove what you do not need, or "
            "save it as CSV."
        )


def _largest_area(raw: bytes) -> int:
    largest = 0
    for sheet in _opened(raw, data_only=False).worksheets:
        if (sheet.max_row or 0) * (sheet.max_column or 0) > CELL_LIMIT:
            rows = columns = 0
            for cell in _cells(sheet):
                if cell.value is not None:
                    rows, columns = max(rows, cell.row), max(columns, cell.column)
            largest = max(largest, rows * columns)
    return largest


def unread_cells(raw: bytes, sheet: str) -> dict[Place, str] | None:
    """Return the text of each error, formula with no value and percentage. None unless .xlsx."""
    if not raw.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return None
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        if not any(re.search(sign, part) for part in parts for sign in _SIGNS):
            return {}

    found, empty = {}, set()
    for cell in _cells(_opened(raw)[sheet]):
        if cell.data_type == "e":
            found[_place(cell)] = cell.value or "#VALUE!"
        elif cell.value is None:
            if cell.data_type == "n":
                empty.add(_place(cell))
        elif cell.data_type == "n" and _shows_percent(cell.number_format):
            text = f"{100 * cell.value:.15g}"
            # With three decimals it could pass for thousands.
            found[_place(cell)] = text + ("0%" if text[-4:-3] == "." else "%")
    if empty:
        formulas = (one for one in _cells(_opened(raw, False)[sheet]) if one.data_type == "f")
        found |= dict.fromkeys(empty.intersection(map(_place, formulas)), NO_VALUE)
    return found


def _shows_percent(code: str) -> bool:
    """Whether a format scales by 100. A sign in quotes, or after a backslash, is only shown."""
    return "%" in code and "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)


def put(cells: list[str], column: int, text: str) -> None:
    cells += [""] * (column + 1 - len(cells))
    cells[column] = text


class MergedCells:
    """Fills a merged value into its cells, row by row.

    Text goes only downwards. Across, it is a title or a heading over several columns.
    """

    def __init__(self, ranges: Iterable[tuple[Place, Place]]) -> None:
        self._starting = defaultdict(list)
        for (top, left), (bottom, right) in ranges:
            self._starting[top].append((bottom, left, right))
        self._open: list[tuple[int, int, int, str]] = []

    def fill(self, row: int, cells: list[str]) -> None:
        self._open = [one for one in self._open if one[0] >= row]
        for bottom, left, right in self._starting.get(row, ()):
            text = cells[left] if left < len(cells) else ""
            self._open.append((bottom, left, right if looks_like_number(text) else left, text))
        for _, left, right, text in self._open:
            for column in range(left, right + 1):
                put(cells, column, text)
