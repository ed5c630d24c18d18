"""A list of banks from a table: a row for each bank, and a column for each value of its own."""

import math
import os
import re
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reading import Reading, settle
from leverage_abm.empirical.fire_sales.inputs import FIRE_SALE_COLUMNS, INPUTS, MONEY, SHARE
from leverage_abm.empirical.readers import book_columns
from leverage_abm.empirical.readers.advice import BY_OPTIONS, Advice
from leverage_abm.empirical.readers.bank_columns import (
    ASSETS,
    EQUITY,
    IGNORE,
    LEVERAGE,
    PERCENT,
    RATIO,
    Titles,
    doubt_holdings,
    find_columns,
    place_of,
)
from leverage_abm.empirical.readers.listings import Entry, Listing, read_listing
from leverage_abm.empirical.readers.markets import (
    holding_columns,
    is_only_a_title,
    markets_table,
    unit_of_sizes,
)
from leverage_abm.empirical.readers.money import check_against_markets, common_unit, units_of_money
from leverage_abm.empirical.readers.totals import drop_columns_of_sums, drop_totals
from leverage_abm.empirical.readers.units import Unit
from leverage_abm.models.parameters import AGENTS, HOLDINGS, parameters_of
from leverage_abm.models.parameters.bank_types import OF_A_TYPE
from leverage_abm.models.parameters.holdings import HOLDING, checked_markets
from leverage_abm.models.parameters.tables import ACCEPT, READING_KEYS, READINGS
from leverage_abm.models.parameters.validation import (
    check_names,
    classes_in,
    entry_parameters,
    spellings_of,
)

HELD = "holding: "  # before a market's name, while its column is read
_MOST_BANKS = int(parameters_of(AGENTS)["n_banks"].at_most or 0)
_MONEY, _SHARES = (
    [n for n in FIRE_SALE_COLUMNS if INPUTS[n].unit == one] for one in (MONEY, SHARE)
)
_AGREE = 0.02  # how far a rounded leverage may be from assets over equity
_STAND_INS = {
    ASSETS: Parameter(0.0, name="assets", above=0),
    RATIO: Parameter(0.0, name="equity over assets", above=0, at_most=1),
    PERCENT: Parameter(0.0, name="equity in percent of assets", above=0, at_most=100),
}


def read_banks(
    source: str | Path | pd.DataFrame,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[Any, str] | None = None,
    markets: Any = None,
    holdings: str | Iterable[str] | None = None,
    bank_class: type | None = None,
    rule: type | str | None = None,
    accept: str | Iterable[str] = (),
) -> list[Entry]:
    """The banks in a CSV file, a workbook or a DataFrame, as a list for `banks=`.

    The header names each column: `name`, `equity`, `leverage` or `assets`, `stocks`, or a parameter
    that one bank may have. A blank cell takes the model's value. Other numbers draw a question.
    Beside holdings, a fire sale also reads `cash`, `loss`, `outflow`, `new_capital` and
    `min_ratio`.

    Args:
        decimal: "." or ",", where the file leaves its decimal mark in doubt.
        sheet: the workbook's sheet, if several hold banks.
        columns: what some columns give, by title or number from 1, like `{"Own funds": "equity"}`.
            A meaning may also be "equity_percent" or "equity_ratio", of assets; a market's name;
            or "ignore".
        markets: a table or a list of markets. A column that has one's name is a holding.
        holdings: the titles of the columns that are holdings, or a pattern like "sov_*".
        bank_class, rule: the banks' own, whose parameters may then be columns too. So may those
            of the rules that a column `rule` names.
        accept: the words that answer the reader's questions, like `["unused"]`.
    """
    given = dict[str, Any](banks_decimal=decimal, banks_sheet=sheet, banks_columns=columns)
    given |= {"holdings": holdings, "bank_class": bank_class, "rule": rule}
    markets, *records = markets_table(markets) if is_a_table(markets) else [markets]
    banks, record = _banks_table(source, markets, given, BY_OPTIONS)
    settle([*records, record], accept)
    return banks


def _banks_table(
    source: Any, markets: Any, given: Mapping[str, Any], advice: Advice
) -> tuple[list[Entry], Reading]:
    """Return the banks and their record."""
    decimal, sheet, columns = (given.get(f"banks_{n}") for n in ("decimal", "sheet", "columns"))
    holdings, bank_class, rule = (given.get(name) for name in ("holdings", "bank_class", "rule"))
    of_markets = unit_of_sizes(markets)
    if markets is not None:
        markets = checked_markets(list(markets), [])
    known = entry_parameters(classes_in([bank_class, {"rule": rule}]))
    with read_listing(
        "banks", source, sheet, Titles(known).is_known, _MOST_BANKS, advice
    ) as listing:
        ruled = [at for at, title in enumerate(listing.titles) if normalise(title) == "rule"]
        rules = [rule, *(cell for at in ruled for cell in listing.cells(at).values())]
        held = holding_columns(listing, markets, holdings) if markets or holdings else {}
        names = {normalise(market["name"]): market["name"] for market in markets or ()}
        if isinstance(columns, Mapping):  # a column that is given a meaning has only that
            columns = dict(columns)
            for column, meaning in list(columns.items()):
                held.pop(place := place_of(column, listing.titles), None)
                if (market := names.get(normalise(meaning))) and not Titles(known).is_known(
                    meaning
                ):
                    held[place] = market
                    del columns[column]
        model = (
            HOLDINGS if held or markets or "holdings" in map(normalise, listing.titles) else AGENTS
        )
        known = entry_parameters(
            classes_in([bank_class, {"rule": rules}, *listing.rows.values()]), model
        )
        more = FIRE_SALE_COLUMNS | book_columns.STAND_INS if model == HOLDINGS else OF_A_TYPE
        known = more | known
        named = holding_columns(listing, None, holdings) if holdings and markets else {}
        if markets:
            doubtful = {at: market for at, market in held.items() if at not in named}
            doubt_holdings(listing, Titles(known), doubtful, columns)
        unheld = [name for name in names.values() if name not in held.values()]
        places = find_columns(listing, Titles(known), columns, held, unheld)
        banks = _banks_in(listing, places, held, known | _STAND_INS, decimal, of_markets)
        if (at := places.get("hidden_loss")) not in (
            None,
            *(place_of(c, listing.titles) for c in columns or ()),
        ):
            book_columns.doubt_unrealised(banks, listing, listing.titles[at or 0])
        return banks, listing.record


def read_tables_in(
    parameters: Mapping[str, Any], folder: Path | None = None, advice: Advice = BY_OPTIONS
) -> tuple[dict[str, Any], list[Reading]]:
    """Return the parameters with a list for each table of banks or markets, and their records.

    A file that a scenario names is found from the scenario's `folder`.
    """
    keys = {normalise(key): key for key in parameters}
    given = {name: parameters[key] for name, key in keys.items()}
    from_lists = _lists_as_tables(given)
    given |= from_lists
    rest = {key: value for key, value in parameters.items() if normalise(key) not in READING_KEYS}
    readings = list(rest.pop(READINGS, ()))
    for name in (name for name in READING_KEYS if name in given and name != ACCEPT):
        what = "markets" if name.startswith("markets") else "banks"
        if not is_a_table(given.get(what)):
            raise InputError(f"{name} is for a table of {what}, and none is given. Leave it out.")
    if is_a_table(markets := given.get("markets")):
        how = given.get("markets_decimal"), given.get("markets_sheet")
        markets, record = markets_table(found_from(folder, markets), *how, advice)
        rest[keys["markets"]] = markets
        readings.append(record)
    if is_a_table(banks := given.get("banks")):
        markets = markets if isinstance(markets, list | tuple) else None
        rest[keys["banks"]], record = _banks_table(
            found_from(folder, banks), markets, given, advice
        )
        if "banks" in from_lists and not pd.isna(_values_in(parameters[keys["banks"]])).any():
            # In a list, to leave a key out is to take its default.
            record["questions"] = {q: w for q, w in record["questions"].items() if w != "blank"}
        readings.append(record)
    return rest, readings


def _values_in(rows: Any) -> pd.Series:
    return pd.Series([value for row in rows for value in row.values()], dtype=object)


def _lists_as_tables(given: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Return a DataFrame for each list of mappings whose keys only a table's titles can be."""
    rows = {
        what: listed
        for what in ("banks", "markets")
        if isinstance(listed := given.get(what), list | tuple)
        and all(isinstance(row, Mapping) for row in listed)
    }
    keys = {what: {str(key) for row in listed for key in row} for what, listed in rows.items()}
    tables = {}
    if any(map(is_only_a_title, keys.get("markets", ()))):
        tables["markets"] = pd.DataFrame(rows["markets"])
    if "banks" in rows:
        known = entry_parameters(classes_in([given]), HOLDINGS) | entry_parameters([])
        titles, spelt = Titles(known), spellings_of(known)
        others = [key for key in keys["banks"] if normalise(key) not in spelt]
        if any(titles.meaning(key) in (EQUITY, ASSETS, LEVERAGE) for key in others):
            tables["banks"] = pd.DataFrame(rows["banks"])
    return tables


def found_from(folder: Path | None, table: Any) -> Any:
    return (
        folder / Path(table.replace("\\", "/")).expanduser()
        if folder and isinstance(table, str)
        else table
    )


def is_a_table(banks: Any) -> bool:
    return isinstance(banks, pd.DataFrame) or names_a_file(banks)


def names_a_file(banks: Any) -> bool:
    if isinstance(banks, str):
        return not banks.lstrip().startswith("[") and normalise(banks) != "none"
    return isinstance(banks, os.PathLike)


def _banks_in(
    listing: Listing,
    places: dict[str, int],
    held: Mapping[int, str],
    known: Mapping[str, Parameter],
    decimal: str | None,
    of_markets: Unit,
) -> list[Entry]:
    """Read each row as a bank. `held` has the market of each column that is a holding."""
    places = places | {HELD + market: place for place, market in held.items()}
    known = {
        **known,
        **{
            HELD + market: replace(HOLDING, name=f"its holding of {market}")
            for market in held.values()
        },
    }
    numeric = {name for name in places if known[name].kind in (float, int)}
    banks = _in_one_unit(listing, places, numeric, decimal, of_markets)
    drop_totals(listing, banks, partial(_amounts, [HELD + name for name in held.values()]))
    _ask_of_blanks(listing, banks, places)
    if not banks:
        raise InputError("it has a header and no banks. Add a row for each.")

    # A fire sale checks its own values, which must not keep a table from any other use.
    of_fire_sales = FIRE_SALE_COLUMNS | book_columns.STAND_INS
    unjudged = {"name", *(n for n, one in of_fire_sales.items() if known.get(n) is one)}
    for at, bank in banks.items():
        with blaming(at + f" ({bank['name'][:40]})" if "name" in bank else at):
            bank |= {n: _checked(known[n], value) for n, value in bank.items() if n not in unjudged}
            _settle_balance_sheet(
                listing, bank, {name: listing.titles[at] for name, at in places.items()}
            )
            if held:
                bank["holdings"] = {
                    market: bank.pop(HELD + market, 0.0) for market in held.values()
                }
            if bank.get("risk_floor") and bank.get("max_leverage"):
                raise InputError("max_leverage and risk_floor both set σ₀. Leave one blank.")
    if known.get(book_columns.CET1_RATIO) is book_columns.STAND_INS[book_columns.CET1_RATIO]:
        book_columns.settle_books(banks, listing, places)
    if held:
        drop_columns_of_sums(listing, [bank["holdings"] for bank in banks.values()])
    check_names(list(banks.values()), list(banks).__getitem__)
    listing.record["rows"] = len(banks)
    return list(banks.values())


def _in_one_unit(
    listing: Listing, places: Mapping[str, int], numeric: set[str], decimal: Any, of_markets: Unit
) -> dict[str, Entry]:
    """Return the rows, with all money in one unit, and percentages as parts of 1."""
    money = [
        name for name in (EQUITY, ASSETS, *_MONEY, *book_columns.MAY_BE_MONEY) if name in places
    ]
    amounts = {n: places[n] for n in (*money, *(n for n in places if n.startswith(HELD)))}
    plain = {n for n, at in amounts.items() if normalise(n) == normalise(HELD + listing.titles[at])}
    units = units_of_money(listing, amounts, plain)
    for name in (name for name, unit in units.items() if unit.percent):
        raise InputError(_is_no_amount(listing, listing.titles[places[name]], name))
    others = [n for n in places if n in numeric - {*amounts, RATIO, PERCENT, LEVERAGE}]
    in_percent = [name for name in others if listing.says_percent(places[name], name in _SHARES)]
    banks = listing.entries(places, numeric, decimal, in_percent)
    common = common_unit(listing, amounts, units)
    check_against_markets(common, of_markets)
    for at, bank in banks.items():
        for name, unit in units.items():
            if unit.scale and isinstance(bank.get(name), float):
                bank[name] *= unit.scale / common.scale
        if isinstance(bank.get(PERCENT), float) and listing.rows[at][places[PERCENT]][-1] == "%":
            bank[PERCENT] *= 100
    return banks


def _is_no_amount(listing: Listing, title: str, name: str) -> str:
    if name == EQUITY:
        fix = (
            f"If it is a percentage of assets, say so, with "
            f"{listing.advice.how_to_name(title, PERCENT)}."
        )
    else:
        fix = (
            f"Turn it into money, or leave it out, with "
            f"{listing.advice.how_to_name(title, IGNORE)}."
        )
    return f"the column {title!r} is in percent, and must be an amount. {fix}"


def _stated_leverage(bank: Entry) -> float | None:
    if RATIO in bank:
        return 1 / bank[RATIO]
    return 100 / bank[PERCENT] if PERCENT in bank else bank.get(LEVERAGE)


def _amounts(holdings: list[str], bank: Entry) -> list[float]:
    """A row's equity, assets and holdings, before they are checked."""
    numbers = {name: value for name, value in bank.items() if isinstance(value, float) and value}
    equity = numbers.get(EQUITY, math.nan)
    assets = numbers.get(ASSETS, equity * (_stated_leverage(numbers) or math.nan))
    return [equity, assets, *(numbers.get(name, 0.0) for name in holdings)]


def _settle_balance_sheet(listing: Listing, bank: Entry, titles: Mapping[str, str]) -> None:
    """Work out equity and leverage from any two of these and assets."""
    stated = [name for name in (LEVERAGE, RATIO, PERCENT) if name in bank]
    leverage, alone = _stated_leverage(bank), bank.get(LEVERAGE)
    assets = bank.pop(ASSETS, None)
    bank.pop(RATIO, None)
    bank.pop(PERCENT, None)

    implied = alone if len(stated) > 1 else None
    if assets is not None and EQUITY in bank:
        implied = assets / bank[EQUITY]
        if implied < 1:
            raise InputError("its equity is above its assets. Check that they are in one unit.")
    elif assets is not None and leverage:
        bank[EQUITY] = assets / leverage
    elif assets is not None:
        raise InputError("it has assets, but no equity and no leverage. Add one of them.")

    if implied and leverage and abs(leverage / implied - 1) > _AGREE:
        title = titles[stated[-1]]
        raise InputError(
            f"{title!r} gives a leverage of {leverage:.4g}, and the other columns {implied:.4g}. "
            f"Correct it, or leave that column out, with "
            f"{listing.advice.how_to_name(title, IGNORE)}."
        )
    if implied or leverage:
        bank[LEVERAGE] = implied or leverage


def _ask_of_blanks(listing: Listing, banks: dict[str, Entry], places: Mapping[str, int]) -> None:
    """A blank parameter is a choice, but a blank in a balance sheet is more likely a gap."""
    for at, bank in list(banks.items()):
        is_a_line = bank.keys() <= {"name"} and not any(map(str.isalnum, bank.get("name", "")))
        if is_a_line and any("name" in one for one in banks.values()):
            del banks[at]
    titles = {name: listing.titles[place] for name, place in places.items()}
    if sheet := [name for name in (EQUITY, ASSETS, LEVERAGE, RATIO, PERCENT) if name in places]:
        # Any two give the third.
        whole = {at: bank for at, bank in banks.items() if len(bank.keys() & sheet) > 1}
        rows = {at: dict.fromkeys(sheet) if at in whole else bank for at, bank in banks.items()}
        listing.ask_of_blanks(rows, {name: titles[name] for name in sheet}, "the model's")
    books = ("cash", "rwa", "at_cost", "runnable", *book_columns.STAND_INS)
    listing.ask_of_blanks(banks, {n: titles[n] for n in books if n in places}, "taken as 0")


def _checked(parameter: Parameter, value: Any) -> Any:
    if parameter.name != "stocks":
        value = parameter.check(value)
        return None if value == math.inf else value
    if not re.fullmatch(r"\[?\s*\d{1,4}([\s,;|]+\d{1,4})*\s*\]?", value):
        raise InputError(f"stocks must list positions from 0, like 0 2, not {reprlib.repr(value)}.")
    return [int(stock) for stock in re.findall(r"\d+", value)]
