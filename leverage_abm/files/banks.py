"""A list of banks from a table: a row for each bank, and a column for each value of its own."""

import math
import os
import re
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from leverage_abm.files import numbers
from leverage_abm.files.tables import Row, Table, cell_text, is_total, read_tables
from leverage_abm.parameters import AGENTS, Parameter, choose, normalise, parameters_of
from leverage_abm.parameters.names import nearest
from leverage_abm.parameters.validation import (
    check_names,
    classes_in,
    entry_parameters,
    spellings_of,
)
from leverage_abm.support.errors import InputError, blaming

Entry = dict[str, Any]

_MOST_BANKS = int(parameters_of(AGENTS)["n_banks"].at_most or 0)
_PLAIN_HEADERS = {"equity": "initial_equity", "leverage": "initial_leverage"}
_PLAIN_HEADERS |= dict.fromkeys(("bank", "bank_name", "institution"), "name")
_BLANKS = ("", "-", "–", "—")
_FOOTNOTE = re.compile(r"[#*†]\s|(sources?|notes?|quelle)\s*:", re.I)


def read_banks(
    source: str | Path | pd.DataFrame,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    bank_class: type | None = None,
) -> list[Entry]:
    """The banks in a CSV file, a workbook or a DataFrame, as a list for `banks=`.

    The header names each column: `name`, `stocks`, or a parameter that one bank may have. A blank
    cell takes the model's value.

    Args:
        decimal: "." or ",", where the file leaves its decimal mark in doubt.
        sheet: the workbook's sheet, if several hold banks.
        bank_class: a class of yours, whose own parameters may then be columns too.
    """
    decimal = decimal and choose(decimal, (".", ","), "decimal mark")
    if isinstance(source, pd.DataFrame):
        with blaming("The DataFrame of banks"):
            return _from_frame(source, decimal, bank_class)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read_banks takes a path or a DataFrame, not {reprlib.repr(source)}.")
    path, known = Path(source), entry_parameters(classes_in([bank_class]))
    tables = {name: table for name, table in read_tables(path, sheet) if table.head}
    with blaming(path):
        if not tables:
            raise InputError("it is empty. Give a header, and a row for each bank.")
        fitting = [name for name, table in tables.items() if _header_of(table, known)]
        if len(fitting) > 1:
            raise InputError(
                f"the sheets {', '.join(fitting)} all hold banks. Keep one, or name it with "
                "read_banks(..., sheet=...)."
            )
        return _from_table(tables[(fitting or list(tables))[0]], known, decimal)


def with_banks_read(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """`parameters`, with a list in place of a DataFrame or a file of banks."""
    by_name = {normalise(key): key for key in parameters}
    key, own = by_name.get("banks", ""), parameters.get(by_name.get("bank_class", ""))
    if isinstance(parameters.get(key), pd.DataFrame) or names_a_file(parameters.get(key)):
        return {**parameters, key: read_banks(parameters[key], bank_class=own)}
    return dict(parameters)


def names_a_file(banks: Any) -> bool:
    if isinstance(banks, str):
        return not banks.lstrip().startswith("[") and normalise(banks) != "none"
    return isinstance(banks, os.PathLike)


def _key(header: Any) -> str:
    return re.sub("_+", "_", normalise(" ".join(str(header).split())))


def _headers(known: Mapping[str, Parameter]) -> dict[str, str]:
    return _PLAIN_HEADERS | spellings_of(known)


def _header_of(table: Table, known: Mapping[str, Parameter]) -> Row | None:
    """The first row with a known column that is no title. A title is narrower than the table."""
    headers, widest = _headers(known), max(sum(map(bool, row.cells)) for row in table.head)
    for row in table.head:
        if sum(map(bool, row.cells)) > widest / 2 and headers.keys() & map(_key, row.cells):
            return row
    return None


def _from_table(table: Table, known: Mapping[str, Parameter], decimal: str | None) -> list[Entry]:
    header = _header_of(table, known) or max(table.head, key=lambda row: sum(map(bool, row.cells)))
    below = (row for row in table.rows() if row.line > header.line)
    rows = {
        f"{table.row_word.title()} {line}": cells for line, cells in islice(below, _MOST_BANKS + 1)
    }
    for row in table.head[: table.head.index(header)]:
        if sum(map(numbers.looks_like_number, row.cells)) > 1:
            raise InputError(
                f"{table.row_word} {row.line} has numbers above the header. Remove it."
            )
    banks = _entries(header.cells, rows, known, decimal, table)
    doubtful = [bank["name"] for bank in banks if not str(bank.get("name", "")).isascii()]
    if doubtful and table.code_page_guessed:
        warnings.warn(
            f"The file is not in UTF-8. If {doubtful[0]!r} is misspelt, save it as CSV UTF-8.",
            stacklevel=3,
        )
    return banks


def _from_frame(frame: pd.DataFrame, decimal: str | None, bank_class: type | None) -> list[Entry]:
    def cell(value: Any) -> Any:
        if isinstance(value, type):
            return value
        if isinstance(value, list | tuple | np.ndarray | range):
            return " ".join(map(str, value))
        return "" if pd.isna(value) else cell_text(value).strip()

    header, index = list(map(str, frame.columns)), frame.index
    cells = [list(map(cell, row)) for row in frame.head(_MOST_BANKS + 1).astype(object).to_numpy()]
    known = entry_parameters(classes_in([bank_class, cells]))
    names = {_headers(known).get(_key(one)) for one in header}
    is_named = _headers(known).get(_key(index.name)) == "name" or index.inferred_type == "string"
    if is_named and "name" not in names:
        header, cells = (
            ["name", *header],
            [[cell(n), *row] for n, row in zip(index, cells, strict=False)],
        )
    rows = {f"Row {at + 1} (index {index[at]})": row for at, row in enumerate(cells)}
    return _entries(header, rows, known, decimal, None)


def _columns(
    header: Sequence[str], rows: Mapping[str, list[Any]], known: Mapping[str, Parameter]
) -> dict[str, int]:
    """The place of each value's column."""
    headers, found = _headers(known), dict[str, int]()
    for place in range(max([len(header), *map(len, rows.values())])):
        title = header[place] if place < len(header) else ""
        filled = {at: row[place] for at, row in rows.items() if place < len(row) and row[place]}
        name = headers.get(_key(title))
        if not title or title == "Unnamed: 0":
            if not filled or (place == 0 and all(map(str.isdecimal, filled.values()))):
                continue  # nothing, or the row numbers that pandas writes
            if place or "name" in map(headers.get, map(_key, header)):
                raise InputError(
                    f"{next(iter(filled))} has a cell under no header. Give its column a name, or "
                    "put quotes around a cell that has a comma."
                )
            name = "name"
        if name is None:
            raise _unknown_column(title, headers)
        if found.setdefault(name, place) != place:
            raise InputError(
                f"the columns {header[found[name]]!r} and {title!r} both give {name}. Keep one."
            )
    return found


def _unknown_column(title: str, headers: Mapping[str, str]) -> InputError:
    if _key(title) in spellings_of(parameters_of(AGENTS)):
        return InputError(f"{title} is the same for all banks. Set it for the whole model.")
    guess = nearest(_key(title), headers)
    hint = f"Did you mean '{headers[guess]}'? " if guess else ""
    allowed = ", ".join(
        name for name in dict.fromkeys([*headers.values()][::-1]) if name != "bank_class"
    )
    return InputError(
        f"Unknown column {reprlib.repr(title)}. {hint}Remove it, or use one of: {allowed}."
    )


def _entries(
    header: Sequence[str],
    rows: dict[str, list[Any]],
    known: Mapping[str, Parameter],
    decimal: str | None,
    table: Table | None,
) -> list[Entry]:
    if len(rows) > _MOST_BANKS:
        raise InputError(f"it is over the limit of {_MOST_BANKS:,} banks. Keep fewer.")
    for at in [at for at, row in rows.items() if _is_footnote(row)]:
        warnings.warn(
            f"{at} is a note and no bank, and is left out: {rows.pop(at)[0]!r}", stacklevel=1
        )
    columns = _columns(header, rows, known)
    banks = {
        at: {
            name: row[place]
            for name, place in columns.items()
            if place < len(row) and row[place] not in _BLANKS
        }
        for at, row in rows.items()
    }
    for at in [at for at, bank in banks.items() if is_total(bank.get("name", ""))]:
        warnings.warn(f"{at} is no bank, and is left out: {banks.pop(at)['name']!r}", stacklevel=1)
    _doubt_bare_rows(banks)
    if not banks:
        raise InputError("it has a header and no banks. Add a row for each.")
    _read_numbers(banks, known, decimal, table)
    for at, bank in banks.items():
        with blaming(at + f" ({bank['name'][:40]})" if "name" in bank else at):
            bank |= {n: _checked(known[n], value) for n, value in bank.items() if n != "name"}
            if bank.get("risk_floor") and bank.get("max_leverage"):
                raise InputError("max_leverage and risk_floor both set σ₀. Leave one blank.")
    check_names(list(banks.values()), list(banks).__getitem__)
    return list(banks.values())


def _doubt_bare_rows(banks: dict[str, Entry]) -> None:
    """A rule, a row of units or a note must not pass for a bank without a word."""
    if any("name" in bank for bank in banks.values()):
        for at, bank in list(banks.items()):
            if bank.keys() <= {"name"} and not any(map(str.isalnum, bank.get("name", ""))):
                del banks[at]
                warnings.warn(f"{at} has no name and no value, and is left out.", stacklevel=1)
    bare = [at for at, bank in banks.items() if bank.keys() <= {"name"}]
    if 0 < len(bare) < len(banks):
        warnings.warn(
            f"{bare[0]} has no value{f', like {len(bare) - 1:,} more' * (len(bare) > 1)}, so it is "
            "a bank with the model's values. If it is a note, remove it.",
            stacklevel=1,
        )


def _is_footnote(row: list[Any]) -> bool:
    return isinstance(row[0], str) and bool(_FOOTNOTE.match(row[0])) and not any(row[1:])


def _read_numbers(
    banks: Mapping[str, Entry],
    known: Mapping[str, Parameter],
    decimal: str | None,
    table: Table | None,
) -> None:
    """Turn numbers into floats. Any other cell stays text, for its parameter to judge."""
    places = [(at, n) for at, bank in banks.items() for n in bank if known[n].kind in (float, int)]
    texts = [str(banks[at][name]) for at, name in places]
    cells = numbers.undecorated(pa.array([text.removesuffix("%") for text in texts], pa.string()))
    point_is_decimal = table.point_is_decimal if table else lambda cell: True
    mark = decimal or numbers.find_decimal_mark(
        cells, (), point_is_decimal, lambda at: places[at][0]
    )
    for (at, name), text, value in zip(
        places, texts, numbers.to_floats(cells, mark).tolist(), strict=True
    ):
        if not math.isnan(value):
            banks[at][name] = value / 100 if text.endswith("%") else value
        elif numbers.looks_like_number(text):
            raise InputError(
                f"{at}: {name} is {reprlib.repr(text)}, but the other numbers have the decimal "
                f"mark '{mark}'. Write them all alike."
            )


def _checked(parameter: Parameter, value: Any) -> Any:
    if parameter.name != "stocks":
        value = parameter.check(value)
        return None if value == math.inf else value
    if not re.fullmatch(r"\[?\s*\d{1,4}([\s,;|]+\d{1,4})*\s*\]?", value):
        raise InputError(f"stocks must list positions from 0, like 0 2, not {reprlib.repr(value)}.")
    return [int(stock) for stock in re.findall(r"\d+", value)]
