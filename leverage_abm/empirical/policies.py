"""Policies: named sets of values that a study puts on top of its scenario."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import nearest, normalise
from leverage_abm.common.parameter import (
    Parameter,
    class_name,
    describe_set,
    own_parameters,
    rule_class,
)
from leverage_abm.common.wording import listed
from leverage_abm.models.parameters import AGENTS, parameters_of
from leverage_abm.models.parameters.validation import spellings_of
from leverage_abm.rules import reading

_RULE = parameters_of(AGENTS)["rule"]


def read_policies(policies: Any, most: int, functions_too: bool = False) -> dict[str, Any]:
    """Return the policies by name. A rule, or its name, is the policy of having that rule."""
    policies = [policies] if isinstance(policies, str | type) else policies
    if isinstance(policies, list | tuple):
        named = {_name_of(one): one for one in policies}
        policies = named if len(named) == len(policies) else None
    if isinstance(policies, Mapping) and 0 < len(policies) <= most:
        read = {
            str(name): {"rule": one} if isinstance(one, str | type) else one
            for name, one in policies.items()
        }
        if all(
            name and (isinstance(one, Mapping) or (functions_too and callable(one)))
            for name, one in read.items()
        ):
            return read
    raise InputError(
        f"policies must name 1 to {most} different sets of values, like "
        "{'slow': {'adjustment_speed': 0.2}, 'garch': {'rule': 'garch'}}. In a file, start each "
        "with a line like [policies.slow]."
    )


def _name_of(policy: Any) -> str:
    if isinstance(policy, Mapping):
        return describe_set(policy) or "no policy"
    return class_name(policy) if isinstance(policy, type) else str(policy)


def rule_values(
    policy: Mapping[str, Any], others: Mapping[str, Parameter], study: str
) -> dict[str, Any]:
    """Return a policy's checked values, where it may set a rule, its parameters and `others`."""
    spelt = {normalise(key): value for key, value in policy.items()}
    rule = _RULE.check(spelt.get("rule"))
    known = {**others, "rule": _RULE} | (own_parameters(rule_class(rule)) if rule else {})
    if rule:
        reading.check_code(rule_class(rule))
    spellings = spellings_of(known)
    if unknown := [key for key in spelt if key not in spellings]:
        guess = nearest(unknown[0], spellings)
        raise InputError(
            f"{study} cannot set {unknown[0]}. "
            + (f"Did you mean '{guess}'? " if guess else "")
            + f"It takes {listed(known)}{'' if rule else ', and the parameters of that rule'}."
        )
    if len({spellings[key] for key in spelt}) < len(policy):
        raise InputError("a value is given twice, in two spellings. Keep one.")
    checked = {spellings[key]: known[spellings[key]].check(one) for key, one in spelt.items()}
    return {name: value for name, value in checked.items() if value is not None}
