"""Reading a rule's code as it is loaded, for mistakes in branches that a run has yet to reach."""

import dis
import inspect
import linecache
import random
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.fingerprints import closure_of, is_users
from leverage_abm.common.names import nearest
from leverage_abm.common.subclasses import codes_in, members_of, names_used_by
from leverage_abm.rules.rule import FIELDS, no_such_field, read_only

DECISIONS = ("perceived_risk", "target_leverage")
HOOKS = ("setup", "update", *DECISIONS)
_READS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
_VARIABLES = ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL", "STORE_FAST_LOAD_FAST")
_FROM_OUTSIDE = ("LOAD_GLOBAL", "LOAD_DEREF")
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_MAKERS = (random.Random, np.random.RandomState, np.random.default_rng)


class Use(NamedTuple):
    """An attribute that is read or set. `owner` is "self", "bank", "super" or another variable."""

    owner: str
    name: str
    is_set: bool
    file: str
    line: int


def place_of(file: str, line: int) -> str:
    text = linecache.getline(file, line).strip()
    return f"{file}, line {line} ({text[:80]})" if text else f"{file}, line {line}"


def member_of(cls: type, name: str, after: type | None = None) -> tuple[type | None, Any]:
    """The class that defines `name` and its value there; with `after`, as super() finds them."""
    bases = cls.__mro__[cls.__mro__.index(after) + 1 :] if after in cls.__mro__ else cls.__mro__
    return next(((base, vars(base)[name]) for base in bases if name in vars(base)), (None, None))


def _variable(step: dis.Instruction) -> str:
    if not step.opname.startswith(_VARIABLES):
        return ""
    return step.argval[-1] if isinstance(step.argval, tuple) else step.argval


def _line_of(step: dis.Instruction, code: CodeType) -> int:
    return (step.positions and step.positions.lineno) or code.co_firstlineno


def _uses_in(function: FunctionType, roles: dict[str, str]) -> Iterator[Use]:
    for code in codes_in(function.__code__):
        steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
        after_super, read_from = False, dict[str, str]()
        for place, step in enumerate(steps):
            after_super |= step.opname == "LOAD_GLOBAL" and step.argval == "super"
            if step.opname not in (*_READS, "STORE_ATTR"):
                continue
            before, is_set = steps[place - 1], step.opname == "STORE_ATTR"
            owner = _variable(before)
            if before.opname == "COPY":  # `x.y += 1` copies x, reads y, and sets it after a swap
                owner = read_from[step.argval] = _variable(steps[place - 2])
            elif before.opname == "SWAP":
                owner = read_from.get(step.argval, "")
            if after_super and not is_set:
                owner, after_super = "super", False
            line = _line_of(step, code)
            yield Use(roles.get(owner, owner), step.argval, is_set, code.co_filename, line)


def _reached_from(cls: type, methods: tuple[str, ...]) -> dict[FunctionType, list[Use]]:
    """Return these methods, and every method and function of the user's that they call."""
    waiting = [(*member_of(cls, name), name) for name in methods]
    found: dict[FunctionType, list[Use]] = {}
    while waiting:
        home, member, name = waiting.pop()
        function = getattr(member, "fget", getattr(member, "__func__", member))
        if not isinstance(function, FunctionType) or function in found:
            continue
        roles = {}
        if home and not isinstance(member, staticmethod | classmethod):
            meanings = ("self", "bank") if name in HOOKS else ("self",)
            arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
            roles = dict(zip(arguments, meanings, strict=False))

        scope = function.__globals__ | closure_of(function)
        found[function] = list(_uses_in(function, roles))
        for use in found[function]:
            if use.owner in ("self", "super"):
                after = home if use.owner == "super" else None
                waiting.append((*member_of(cls, use.name, after), use.name))
            elif inspect.isclass(base := scope.get(use.owner)):
                waiting.append((*member_of(base, use.name), use.name))
        names = {
            n for code in codes_in(function.__code__) for n in (*code.co_names, *code.co_freevars)
        }
        helpers = (scope[n] for n in names & scope.keys() if isinstance(scope[n], FunctionType))
        waiting += [(None, one, "") for one in helpers if is_users(one.__module__)]
    return found


def uses_from(cls: type, methods: tuple[str, ...]) -> list[Use]:
    return [use for uses in _reached_from(cls, methods).values() for use in uses]


def refusal(cls: type, use: Use, problem: str) -> InputError:
    return InputError(f"The rule {cls.__name__}, in {place_of(use.file, use.line)}: {problem}")


def changes_state(what: str) -> str:
    return (
        f"perceived_risk and target_leverage must change nothing, since they are called several "
        f"times a step. Change {what} in update."
    )


def first_set_in_update(name: str) -> str:
    return f"self.{name} is first set in update. Give it a first value in setup."


@lru_cache(maxsize=256)
def check_code(cls: type) -> None:
    """Refuse what no rule may do."""
    for name in HOOKS:
        try:
            inspect.signature(getattr(cls, name)).bind(None, None)
        except TypeError:
            raise InputError(
                f"A rule's methods take the bank. Write {cls.__name__}.{name} as "
                f"def {name}(self, bank)."
            ) from None
    _refuse_idle_methods(cls)
    for use in uses_from(cls, HOOKS):
        if use.owner == "bank" and use.is_set:
            raise refusal(cls, use, read_only(use.name))
        if use.owner == "bank" and use.name not in FIELDS:
            raise refusal(cls, use, no_such_field(use.name))
    for use in uses_from(cls, DECISIONS):
        if use.owner == "self" and use.is_set:
            raise refusal(cls, use, changes_state(f"self.{use.name}"))


def _refuse_idle_methods(cls: type) -> None:
    """Refuse a public method that nothing calls, which is most likely a misspelt one of ours."""
    used = {*HOOKS, *names_used_by(cls), *(use.name for use in uses_from(cls, HOOKS))}
    for name, member in members_of(cls).items():
        if inspect.isfunction(member) and not name.startswith("_") and name not in used:
            guess = "update" if name == "step" else nearest(name, HOOKS)
            hint = f"Did you mean '{guess}'?" if guess else f"A rule has {', '.join(HOOKS)}."
            raise InputError(
                f"{cls.__name__}.{name} is never called. {hint} If it is a helper for other code, "
                "start its name with _."
            )


@lru_cache(maxsize=256)
def set_in_update(cls: type) -> dict[str, Use]:
    return {
        use.name: use for use in uses_from(cls, ("update",)) if use.is_set and use.owner == "self"
    }


@lru_cache(maxsize=256)
def _reads_risk(cls: type) -> bool:
    return any(use.name == "risk" and use.owner != "self" for use in uses_from(cls, HOOKS[1:]))


def refuse_if_deaf_to_a_scare(cls: type) -> None:
    """A volatility_factor acts on the built-in estimate, which a rule may never read."""
    if not _reads_risk(cls):
        raise InputError(
            f"The rule {cls.__name__} never reads bank.risk after its setup, so a "
            "volatility_factor cannot reach it. Use an equity_loss, or a rule that reads it."
        )


def is_random(value: Any) -> bool:
    """Whether it is a source of random numbers, or a method of one."""
    owner = getattr(value, "__self__", value)
    return value is random or value is np.random or isinstance(owner, _GENERATORS)


def _draws_in(function: FunctionType) -> Iterator[str]:
    """The places that draw, but for those that make a generator with a seed of its own."""
    scope = function.__globals__ | closure_of(function)
    for code in codes_in(function.__code__):
        steps = [one for one in dis.get_instructions(code) if one.opname != "PUSH_NULL"]
        value = None
        for step, then in pairwise(steps):
            if step.opname in _READS:
                value = getattr(value, step.argval, None) if inspect.ismodule(value) else None
            else:
                value = scope.get(step.argval) if step.opname in _FROM_OUTSIDE else None
            is_unseeded = any(value is one for one in _MAKERS) and "CALL" in then.opname
            is_draw = is_random(value) and not inspect.ismodule(value)
            if is_unseeded or is_draw or (step.opname in _READS and step.argval == "rvs"):
                yield place_of(code.co_filename, _line_of(step, code))


@lru_cache(maxsize=256)
def why_unrepeatable(cls: type) -> str:
    """Empty, unless the rule draws random numbers that nothing seeds."""
    reached = _reached_from(cls, HOOKS)
    codes = [code for function in reached for code in codes_in(function.__code__)]
    if any("seed" in code.co_names or ("random_state",) in code.co_consts for code in codes):
        return ""
    for function in reached:
        for place in _draws_in(function):
            return (
                f"The rule {cls.__name__} draws random numbers in {place}, which the run's seed "
                "does not fix. A Bank subclass has seeded ones, in self.random."
            )
    return ""


def warn_if_it_draws(cls: type) -> None:
    if problem := why_unrepeatable(cls):
        warnings.warn(f"{problem} The rule runs on Mesa, and no run repeats.", stacklevel=1)
