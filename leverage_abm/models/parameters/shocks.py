"""The kinds of shock, the check of one, and the banks that it hits."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import nearest, normalise, with_keys
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.parameters.declaration import SETTINGS
from leverage_abm.models.parameters.population import (
    MarketNames,
    bank_count,
    bank_labels,
    positions_by_type,
)

Shock = dict[str, Any]
Shocks = Iterable[Mapping[str, Any]]


class ShockKind(NamedTuple):
    """A kind of shock. Its size's default is none, and `usual` is offered to a newcomer."""

    size: Parameter
    hits: str
    usual: float

    def check(self, given: Any, values: Mapping[str, Any]) -> float | dict[str, float]:
        if self.hits == MARKETS and isinstance(given, Mapping) and given:
            with blaming(self.size.name):
                return MarketNames(values["markets"]).spell(given, self.size)
        return self.size.check(given)

    def hundredth(self, size: Any) -> Any:
        if isinstance(size, Mapping):
            return {market: self.hundredth(part) for market, part in size.items()}
        return self.size.default + (size - self.size.default) / 100


def _kind(name: str, hits: str, usual: float, none: float, meaning: str, **limits: Any) -> Any:
    return name, ShockKind(Parameter(none, meaning, name=name, **limits), hits, usual)


BANKS, TRADER, MARKETS = "the banks", "the trader, not banks", "all who hold a market"
# In the order in which they act.
# fmt: off
SHOCKS: dict[str, ShockKind] = dict([
    _kind("price_fall", MARKETS, 0.05, 0.0,
          "the part by which prices fall at once, in all markets or by name", at_least=0, below=1),
    _kind("equity_loss", BANKS, 0.1, 0.0,
          "the part of its equity that a bank loses outside the stock market", at_least=0),
    _kind("volatility_factor", BANKS, 2.0, 1.0,
          "the factor on the volatility that a bank perceives", above=0),
    _kind("trader_outflow", TRADER, 0.1, 0.0,
          "the part of the trader's assets that leaves the model", at_least=0, below=1),
])
# fmt: on


def check_shock(model: Any, values: Mapping[str, Any], given: Mapping[str, Any]) -> Shock:
    """Check one shock to a model of this class, without its step."""
    if not model.shock_kinds:
        raise InputError(f"The {model.name} model has no balance sheet, and takes no shock.")
    given = with_keys(given, [*SHOCKS, "banks"], "key of a shock")
    if foreign := given.keys() - {*model.shock_kinds, "banks"}:
        raise InputError(
            f"Only the model holdings takes a {min(foreign)}, and this is the {model.name} model. "
            f"Run holdings, or give an {model.shock_kinds[0]}."
        )
    shock: Shock = {n: kind.check(given[n], values) for n, kind in SHOCKS.items() if n in given}
    if not shock:
        raise InputError(f"A shock needs one or more of: {', '.join(model.shock_kinds)}.")
    if (banks := given.get("banks")) is not None:
        if not any(SHOCKS[name].hits == BANKS for name in shock):
            name = next(iter(shock))
            raise InputError(f"{name} hits {SHOCKS[name].hits}. Leave banks out.")
        several = isinstance(banks, Iterable) and not isinstance(banks, str | Mapping)
        listed = list(banks) if several else [banks]
        shock["banks"] = [one.item() if hasattr(one, "item") else one for one in listed]
        positions = banks_hit(shock, values)
        if not listed or len(set(positions)) < len(positions):
            raise InputError("banks must list at least one bank, and none twice.")
    return shock


def negligible(shock: Mapping[str, Any]) -> Shock:
    """The same shock at a hundredth of its size."""
    return {n: SHOCKS[n].hundredth(size) if n in SHOCKS else size for n, size in shock.items()}


def falls_of(shock: Mapping[str, Any], values: Mapping[str, Any]) -> list[float]:
    """The part by which each market's price falls."""
    fall = shock.get("price_fall", 0.0)
    return [
        fall.get(one["name"], 0.0) if isinstance(fall, Mapping) else fall
        for one in values["markets"]
    ]


def _refuse_a_name_as_position(bank: Any, names: Mapping[str, list[int]]) -> None:
    if names.get(normalise(bank), [bank]) != [bank]:
        raise InputError(
            f"{bank} may be a position from 0, or the bank called '{bank}'. Give the bank's name "
            f"as text, in quotes."
        )


def check_shocks(model: Any, values: Mapping[str, Any], given: Any, steps: int) -> list[Shock]:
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
                raise InputError(
                    f"the run ends at step {steps:,}, before it can act. Give it an earlier step."
                )
    return sorted(shocks, key=lambda shock: shock["step"])


def banks_hit(shock: Mapping[str, Any], values: Mapping[str, Any]) -> list[int]:
    """The positions of the banks that a shock names; by default all."""
    if "banks" not in shock:
        return list(range(bank_count(values)))
    labels = enumerate(bank_labels(values))
    names = {normalise(n): [at] for at, n in labels if isinstance(n, str)} | positions_by_type(
        values
    )
    position = Parameter(0, name="A bank's position", at_least=0, below=bank_count(values))

    def find(bank: Any) -> list[int]:
        if isinstance(bank, str) and normalise(bank) in names:
            return names[normalise(bank)]
        if not isinstance(bank, str) or bank.strip().isdecimal():
            _refuse_a_name_as_position(bank, names)
            return [position.check(bank)]
        guess = nearest(bank, map(str, bank_labels(values)))
        hint = f"Did you mean '{guess}'?" if guess else "Give its name, or its position from 0."
        raise InputError(f"No bank is called {reprlib.repr(bank)}. {hint}")

    return [at for bank in shock["banks"] for at in find(bank)]
