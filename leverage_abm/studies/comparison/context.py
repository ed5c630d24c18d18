"""The built-in rules that give a comparison its context, and the key under which they are kept."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.fingerprints import Fingerprint
from leverage_abm.rules import BUILT_IN

BINDING_CAP = 1.5  # times mean leverage
MOST_FEATURED = 3


def cap_that_binds(baseline: Mapping[str, Any], leverage: float) -> dict[str, Any]:
    """Return hard-limit with a lower cap, since its default never binds in the models."""
    return {"rule": "hard-limit", "leverage_cap": BINDING_CAP * leverage}


CONTEXT: dict[str, Any] = {name: {"rule": name} for name in BUILT_IN} | {
    "hard-limit": cap_that_binds
}


def is_built_in(policy: Any) -> bool:
    """Whether a policy is a built-in rule at its defaults. A function may stand by its name."""
    known = [cap_that_binds, cap_that_binds.__name__, *({"rule": name} for name in BUILT_IN)]
    return policy in known


def featured_in(policies: Mapping[str, Any]) -> list[str]:
    """Return the user's own policies, as against the built-in rules, if there are only a few."""
    named = [name for name in policies if name != "none"]
    own = [name for name in named if policies[name] and not is_built_in(policies[name])] or named
    return own if len(own) <= MOST_FEATURED else []


def key_of(values: Mapping[str, Any]) -> Any:
    """Return what identifies a built-in policy, with its rule's code as it is loaded."""
    rules = [BUILT_IN[values["rule"]]] if values else []
    code = Fingerprint(rules, lambda module: str(module).startswith("leverage_abm.rules"))
    return dict(values), code.values, code.bytecode
