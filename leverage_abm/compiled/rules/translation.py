"""Copies of a rule's functions that Numba can compile.

They are made from the bytecode that is loaded, and never from a file, which may have been edited
since, or may not exist. Each copy has a snapshot of the globals that it uses.
"""

import argparse
import inspect
import math
from collections.abc import Callable, Collection, Iterator
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from bytecode import Bytecode, CellVar, Instr
from numba import types
from numba.extending import overload, register_jitable

from leverage_abm.compiled.toolkit import fast_math as fast_math  # lets rules call `equations`
from leverage_abm.core import equations
from leverage_abm.core.fingerprints import closure_of, codes_in, is_users

# As in Python, a wrong index and a division by 0 raise.
OPTIONS: dict[str, Any] = {"boundscheck": True, "error_model": "python", "forceinline": True}

_READS = ("LOAD_METHOD", "LOAD_ATTR", "LOAD_SUPER_ATTR")


def _raising(function: Callable[[float], float]) -> Any:
    """Numba's form of the function gives NaN or infinity, where Python's raises."""

    @register_jitable(**OPTIONS)
    def checked(x: float) -> float:
        value = function(x)
        if math.isfinite(x) and not math.isfinite(value):
            raise ValueError("math domain or range error")
        return value

    return checked


_MATH = {
    function: _raising(function)
    for function in (math.log, math.log2, math.log10, math.log1p, math.sqrt, math.exp)
}


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    return np.clip(a, a_min, a_max)


@overload(_clip, jit_options=OPTIONS, strict=False)
def _compile_clip(a: Any, a_min: Any, a_max: Any) -> Any:
    """Numba clips only arrays."""
    if all(isinstance(one, types.Number) for one in (a, a_min, a_max)):
        return lambda a, a_min, a_max: min(max(a, a_min), a_max)
    return lambda a, a_min, a_max: np.clip(a, a_min, a_max)


@register_jitable(**OPTIONS)
def _variance(a: np.ndarray, ddof: int = 0) -> Any:
    """Numba's takes no ddof."""
    return np.var(a) * a.size / (a.size - ddof)


@register_jitable(**OPTIONS)
def _deviation(a: np.ndarray, ddof: int = 0) -> Any:
    return np.sqrt(_variance(a, ddof))


_STAND_INS: dict[Any, Any] = _MATH | {np.clip: _clip, np.var: _variance, np.std: _deviation}


def name_after(cls: type, home: type, name: str) -> str:
    """What `super().name` becomes, in a method of `home`."""
    return f"{name}_after_{cls.__mro__.index(home)}"


class Translator:
    """For the methods of one rule, and the functions that they call."""

    def __init__(self, cls: type, nones: Collection[str]) -> None:
        """`nones` are the attributes of self that are None."""
        self._cls, self._nones = cls, nones
        self._copies: dict[FunctionType, FunctionType] = {}

    def copy_of(self, function: FunctionType) -> FunctionType:
        if function in self._copies:
            return self._copies[function]
        closure = closure_of(function)
        scope: dict[str, Any] = {"__name__": function.__module__, "__builtins__": __builtins__}
        cells = {name: CellType() for name in function.__code__.co_freevars}
        code = self._rewritten(function.__code__, function.__globals__ | closure)
        copy = FunctionType(
            code, scope, None, function.__defaults__, tuple(cells[n] for n in code.co_freevars)
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        self._copies[function] = register_jitable(**OPTIONS)(copy)

        names = {name for one in codes_in(function.__code__) for name in one.co_names}
        for name in names & function.__globals__.keys():
            scope[name] = self.value_of(function.__globals__[name], names)
        for name, value in closure.items():
            cells[name].cell_contents = None if name == "__class__" else self.value_of(value, names)
        return copy

    def value_of(self, value: Any, names: set[str]) -> Any:
        """A global as Numba can take it, for code that may read these `names` from it."""
        if callable(value) and any(value is known for known in _STAND_INS):
            return _STAND_INS[value]
        if isinstance(value, FunctionType):
            is_ready = value.__module__ == equations.__name__
            is_own = is_users(value.__module__) or value.__module__.startswith("leverage_abm.")
            in_bases = value.__module__ in (base.__module__ for base in self._cls.__mro__)
            return self.copy_of(value) if (is_own or in_bases) and not is_ready else value
        if isinstance(value, list) and value and all(isinstance(x, int | float) for x in value):
            return np.array(value)
        return self._as_module(value, names) if self._is_namespace(value) else value

    def _is_namespace(self, value: Any) -> bool:
        if isinstance(value, ModuleType):
            return value in (math, np) or is_users(value.__name__)
        if inspect.isclass(value):
            return value in self._cls.__mro__[:-1] or is_users(value.__module__)
        is_plain = isinstance(value, SimpleNamespace | argparse.Namespace)
        return is_plain or (is_users(type(value).__module__) and not isinstance(value, tuple))

    def _as_module(self, holder: Any, names: set[str]) -> ModuleType:
        """Numba reads a module's attributes as constants, so `Base.method` and `args.cap` work."""
        module = ModuleType(getattr(holder, "__name__", type(holder).__name__))
        for name in names & set(dir(holder)):
            setattr(module, name, self.value_of(getattr(holder, name), names - {name}))
        return module

    def _rewritten(self, code: CodeType, scope: dict[str, Any]) -> CodeType:
        steps = Bytecode.from_code(code)
        waiting: Iterator[Any] = iter(list(steps))
        rewritten: list[Any] = []
        for step in waiting:
            if isinstance(step, Instr) and step.name == "STORE_ATTR":
                rewritten.append(Instr("LOAD_CONST", step.arg, location=step.location))
                rewritten.append(Instr("STORE_SUBSCR", location=step.location))
            elif (
                isinstance(step, Instr) and step.name == "LOAD_GLOBAL" and _name_in(step) == "super"
            ):
                rewritten += self._without_super(code, scope, waiting)
            elif self._reads_a_none(code, rewritten[-1:], step):
                # As a constant, Numba drops the branch that `if self.cap is None` does not take.
                none: Any = None
                rewritten += [Instr("POP_TOP"), Instr("LOAD_CONST", none, location=step.location)]
            else:
                rewritten.append(step)
        steps[:] = rewritten
        return steps.to_code()

    def _reads_a_none(self, code: CodeType, before: list[Any], step: Any) -> bool:
        if not all(isinstance(one, Instr) for one in (*before, step)) or step.name != "LOAD_ATTR":
            return False
        return (
            _name_in(step) in self._nones and _name_in(before[0]) == "self" == code.co_varnames[0]
        )

    def _without_super(self, code: CodeType, scope: dict[str, Any], waiting: Any) -> list[Instr]:
        """Turn the rest of `super().name` or `super(Home, self).name` into `self.name_after_N`."""
        home = scope.get("__class__")
        for step in waiting:
            if step.name in _READS:
                break
            if step.name in ("LOAD_GLOBAL", "LOAD_DEREF") and inspect.isclass(
                scope.get(_name_in(step))
            ):
                home = scope[_name_in(step)]

        own, name = code.co_varnames[0], name_after(self._cls, home, _name_in(step))  # type: ignore[arg-type]
        load = ("LOAD_DEREF", CellVar(own)) if own in code.co_cellvars else ("LOAD_FAST", own)
        # From Python 3.12 on, one instruction reads both methods and attributes, with a flag.
        read = (
            ("LOAD_ATTR", (step.arg[0], name)) if isinstance(step.arg, tuple) else (step.name, name)
        )
        return [Instr(*one, location=step.location) for one in (load, read)]


def _name_in(step: Any) -> str:
    name = step.arg[-1] if isinstance(step.arg, tuple) else step.arg
    return str(getattr(name, "name", name))
