"""The feedback that a set of parameters starts with, and how to bring it down."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common import equations
from leverage_abm.common.parameter import show_value
from leverage_abm.models.parameters import AGENTS, parameters_of
from leverage_abm.models.parameters.bank_types import last_part, listed_entries
from leverage_abm.models.parameters.population import bank_values

NEAR_ONE = 0.75
_SAFE = 0.55  # the defaults have 0.5
_STOCK_WEIGHTS = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


def _assets(bank: Mapping[str, Any]) -> float:
    return bank["initial_equity"] * bank["initial_leverage"]


def start_feedback(values: Mapping[str, Any]) -> float:
    banks, trader = (
        list(bank_values(values)),
        (values["trader_stock_weight"], values["trader_assets"]),
    )
    index = sum(bank["stock_weight"] * _assets(bank) for bank in banks) + trader[0] * trader[1]
    pushes, rebids = 0.0, equations.rebid(*trader, index)
    for bank in banks:
        rebid = equations.rebid(bank["stock_weight"], _assets(bank), index)
        pushes += equations.push(rebid, bank["initial_leverage"], bank["adjustment_speed"])
        rebids += rebid
    return equations.feedback(pushes * values["manage_leverage"], rebids)


def for_every_bank(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    entries = [{n: v for n, v in one.items() if n not in changes} for one in values["banks"] or ()]
    kept = {n: value for n, value in values.items() if last_part(n) not in changes}
    return {**kept, **changes, "banks": entries or None}


def mending_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """New values that give the market a trader to sell to, and the feedback of the defaults."""
    declared, changes = parameters_of(AGENTS), dict[str, Any]()
    if not values["normalise_risk"]:
        changes["normalise_risk"] = True
    for name, highest in (("trader_stock_weight", 0.5), ("dividend_volatility", 0.02)):
        if values[name] > highest:
            changes[name] = declared[name].default
    assets = sum(map(_assets, bank_values(values)))
    if values["trader_assets"] < assets / 2:
        changes["trader_assets"] = float(f"{assets:.2g}")
    for weight in _STOCK_WEIGHTS:
        if start_feedback(for_every_bank(values, changes)) <= _SAFE:
            break
        changes["stock_weight"] = weight
    return changes


def _real_banks(values: Mapping[str, Any]) -> str:
    advice = (
        " For real banks, use the model holdings, which keeps their portfolios and needs no guess."
    )
    return advice if values["banks"] else ""


def remedy(values: Mapping[str, Any]) -> str:
    """What to change, where the banks start in a position that cannot last."""
    changes = mending_values(values)
    if not changes:
        return (
            "The banks' leverage is too high for the size of the price moves. Lower riskiness, "
            f"initial_leverage or trader_noise.{_real_banks(values)}"
        )
    settings = ", ".join(f"{name}={show_value(value)}" for name, value in changes.items())
    own = any(entry.keys() & changes.keys() for entry in listed_entries(values))
    feedback = start_feedback(for_every_bank(values, changes))
    whom = " for every bank" if own else ""
    return f"Set {settings}{whom}, which gives a feedback of {feedback:.2g}.{_real_banks(values)}"


def feedback_warning(values: Mapping[str, Any], feedback: float) -> str:
    """Return a warning if the feedback is near or above 1, and otherwise no text."""
    if not feedback >= NEAR_ONE:
        return ""
    return (
        f"The feedback at the start is {feedback:.2g}: after a price move of 1%, the banks' own "
        f"trading moves prices by {feedback:.2g}% more. Near or above 1, booms and crashes feed on "
        f"themselves, and banks soon fail. {remedy(values)}"
    )
