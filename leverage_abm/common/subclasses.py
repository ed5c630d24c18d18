"""Users' subclasses: telling them from ours, and their own parameters."""

import inspect
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import own_parameters

_LIBRARIES = ("leverage_abm", "mesa", "builtins", "typing")


def is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in _LIBRARIES


def adopt_own_parameters(owner: object, values: Mapping[str, Any], first: bool) -> None:
    for name, parameter in own_parameters(type(owner)).items():
        if first and name in vars(owner):
            raise InputError(
                f"{type(owner).__name__} declares a parameter '{name}', but already has an "
                "attribute of that name. Rename the parameter."
            )
        if first or name in values:
            setattr(owner, name, parameter.check(values.get(name, parameter.default)))


def has_own(cls: type, *methods: str) -> bool:
    """Whether a user's class, and not one of ours, defines any of these methods."""
    return any(name in vars(base) for base in cls.__mro__ if not is_ours(base) for name in methods)


@lru_cache(maxsize=256)
def needs_arguments(method: Any) -> bool:
    """Whether a method cannot be called as a hook. Earlier programs use these names freely."""
    if not inspect.isfunction(method):
        return True
    return method.__code__.co_argcount - len(method.__defaults__ or ()) > 1


def overrides(cls: type, hook: str) -> bool:
    """Whether a user's class overrides a method that takes no arguments."""
    return not needs_arguments(getattr(cls, hook)) and has_own(cls, hook)
