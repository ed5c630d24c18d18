"""Numbers as people write them: either decimal mark, groups of thousands, and currency signs."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leverage_abm.common.errors import InputError

_CURRENCIES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|SEK|NOK|DKK|PLN|CZK|HUF|BRL|INR|US|R|zł|kr\\.?|Kč|Ft"
_DECORATION = f"""[\\s\u2009\u202f'’$€£¥₹₽₺="]|^(?:{_CURRENCIES})|(?:{_CURRENCIES}|bps?)$"""
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_ANY_NUMBER = rf"[-+(]?(?:\d[\d.,]*|[.,]\d+){_EXPONENT}[%)-]?"
_GAP = (
    r"(?i)^(?:[-–—.:?*]*|#?n\.?/?[adv]\.?|#n/a.*|nan|nat|null|none|nil|missing|holiday|closed|\\N)$"
)


def _grouped(mark: str) -> str:
    return rf"[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}"  # in India, pairs come first


def _pattern(decimal: str) -> str:
    whole = rf"(?:\d+|{_grouped(',' if decimal == '.' else '.')})"
    return rf"^[-+]?(?:{whole}(?:\{decimal}\d*)?|\{decimal}\d+){_EXPONENT}$"


def is_gap(cell: str) -> bool:
    return bool(re.match(_GAP, cell))


def looks_like_number(cell: str) -> bool:
    bare = re.sub(_DECORATION, "", cell).replace("−", "-")
    return bool(re.fullmatch(_ANY_NUMBER, bare))


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def gaps(cells: pa.Array) -> np.ndarray:
    return matches(cells, _GAP)


def undecorated(cells: pa.Array) -> pa.Array:
    if not matches(cells, r"[^\d.,-]").any():
        return cells
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.replace_substring_regex(cells, _DECORATION, "")
    return pc.replace_substring_regex(cells, r"^\((.*)\)$|^(\d.*)-$", r"-\1\2")


def to_floats(cells: pa.Array, decimal: str) -> np.ndarray:
    """The values of `undecorated` cells, and NaN for one that is no number with this mark."""
    valid = pc.match_substring_regex(cells, _pattern(decimal))
    bare = pc.replace_substring(pc.if_else(valid, cells, "nan"), "," if decimal == "." else ".", "")
    return pc.cast(pc.replace_substring(bare, ",", "."), pa.float64()).to_numpy()


def find_decimal_mark(
    cells: pa.Array,
    others: Iterable[str],
    point_is_decimal: Callable[[str], bool],
    place_of: Callable[[int], str],
    option: str = '--decimal ".", or decimal = "." in a file or in Python',
) -> str:
    """The mark that these `undecorated` cells show, or else the file's `others`, or else ask."""
    if mark := _shown_by(cells):
        return mark
    doubtful = np.flatnonzero(matches(cells, "[.,]") & matches(cells, _pattern(".")))
    if not len(doubtful):
        return "."
    rest = pa.array([re.sub(r"[KMB%]$", "", cell) for cell in others], pa.string())
    if mark := _shown_by(undecorated(rest)):
        return mark
    example = cells[int(doubtful[0])].as_py()
    if "." in example and point_is_decimal(example):
        return "."
    raise InputError(
        f"{place_of(int(doubtful[0]))} has {example}, which may have decimals or thousands. Say "
        f"which mark is the decimal one, with {option}."
    )


def _shown_by(cells: pa.Array) -> str | None:
    with_point, with_comma = (matches(cells, _pattern(mark)) for mark in ".,")
    points, commas = (with_point & ~with_comma).sum(), (with_comma & ~with_point).sum()
    return None if not (points or commas) else "." if points >= commas else ","
