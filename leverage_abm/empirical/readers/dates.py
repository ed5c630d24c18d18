"""Dates as vendors write them. A column is read as a whole, since one cell can be ambiguous."""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.numbers import matches
from leverage_abm.empirical.readers.tables import words

_LANGUAGES = "en de de_AT fr es it pt nl pl sv da nb fi cs sk ro hu tr el ru uk ca"
_FILLERS = {"de", "del", "of", "the", "at", "st", "nd", "rd", "th", "er", "o", "r", "г", "t", "m"}
_FILLERS |= {"年", "月", "日"}
_AFTER_HOUR = re.compile(
    r"(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*[a-z]*\s*(?:([-+])(\d\d?):?(\d\d)?)?"
    r"\s*(\d{4})?",
    re.I,
)
_NAT = np.datetime64("NaT", "us")
_DAY = np.timedelta64(1, "D")

# How the two numbers beside the year are to be read.
_NO_DATE, _MONTH_THEN_DAY, _EITHER, _EITHER_SHORT_YEAR, _SHORT_YEAR_NO_DAY = range(5)
_NOTHING = (0, 0, 0, _NO_DATE)


@cache
def _names() -> tuple[dict[str, int], set[str]]:
    """Month numbers by name, and the names of weekdays, from the Unicode locale data."""
    from babel.dates import get_day_names, get_month_names

    whole: dict[str, set[int]] = defaultdict(set, mrz={3})
    shortened: dict[str, set[int]] = defaultdict(set)
    weekdays = set()
    widths: Any = ("wide", "abbreviated")
    contexts: Any = ("format", "stand-alone")
    for language in _LANGUAGES.split():
        for width in widths:
            weekdays |= set(
                " ".join(map(words, get_day_names(width, locale=language).values())).split()
            )
            for context in contexts:
                for month, name in get_month_names(width, context, language).items():
                    word = words(name).split()[-1]
                    whole[word].add(month)
                    for length in range(3, len(word)):
                        shortened[word[:length]].add(month)
    months = {word: min(found) for word, found in (shortened | whole).items() if len(found) == 1}
    return months, weekdays


def _full_year(year: int) -> int:
    latest = datetime.date.today().year + 1
    return year if year > 99 else latest - (latest - year) % 100


def _split_day(text: str) -> tuple[int, int, int, int]:
    """The year, two more numbers, and how to read those."""
    if len(text) > 60:
        return _NOTHING
    text = text.lower() if text.isascii() else words(text)
    digits = re.findall(r"[0-9]+", text)
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    numbers, lengths = list(map(int, digits)), list(map(len, digits))
    if not numbers or max(lengths) > 4 or 3 in lengths:
        return _NOTHING
    names = [name for name in re.findall(r"[^\W\d_]+", text) if name not in _FILLERS]
    if names in (["q"], ["qtr"], ["quarter"]) and len(numbers) == 2:
        quarter, year = numbers if lengths[0] == 1 else numbers[::-1]
        return _full_year(year), 3 * quarter - 2, 1, _MONTH_THEN_DAY
    if names:
        months, weekdays = _names()
        if any(name not in months and name not in weekdays for name in names):
            return _NOTHING
        found = [months[name] for name in names if name in months]
        if found and len(numbers) == 2:
            day, year = numbers[::-1] if lengths[0] == 4 else numbers
            return _full_year(year), found[-1], day, _MONTH_THEN_DAY
        if found and len(numbers) == 1:
            kind = _MONTH_THEN_DAY if lengths == [4] else _SHORT_YEAR_NO_DAY
            return _full_year(numbers[0]), found[-1], 1, kind
    if len(numbers) == 2 and lengths.count(4) == 1:
        year, month = numbers if lengths[0] == 4 else numbers[::-1]
        return year, month, 1, _MONTH_THEN_DAY
    if len(numbers) == 3 and lengths[0] == 4:
        return numbers[0], numbers[1], numbers[2], _MONTH_THEN_DAY
    if len(numbers) == 3 and lengths[2] > 1:
        kind = _EITHER if lengths[2] == 4 else _EITHER_SHORT_YEAR
        return _full_year(numbers[2]), numbers[0], numbers[1], kind
    return _NOTHING


def _split_hour(text: str) -> tuple[float]:
    """Read the hour from the two letters before a time's first colon."""
    return (float(text.lstrip(" T,_-")) if re.fullmatch("[ T,_0-9-][0-9]", text) else np.nan,)


def _split_rest(text: str) -> tuple[float, float, float]:
    """Read the rest of a time: seconds, 0 for a.m. or 12 for p.m., and the offset from UTC."""
    if not (found := _AFTER_HOUR.fullmatch(text)):
        return np.nan, np.nan, 0
    minutes, seconds, half, sign, offset_hours, offset_minutes, _ = found.groups()
    offset = int(offset_hours or 0) * 3600 + int(offset_minutes or 0) * 60
    return (
        60 * int(minutes) + float((seconds or "0").replace(",", ".")),
        12 * (half.lower() == "p") if half else np.nan,
        -offset if sign == "-" else offset,
    )


def looks_like_date(cell: str) -> bool:
    """Whether text looks like a date. A bare number does not count."""
    if re.fullmatch(r"[-+]?[\d,]*\.?[\d,]*|[\d ]+[.,]\d+|\d{1,3}( \d{3})+|\d{1,3}(\.\d{3})+", cell):
        return False
    day, colon, _ = _year_before_time(cell).partition(":")
    return _split_day(day[:-2].rstrip(" T,_-") if colon else day)[3] != _NO_DATE


_YEAR_LAST = r"^(.*?) (\d\d?:\d\d.*) (\d{4})$"  # as in Thu Mar 4 16:00:00 2021


def _year_before_time(cell: str) -> str:
    return re.sub(_YEAR_LAST, r"\1 \3 \2", cell)


def _each(cells: pa.Array, split: Callable[[str], Any], width: int, kind: type) -> np.ndarray:
    """Apply `split` to each distinct cell once, and return a row for each of its results."""
    encoded = cells.dictionary_encode()
    distinct = encoded.dictionary
    texts = (
        t for at in range(0, len(distinct), 10_000) for t in distinct[at : at + 10_000].to_pylist()
    )
    results = np.fromiter(map(split, texts), np.dtype((kind, width)), len(distinct))
    return results[encoded.indices.to_numpy()].T


def _compose(year: Any, month: Any, day: Any) -> np.ndarray:
    months = (np.asarray(year, np.int64) - 1970) * 12 + (month - 1)
    first = months.astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1) * _DAY
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == first) & (year > 0)
    return np.where(valid, dates.astype("datetime64[us]"), _NAT)


def _split_cells(cells: pa.Array) -> tuple[np.ndarray, ...]:
    """What `_split_day` gives, the seconds since midnight, and the offset from UTC."""
    if matches(cells, r":.* \d{4}$").any():
        cells = pc.replace_substring_regex(cells, _YEAR_LAST, r"\1 \3 \2")
    timed = pc.if_else(
        pc.match_substring(cells, ":"), cells, pc.binary_join_element_wise(cells, " 0:00", "")
    )
    halves = pc.split_pattern(timed, ":", max_splits=1)
    day_and_hour = pc.list_element(halves, 0)
    day = pc.utf8_rtrim(pc.utf8_slice_codeunits(day_and_hour, 0, -2), " T,_-")
    year, first, second, kind = _each(day, _split_day, 4, np.int16)
    [hour] = _each(pc.utf8_slice_codeunits(day_and_hour, -2), _split_hour, 1, np.float32)
    seconds, half, offset = _each(pc.list_element(halves, 1), _split_rest, 3, float)
    seconds = seconds + 3600.0 * np.where(np.isnan(half), hour, hour % 12 + half)
    year = np.where(np.isnan(seconds), 0, year)
    return year, first, second, kind, np.nan_to_num(seconds), offset.astype(np.int32)


def read_dates(cells: pa.Array) -> dict[bool | None, np.ndarray]:
    """The readings of dates written as text: under None, or under True and False for day first.

    A cell that is no date is NaT. Times within days that differ in their offsets are put in UTC.
    """
    simple = pc.match_substring_regex(
        cells, r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?$"
    )
    if not matches(pc.filter(cells, pc.invert(simple)), r"\d").any():
        try:
            stamps = pc.cast(pc.if_else(simple, cells, None), pa.timestamp("us"))
            return {None: stamps.to_numpy(zero_copy_only=False)}
        except pa.ArrowInvalid:
            pass  # some day does not exist, and the slower way finds it

    pieces = [_split_cells(cells[at : at + 100_000]) for at in range(0, len(cells), 100_000)]
    year, first, second, kind, seconds, offset = map(np.concatenate, zip(*pieces, strict=True))
    del pieces

    def with_time(days: np.ndarray) -> np.ndarray:
        known = days[~np.isnat(days)]
        within_days = len(np.unique(known)) < len(known) / 2
        clock = seconds - offset if within_days and offset.min() != offset.max() else seconds
        return days + np.rint(clock * 1e6).astype("timedelta64[us]")

    short = np.flatnonzero(kind == _SHORT_YEAR_NO_DAY)
    if (
        len(short) > 2
        and len(set(first[short])) < min(len(short), 12) / 2
        and (np.abs(np.diff(year[short])) == 1).mean() > 0.5
    ):
        raise InputError(
            f"dates like {cells[int(short[0])]} may lack their year. Write it in full."
        )
    either = (kind == _EITHER) | (kind == _EITHER_SHORT_YEAR)
    month_first = _compose(year, first, second)
    if not either.any():
        return {None: with_time(month_first)}
    readings = {
        False: month_first,
        True: np.where(either, _compose(year, second, first), month_first),
    }
    if (kind[either] == _EITHER_SHORT_YEAR).all():
        _check_year_is_last(cells, readings, _compose(2000 + first, second, year % 100), either)
    return {day_first: with_time(days) for day_first, days in readings.items()}


def _check_year_is_last(
    cells: pa.Array, readings: dict[bool, np.ndarray], year_first: np.ndarray, rows: np.ndarray
) -> None:
    def span(dates: np.ndarray) -> float:
        return np.inf if np.isnat(dates[rows]).any() else np.ptp(dates[rows]) / _DAY

    if 10 * span(year_first) < min(map(span, readings.values())):
        example = cells[int(rows.argmax())]
        raise InputError(
            f"in {example} the year may come first or last. Write it with four digits."
        )


def read_numbers_as_dates(cells: pa.Array, years_too: bool) -> np.ndarray | None:
    """20210304, 202103, epoch times and Excel's serials; with `years_too`, 1881 and 1881.01."""
    cells = pc.replace_substring(cells, ",", ".")
    is_number = pc.match_substring_regex(cells, r"^-?\d+(\.\d*)?([eE]\+?\d+)?$")
    values = pc.cast(pc.if_else(is_number, cells, "nan"), pa.float64()).to_numpy()
    known = np.isfinite(values) & (np.abs(values) < 9e18)
    if not known.any():
        return None
    typical, values = np.median(np.abs(values[known])), np.where(known, values, 0)
    whole = np.floor(values).astype(np.int64)

    def most(dates: np.ndarray) -> bool:
        return (~np.isnat(dates[known])).mean() > 0.9

    def after(start: str, seconds: np.ndarray) -> np.ndarray:
        return np.datetime64(start, "us") + np.rint(seconds * 1e3).astype("timedelta64[ms]")

    dates = None
    if 1000 <= typical <= 2200 and years_too:
        dates = _read_years(cells, whole, values - whole)
    elif (periods := _read_years_and_periods(whole[known])) is not None:
        dates = np.full(len(whole), _NAT)
        dates[known] = periods
    elif 2200 < typical < 80_000:
        dates = after("1899-12-30", np.rint(values * 86_400))
    elif 100_000 < typical < 220_100:
        dates = _compose(whole // 100, whole % 100, 1)
    elif 1e7 < typical < 2.2e7:
        dates = _compose(whole // 10_000, whole // 100 % 100, whole % 100)
    elif 1.8e11 < typical < 2.2e11 or 1.8e13 < typical < 2.2e13:
        day, clock = np.divmod(whole * (100 if typical < 1e12 else 1), 1_000_000)
        seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
        dates = _compose(day // 10_000, day // 100 % 100, day % 100) + seconds.astype(
            "timedelta64[s]"
        )
    if (dates is None or not most(dates)) and typical >= 1e8:
        unit = next(unit for unit in (1, 1e3, 1e6, 1e9) if typical < 1e10 * unit)
        dates = after("1970-01-01", values / unit)
    return np.where(known, dates, _NAT) if dates is not None and most(dates) else None


def _read_years_and_periods(numbers: np.ndarray) -> np.ndarray | None:
    """19711 as the first quarter or month of 1971, if the whole column runs so and not as days."""
    is_short = numbers < 100_000
    years, periods = np.divmod(numbers, np.where(is_short, 10, 100))
    if not (is_short.any() and ((years >= 1700) & (years <= 2200) & (periods >= 1)).all()):
        return None
    a_year = 4 if periods.max() <= 4 else 12
    steps = np.abs(np.diff(years * a_year + periods))
    if len(set(years)) < 2 or np.mean(steps == 1) < 0.9 or (a_year == 12 and is_short.all()):
        return None
    return _compose(years, (periods - 1) * (12 // a_year) + 1, 1)


def _read_years(cells: pa.Array, years: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    hundredths = np.rint(fractions * 100).astype(int)
    written = pc.replace_substring_regex(cells, r"^\d{4}\.(\d\d?)$|^.*$", r"0\1")
    after_point = pc.cast(pc.if_else(pc.equal(written, ""), "0", written), pa.int64()).to_numpy()
    dated = years > 0
    # 1881.1 is October where 1881.01 is January, and January where 1881.2 is February.
    for months in (
        np.where(np.abs(fractions * 100 - hundredths) < 1e-6, hundredths, 0),
        after_point,
    ):
        if ((months >= 1) & (months <= 12))[dated].all():
            return _compose(years, months, 1)
    if len(np.unique(np.floor(12 * (years + fractions) + 0.1)[dated])) == dated.sum():
        return _compose(years, np.minimum(np.floor(12 * fractions + 0.1).astype(int) + 1, 12), 1)
    return _compose(years, np.ones_like(years), 1) + np.floor(fractions * 365.25).astype(int) * _DAY


def settle_day_and_month(
    readings: dict[bool | None, np.ndarray], day_first: bool | None
) -> list[np.ndarray]:
    """The one reading that fits, or both if the whole column leaves it open."""
    if None in readings or day_first is not None:
        return [readings[None if None in readings else day_first]]
    fewest = min(np.isnat(dates).sum() for dates in readings.values())
    fitting = [dates for dates in readings.values() if np.isnat(dates).sum() == fewest]
    if len(fitting) == 1 or np.array_equal(fitting[0], fitting[1], equal_nan=True):
        return fitting[:1]

    def is_even(dates: np.ndarray) -> bool:
        steps = np.diff(np.unique(dates[~np.isnat(dates)])) / _DAY
        return len(steps) > 12 and steps.max() <= 1.5 * steps.min()

    # The first of each month, read the wrong way, is twelve days in January of each year.
    even = [dates for dates in fitting if is_even(dates)]
    return even if len(even) == 1 else fitting
