"""The check of a shock, and the banks that it hits."""

import reprlib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from leverage_abm.parameters.declaration import (
    CONSTANT,
    HOLDINGS,
    PRICE_FALL,
    SETTINGS,
    SHOCK_SIZES,
)
from leverage_abm.parameters.holdings import MarketNames
from leverage_abm.parameters.names import nearest, normalise, with_keys
from leverage_abm.parameters.parameter import Parameter
from leverage_abm.parameters.population import bank_count, bank_labels
from leverage_abm.support.errors import InputError, blaming

Shock = dict[str, Any]
Shocks = Iterable[Mapping[str, Any]]


def check_shock(model: str, values: Mapping[str, Any], given: Mapping[str, Any]) -> Shock:
    """One shock, without its step."""
    if model == CONSTANT:
        raise InputError(f"The {model} model has no balance sheet, and takes no shock.")
    given = with_keys(given, [*SHOCK_SIZES, "price_fall", "banks"], "key of a shock")
    shock = {name: size.check(given[name]) for name, size in SHOCK_SIZES.items() if name in given}
    if "price_fall" in given:
        shock = {"price_fall": _check_fall(model, values, given["price_fall"])} | shock
    if not shock:
        sizes = [*SHOCK_SIZES, "price_fall"] if model == HOLDINGS else SHOCK_SIZES
        raise InputError(f"A shock needs one or more of: {', '.join(sizes)}.")
    if (banks := given.get("banks")) is not None:
        if shock.keys() == {"trader_outflow"}:
            raise InputError("trader_outflow hits the trader, not banks. Leave banks out.")
        if shock.keys() <= {"trader_outflow", "price_fall"}:
            raise InputError("price_fall hits all who hold a market. Leave banks out.")
        several = isinstance(banks, Iterable) and not isinstance(banks, str | Mapping)
        listed = list(banks) if several else [banks]
        shock["banks"] = [one.item() if hasattr(one, "item") else one for one in listed]
        positions = banks_hit(shock, values)
        if not positions or len(set(positions)) < len(positions):
            raise InputError("banks must list at least one bank, and none twice.")
        _doubt_positions(shock["banks"], positions, bank_labels(values))
    return shock


def _check_fall(model: str, values: Mapping[str, Any], fall: Any) -> float | dict[str, float]:
    if model != HOLDINGS:
        raise InputError(
            f"Only the model holdings takes a price_fall, and this is the {model} model. Run "
            "holdings, or give an equity_loss."
        )
    if isinstance(fall, Mapping) and fall:
        with blaming("price_fall"):
            return MarketNames(values["markets"]).spell(fall, PRICE_FALL)
    return PRICE_FALL.check(fall)


def falls_of(shock: Mapping[str, Any], values: Mapping[str, Any]) -> list[float]:
    """The part by which each market's price falls."""
    fall = shock["price_fall"]
    return [
        fall.get(one["name"], 0.0) if isinstance(fall, Mapping) else fall
        for one in values["markets"]
    ]


def _doubt_positions(banks: list[Any], positions: list[int], labels: list[Any]) -> None:
    """Where banks have numbers for names, a number must not pass for a position in silence."""
    if not any(isinstance(label, str) and label.isdecimal() for label in labels):
        return
    for bank, position in zip(banks, positions, strict=True):
        if normalise(bank) != normalise(labels[position]):
            warnings.warn(
                f"The shock takes {bank} for a position from 0, and so hits the bank called "
                f"{labels[position]!r}. To name a bank, give its name as text, in quotes.",
                stacklevel=1,
            )


def check_shocks(model: str, values: Mapping[str, Any], given: Any, steps: int) -> list[Shock]:
    """The shocks by step. Those at one step stay in the order given."""
    given = [given] if isinstance(given, Mapping) else given
    listed = list(given) if isinstance(given, Iterable) else [given]
    when = replace(SETTINGS["steps"], default=0, name="its step", at_most=steps)
    shocks = []
    for number, one in enumerate(listed, 1):
        keys = {normalise(key): key for key in one} if isinstance(one, Mapping) else {}
        if "step" not in keys:
            raise InputError(
                "Each shock needs a step and a size, like [{'step': 300, 'equity_loss': 0.1}]. "
                "In a file, start each with a line [[shocks]]."
            )
        with blaming(f"Shock {number}"):
            sizes = {key: value for key, value in one.items() if key != keys["step"]}
            step = when.check(one[keys["step"]])
            shocks.append({"step": step, **check_shock(model, values, sizes)})
        if step == steps:
            warnings.warn(f"The run ends at step {steps}, before its shock acts.", stacklevel=1)
    return sorted(shocks, key=lambda shock: shock["step"])


def banks_hit(shock: Mapping[str, Any], values: Mapping[str, Any]) -> list[int]:
    """The positions of the banks that a shock names; by default all."""
    if "banks" not in shock:
        return list(range(bank_count(values)))
    names = {normalise(n): at for at, n in enumerate(bank_labels(values)) if isinstance(n, str)}
    position = Parameter(0, name="A bank's position", at_least=0, below=bank_count(values))

    def find(bank: Any) -> int:
        if isinstance(bank, str) and normalise(bank) in names:
            return names[normalise(bank)]
        if not isinstance(bank, str) or bank.strip().isdecimal():
            return position.check(bank)
        guess = nearest(bank, map(str, bank_labels(values)))
        hint = f"Did you mean '{guess}'?" if guess else "Give its name, or its position from 0."
        raise InputError(f"No bank is called {reprlib.repr(bank)}. {hint}")

    return [find(bank) for bank in shock["banks"]]
