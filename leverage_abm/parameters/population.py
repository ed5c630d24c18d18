"""Each bank's own values, from the model's values, the spreads and the list of banks."""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

from leverage_abm.parameters.holdings import opening_of, system_of

_NORMAL = NormalDist()
OPENING = "its opening"  # the key of a bank's start in `holdings`, which no parameter can take
_FLOORS = {"risk_floor": 0.0, "max_leverage": None}


def own_names(entry: Mapping[str, Any]) -> set[str]:
    """What a bank's entry settles. Either of the two floors drops the model's value of both."""
    return {*entry, *(_FLOORS if entry.keys() & _FLOORS else ())}


def bank_count(values: Mapping[str, Any]) -> int:
    return len(values.get("banks") or ()) or values.get("n_banks", 1)


def stock_count(values: Mapping[str, Any]) -> int:
    """0 for a map."""
    return len(values.get("markets") or ()) or values.get("n_stocks", 0)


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
    if "markets" in values:
        yield from _banks_with_holdings(values)
        return
    count = values["n_banks"]
    for position, entry in enumerate(values["banks"] or [{}] * count):
        boldness = _NORMAL.inv_cdf((position + 0.5) / count)
        bank: dict[str, Any] = {**values, "stocks": None}
        bank["initial_equity"] /= count
        bank["riskiness"] *= math.exp(values["riskiness_spread"] * boldness)
        if values["risk_decay_spread"]:
            memory = (1 - values["risk_decay"]) / values["risk_decay"]
            memory *= math.exp(-values["risk_decay_spread"] * boldness)
            bank["risk_decay"] = 1 / (1 + memory)
        if entry.keys() & _FLOORS:
            bank |= _FLOORS
        yield bank | entry


def _banks_with_holdings(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    system = system_of(values)
    for entry, money in zip(values["banks"], system.money, strict=True):
        bank = {**values, **(_FLOORS if entry.keys() & _FLOORS else {}), **entry, "stocks": None}
        bank[OPENING] = opening = opening_of(bank, money, system.covariance)
        yield bank | {"stock_weight": opening.stock_weight}


def unit_of(bank: Mapping[str, Any]) -> float:
    """The factor that a bank has on its riskiness: k in `holdings`, and otherwise 1."""
    return bank[OPENING].unit if OPENING in bank else 1.0
