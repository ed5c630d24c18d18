"""Users' subclasses: telling them from ours, what they define, and their own parameters."""

import inspect
from abc import ABC
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import own_parameters

_LIBRARIES = ("leverage_abm", "mesa", "builtins", "typing")


def is_ours(cls: type) -> bool:
    is_an_example = cls.__module__.endswith(".imitators")  # which runs as a user's class does
    return cls is ABC or (cls.__module__.partition(".")[0] in _LIBRARIES and not is_an_example)


def is_bank_array(cls: Any) -> bool:
    """Whether this is a BankArray, whose module only its users need to load."""
    return getattr(cls, "is_for_all_banks", False) is True


def members_of(cls: type) -> dict[str, Any]:
    """Return what the user's own classes among `cls` and its bases define."""
    bases = (base for base in cls.__mro__[::-1] if not is_ours(base))
    return {name: member for base in bases for name, member in vars(base).items()}


def has_own(cls: type, *methods: str) -> bool:
    """Whether a user's class, and not one of ours, defines any of these methods."""
    return any(name in vars(base) for base in cls.__mro__ if not is_ours(base) for name in methods)


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def names_in(function: Any) -> set[str]:
    """Return the attributes that a function may reach, by name or as text."""
    return {
        name
        for code in codes_in(inspect.unwrap(function).__code__)
        for name in (*code.co_names, *code.co_consts)
        if isinstance(name, str)
    }


def names_used_by(cls: type) -> set[str]:
    """Return the attributes that a user's methods reach. A call of `super()` does not count."""
    used = set[str]()
    for base in (base for base in cls.__mro__ if not is_ours(base)):
        for name, member in vars(base).items():
            if inspect.isfunction(function := getattr(member, "fget", member)):
                used |= names_in(function) - {name}
    return used


def adopt_own_parameters(owner: object, values: Mapping[str, Any], first: bool) -> None:
    """Set the class's `Parameter` attributes: all at `first`, and later those in `values`."""
    for name, parameter in own_parameters(type(owner)).items():
        if first and name in vars(owner):
            raise InputError(
                f"{type(owner).__name__} declares a parameter '{name}', but already has an "
                "attribute of that name. Rename the parameter."
            )
        if first or name in values:
            vars(owner)[name] = parameter.check(values.get(name, parameter.default))
