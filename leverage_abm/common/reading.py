"""The record of how a table was read. Each reader fills one, and each result keeps them."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from leverage_abm.common.cautions import InputWarning
from leverage_abm.common.errors import blaming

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


class Entries(list[dict[str, Any]]):
    """The banks or markets of a table, with the record of their `reading`."""

    reading: Reading


_current: ContextVar[Reading] = ContextVar("current reading")
_collected: ContextVar[list[Reading] | None] = ContextVar("collected readings", default=None)


def source_name(source: Any, what: str, sheet: str = "", folder_too: bool = True) -> str:
    if isinstance(source, pd.Series) and "reading" in source.attrs:
        return str(source.attrs["reading"]["source"])
    if not isinstance(source, str | Path):
        return f"The {type(source).__name__} of {what}"
    return f"{source if folder_too else Path(source).name}" + f", sheet '{sheet}'" * bool(sheet)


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
    token = _current.set(record)
    try:
        with blaming(source_name(source, what, sheet)):
            yield record
    finally:
        _current.reset(token)
    if isinstance(source, pd.Series) and "reading" in source.attrs:
        # It is read a second time, and the record of its file says more.
        first = source.attrs["reading"]
        record.update({**first, "doubts": first["doubts"] | record["doubts"]})  # type: ignore[typeddict-item]
    if (collected := _collected.get()) is not None:
        collected.append(record)


def doubt(text: str, weight: int = USUAL) -> None:
    """Record a doubt about the table that is being read, and warn of it."""
    record = _current.get()
    record["doubts"][text] = weight
    warnings.warn(f"{record['source']}: {text}", InputWarning, stacklevel=2)


@contextmanager
def collecting(*given: Any) -> Iterator[list[Reading]]:
    """Collect the records of the tables among `given`, and of those that are read within."""
    collected = list(_records_in(given))
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
    collected[:] = {repr({**one, "doubts": None}): one for one in collected}.values()


def _records_in(values: Iterable[Any]) -> Iterator[Reading]:
    for value in values:
        if isinstance(value, Entries):
            yield value.reading
        elif isinstance(value, pd.Series | pd.DataFrame) and "reading" in value.attrs:
            yield value.attrs["reading"]
        elif isinstance(value, Mapping):
            yield from _records_in(value.values())
        elif isinstance(value, list | tuple):
            yield from _records_in(value)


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
