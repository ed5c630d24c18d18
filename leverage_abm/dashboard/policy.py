"""The rules that the page offers, and a scenario without its rule and its limit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from leverage_abm.common.parameter import own_parameters
from leverage_abm.models.parameters.bank_types import last_part, listed_entries
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.rules import BUILT_IN
from leverage_abm.runs import Scenario

NO_RULE = "none"

# Only `leverage-abm serve --rule` adds to these. The page itself never takes code.
OWN_RULES: dict[str, type] = {}


def offered_rules() -> dict[str, Any]:
    return {NO_RULE: None, **OWN_RULES, **{name: name for name in BUILT_IN}}


def name_of(rule: Any) -> str:
    return getattr(rule, "__name__", rule or NO_RULE)


def rule_parameters(values: Mapping[str, Any]) -> list[str]:
    return [name for rule in rules_in(values) for name in own_parameters(rule)]


def has_policy(values: Mapping[str, Any]) -> bool:
    holders = (values, *listed_entries(values))
    return any(one.get("rule") or one.get("max_leverage") for one in holders)


def policy_names(values: Mapping[str, Any]) -> set[str]:
    return {"rule", "max_leverage", *rule_parameters(values)}


def without(names: set[str], values: Mapping[str, Any]) -> dict[str, Any]:
    """The banks' own values go too."""
    rest = {
        name: value
        for name, value in values.items()
        if last_part(name) not in names and name not in names
    }
    if rest.get("banks"):
        rest["banks"] = [without(names, bank) for bank in rest["banks"]]
    return rest


def without_policy(scenario: Scenario) -> Scenario:
    names = policy_names(scenario.parameters)
    changes = {step: without(names, change) for step, change in scenario.changes.items()}
    return replace(scenario, parameters=without(names, scenario.parameters), changes=changes)


def without_banks(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values without the banks, their markets, and those that are set for a type."""
    return without({"banks", "n_banks", "markets", *(n for n in values if "." in n)}, values)
