"""The banks and markets of the model `holdings`: their checks and their defaults."""

import csv
import reprlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise, with_keys
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.parameters.bank_types import entries_of
from leverage_abm.models.parameters.population import MarketNames, bank_count, market_names

MOST_MARKETS = 1_000
HOLDING = Parameter(0.0, name="a holding", at_least=0)
MARKET_VALUES = {
    "size": Parameter(None, "its depth, in the banks' money", name="size", above=0),
    "volatility": Parameter(None, "that of one step's return", name="volatility", above=0),
    "volume": Parameter(None, "a day's trade", name="volume", above=0),
    "depth": Parameter(
        None, "a sale of 1% of it lowers the price by about 1%", name="depth", above=0
    ),
    "duration": Parameter(
        None, "in years, which turns yields into prices", name="duration", at_least=0, at_most=100
    ),
    "risk_weight": Parameter(
        None,
        "that of its holdings, where 1 is 100%; none is 0",
        name="risk_weight",
        at_least=0,
        at_most=12.5,
    ),
}

MADE_UP = Path(__file__).with_name("made_up")
_ROUNDING = 1 + 1e-9
DEPTH_OF_VOLUME = 0.4 * 20**0.5  # D = 0.4·volume·√20/σ, after Cont and Schaanning


def made_up_system() -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """30 banks and 6 markets."""
    banks, markets = (
        list(csv.DictReader((MADE_UP / name).read_text(encoding="utf-8").splitlines()))
        for name in ("holdings.csv", "markets.csv")
    )
    entries = [
        {
            "name": bank["Name"],
            "initial_equity": float(bank["Equity"]),
            "initial_leverage": float(bank["Assets"]) / float(bank["Equity"]),
            "holdings": {market["Name"]: float(bank[market["Name"]]) for market in markets},
        }
        for bank in banks
    ]
    return entries, list(markets)


def checked_markets(given: list[Any] | None, banks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Check the markets. With none given, they are those that the banks name, in order."""
    if given is None:
        named = (name for bank in banks for name in bank.get("holdings") or ())
        given = list({normalise(name): name for name in named}.values())
        if not given:
            raise InputError(
                "No bank has holdings. In a table, a column is a holding only if a table of "
                "markets names it (--markets FILE), or --holdings does. In Python, give markets= "
                "or holdings= to read_banks."
            )
    if not 0 < len(given) <= MOST_MARKETS:
        raise InputError(f"markets must list 1 to {MOST_MARKETS:,} markets, not {len(given):,}.")

    markets: dict[str, dict[str, Any]] = {}
    for position, entry in enumerate(given):
        with blaming(f"Market {position + 1}"):
            entry = {"name": entry} if isinstance(entry, str) else entry
            if not isinstance(entry, Mapping):
                raise InputError(f"an entry must give a name, not be {reprlib.repr(entry)}.")
            entry = with_keys(entry, ["name", "unit", *MARKET_VALUES], "key of a market")
            entry.pop("unit", None)  # only the reader of the banks needs it
            if not (name := str(entry.pop("name", None) or "").strip()):
                raise InputError("it has no name. Give it one.")
        with blaming(f"The market {reprlib.repr(name)}"):
            if normalise(name) in markets:
                raise InputError("it is listed twice. Keep one.")
            values = {key: MARKET_VALUES[key].check(value) for key, value in entry.items()}
        markets[normalise(name)] = {"name": name} | {
            k: v for k, v in values.items() if v is not None
        }
    return list(markets.values())


def with_sizes_alone(markets: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the markets as holdings takes them. A depth, or that of a volume, serves as a size."""
    found = []
    for market in markets:
        size = market.get("size", market.get("depth"))
        if size is None and "volume" in market:
            if "volatility" not in market:
                raise InputError(
                    f"The market {reprlib.repr(market['name'])} has no volatility, which the depth "
                    f"of its volume needs. Give a day's, like 0.003."
                )
            size = DEPTH_OF_VOLUME * market["volume"] / market["volatility"]
        own = {"name": market["name"], "size": size, "volatility": market.get("volatility")}
        found.append({name: value for name, value in own.items() if value is not None})
    return found


def checked_holdings(bank: Mapping[str, Any], names: MarketNames) -> dict[str, float]:
    if missing := [name for name in ("initial_equity", "initial_leverage") if name not in bank]:
        raise InputError(
            f"it has no {missing[0]}. Give each bank its equity, and leverage or assets."
        )
    holdings = names.spell(bank.get("holdings") or {}, HOLDING)
    held, assets = sum(holdings.values()), bank["initial_equity"] * bank["initial_leverage"]
    if held > _ROUNDING * assets:
        raise InputError(
            f"its holdings, {held:,.6g}, are above its assets, {assets:,.6g}. Check that they are "
            "in one unit."
        )
    return holdings


def money_of(values: Mapping[str, Any]) -> np.ndarray:
    """Return the money that is held, by bank and market."""
    names = market_names(values)
    return np.array(
        [[bank["holdings"].get(name, 0.0) for name in names] for bank in entries_of(values)]
    )


def sizes_of(values: Mapping[str, Any], held: np.ndarray) -> np.ndarray:
    pairs = zip(values["markets"], held / values["bank_share"], strict=True)
    return np.array([market.get("size", by_share) for market, by_share in pairs])


def volatilities_of(values: Mapping[str, Any]) -> np.ndarray:
    usual = values["market_volatility"]
    return np.array([market.get("volatility", usual) for market in values["markets"]])


def check_system(values: Mapping[str, Any]) -> None:
    names, held = market_names(values), money_of(values).sum(axis=0)
    sizes, count = sizes_of(values, held), bank_count(values)
    for name, size, theirs in zip(names, sizes, held, strict=True):
        if not size:
            raise InputError(
                f"No bank holds {reprlib.repr(name)}, so it needs a size. Give it one."
            )
        if size <= theirs:
            raise InputError(
                f"The market {reprlib.repr(name)} has a size of {size:,.6g}, and the banks hold "
                f"{theirs:,.6g} of it. It must be larger. Are both in the same unit?"
            )
    if (values["passive_bank"] or 0) >= count:
        raise InputError(f"passive_bank must be below {count}, the number of banks.")


def refuse_guessed_sizes(markets: list[dict[str, Any]], has_bank_share: bool) -> None:
    if not has_bank_share and (names := [one["name"] for one in markets if "size" not in one]):
        raise InputError(
            f"The market {reprlib.repr(names[0])} has no size, depth or volume, and the result "
            "turns on it. Give it one; or set bank_share, the part of such a market that the banks "
            "hold, like 0.1."
        )


def are_made_up(banks: Any) -> bool:
    """Whether these entries are those of the made-up banks, or there are none."""
    made_up = [(bank["name"], bank["initial_equity"]) for bank in _made_up_banks()]
    if not isinstance(banks, list | tuple):
        return banks is None
    return made_up == [(one.get("name"), one.get("initial_equity")) for one in banks]


@cache
def _made_up_banks() -> list[dict[str, Any]]:
    return made_up_system()[0]


def check_in_place(values: dict[str, Any], label_of: Callable[[int, Any], str]) -> None:
    """Put the checked markets and holdings in the place of those that were given."""
    values["markets"] = with_sizes_alone(checked_markets(values["markets"], values["banks"]))
    names = MarketNames(values["markets"])
    for position, bank in enumerate(values["banks"]):
        with blaming(label_of(position, bank)):
            bank["holdings"] = checked_holdings(bank, names)
    check_system(values)
