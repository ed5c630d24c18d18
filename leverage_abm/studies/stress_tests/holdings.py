"""What a stress test adds for real balance sheets: the loss in parts, systemicness and markets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.parameter import own_parameters
from leverage_abm.common.subclasses import has_own, is_bank_array
from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.system import System, system_of
from leverage_abm.models.parameters.bank_types import last_part
from leverage_abm.models.parameters.population import bank_count
from leverage_abm.models.parameters.shocks import falls_of
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.studies.runner import UNSET
from leverage_abm.studies.statistics.losses import Losses, three_parts
from leverage_abm.studies.statistics.means import mean_and_error
from leverage_abm.studies.stress_tests.twins import Twins, values_of

MOST_SYSTEMIC = 100  # each of these banks costs a test of its own
FURTHER_RUNS = 8  # for each seed, beside those for systemicness

TOTAL = "loss, as a part of all equity"
LEFT = "equity left, over that at the shock"
TWIN_LEFT = "equity left with no shock"
DIRECT = "of it: direct"
SELLING = "of it: from selling at a fixed target"
RISING_RISK = "of it: from rising perceived risk"
SHALLOW = "loss with markets half as deep"
DEEP = "loss with markets twice as deep"

# With these, nothing moves a bank's target.
_FIXED_TARGET = {"cyclicality": 0.0, "max_leverage": None, "policy_strength": 0.0}


def further_losses(twins: Twins, usual: Losses) -> dict[str, np.ndarray]:
    values = twins.study.first.parameters
    if class_with_own_target(twins):
        selling = rising = np.full(len(usual.total), np.nan)
    else:
        _, selling, rising = three_parts(usual, twins.system_losses(_at_fixed_target(twins)))
    found = {SELLING: selling, RISING_RISK: rising}
    for name, factor in ((SHALLOW, 0.5), (DEEP, 2.0)):
        sizes = scaled_sizes(system_of(values), factor)
        markets = [
            one | {"size": size}
            for one, size in zip(values["markets"], sizes.tolist(), strict=True)
        ]
        found[name] = twins.system_losses({"markets": markets}).total
    return found


def class_with_own_target(twins: Twins) -> type | None:
    """A bank of the user's, whose target no value of ours can hold fixed."""
    for cls in twins.study.classes:
        is_a_bank = issubclass(cls, Bank) or is_bank_array(cls)
        if is_a_bank and has_own(cls, "target_leverage", "plan_borrowing"):
            return cls
    return None


def scaled_sizes(system: System, factor: float) -> np.ndarray:
    """Scale the markets. Where the banks would exceed one, only the others' part is scaled."""
    held, scaled = system.money.sum(axis=0), factor * system.sizes
    return np.where(scaled > held, scaled, held + factor * system.outside)


def _at_fixed_target(twins: Twins) -> dict[str, Any]:
    """The values under which no bank has a rule, a regulator or a response to risk."""
    first = twins.study.first
    of_rules = {name for rule in rules_in(first.parameters) for name in own_parameters(rule)}
    dropped = {*_FIXED_TARGET, *of_rules, "rule", "regulator_class"}
    dropped |= {
        name
        for one in (first.parameters, *first.changes.values())
        for name in one
        if last_part(name) in dropped
    }

    def without(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name not in dropped}

    return {
        **dict.fromkeys(dropped, UNSET),
        **_FIXED_TARGET,
        "banks": list(map(without, first.parameters["banks"])),
        "markets": first.parameters["markets"],
        "changes": {step: without(change) for step, change in first.changes.items()},
    }


def systemic_banks(values: Mapping[str, Any]) -> np.ndarray:
    """The positions of those with most holdings."""
    return np.argsort(-system_of(values).money.sum(axis=1), kind="stable")[:MOST_SYSTEMIC]


def systemicness(twins: Twins, usual: Losses) -> np.ndarray:
    """How much smaller the loss is if one bank turns passive at the shock, and its error."""
    values = twins.study.first.parameters
    found = np.full((2, bank_count(values)), np.nan)
    if values["passive_bank"] is None:
        banks = systemic_banks(values)
        passive = {"passive_from": twins.at, "passive_bank": UNSET}
        without = twins.system_losses(passive, {"passive_bank": banks.tolist()}).total
        found[:, banks] = mean_and_error(usual.total - without.reshape(len(banks), -1))
    return found


def market_tables(twins: Twins) -> dict[str, pd.DataFrame]:
    values = twins.study.first.parameters
    system = system_of(values)
    measures = [twins.path_of(f"price_{name}") for name in system.names]
    twin, shocked = twins.run(measures)
    counted = twins.counted(twin, shocked)
    ratios = np.array([values_of(shocked, one) / values_of(twin, one) for one in measures])
    responses = np.where(counted, ratios.swapaxes(1, 2) - 1, np.nan)  # by market, step and seed
    responses[:, 0] = -np.array(falls_of(twins.shock, values))[:, None]
    means, errors = mean_and_error(responses)

    markets = {
        "size": system.sizes,
        "size_given": ["size" in market for market in values["markets"]],
        "banks_share": system.money.sum(axis=0) / system.sizes,
        "volatility": system.volatilities,
        "volatility_given": ["volatility" in market for market in values["markets"]],
        "shock": means[:, 0] + 0.0,  # the sum turns −0 into 0
        "response": means[:, -1],
        "response_error": errors[:, -1],
    }
    index = pd.MultiIndex.from_product(
        [system.names, range(twins.horizon + 1)], names=["market", "step"]
    )
    return {
        "markets": pd.DataFrame(markets, pd.Index(system.names, name="market")),
        "prices": pd.DataFrame(
            {"response": means.ravel(), "response_error": errors.ravel()}, index
        ),
    }
