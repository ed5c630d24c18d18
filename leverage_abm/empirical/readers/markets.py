"""A list of markets from a table, and the columns of a table of banks that hold them."""

import fnmatch
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import nearest, normalise
from leverage_abm.common.reading import Reading, settle
from leverage_abm.empirical.fire_sales.inputs import FIRE_SALE_MARKET_VALUES, INPUTS, SHARE
from leverage_abm.empirical.readers.advice import BY_OPTIONS, Advice
from leverage_abm.empirical.readers.listings import INDEX, UNTITLED, Entry, Listing, read_listing
from leverage_abm.empirical.readers.money import common_unit, units_of_money
from leverage_abm.empirical.readers.tables import is_total, words
from leverage_abm.empirical.readers.totals import drop_by_name, is_called_a_total
from leverage_abm.empirical.readers.units import Unit, is_unit, split_title
from leverage_abm.models.parameters.holdings import MARKET_VALUES, MOST_MARKETS, checked_markets

_MEANINGS = {
    **dict.fromkeys(("name", "market", "markets", "market name"), "name"),
    **dict.fromkeys(("size", "market size"), "size"),
    "market depth": "depth",
    **dict.fromkeys(("volatility", "vol", "daily volatility"), "volatility"),
    **{
        words(title): name
        for name in FIRE_SALE_MARKET_VALUES
        for title in (name, *filter(None, INPUTS[name].titles.split(", ")))
    },
}
_SHARES = ("volatility", *(name for name in FIRE_SALE_MARKET_VALUES if INPUTS[name].unit == SHARE))


def unit_of_sizes(markets: Any) -> Unit:
    """Return the `unit` that the markets state for their money, which the banks' must share."""
    stated = [one["unit"] for one in markets or () if isinstance(one, Mapping) and "unit" in one]
    return split_title(f"money ({stated[0]})")[1] if stated else Unit()


def _meaning(title: str) -> str | None:
    return _MEANINGS.get(split_title(title)[0])


def _is_known(title: str) -> bool:
    return bool(_meaning(title))


def is_only_a_title(key: str) -> bool:
    """Whether this can be a column's title, and no key of a market."""
    return _is_known(key) and normalise(key) not in ("name", *MARKET_VALUES)


def read_markets(
    source: str | Path | pd.DataFrame,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    accept: Any = (),
) -> list[Entry]:
    """The markets in a CSV file, a workbook or a DataFrame, as a list for `markets=`.

    The header names each column: `name`, a step's `volatility`, and in the banks' money the
    `size`, or for a fire sale the `depth` or a day's `volume`. A blank cell takes the model's
    value. If the table states a `unit` of money, each market has that too.
    `decimal`, `sheet` and `accept` are as for `read_banks`.
    """
    markets, record = markets_table(source, decimal, sheet)
    settle([record], accept)
    return markets


def markets_table(
    source: Any, decimal: str | None = None, sheet: str | None = None, advice: Advice = BY_OPTIONS
) -> tuple[list[Entry], Reading]:
    with read_listing("markets", source, sheet, _is_known, MOST_MARKETS, advice) as listing:
        places = _find_columns(listing)
        amounts = {name: at for name, at in places.items() if name in ("size", "depth", "volume")}
        units = units_of_money(listing, amounts, set())
        for name in (name for name, unit in units.items() if unit.percent):
            raise InputError(f"the {name}s are in percent. Give them in the banks' money.")
        if len({unit.scale for unit in units.values()} - {0}) > 1:
            raise InputError("its sizes and volumes are in different units. Convert them to one.")
        in_percent = [n for n in _SHARES if n in places and listing.says_percent(places[n])]
        markets = listing.entries(places, {*MARKET_VALUES}, decimal, in_percent)
        code_fences = [at for at, one in markets.items() if set(one.get("name", " ")) == {"`"}]
        markets = {at: one for at, one in markets.items() if one and at not in code_fences}
        drop_by_name(listing, markets, is_total, "a total")
        titles: dict[str, str] = {
            n: listing.titles[places[n]] for n in ("duration", "risk_weight") if n in places
        }
        listing.ask_of_blanks(markets, titles, "taken as 0")
        found = checked_markets(list(markets.values()), [])
        listing.record["rows"] = len(found)
        if unit := common_unit(listing, amounts, units).money():
            found = [market | {"unit": unit} for market in found]
        return found, listing.record


def _find_columns(listing: Listing) -> dict[str, int]:
    found = dict[str, int]()
    for place, title in enumerate(listing.titles):
        if meaning := _meaning(title):
            if found.setdefault(meaning, place) != place:
                raise InputError(f"two columns give the {meaning}. Keep one.")
        elif title not in UNTITLED and listing.has_amounts(place):
            guess = nearest(split_title(title)[0], MARKET_VALUES)
            fix = (
                f"If it is the {guess}, call it that."
                if guess
                else f"A market has: {', '.join(MARKET_VALUES)}."
            )
            listing.ask("unused", f"nothing uses the numbers in the column {title!r}. {fix}")
    if {"size", "depth"} <= found.keys():
        raise InputError("two columns give the size. Keep one.")
    if "name" not in found and listing.titles[0] not in ("", INDEX):
        raise InputError("it has no column of names. Give it the header name, size, volatility.")
    return {"name": 0} | found


def holding_columns(listing: Listing, markets: list[Entry] | None, patterns: Any) -> dict[int, str]:
    """The market of each column that `markets` or the `patterns` name. No other is a holding."""
    titles = listing.titles
    bare = [_without_unit(title) for title in titles]
    names = {normalise(market["name"]): market["name"] for market in markets or ()}
    found = {}
    for place, title in enumerate(titles):
        without_unit, unit = split_title(title)
        spellings = [title, bare[place], *[without_unit] * bool(unit.scale or unit.currency)]
        if name := next((names[key] for key in map(normalise, spellings) if key in names), None):
            found[place] = name

    for pattern in [patterns] if isinstance(patterns, str) else patterns or ():
        places = [at for at, title in enumerate(bare) if _matches(title, str(pattern))]
        if not places:
            raise InputError(
                f"no column matches the holdings {pattern!r} (found: {', '.join(titles)[:300]})."
            )
        totals = [at for at in places if at not in found and is_called_a_total(bare[at])]
        if len(totals) < len(places):  # "*_total" means them all
            for at in totals:
                places.remove(at)
                listing.totals.add(at)
                listing.remark(f"The column {titles[at]!r} is a total, and no holding.")
        if markets and (lacking := [bare[at] for at in places if at not in found]):
            raise InputError(
                f"the holding {lacking[0]!r} is not in the table of markets. Add it there."
            )
        found |= {at: found.get(at, bare[at]) for at in places}

    _check_each_once(listing, found, names)
    return dict(sorted(found.items()))


def _matches(title: str, pattern: str) -> bool:
    return normalise(title) == normalise(pattern) or fnmatch.fnmatchcase(
        normalise(title), normalise(pattern)
    )


def _without_unit(title: str) -> str:
    in_brackets = re.fullmatch(r"(.+?)\s*[(\[]([^(\[]*)[)\]]", title)
    return in_brackets[1] if in_brackets and is_unit(in_brackets[2]) else title


def _check_each_once(listing: Listing, found: Mapping[int, str], names: Mapping[str, str]) -> None:
    held = list(found.values())
    if twice := [name for name in held if held.count(name) > 1]:
        raise InputError(f"two columns hold {twice[0]!r}. Add them up in one.")
    if idle := [name for name in names.values() if name not in held]:
        listing.remark(
            f"No column has these markets' names, so no bank holds them: {', '.join(idle)[:300]}."
        )
