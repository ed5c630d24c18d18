"""Slips in the names that a user's subclass defines."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from leverage_abm.common.subclasses import is_ours
from leverage_abm.models.parameters import AGENTS, parameters_of

_DECISIONS = {"target_leverage", "perceived_risk", "update_risk", "portfolio_weights"}


def warn_of_slips(classes: Iterable[type]) -> None:
    """Warn of what a class seems to override, and does not."""
    for cls in dict.fromkeys(classes):
        for slip in _slips(cls):
            warnings.warn(slip, stacklevel=1)  # from one place, so that Python shows it once


@lru_cache(maxsize=256)
def _slips(cls: type) -> list[str]:
    theirs = {
        n: v for base in cls.__mro__[::-1] if not is_ours(base) for n, v in vars(base).items()
    }
    ours = [base for base in cls.__mro__ if base.__module__.startswith("leverage_abm.")]
    hooks = [n for base in ours for n, v in vars(base).items() if inspect.isfunction(v)]
    functions = {n: v for n, v in theirs.items() if inspect.isfunction(v)}
    used = {name for own, one in functions.items() for name in _names_in(one.__code__) - {own}}

    slips = []
    for name in (
        functions.keys() - used - {n for base in cls.__mro__ if is_ours(base) for n in dir(base)}
    ):
        for hook in difflib.get_close_matches(name.lower(), hooks, n=1, cutoff=0.8):
            if hook not in theirs:
                slips.append(f"{cls.__name__}.{name} is never called. Did you mean '{hook}'?")
    for name in (theirs.keys() & parameters_of(AGENTS).keys()) - used:
        if isinstance(theirs[name], int | float):
            slips.append(
                f"{cls.__name__}.{name} has no effect, since the run's value replaces it. "
                f"Pass {name}={theirs[name]} to the run, or set it in setup()."
            )
    if any(base.__name__ == "MapModel" for base in ours):
        slips += [
            f"{cls.__name__}.{name} is never called, since a map has no Bank. To change this "
            "decision in a map, write a Rule, and pass it as rule."
            for name in (functions.keys() & _DECISIONS) - used
        ]
    return sorted(slips)


def _names_in(code: Any) -> set[str]:
    """The attributes that the code may reach, by name or as text."""
    names = {*code.co_names, *(text for text in code.co_consts if isinstance(text, str))}
    return names.union(*(_names_in(inner) for inner in code.co_consts if inspect.iscode(inner)))
