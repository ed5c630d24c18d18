"""Digests of classes and functions as they are loaded. A file on disk may have changed since.

A class or a function is its code, and all the values that the code can reach: attributes, default
arguments, closures, globals, and the user's other functions and classes.
"""

import dis
import hashlib
import inspect
import io
import linecache
import sys
import sysconfig
import tokenize
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import pairwise
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

PYTHON = "{}.{}".format(*sys.version_info)

_INSTALLED = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath)
_LOGGING = {"append", "add", "extend"}
_LAYOUT = (tokenize.COMMENT, tokenize.NL)


def is_users(module: str | None) -> bool:
    """Whether a module is neither this package, nor Python's, nor an installed library."""
    package = (module or "").partition(".")[0]
    if package == "leverage_abm" or package in sys.stdlib_module_names - {"__main__"}:
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "__main__" or not file.startswith(_INSTALLED)


class Fingerprint:
    """`things`, and what they reach in their own modules and those that `follow` accepts."""

    def __init__(self, things: Iterable[Any], follow: Callable[[Any], bool] = is_users) -> None:
        things = list(things)
        own = {getattr(thing, "__module__", None) or "" for thing in things}
        own = {module for module in own if not module.startswith("leverage_abm")}
        self._follow = lambda module: module in own or follow(module)
        self._functions: list[FunctionType] = []
        self._seen: dict[int, Any] = {}
        self.values = _digest([self._describe(thing) for thing in things])
        self.bytecode = _digest([_bytecode(one.__code__) for one in self._functions])

    @cached_property
    def source(self) -> str | None:
        """A digest that holds across Pythons; None if some source is not what was loaded."""
        texts = [_source(function.__code__) for function in self._functions]
        return None if None in texts else _digest(texts)

    def as_json(self) -> dict[str, Any]:
        parts = {"values": self.values, "bytecode": self.bytecode, "source": self.source}
        return parts | {"python": PYTHON}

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
        if isinstance(thing, ModuleType | np.ufunc) or inspect.isbuiltin(thing):
            return thing.__name__
        if wrapped := inspect.getattr_static(thing, "__wrapped__", None):
            return self._describe(getattr(thing, "__wrapped__", wrapped))
        kind = type(thing)
        if self._follow(kind.__module__) or kind.__module__.startswith("leverage_abm.parameters"):
            return self._describe(kind), self._describe(getattr(thing, "__dict__", None))
        # A library's object may hold a cache. What made a frozen distribution is in these two.
        return kind.__name__, self._describe(
            tuple(getattr(thing, n, None) for n in ("args", "kwds"))
        )

    def _describe_class(self, cls: type) -> Any:
        return [
            [
                (name, self._describe(member))
                for name, member in sorted(vars(base).items())
                if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
                if not name.startswith("__annotate")
            ]
            if self._follow(base.__module__)
            else base.__name__
            for base in cls.__mro__
            if base is cls or self._follow(base.__module__) or "leverage_abm" in base.__module__
        ]

    def _describe_function(self, function: FunctionType) -> Any:
        if not self._follow(function.__module__):
            return function.__qualname__
        self._functions.append(function)
        codes = list(_nested(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        reached = {
            step.argval: function.__globals__[step.argval]
            for step in steps
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
        }
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with suppress(ValueError):  # a variable that has no value yet
                reached[name] = cell.cell_contents
        for first, then in pairwise(steps):
            if isinstance(first.argval, str) and then.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                owner = reached.get(first.argval)
                if isinstance(owner, ModuleType) and self._follow(owner.__name__):
                    reached[f"{first.argval}.{then.argval}"] = getattr(owner, then.argval, None)
                elif isinstance(owner, list | set) and then.argval in _LOGGING:
                    reached[first.argval] = "a log"  # the runs fill it, and so decide it
        defaults = (function.__defaults__, function.__kwdefaults__)
        return self._describe((defaults, *sorted(reached.items())))


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode(errors="replace")).hexdigest()[:16]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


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
        if code not in _nested(module):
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
