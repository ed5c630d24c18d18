"""What calamine leaves out of a workbook: errors, unworked formulas, percent formats and merges."""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.numbers import looks_like_number

CELL_LIMIT = 10_000_000  # of a worksheet, which is held whole
NO_VALUE = "#FORMULA"  # stands for a formula whose value the file does not hold

Place = tuple[int, int]  # a row and a column, from 0

_BYTES_A_CELL = 50
_CELL = re.compile(rb"<(?:\w+:)?c ([^<>]*[^/<>])>(.*?)</(?:\w+:)?c>", re.S)
_ADDRESS = re.compile(rb'\br="([A-Z]+)(\d+)"')
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)(?: [^<>]*)?>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def column_letters(column: int) -> str:
    """A for 0, and AA for 26."""
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def _place(letters: bytes, digits: bytes) -> Place:
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(digits) - 1, column - 1


def _cells(xml: bytes) -> Iterator[tuple[Place, bytes, bytes]]:
    """The place, attributes and content of each cell that is more than formatted."""
    for cell in _CELL.finditer(xml):
        if cell[2] and (address := _ADDRESS.search(cell[1])):
            yield _place(*address.groups()), cell[1], cell[2]


def check_size(raw: bytes, path: Path) -> None:
    if not raw.startswith(b"PK"):
        return
    too_large = InputError(
        f"{path} is over the limit of {CELL_LIMIT:,} cells. Remove what you do not need, or save "
        "it as CSV."
    )
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _BYTES_A_CELL * CELL_LIMIT:
            raise too_large
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"', member.read(4000))
            # The stated size counts cells that are only formatted, which are never loaded.
            if corner and _area(_place(*corner.groups())) > CELL_LIMIT:
                rows = columns = 0
                for (row, column), _, _ in _cells(archive.read(name)):
                    rows, columns = max(rows, row), max(columns, column)
                if _area((rows, columns)) > CELL_LIMIT:
                    raise too_large


def _area(corner: Place) -> int:
    return (corner[0] + 1) * (corner[1] + 1)


def unread_cells(raw: bytes, sheet: str) -> dict[Place, str] | None:
    """Return the text of each error, formula with no value and percentage. None unless .xlsx."""
    xml = _sheet_xml(raw, sheet)
    if xml is None:
        return None
    found, percent_styles = {}, _percent_styles(raw)
    if b't="e"' in xml or _FORMULA.search(xml) or percent_styles:
        for place, attributes, content in _cells(xml):
            value = _VALUE.search(content)
            if b't="e"' in attributes:
                found[place] = value[1].decode(errors="replace") if value else "#VALUE!"
            elif _FORMULA.search(content) and not value and b't="str"' not in attributes:
                found[place] = NO_VALUE
            elif value and not re.search(rb'\bt="[^n]', attributes):
                style = re.search(rb'\bs="(\d+)"', attributes)
                if (int(style[1]) if style else 0) in percent_styles:
                    found[place] = f"{100 * float(value[1]):.15g}%"
                    if re.search(r"\.\d{3}%", found[place]):  # it must not pass for thousands
                        found[place] = found[place].replace("%", "0%")
    return found


def _percent_styles(raw: bytes) -> set[int]:
    """Return the numbers of the cell styles that show a number as a percentage."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/styles.xml" not in archive.namelist():
            return set()
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {"9": "%", "10": "%"}  # the built-in formats
    for one in styles.iterfind("{*}numFmts/{*}numFmt"):
        # A sign in quotes, or after a backslash, is only shown, and scales nothing.
        codes[one.get("numFmtId", "")] = re.sub(r'"[^"]*"|[\\_*].', "", one.get("formatCode", ""))
    cells = styles.iterfind("{*}cellXfs/{*}xf")
    return {at for at, one in enumerate(cells) if "%" in codes.get(one.get("numFmtId", ""), "")}


def _sheet_xml(raw: bytes, sheet: str) -> bytes | None:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            attributes = {one.get("name"): one.attrib for one in sheets}[sheet]
            [link] = [value for key, value in attributes.items() if key.endswith("}id")]
            target = {one.get("Id"): one.attrib["Target"] for one in links}[link]
            return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))
    except (zipfile.BadZipFile, KeyError, ValueError):
        return None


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
