"""Each bank's own values, from the model's values, the spreads and the list of banks."""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

_NORMAL = NormalDist()
_FLOORS = {"risk_floor": 0.0, "max_leverage": None}


def own_names(entry: Mapping[str, Any]) -> set[str]:
    """What a bank's entry settles. Either of the two floors drops the model's value of both."""
    return {*entry, *(_FLOORS if entry.keys() & _FLOORS else ())}


def bank_count(values: Mapping[str, Any]) -> int:
    return len(values.get("banks") or ()) or values.get("n_banks", 1)


def stock_count(values: Mapping[str, Any]) -> int:
    """0 for a map."""
    return len(market_names(values)) or values.get("n_stocks", 0)


def market_names(values: Mapping[str, Any]) -> list[str]:
    return [market["name"] for market in values.get("markets") or ()]


def bank_labels(values: Mapping[str, Any]) -> list[int] | list[str]:
    """What tables call each bank: its name if any bank has one, or else its position."""
    names = [entry.get("name") for entry in values.get("banks") or ()]
    if not any(isinstance(name, str) for name in names):
        return list(range(bank_count(values)))
    return [f"bank {at}" if name is None else name for at, name in enumerate(names)]


def bank_name(label: int | str) -> str:
    return label if isinstance(label, str) else f"bank {label}"


def bank_values(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The model's `values` as they stand for each bank in turn."""
    count = bank_count(values)
    for position, entry in enumerate(values["banks"] or [{}] * count):
        bank: dict[str, Any] = {**values, "stocks": None}
        if "initial_equity" in values:
            bank |= _spread(values, position, count)
        if entry.keys() & _FLOORS:
            bank |= _FLOORS
        yield bank | entry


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
