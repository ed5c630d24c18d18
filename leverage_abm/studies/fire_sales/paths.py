"""A path of prices: a row for each day from 1, of each market's change since the start."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.files.banks import is_a_table
from leverage_abm.files.listings import INDEX, read_listing
from leverage_abm.files.units import split_title
from leverage_abm.parameters.fire_sales import MOST_DAYS
from leverage_abm.parameters.holdings import MarketNames
from leverage_abm.parameters.names import normalise
from leverage_abm.parameters.parameter import Parameter
from leverage_abm.support.errors import InputError, blaming

_CHANGE = Parameter(0.0, name="a change, where -0.05 is a fall of 5%,", above=-1)
_LIKE_A_PRICE = 0.5  # no first day brings such a rise


def read_path(given: Any, names: MarketNames, reading: Mapping[str, Any]) -> list[dict[str, float]]:
    if is_a_table(given):
        rows = _rows_in(given, names, reading)
    elif isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        rows = {f"Day {day}": dict(row) for day, row in enumerate(given, 1)}
    else:
        raise InputError("path must be a file, a DataFrame, or a list like [{'Bonds': -0.01}].")
    path: list[dict[str, float]] = []
    for place, row in rows.items():
        with blaming(f"The path, {place.lower()}"):
            day = next((row.pop(key) for key in list(row) if normalise(key) == "day"), None)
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


def _rows_in(
    source: Any, names: MarketNames, reading: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    known = {"day", *map(normalise, names.names)}

    def bare(title: str) -> str:
        return title if normalise(title) in known else split_title(title)[0]

    listing = read_listing(
        "path",
        source,
        reading.get("path_sheet"),
        lambda title: normalise(bare(title)) in known,
        MOST_DAYS,
    )
    with blaming(listing.source):
        places = {
            bare(title): at
            for at, title in enumerate(listing.titles)
            if title not in ("", INDEX, "Unnamed: 0")
        }
        if len(places) < sum(title not in ("", INDEX, "Unnamed: 0") for title in listing.titles):
            raise InputError("two columns have the same title. Keep one.")
        if "date" in map(normalise, places):
            raise InputError(
                "it has dates. Number its days from 1; or give it as prices, with replay."
            )
        for at, title in enumerate(listing.titles):
            if not title and at and (cells := listing.cells(at)):
                raise InputError(
                    f"{next(iter(cells))} has a cell under no header. Give its column a name."
                )
        rows = listing.entries(places, set(places), reading.get("path_decimal"))
        for place, row in rows.items():
            if blank := places.keys() - row.keys():
                raise InputError(f"{place} has no value for {min(blank)!r}. Write 0 for no change.")
            for name, at in places.items():
                in_percent = (
                    name != listing.titles[at] and split_title(listing.titles[at])[1].percent
                )
                if (
                    in_percent
                    and isinstance(row[name], float)
                    and not listing.rows[place][at].endswith("%")
                ):
                    row[name] /= 100
    return rows
