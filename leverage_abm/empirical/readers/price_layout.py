"""Finding the header of a price file, and which columns hold its dates and its prices."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import nearest, normalise
from leverage_abm.empirical.readers.dates import looks_like_date, read_numbers_as_dates
from leverage_abm.empirical.readers.numbers import is_gap, looks_like_number
from leverage_abm.empirical.readers.tables import Row, Table, words


def _any_of(labels: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{labels})\b")


# Each is matched against a label's `words`.
_DATE = _any_of(
    "dates?|datum|data|fecha|dato|tarih|дата|datetime|timestamp|time|zeit|period|periode|unix|epoch"
    "|[a-z]*date|caldt|(dt)?yyyy(mm|mmdd|m|q)"
)
_YEAR = _any_of("year|yr|jahr|annee|an|ano|anno|jaar|rok")
_MONTH = _any_of("month|mon|mo|monat|mois|mes|mese|maand|miesiac")
_QUARTER = _any_of("quarter|qtr|quartal|trimestre")
_DAY = _any_of("day|tag|jour|dia|giorno|dag|dzien")
_CLOCK = _any_of("time|zeit|uhrzeit|heure|hora|ora|czas")
_TICKER = _any_of("tickers?|symbols?|isin|ric|permno|security|instrument|stock|code|name|series")
_PRICES = (
    _any_of("price"),
    _any_of("adj(usted)? ?close|close adj(usted)?|adjusted"),
    _any_of(
        "close|closing|last|px last|settle(ment)?|schluss(kurs)?|zuletzt|cloture|dernier|cierre"
        "|ultimo|chiusura|fechamento|zamkniecie|ostatnio|slot(koers)?|laatste|kapanis"
    ),
    _any_of(
        "price|prc|preis|kurs|prix|cours|precio|prezzo|preco|koers|cena|nav|obs value|value|level"
    ),
)
_NO_PRICE = _any_of(
    "open|high|low|vol|volume|volumen|wolumen|turnover|dividends?|splits|change|chg|returns?|cap"
    "|time|prev|previous|shares|step|id|row|no|nr|unnamed"
)
_COUNTER = _any_of("step|id|index|row|no|nr|n|t|obs|tick|unnamed")
_PICK_ONE = (
    'Pick one by its title or number, with --column, or column = "..." in a file or in Python.'
)
_KNOWN = (_DATE, _YEAR, _MONTH, _NO_PRICE, *_PRICES)


@dataclass(frozen=True)
class Layout:
    """Where a price table has its header, dates and prices, by the columns' positions.

    Attributes:
        below: the line of the header.
        prices: the columns of prices, by the names that they are to have.
        date: the columns that together spell a date, each with the text to put before it.
        date_kind: "text", "number" or "none".
        groups: the columns that may name a ticker.
        upper: the rows above the numbers, but for the header.
    """

    below: int
    labels: list[str]
    prices: dict[str, int]
    date: list[tuple[int, str]]
    date_kind: str
    clock: int | None
    groups: list[int]
    sample: list[Row]
    upper: list[Row]

    @property
    def date_places(self) -> set[int]:
        return {at for at, _ in self.date} | ({self.clock} if self.clock is not None else set())

    def text_above(self, place: int) -> str:
        """Return the table's titles, and what other rows of the header say of this column."""
        filled = ([cell for cell in row.cells if cell] for row in self.upper)
        return " ".join(
            cells[0] if len(cells) == 1 else row.cell(place)
            for row, cells in zip(self.upper, filled, strict=True)
        )

    def names_tickers(self, place: int) -> bool:
        return bool(_TICKER.fullmatch(words(self.labels[place])))

    def is_date_label(self, place: int) -> bool:
        label = words(self.labels[place])
        return any(kind.search(label) for kind in (_DATE, _YEAR, _MONTH, _QUARTER))


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def find_layout(table: Table, names: Sequence[str], are_markets: bool) -> Layout:
    """Find the columns with these `names`, or with none the one column of prices.

    A market's name is never a column's number, and a market with no column is passed over.
    """
    head, keys = table.head, {key for name in names for key in _keys(name)}
    header = _find_header(head, keys) if table.header_line is None else head[0]
    below = header.line if header else 0
    sample = [
        r
        for r in head
        if r.line > below and any(map(_is_value, r.cells)) and not r.cells[0].startswith("#")
    ]
    if not sample:
        raise InputError("it has no rows of numbers below a header. Is it the right file?")
    dated = [row for row in sample if any(map(looks_like_date, row.cells[:1]))]
    sample = dated if 2 * len(dated) > len(sample) else sample
    labels = header.cells if header else [""] * max(len(row.cells) for row in sample)
    labels = [labels[0].lstrip("# "), *labels[1:]]
    cells = [[c for row in sample if not is_gap(c := row.cell(at))] for at in range(len(labels))]

    date, kind = _find_date(labels, cells, keys)
    taken = {place for place, _ in date}
    clock = _find_clock(labels, cells, taken) if date else None
    rest = [at for at in range(len(labels)) if at not in taken and at != clock]
    numeric = [at for at in rest if 2 * sum(map(looks_like_number, cells[at])) > len(cells[at])]
    if header is None and not names and len(numeric) > 1:
        listed = ", ".join(f"{at + 1} ({cells[at][0]})" for at in numeric)[:200]
        raise InputError(f"it has no header, and these columns have numbers: {listed}. {_PICK_ONE}")
    upper = [row for row in head if row.line < sample[0].line and row is not header]
    choices = numeric or [at for at in rest if labels[at] and not cells[at]]
    columns = _Columns(labels, upper, choices, below)
    prices = columns.of_markets(names) if are_markets else columns.one(next(iter(names), None))
    passed_over = {*rest} - {*prices.values()}
    groups = [
        at
        for at in sorted(passed_over)
        if at not in numeric or _TICKER.fullmatch(words(labels[at]))
        if not any(map(looks_like_date, cells[at][:5]))
    ]
    groups.sort(key=lambda at: not _TICKER.fullmatch(words(labels[at])))
    return Layout(below, labels, prices, date, kind, clock, groups[:3], sample, upper)


def _find_header(head: list[Row], keys: set[str]) -> Row | None:
    """Find the header: the row that names the column, or has the most known titles."""
    best, best_score = None, (False, 0, 0)
    has_values = [any(map(_is_value, row.cells)) for row in head]
    for at, row in enumerate(head[:100]):
        if not any(has_values[at + 1 : at + 31]) or any(map(looks_like_date, row.cells)):
            continue
        known = sum(any(kind.fullmatch(words(cell)) for kind in _KNOWN) for cell in row.cells)
        named = any(keys & _keys(cell) for cell in row.cells)
        if has_values[at] and not (known > 1 or (named and known) or (at == 0 and known)):
            continue
        widest = max(len(later.cells) for later in head[at + 1 : at + 31])
        filled = sum(map(bool, row.cells)) + (not row.cells[0])
        if filled == 1 and widest > 1 and not (named or known):
            continue  # a title
        score = (named and known > 0, known, filled)
        if score > best_score or (score == best_score and filled == 1):
            best, best_score = row, score
        if at > 10 and all(has_values[at - 10 : at]) and best:
            break
    return best


def _keys(label: str) -> set[str]:
    """Return the spellings of a label. It matches a name with which it shares one."""
    return {normalise(label), f" {words(label)}"} - {" "}


def _find_date(
    labels: list[str], cells: list[list[str]], keys: set[str]
) -> tuple[list[tuple[int, str]], str]:
    free = [at for at, label in enumerate(labels) if not keys & _keys(label)]

    def labelled(kind: re.Pattern[str], whole: bool = True) -> int | None:
        match = kind.fullmatch if whole else kind.search
        return next((at for at in free if match(words(labels[at])) and cells[at]), None)

    year, month, day, quarter = map(labelled, (_YEAR, _MONTH, _DAY, _QUARTER))
    texts = [at for at in free if 2 * sum(map(looks_like_date, cells[at])) > len(cells[at])]
    if texts:  # a column like "as of" repeats one date
        return [
            (max(texts, key=lambda at: min(len(set(cells[at])), len(cells[at]) // 2 + 1)), "")
        ], "text"
    dated = labelled(_DATE)
    if year is not None and (month, quarter) != (None, None) and (dated is None or day is not None):
        if month is None:
            return [(year, ""), (quarter, "" if "q" in words(cells[quarter][0]) else "q")], "text"  # type: ignore[index,list-item]
        return [(at, "") for at in (year, month, day) if at is not None], "text"
    for at in (dated, labelled(_DATE, whole=False), month, quarter, year):
        if at is not None and not any(price.search(words(labels[at])) for price in _PRICES[:1]):
            return [(at, "")], "number"
    first = words(labels[0])
    others = any(looks_like_number(cell) for column_cells in cells[1:] for cell in column_cells[:5])
    if (
        0 in free
        and others
        and not any(kind.search(first) for kind in (_COUNTER, _NO_PRICE, *_PRICES))
        and _are_dates(cells[0], not first)
    ):
        return [(0, "")], "number"
    for at in free:  # in a later column, only the eight digits of a day leave no doubt
        is_day = all(re.fullmatch(r"(1[89]|2[01])\d{6}", cell) for cell in cells[at])
        if is_day and len(labels) > 1 and _are_dates(cells[at], years_too=False):
            return [(at, "")], "number"
    return [], "none"


def _are_dates(cells: list[str], years_too: bool) -> bool:
    """Whether cells are dates. Numbers with no such label count only if they run one way."""
    dates = read_numbers_as_dates(pa.array(cells, pa.string()), years_too)
    if (
        dates is None
        or len(cells) < 2
        or any(re.search(r"[.,]\d*[1-9]", c) for c in cells if not years_too)
    ):
        return False
    steps = np.diff(dates[~np.isnat(dates)]).astype(np.int64)
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9)


def _find_clock(labels: list[str], cells: list[list[str]], taken: set[int]) -> int | None:
    for at, label in enumerate(labels):
        pattern = r"\d\d?:\d\d.*|\d{5,6}" if _CLOCK.fullmatch(words(label)) else r"\d\d?:\d\d.*"
        if at not in taken and cells[at] and all(re.fullmatch(pattern, c) for c in cells[at][:20]):
            return at
    return None


class _Columns:
    """Picks columns of prices among the `choices`. `line` is the header's."""

    def __init__(self, labels: list[str], upper: list[Row], choices: list[int], line: int) -> None:
        self.labels, self.upper, self.choices = labels, upper, choices
        self.stacked = [
            row for row in upper if line - 3 <= row.line < line and sum(map(bool, row.cells)) > 1
        ]
        self.full = [
            " ".join([*(row.cell(at) for row in self.stacked), label]).strip()
            for at, label in enumerate(labels)
        ]
        self._by_label = _by_key((at, label) for at, label in enumerate(labels))
        self._by_full_title = _by_key((at, self.full[at]) for at in choices)
        self._by_upper_row = _by_key((at, row.cell(at)) for at in choices for row in upper)

    def of_markets(self, names: Sequence[str]) -> dict[str, int]:
        found = {name: place for name in names if (place := self._named(name)) is not None}
        if not found:
            raise self._no_such_column(names[0], "Give each market a column with its name.")
        return found

    def one(self, name: str | None) -> dict[str, int]:
        place = self._likeliest(self.choices) if name is None else self._named(name)
        if name is not None and place is not None:
            return {name: place}
        if name is not None and not name.strip().isdecimal():
            raise self._no_such_column(name, _PICK_ONE)
        place = int(str(name)) - 1 if place is None else place
        if place not in self.choices:
            numbers = ", ".join(str(at + 1) for at in self.choices)
            raise InputError(f"column {name} has no prices. These have numbers: {numbers}.")
        return {self.labels[place] or "price": place}

    def _no_such_column(self, name: str, fix: str) -> InputError:
        guess = nearest(name, self.labels)
        return InputError(
            f"no header names a column '{name}' (found: {', '.join(self.labels)[:200]}). "
            + (f"Did you mean '{guess}'?" if guess else fix)
        )

    def _named(self, name: str) -> int | None:
        keys = sorted(_keys(name), reverse=True)  # the exact spelling first
        indexes = (self._by_label, self._by_full_title)
        named = next((one[key] for one in indexes for key in keys if key in one), None)
        if named and (len(self.labels) == 1 or named != [0] or not _has_ticker_row(self.upper)):
            return _the_one(named, self.labels, self.upper)
        below_name = sorted({at for key in keys for at in self._by_upper_row.get(key, ())})
        return self._likeliest(below_name) if below_name else None

    def _likeliest(self, choices: list[int]) -> int:
        labels, upper = self.labels, self.upper
        if not choices:
            raise InputError("it has no column of numbers. Is it the right file?")
        sensible = [at for at in choices if not _NO_PRICE.search(words(labels[at]))]
        if len(sensible) > 1:
            sensible = [
                at for at in sensible if labels[at] and not _COUNTER.fullmatch(words(labels[at]))
            ]
        if len(sensible) == 1 or len(choices) == 1:
            return (sensible or choices)[0]
        for kind in _PRICES:
            if found := [at for at in sensible if kind.fullmatch(words(labels[at]))]:
                place = _the_one(found, labels, upper)
                # "Price" under "Real" is no plain price, if others have other words above them.
                above = {tuple(row.cell(at) for row in self.stacked) for at in sensible}
                if len(above) == 1 or self.full[place] == labels[place]:
                    return place
                break
        else:
            for kind in _PRICES[1:3]:  # a close is the price, whatever else its title says
                if found := [at for at in sensible if kind.search(words(labels[at]))]:
                    return _the_one(found, labels, upper)
        listed = ", ".join(f"{self.full[at]} ({at + 1})" for at in sensible or choices)[:400]
        raise InputError(
            f"it has several tickers or other columns that may be the price: {listed}. {_PICK_ONE}"
        )


def _by_key(titles: Iterable[tuple[int, str]]) -> dict[str, list[int]]:
    """Return the places of the titles, by each spelling of them."""
    places: dict[str, list[int]] = {}
    for place, title in titles:
        for key in _keys(title):
            places.setdefault(key, []).append(place)
    return places


def _has_ticker_row(upper: list[Row]) -> bool:
    return any(_TICKER.fullmatch(words(row.cells[0])) for row in upper)


def _the_one(places: list[int], labels: list[str], upper: list[Row]) -> int:
    if len(places) == 1:
        return places[0]
    for names in ([row.cell(at) for at in places] for row in [*upper, Row(0, labels)]):
        if all(names) and len(set(names)) == len(names):
            raise InputError(f"it has several tickers: {', '.join(names)[:200]}. {_PICK_ONE}")
    raise InputError(f"two columns are named '{labels[places[0]]}'. Rename one.")
