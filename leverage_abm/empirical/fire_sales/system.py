"""The banks and markets of a fire sale, read and checked."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import nearest, normalise, with_keys
from leverage_abm.common.reading import Reading
from leverage_abm.empirical.fire_sales.inputs import BANK, CASE_OR_BANK, parameters_on
from leverage_abm.empirical.readers.book_columns import Question
from leverage_abm.models.parameters.declaration import AGENTS, HOLDINGS, parameters_of
from leverage_abm.models.parameters.holdings import checked_holdings, checked_markets
from leverage_abm.models.parameters.population import MarketNames
from leverage_abm.models.parameters.tables import read_lists
from leverage_abm.models.parameters.validation import check_names, entry_parameters

MOST_BANKS = 10_000
_MADE_UP = Path(__file__).with_name("made_up")
_SHEET = ("initial_equity", "initial_leverage")
_OF_A_BANK = {
    **{name: parameters_of(AGENTS)[name] for name in _SHEET},
    **parameters_on(BANK, CASE_OR_BANK),
}
_NOT_GIVEN = dict.fromkeys(_OF_A_BANK, 0.0) | dict.fromkeys(parameters_on(CASE_OR_BANK), np.nan)
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Banks:
    """A fire sale's banks. Their `entries` are checked, and each has a name."""

    entries: list[dict[str, Any]]
    markets: list[str]
    readings: list[Reading] = field(default_factory=list)

    @cached_property
    def names(self) -> list[str]:
        return [entry["name"] for entry in self.entries]

    @cached_property
    def holdings(self) -> np.ndarray:
        return np.array(
            [[one["holdings"].get(name, 0.0) for name in self.markets] for one in self.entries]
        )

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each value as one row. An amount that is not given is 0, and a setting NaN."""
        return {
            name: np.array([[one.get(name, default) for one in self.entries]])
            for name, default in _NOT_GIVEN.items()
        }

    @cached_property
    def given(self) -> set[str]:
        """The names of the values that some bank has, other than 0."""
        return {name for name, row in self.columns.items() if np.nan_to_num(row).any()}

    @cached_property
    def _places(self) -> dict[str, int]:
        return {normalise(name): place for place, name in enumerate(self.names)}

    def mask_of(self, names: Any) -> np.ndarray:
        return np.isin(np.arange(len(self.names)), self.places_of(names))

    def places_of(self, names: Any) -> list[int]:
        """An unknown name is refused."""
        names = [names] if isinstance(names, str) or not np.iterable(names) else names
        for name in names:
            if normalise(name) not in self._places:
                guess = nearest(name, self.names)
                hint = f"Did you mean '{guess}'?" if guess else "Give its name as the table has it."
                raise InputError(f"No bank is called {reprlib.repr(name)}. {hint}")
        return sorted({self._places[normalise(name)] for name in names})


def read_system(
    banks: Any, markets: Any, reading: Mapping[str, Any]
) -> tuple[list[Any], list[dict[str, Any]], list[Reading]]:
    """Lists for both, from whatever they are given as. With neither, the made-up ones."""
    if banks is None and markets is None:
        banks, markets = (_MADE_UP / f"{name}.csv" for name in ("banks", "markets"))
    if banks is None or markets is None:
        raise InputError(
            "A fire sale needs both banks and markets. The table of markets gives each one's name, "
            "volatility, and volume or depth."
        )
    read, readings = read_lists({"banks": banks, "markets": markets, **reading})
    if not all(isinstance(read[name], list | tuple) for name in ("banks", "markets")):
        raise InputError(
            "banks and markets must each be a file, a DataFrame or a list of mappings."
        )
    listed = checked_markets(list(read["markets"]), [])
    for market in listed:
        if not market.keys() & {"volume", "depth", "size"}:
            raise InputError(
                f"The market {market['name']!r} has no volume, depth or size, so the answer would "
                "be a guess. Give it a day's volume, in the banks' money."
            )
        if {"volume", "depth"} <= market.keys():
            raise InputError(f"The market {market['name']!r} has a volume and a depth. Keep one.")
    return list(read["banks"]), listed, readings


def checked_banks(given: Any, markets: list[dict[str, Any]]) -> Banks:
    read, readings = read_lists({"banks": given, "markets": markets})
    given = read["banks"]
    if not isinstance(given, list | tuple) or not 0 < len(given) <= MOST_BANKS:
        raise InputError(f"banks must list 1 to {MOST_BANKS:,} banks.")
    names, entries = MarketNames(markets), list[dict[str, Any]]()
    weights = {market["name"]: market.get("risk_weight", 0.0) for market in markets}
    for place, entry in enumerate(given):
        if not isinstance(entry, Mapping):
            raise InputError(
                f"Bank {place + 1} must map names to values, not be {reprlib.repr(entry)}."
            )
        entry = {normalise(key): value for key, value in entry.items() if value is not None}
        name = str(entry.pop("name", f"bank {place}")).strip()
        others = (entry.keys() & _of_models()) - _OF_A_BANK.keys()
        with blaming(f"Bank {place + 1} ({name[:60]})"):
            kept = {key: value for key, value in entry.items() if key not in others}
            entries.append({"name": name} | _checked_entry(kept, names))
            _check_risk_weights(entries[-1], weights)
    check_names(entries, lambda place: f"Bank {place + 1}")
    return Banks(entries, names.names, readings)


@cache
def _of_models() -> set[str]:
    """What a table may give for the other uses of its banks."""
    return entry_parameters([]).keys() | entry_parameters([], HOLDINGS).keys() - {"holdings"}


def _checked_entry(entry: dict[str, Any], names: MarketNames) -> dict[str, Any]:
    if not entry.keys() <= {"holdings", *_OF_A_BANK}:
        entry = with_keys(entry, ["holdings", *_OF_A_BANK], "key of a bank")
    holdings = entry.pop("holdings", {})
    if not hasattr(holdings, "items"):
        raise InputError("holdings must give money by market, like {'Bonds': 100}.")
    for question in (value for value in entry.values() if isinstance(value, Question)):
        raise InputError(question.text)
    bank = {name: _OF_A_BANK[name].check(value) for name, value in entry.items()}
    bank["holdings"] = checked_holdings(bank | {"holdings": dict(holdings)}, names)
    assets = bank["initial_equity"] * bank["initial_leverage"]
    debt = assets - bank["initial_equity"]
    liquid = sum(bank["holdings"].values()) + bank.get("cash", 0)
    for what, amount, limit, most in (
        ("cash and holdings are", liquid, "assets", assets),
        ("loss is", bank.get("loss", 0), "assets", assets),
        ("outflow is", bank.get("outflow", 0), "debt", debt),
        (
            "outflow and runnable debt are",
            bank.get("outflow", 0) + bank.get("runnable", 0),
            "debt",
            debt,
        ),
        ("hidden_loss is", bank.get("hidden_loss", 0), "assets", assets),
    ):
        if amount > _ROUNDING * most:
            raise InputError(
                f"its {what} {amount:,.6g}, and its {limit} only {most:,.6g}. Check that they are "
                "in one unit."
            )
    return bank


def _check_risk_weights(bank: Mapping[str, Any], weights: Mapping[str, float]) -> None:
    """The other assets have the weight that is left, so that must make sense."""
    if not (rwa := bank.get("rwa")):
        return
    in_holdings = sum(weights[name] * money for name, money in bank["holdings"].items())
    assets = bank["initial_equity"] * bank["initial_leverage"]
    liquid = sum(bank["holdings"].values()) + bank.get("cash", 0)
    if in_holdings > _ROUNDING * rwa:
        raise InputError(
            f"its rwa are {rwa:,.6g}, and its holdings alone weigh {in_holdings:,.6g}. Lower the "
            "markets' risk weights, or check that all money is in one unit."
        )
    if rwa > _ROUNDING * in_holdings and _ROUNDING * liquid >= assets:
        raise InputError(
            f"its rwa are {rwa:,.6g}, but its holdings weigh {in_holdings:,.6g}, and it has no "
            "other assets. Make the two agree, or leave its rwa out."
        )
