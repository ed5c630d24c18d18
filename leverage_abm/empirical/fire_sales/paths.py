"""A path of prices: a row for each day from 1, of each market's change since the start."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reading import Reading
from leverage_abm.empirical.fire_sales.inputs import MOST_DAYS
from leverage_abm.empirical.readers.banks import is_a_table
from leverage_abm.empirical.readers.listings import UNTITLED, read_listing
from leverage_abm.empirical.readers.numbers import looks_like_number
from leverage_abm.empirical.readers.units import split_title
from leverage_abm.models.parameters.population import MarketNames

_CHANGE = Parameter(0.0, name="a change, where -0.05 is a fall of 5%,", above=-1)
_LIKE_A_PRICE = 0.5  # no first day brings such a rise


def read_path(
    given: Any, names: MarketNames, reading: Mapping[str, Any]
) -> tuple[list[dict[str, float]], list[Reading]]:
    """Return the path, and the record of its table if it has one."""
    if is_a_table(given):
        return _from_table(given, names, reading)
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        return _checked({f"Day {day}": dict(row) for day, row in enumerate(given, 1)}, names), []
    raise InputError("path must be a file, a DataFrame, or a list like [{'Bonds': -0.01}].")


def _checked(rows: Mapping[str, dict[str, Any]], names: MarketNames) -> list[dict[str, float]]:
    path: list[dict[str, float]] = []
    for place, row in rows.items():
        with blaming(f"The path, {place.lower()}"):
            day = next((row.pop(key) for key in list(row) if _counts_days(key, names)), None)
            changes = names.spell(row, _CHANGE)
            if day == 0 and not path and not any(changes.values()):
                continue  # the start itself
            if day not in (None, len(path) + 1):
                raise InputError(
                    f"it is day {day}, and must be day {len(path) + 1}. Give every day, in order."
                )
            if not path and max(changes.values(), default=0) > _LIKE_A_PRICE:
                raise InputError(
                    "it looks like prices. Give changes since the start, like -0.05; or give the "
                    "table as prices, with replay."
                )
        path.append(changes)
    if not 0 < len(path) <= MOST_DAYS:
        raise InputError(f"A path must have 1 to {MOST_DAYS:,} days.")
    return path


def _from_table(
    source: Any, names: MarketNames, reading: Mapping[str, Any]
) -> tuple[list[dict[str, float]], list[Reading]]:
    known = {"day", *map(normalise, names.names)}

    def bare(title: str) -> str:
        return title if normalise(title) in known else split_title(title)[0]

    def is_known(title: str) -> bool:
        return normalise(bare(title)) in known

    with read_listing("path", source, reading.get("path_sheet"), is_known, MOST_DAYS) as listing:
        if "date" in (normalise(bare(title)) for title in listing.titles) and "date" not in known:
            raise InputError(
                "it has dates. Number its days from 1; or give it as prices, with replay."
            )
        places = dict[str, int]()
        for at, title in enumerate(listing.titles):
            cells = listing.cells(at)
            if not title and at and cells:
                raise InputError(
                    f"{next(iter(cells))} has a cell under no header. Give its column a name."
                )
            if title in UNTITLED:
                continue
            if not is_known(title) and not any(map(looks_like_number, cells.values())):
                continue  # a column of remarks
            if places.setdefault(bare(title), at) != at:
                raise InputError(f"two columns have the title {bare(title)!r}. Keep one.")
        in_percent = [
            name
            for name, at in places.items()
            if (listing.says_percent(at) if name != listing.titles[at] else listing.unit.percent)
            and not _counts_days(name, names)
        ]
        rows = listing.entries(places, set(places), reading.get("path_decimal"), in_percent)
        for place, row in rows.items():
            if blank := places.keys() - row.keys():
                raise InputError(f"{place} has no value for {min(blank)!r}. Write 0 for no change.")
        listing.record["rows"] = len(rows)
        return _checked(rows, names), [listing.record]


def _counts_days(key: str, names: MarketNames) -> bool:
    return normalise(key) == "day" and "day" not in map(normalise, names.names)
