"""The record of how a table was read. Each reader fills one, and each result keeps them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from leverage_abm.common.errors import InputWarning, blaming

GRAVE, USUAL, SLIGHT = range(3)  # a doubt's weight, which decides its place among the notes


class Reading(TypedDict):
    """Plain values, so that JSON and a Series' `attrs` can hold them."""

    what: str  # such as "banks" or "prices"
    source: str  # the file's name, and the sheet's
    rows: int
    used: list[str]  # the columns
    left_out: list[str]
    units: str
    dates: list[str]  # the first and the last, if there are any
    doubts: dict[str, int]  # each with its weight


def source_name(source: Any, what: str, sheet: str = "", folder_too: bool = True) -> str:
    if isinstance(source, pd.Series) and "reading" in source.attrs:
        return str(source.attrs["reading"]["source"])
    if not isinstance(source, str | Path):
        return f"The {type(source).__name__} of {what}"
    return f"{source if folder_too else Path(source).name}" + (
        f", sheet '{sheet}'" if sheet else ""
    )


@contextmanager
def recording(what: str, source: Any, sheet: str = "") -> Iterator[Reading]:
    """Open the record of one table. An error within names the table."""
    record = Reading(
        what=what,
        source=source_name(source, what, sheet, folder_too=False),
        rows=0,
        used=[],
        left_out=[],
        units="",
        dates=[],
        doubts={},
    )
    with blaming(source_name(source, what, sheet)):
        yield record
    if isinstance(source, pd.Series) and "reading" in source.attrs:
        # It is read a second time, and the record of its file says more.
        first = source.attrs["reading"]
        record.update({**first, "doubts": first["doubts"] | record["doubts"]})  # type: ignore[typeddict-item]


def doubt(record: Reading, text: str, weight: int = USUAL) -> None:
    """Record a doubt about a table, and warn of it."""
    record["doubts"][text] = weight
    warnings.warn(f"{record['source']}: {text}", InputWarning, stacklevel=2)


def distinct(readings: Iterable[Reading]) -> list[Reading]:
    """Return each record once, since a table may be read for several models."""
    return list({repr(one): one for one in readings}.values())


def with_doubts(notes: Iterable[str], readings: Iterable[Reading]) -> list[str]:
    """Return the notes with the readers' doubts before them, and the slight ones after."""
    by_weight: dict[int, list[str]] = {GRAVE: [], USUAL: [], SLIGHT: []}
    for record in readings:
        for text, weight in record["doubts"].items():
            by_weight[weight].append(f"{record['source']}: {text}")
    return list(dict.fromkeys([*by_weight[GRAVE], *by_weight[USUAL], *notes, *by_weight[SLIGHT]]))


def in_words(record: Reading) -> str:
    """Return all that a record holds but its doubts, as sentences."""
    period = ", from {} to {}".format(*record["dates"]) if record["dates"] else ""
    parts = {
        record["source"]: f"{record['rows']:,} {'row' if record['rows'] == 1 else 'rows'}{period}",
        "Columns used": ", ".join(record["used"]),
        "Left out": ", ".join(record["left_out"]),
        "Units": record["units"],
    }
    return " ".join(f"{name}: {text}." for name, text in parts.items() if text)
