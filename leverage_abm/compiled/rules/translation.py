"""Copies of a rule's functions that Numba can compile.

They are made from the bytecode that is loaded, and never from a file, which may have been edited
since, or may not exist. Each copy has a snapshot of the globals that it uses.
"""

import argparse
import inspect
import math
from collections.abc import Collection, Iterator
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from bytecode import BinaryOp, Bytecode, CellVar, Instr
from numba.extending import register_jitable

from leverage_abm.common import equations
from leverage_abm.common.fingerprints import closure_of, is_users
from leverage_abm.common.subclasses import codes_in
from leverage_abm.compiled.rules.blocks import Layout, NotCompilable
from leverage_abm.compiled.rules.checks import Checks, NumpyChecks, WasList
from leverage_abm.compiled.rules.stand_ins import BUILT_INS, OPTIONS, STAND_INS, WITH_DDOF
from leverage_abm.compiled.rules.unset import flagged, maybe_unset
from leverage_abm.rules import reading
from leverage_abm.rules.reading import is_random

_READS = ("LOAD_METHOD", "LOAD_ATTR", "LOAD_SUPER_ATTR")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
_POWERS: dict[Any, BinaryOp] = {
    BinaryOp.POWER: BinaryOp.MATRIX_MULTIPLY,
    BinaryOp.INPLACE_POWER: BinaryOp.INPLACE_MATRIX_MULTIPLY,
}
_COPYING = (("BUILD_TUPLE", 1), ("BUILD_TUPLE", 0), ("BINARY_OP", BinaryOp.MATRIX_MULTIPLY))
_IN_PLACE = [one for one in BinaryOp if one.name.startswith("INPLACE_")]


def name_after(cls: type, home: type, name: str) -> str:
    """What `super().name` becomes, in a method of `home`."""
    return f"{name}_after_{cls.__mro__.index(home)}"


class Translator:
    """It rewrites the methods of one rule, and the functions that they call, for Numba."""

    def __init__(self, cls: type, layout: Layout) -> None:
        self._cls = cls
        self._nones = [name for name, value in layout.constants if value is None]
        self._has_whole_arrays = any(
            field.dimensions and np.dtype(field.dtype).kind in "iu" for _, field in layout.fields
        )
        has_numpy = any(field.dimensions for _, field in layout.fields) or any(
            use.owner in ("np", "numpy") for use in reading.uses_from(cls, reading.HOOKS)
        )
        self.options = OPTIONS | {"pipeline_class": NumpyChecks if has_numpy else Checks}
        self._copies: dict[FunctionType, FunctionType] = {}

    def copy_of(self, function: FunctionType) -> FunctionType:
        if function in self._copies:
            return self._copies[function]
        closure = closure_of(function)
        scope: dict[str, Any] = {"__name__": function.__module__, "__builtins__": __builtins__}
        scope |= {_called(name): stand_in for name, stand_in in BUILT_INS.items()}
        cells = {name: CellType() for name in function.__code__.co_freevars}
        code = self._rewritten(function.__code__, function.__globals__ | closure)
        copy = FunctionType(
            code, scope, None, function.__defaults__, tuple(cells[n] for n in code.co_freevars)
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        self._copies[function] = register_jitable(**self.options)(copy)

        names = {name for one in codes_in(function.__code__) for name in one.co_names}
        for name in names & function.__globals__.keys():
            scope[name] = self.value_of(function.__globals__[name], names)
        for name, value in closure.items():
            cells[name].cell_contents = None if name == "__class__" else self.value_of(value, names)
        return copy

    def value_of(self, value: Any, names: set[str]) -> Any:
        """A global as Numba can take it, for code that may read these `names` from it."""
        if is_random(value):
            raise NotCompilable(
                "it draws random numbers, which the run's seed does not fix (a Bank subclass has "
                "seeded ones, in self.random)"
            )
        if callable(value) and any(value is known for known in STAND_INS):
            return STAND_INS[value]
        if isinstance(value, FunctionType):
            is_ready = value.__module__ == equations.__name__
            is_own = is_users(value.__module__) or value.__module__.startswith("leverage_abm.")
            in_bases = value.__module__ in (base.__module__ for base in self._cls.__mro__)
            return self.copy_of(value) if (is_own or in_bases) and not is_ready else value
        if isinstance(value, list) and value and all(isinstance(x, int | float) for x in value):
            return np.array(value).view(WasList)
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
        unsure = maybe_unset(steps)
        for step in waiting:
            if not isinstance(step, Instr):  # a label, or an end of a try
                rewritten.append(step)
            elif step.name == "LOAD_GLOBAL" and _name_in(step) == "super":
                rewritten += self._without_super(code, scope, waiting)
            elif _is_call_of(step, BUILT_INS.keys() - scope.keys()):
                rewritten.append(
                    Instr(step.name, (True, _called(_name_in(step))), location=step.location)
                )
            else:
                before = rewritten[-1] if rewritten else None
                added = flagged(step, unsure) or self._in_place_of(
                    step, before if isinstance(before, Instr) else None, code
                )
                rewritten += [Instr(*one, location=step.location) for one in added] or [step]
        steps[:] = rewritten
        return steps.to_code()

    def _in_place_of(self, step: Instr, before: Instr | None, code: CodeType) -> list[Any]:
        """Names and arguments of instructions, or none if the step can stay as it is."""
        same = (step.name, step.arg)
        if step.name == "STORE_ATTR":
            return [("LOAD_CONST", step.arg), ("STORE_SUBSCR",)]

        if step.name == "BINARY_OP" and step.arg in _POWERS:
            is_square = before and before.name in _CONSTANTS and before.arg == 2
            on_tuples = [("BUILD_TUPLE", 1), *_wrapping(2), (step.name, _POWERS[step.arg])]
            return [] if is_square else on_tuples

        if step.name == "BINARY_OP" and step.arg in _IN_PLACE:
            is_constant = before and before.name in _CONSTANTS
            return [] if is_constant else [*_COPYING, same]
        if step.name == "STORE_SLICE":  # from Python 3.12 on
            return [*_wrapping(3), same]
        if step.name == "STORE_SUBSCR":
            is_slice = before and before.name == "BUILD_SLICE"
            return [*_wrapping(2), same] if is_slice or self._has_whole_arrays else []

        if step.name not in _READS or before is None:
            return []
        name, is_of_self = _name_in(step), (_name_in(before),) == ("self",) == code.co_varnames[:1]
        if is_of_self and name in self._nones:
            # As a constant, Numba drops the branch that `if self.cap is None` does not take.
            return [("POP_TOP",), ("LOAD_CONST", None)]
        is_of_array = not is_of_self and before.name != "LOAD_GLOBAL"
        if name in WITH_DDOF and is_of_array and ("ddof",) in code.co_consts:
            return [_reading(step, WITH_DDOF[name])]
        return []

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
        return [Instr(*one, location=step.location) for one in (load, _reading(step, name))]


def _called(name: str) -> str:
    """The global that takes a built-in's place in a call. As a dtype, `int` must stay itself."""
    return f"{name}_as_in_python"


def _is_call_of(step: Any, names: Collection[str]) -> bool:
    return step.name == "LOAD_GLOBAL" and step.arg[0] and step.arg[1] in names


def _wrapping(depth: int) -> list[tuple[str, int]]:
    """Put the operand that lies so deep in the stack into a tuple, for `stand_ins` to find."""
    return [("SWAP", depth), ("BUILD_TUPLE", 1), ("SWAP", depth)]


def _reading(step: Any, name: str) -> tuple[str, Any]:
    """The step that reads a method or an attribute, for another name."""
    # From Python 3.12 on, one instruction reads both, with a flag.
    return ("LOAD_ATTR", (step.arg[0], name)) if isinstance(step.arg, tuple) else (step.name, name)


def _name_in(step: Any) -> str:
    name = step.arg[-1] if isinstance(step.arg, tuple) else step.arg
    return str(getattr(name, "name", name))
