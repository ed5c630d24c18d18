"""Reading a column of prices from a CSV file, as spreadsheets and data vendors save them."""

import csv
import math
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import pandas as pd

from leverage_abm.errors import InputError, blaming
from leverage_abm.files.text import read_text
from leverage_abm.parameters import normalise

_SIZE_LIMIT = 200_000_000
_HEADER_WITHIN = 50
_TOTALS = {"total", "totals", "subtotal", "grand_total", "sum", "average", "mean"}
_DECORATION = re.compile(r"[\s'’$€£¥]")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def read_prices(path: str | Path, column: str = "price", decimal: str | None = None) -> pd.Series:
    """The prices in `column`, oldest first. `decimal` is "." or ",", and found if None."""
    lines = read_text(Path(path), _SIZE_LIMIT).split("\n")
    with blaming(path):
        try:
            delimiter, header_line, header = _find_header(lines, column)
            place = header.index(normalise(column))
            cells, firsts = {}, []
            for number, row in _rows(lines, delimiter):
                if number <= header_line:
                    continue
                if any(normalise(cell).strip(":") in _TOTALS for cell in row[:place]):
                    warnings.warn(
                        f"Line {number} of {path} is a total, and is left out.", stacklevel=2
                    )
                else:
                    if any(row[len(header) :]):
                        raise InputError(
                            f"line {number} has more cells than the header. If numbers have a "
                            "decimal comma, separate the columns with semicolons."
                        )
                    cells[number] = row[place] if place < len(row) else ""
                    firsts.append(row[0])
        except csv.Error as error:
            raise InputError(f"it is not a CSV file ({error}). Save it as CSV.") from None
        if not cells:
            raise InputError("it has no rows below the header. Is it the right file?")
        prices = _parse_numbers(cells, decimal, delimiter)
    if _newest_first(firsts):
        warnings.warn(f"{path} lists the newest date first, so it is read upwards.", stacklevel=2)
        prices.reverse()
    return pd.Series(prices, name=column)


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not cells[0].startswith("#"):
            yield reader.line_num, cells


def _find_header(lines: list[str], column: str) -> tuple[str, int, list[str]]:
    """The first row that names the column, split by the delimiter that gives it most cells."""
    rows = [
        (delimiter, number, [normalise(cell) for cell in row])
        for delimiter in ";\t,|"
        for number, row in islice(_rows(lines, delimiter), _HEADER_WITHIN)
    ]
    named = [row for row in rows if normalise(column) in row[2]]
    if not named:
        widest = max((row[2] for row in rows), key=len, default=[])
        raise InputError(
            f"no header names a column '{column}' (found: {', '.join(widest)[:200] or 'nothing'}). "
            "Add a header, or name the column with --column."
        )
    found = max(named, key=lambda row: (len(row[2]), -row[1]))
    if found[2].count(normalise(column)) > 1:
        raise InputError(f"two columns are named '{column}'. Rename one.")
    return found


def _parse_numbers(cells: dict[int, str], decimal: str | None, delimiter: str) -> list[float]:
    texts = {line: _DECORATION.sub("", normalize("NFKC", cell)) for line, cell in cells.items()}
    decimal = decimal or _find_decimal_mark(texts, delimiter)
    grouping = "," if decimal == "." else "."
    prices = []
    for line, text in texts.items():
        whole, mark, fraction = text.partition(decimal)
        if _GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        try:
            price = math.nan if grouping in whole else float(whole + "." * len(mark) + fraction)
        except ValueError:
            price = math.nan
        if not 0 < price < math.inf:
            raise InputError(
                f"line {line} has the price {cells[line][:40]!r}, which is not a number above 0 "
                f"with the decimal mark '{decimal}'. Correct it, or remove the row."
            )
        prices.append(price)
    return prices


def _find_decimal_mark(texts: dict[int, str], delimiter: str) -> str:
    doubtful = None
    for line, text in texts.items():
        marks = re.findall("[.,]", text)
        if not marks:
            continue
        if not _GROUPED[marks[-1]].fullmatch(text):
            return marks[-1]
        if len(marks) > 1:
            return "," if marks[-1] == "." else "."
        if marks == [","] or delimiter == ";":
            doubtful = doubtful or line
    if doubtful:
        raise InputError(
            f"line {doubtful} has {texts[doubtful]}, which may have decimals or thousands. "
            "Say which mark is the decimal one with --decimal."
        )
    return "."


def _newest_first(labels: list[str]) -> bool:
    """Whether the first column holds dates that run backwards, however they are read."""
    if not re.search(r"\d[-/. ]\w+[-/., ]+\d", labels[0]):
        return False
    with warnings.catch_warnings(action="ignore"):
        readings = [
            pd.to_datetime(pd.Series(labels), errors="coerce", dayfirst=day_first, utc=True)
            for day_first in (False, True)
        ]
    forwards = any(dates.is_monotonic_increasing for dates in readings)
    return not forwards and any(dates.is_monotonic_decreasing for dates in readings)
