"""Refusing what a user's subclass defines, but the model would never use."""

import difflib
import inspect
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.subclasses import is_ours, members_of, names_used_by
from leverage_abm.models.attributes import is_guarded
from leverage_abm.models.parameters import SETTINGS

# What some class of ours calls. Each class lists its own as `hooks`.
_ALL_HOOKS = {
    *("setup", "start", "step", "advance", "step_agents", "observe", "summarise", "update"),
    *("target_leverage", "perceived_risk", "update_risk", "portfolio_weights", "next_offset"),
}


def refuse_slips(classes: Iterable[type]) -> None:
    """Check the classes of one run, which may call each other's methods."""
    own = tuple(cls for cls in dict.fromkeys(classes) if hasattr(cls, "hooks") and not is_ours(cls))
    for cls in own:
        _check_attributes(cls)
    _check_methods(own)


def _check_attributes(cls: type) -> None:
    ours = [base for base in cls.__mro__ if base.__module__.startswith("leverage_abm.")]
    for name, value in members_of(cls).items():
        hidden = next((vars(base)[name] for base in ours if name in vars(base)), None)
        is_in_use = is_guarded(hidden) or name in getattr(cls, "state_names", ())
        if isinstance(value, Parameter):
            if is_in_use and name != "name":
                raise InputError(
                    f"{cls.__name__} declares a parameter '{name}', but already has an attribute "
                    "of that name. Rename the parameter."
                )
        elif value is hidden or name == "name":
            continue
        elif is_in_use or (name in SETTINGS and hasattr(cls, "datacollector")):
            raise InputError(
                f"{cls.__name__}.{name} cannot be defined in the class. Give the value to the run "
                "or to the agent as it is made, or set it in setup() or step()."
            )


@lru_cache(maxsize=256)
def _check_methods(classes: tuple[Any, ...]) -> None:
    used = set().union(*map(names_used_by, classes))
    for cls in classes:
        hooks = cls.hooks
        for name, member in members_of(cls).items():
            if not inspect.isfunction(member) or name[0] == "_" or name in (*hooks, *used):
                continue
            if name in _ALL_HOOKS:
                fix = getattr(
                    cls, "on_foreign_hooks", f"The model calls only {', '.join(hooks)} on it."
                )
                raise InputError(f"{cls.__name__}.{name} is never called. {fix}")
            is_ours_too = any(hasattr(base, name) for base in cls.__mro__ if is_ours(base))
            near = difflib.get_close_matches(name.lower(), hooks, n=1, cutoff=0.8)
            if near and not is_ours_too and near[0] not in members_of(cls):
                raise InputError(
                    f"{cls.__name__}.{name} is never called. Did you mean '{near[0]}'?"
                )
