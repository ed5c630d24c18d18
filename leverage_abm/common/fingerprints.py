"""Digests of classes and functions as they are loaded. A file on disk may have changed since.

A class or a function is its code, and all the values that the code can reach: attributes, default
arguments, closures, globals, and the user's other functions and classes.
"""

import copyreg
import dis
import hashlib
import inspect
import io
import linecache
import logging
import sys
import threading
import tokenize
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import pairwise
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.subclasses import codes_in

PYTHON = "{}.{}".format(*sys.version_info)

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath)
_SCHEME = 3  # digests of values that were made in another way cannot be compared
_MESAS_OWN = "_datasets"  # Mesa 3.5 gives it to each Agent subclass
_LOGGING = {"append", "add", "extend"}
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_VALUELESS = (type(threading.Lock()), type(threading.RLock()), logging.Logger)
_LAYOUT = (tokenize.COMMENT, tokenize.NL)


def is_users(module: str | None) -> bool:
    """Whether a module is neither this package, nor Python's, nor an installed library."""
    package = (module or "").partition(".")[0]
    if package == "leverage_abm" or package in sys.stdlib_module_names - {"__main__"}:
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "__main__" or not _is_installed(package, file)


@cache
def _is_installed(package: str, file: str) -> bool:
    """Wherever pip has put it. An editable install lists no files, so it is the user's."""
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    folder, start = (
        (path.parent.parent, f"{package}/")
        if path.stem == "__init__"
        else (path.parent, f"{path.name},")
    )
    records = folder.glob("*.dist-info/RECORD") if file else ()
    return any(f"\n{start}" in "\n" + record.read_text(errors="replace") for record in records)


class Fingerprint:
    """A digest of `things`, and of what they reach in the modules that are followed."""

    def __init__(self, things: Iterable[Any], follow: Callable[[Any], bool] = is_users) -> None:
        things = list(things)
        own = {getattr(thing, "__module__", None) or "" for thing in things}
        own = {module for module in own if not module.startswith("leverage_abm")}
        self._follow = lambda module: module in own or follow(module)
        self._functions: list[FunctionType] = []
        self._seen: dict[int, Any] = {}
        self.unseen: list[str] = []  # the kinds of things that it cannot see into
        self.values = _digest([self._describe(thing) for thing in things])
        self.bytecode = _digest([_bytecode(one.__code__) for one in self._functions])

    @cached_property
    def source(self) -> str | None:
        """A digest that holds across Pythons; None if some source is not what was loaded."""
        texts = [_source(function.__code__) for function in self._functions]
        return None if None in texts else _digest(texts)

    def as_json(self) -> dict[str, Any]:
        parts = {"values": self.values, "bytecode": self.bytecode, "source": self.source}
        return parts | {"python": PYTHON, "scheme": _SCHEME}

    def _describe(self, thing: Any) -> Any:
        if isinstance(thing, _PLAIN):
            return repr(thing)
        if isinstance(thing, np.ndarray | np.generic):
            return thing.shape, self._describe(thing.tolist())
        if isinstance(thing, pd.DataFrame | pd.Series):
            return thing.to_csv()
        if isinstance(thing, tuple):
            return [self._describe(item) for item in thing]
        if isinstance(thing, set | frozenset):
            return sorted(repr(self._describe(item)) for item in thing)
        if id(thing) in self._seen:
            return "seen"
        self._seen[id(thing)] = thing  # held, so that no other object takes its id
        if isinstance(thing, list):
            return [self._describe(item) for item in thing]
        if isinstance(thing, Mapping):
            return [(self._describe(key), self._describe(item)) for key, item in thing.items()]
        if isinstance(thing, type):
            return self._describe_class(thing)
        if isinstance(thing, FunctionType):
            return self._describe_function(thing)
        if isinstance(thing, partial):
            return self._describe((thing.func, thing.args, thing.keywords))
        if inspect.ismethod(thing):
            return self._describe((thing.__func__, thing.__self__))
        if isinstance(thing, property):
            return self._describe((thing.fget, thing.fset))
        if isinstance(thing, cached_property):
            return self._describe(thing.func)
        if inspect.isbuiltin(thing) and not isinstance(thing.__self__, ModuleType | type | None):
            return thing.__name__, self._describe(thing.__self__)  # such as a dict's get
        if isinstance(thing, ModuleType | np.ufunc) or inspect.isbuiltin(thing):
            return thing.__name__
        if wrapped := inspect.getattr_static(thing, "__wrapped__", None):
            return self._describe(getattr(thing, "__wrapped__", wrapped))
        return self._describe_object(thing)

    def _describe_object(self, thing: Any) -> Any:
        kind = type(thing)
        if self._follow(kind.__module__) or kind.__module__ == "leverage_abm.common.parameter":
            state = object.__getstate__(thing)  # a pair, where it has slots too
            own = state if isinstance(state, tuple) else getattr(thing, "__dict__", None)
            return self._describe(kind), self._describe(own)
        if isinstance(thing, _VALUELESS) or inspect.isdatadescriptor(thing):
            return kind.__name__
        if kind.__module__.startswith(("numba.core", "llvmlite")):
            # The compiler's registries and types fill as it works, and hold nothing of the code's.
            return kind.__name__, str(thing) if ".types" in kind.__module__ else None
        if kind.__module__.startswith("scipy.stats") and hasattr(
            getattr(thing, "dist", thing), "cdf"
        ):
            # A distribution holds a cache and a random state. These three make it.
            name = getattr(getattr(thing, "dist", thing), "name", None)
            if name is not None:
                return name, self._describe(
                    tuple(getattr(thing, n, None) for n in ("args", "kwds"))
                )
        try:  # what a copy would be made from
            parts = copyreg.dispatch_table.get(kind, lambda one: one.__reduce_ex__(4))(thing)
        except Exception:
            self.unseen.append(kind.__name__)
            return kind.__name__
        if isinstance(parts, str):
            return parts
        made_from = (list(part) if isinstance(part, Iterator) else part for part in parts[1:])
        return kind.__name__, self._describe(tuple(made_from))

    def _describe_class(self, cls: type) -> Any:
        return [
            [
                (name, self._describe(member))
                for name, member in sorted(vars(base).items())
                if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
                if not name.startswith("__annotate") and name != _MESAS_OWN
            ]
            if self._follow(base.__module__)
            else base.__name__
            for base in cls.__mro__
            if base is cls or self._follow(base.__module__) or "leverage_abm" in base.__module__
        ]

    def _describe_function(self, function: FunctionType) -> Any:
        if not self._follow(function.__module__):
            is_made_to_order = function.__closure__ and "<locals>" in function.__code__.co_qualname
            if is_made_to_order and not function.__module__.startswith("leverage_abm"):
                return function.__qualname__, self._describe(tuple(closure_of(function).items()))
            return function.__qualname__
        self._functions.append(function)
        codes = list(codes_in(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        reached = {
            step.argval: function.__globals__[step.argval]
            for step in steps
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
        }
        reached |= closure_of(function)

        texts = [text for code in codes for text in code.co_consts if isinstance(text, str)]
        names = {*texts, *(name for code in codes for name in code.co_names)}
        for name, value in list(reached.items()):
            if isinstance(value, ModuleType):
                reached |= self._within(value, name, names)
            elif isinstance(value, list | set) and _is_only_added_to(name, steps):
                reached[name] = "a log"  # the runs fill it, and nothing here reads it
        defaults = (function.__defaults__, function.__kwdefaults__)
        return self._describe((defaults, *sorted(reached.items())))

    def _within(self, module: ModuleType, path: str, names: set[str]) -> dict[str, Any]:
        """What the code may take from a module of the user's, by these `names`."""
        found = {}
        if self._follow(module.__name__):
            for name in names & vars(module).keys():
                found[f"{path}.{name}"] = value = vars(module)[name]
                if isinstance(value, ModuleType):
                    found |= self._within(value, f"{path}.{name}", names - {name})
        return found


def closure_of(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            found[name] = cell.cell_contents
    return found


def _is_only_added_to(name: str, steps: list[dis.Instruction]) -> bool:
    uses = [
        then for first, then in pairwise(steps) if first.argval == name and first.opname in _LOADS
    ]
    return bool(uses) and all(then.argval in _LOGGING for then in uses)


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode(errors="replace")).hexdigest()[:16]


def _bytecode(code: CodeType) -> Any:
    def describe(constant: Any) -> Any:
        if isinstance(constant, CodeType):
            return _bytecode(constant)
        return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant

    return code.co_code, code.co_names, [describe(constant) for constant in code.co_consts]


def _source(code: CodeType) -> str | None:
    """The function's text without comments or spaces, if its file still compiles to `code`."""
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename)
    try:
        module = compile("".join(lines), code.co_filename, "exec", dont_inherit=True)
        if code not in codes_in(module):
            return None
        block = "".join(inspect.getblock(lines[code.co_firstlineno - 1 :]))
        tokens = tokenize.generate_tokens(io.StringIO(block).readline)
        comments = [token.string for token in tokens if token.type in _LAYOUT]
    except (SyntaxError, ValueError, tokenize.TokenError):
        return None
    for comment in filter(str.strip, comments):
        block = block.replace(comment, "", 1)
    rows = [row for row in block.splitlines() if row.strip()]
    depths = sorted({len(row) - len(row.lstrip()) for row in rows})
    return repr([(depths.index(len(r) - len(r.lstrip())), "".join(r.split())) for r in rows])
