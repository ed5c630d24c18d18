"""Each bank's own values, from the model's values, the spreads and the list of banks."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.parameters.bank_types import dotted_values, entries_of, type_of

_NORMAL = NormalDist()
_FLOORS = {"risk_floor": 0.0, "max_leverage": None}


def own_names(entry: Mapping[str, Any]) -> set[str]:
    """What a bank's entry settles. Either of the two floors drops the model's value of both."""
    return {*entry, *(_FLOORS if entry.keys() & _FLOORS else ())}


def names_changed(entry: Mapping[str, Any], change: Mapping[str, Any]) -> set[str]:
    """Return what a change sets for a bank. It keeps its own values, unless they are named."""
    named = dotted_values(change).get(normalise(type_of(entry) or ""), {})
    return {name for name in change if "." not in name} - own_names(entry) | named.keys()


def bank_count(values: Mapping[str, Any]) -> int:
    return len(entries_of(values)) if values.get("banks") else values.get("n_banks", 1)


def stock_count(values: Mapping[str, Any]) -> int:
    """0 for a map."""
    return len(market_names(values)) or values.get("n_stocks", 0)


def market_names(values: Mapping[str, Any]) -> list[str]:
    return [market["name"] for market in values.get("markets") or ()]


def bank_labels(values: Mapping[str, Any]) -> list[int] | list[str]:
    """What tables call each bank: its name if any bank has one, or else its position."""
    names = [entry.get("name") for entry in entries_of(values)]
    if not any(isinstance(name, str) for name in names):
        return list(range(len(names)))
    return [f"bank {at}" if name is None else name for at, name in enumerate(names)]


def positions_by_type(values: Mapping[str, Any]) -> dict[str, list[int]]:
    """Return the positions of each named entry's banks, by its normalised name."""
    found = {
        normalise(one["name"]): list[int]() for one in values.get("banks") or () if "name" in one
    }
    for position, entry in enumerate(entries_of(values)):
        if (name := type_of(entry)) is not None:
            found[normalise(name)].append(position)
    return found


def bank_name(label: int | str) -> str:
    return label if isinstance(label, str) else f"bank {label}"


def bank_values(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The model's `values` as they stand for each bank in turn."""
    count = len(entries := entries_of(values))
    for position, entry in enumerate(entries):
        bank: dict[str, Any] = {**values, "stocks": None}
        if "initial_equity" in values:
            bank |= _spread(values, position, count)
        entry = with_class_values(entry, values)
        if entry.keys() & _FLOORS:
            bank |= _FLOORS
        yield bank | entry


def with_class_values(entry: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a bank's entry, with what the body of its class gives and the entry does not."""
    of_class = getattr(entry.get("bank_class") or values.get("bank_class"), "class_values", {})
    own = own_names(entry) if of_class else ()
    return {name: value for name, value in of_class.items() if name not in own} | dict(entry)


def _spread(values: Mapping[str, Any], position: int, count: int) -> dict[str, float]:
    """A bank's share of the equity, and its place in the spreads of riskiness and memory."""
    boldness = _NORMAL.inv_cdf((position + 0.5) / count)
    own = {
        "initial_equity": values["initial_equity"] / count,
        "riskiness": values["riskiness"] * math.exp(values["riskiness_spread"] * boldness),
    }
    if values["risk_decay_spread"]:
        memory = (1 - values["risk_decay"]) / values["risk_decay"]
        memory *= math.exp(-values["risk_decay_spread"] * boldness)
        own["risk_decay"] = 1 / (1 + memory)
    return own


class MarketNames(dict[str, str]):
    """Each market's name, by any spelling of it."""

    def __init__(self, markets: list[dict[str, Any]]) -> None:
        self.names = [market["name"] for market in markets]
        super().__init__(zip(self.names, self.names, strict=True))

    def __missing__(self, typed: str) -> str:
        return self.setdefault(typed, choose(typed, self.names, "market"))

    def spell(self, by_market: Mapping[str, Any], each: Parameter) -> dict[str, float]:
        checked = {}
        for typed, value in by_market.items():
            name = self[typed]
            with blaming(f"in {reprlib.repr(name)}"):
                checked[name] = each.check(value)
        if len(checked) < len(by_market):
            raise InputError("a market is given twice, in two spellings. Keep one.")
        return checked
