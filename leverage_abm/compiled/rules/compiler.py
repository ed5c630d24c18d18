"""From a rule's class to the one function that a kernel calls."""

import inspect
import itertools
import math
import re
import threading
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload_attribute, overload_method, register_jitable, register_model

from leverage_abm.common.errors import InputError
from leverage_abm.common.fingerprints import Fingerprint
from leverage_abm.common.parameter import own_parameters
from leverage_abm.compiled.rules.blocks import (
    CALL_SIZE,
    FAILED_VIEW,
    FAILURE,
    HEADER,
    IN_DECIDING,
    IN_UPDATE,
    TAPE,
    TAPE_END,
    Layout,
    NotCompilable,
)
from leverage_abm.compiled.rules.objects import RuleModel, RuleType, as_bank, opener
from leverage_abm.compiled.rules.rule_records import SIGNATURE, RuleRecord
from leverage_abm.compiled.rules.translation import Translator, name_after
from leverage_abm.rules import reading
from leverage_abm.rules.rule import FIELDS

_RISK, _TARGET, _FUNCTION = map(
    RuleRecord._fields.index, ("perceived_risk", "target_leverage", "function")
)
_SHOWN = tuple(map(RuleRecord._fields.index, FIELDS))
_TAPED = (*_SHOWN, _RISK, _TARGET)
_NUMBERS = itertools.count()
_LOCK = threading.Lock()
_OWN_ARRAY = "All banks and runs share one of a class or a module, so make it on self, in setup"
_REASONS = {
    r"yield in a closure|generator": "a generator expression (put it in square brackets)",
    r"exception_match|Exception matching": "an except that names a kind of error (use an if)",
    r"Untyped global name '(\w+)'": "{}",
    r"unsupported NumPy function '([\w.]+)'": "{}",
    r"unexpected keyword argument '(\w+)'": "the keyword {}",
    r"Unknown attribute '(\w+)'": ".{}",
    r"(?s).*No implementation of function Function\(<[\w -]+? '?([\w.]+)'?(?: at|>)": "this {}",
}


class Compiled(NamedTuple):
    layout: Layout
    function: Any  # a C function, which lasts as long as this is held


class Compiler:
    """Compiles one class as it is loaded, once for each layout of its state."""

    def __init__(self, cls: type) -> None:
        self._cls = cls
        self._found: dict[Layout, Compiled | NotCompilable] = {}

    def compiled(self, state: Mapping[str, Any]) -> Compiled:
        layout = Layout.of(state, reading.set_in_update(self._cls))
        with _LOCK:
            if layout not in self._found:
                try:
                    self._found[layout] = self._compile(layout)
                except NotCompilable as problem:
                    self._found[layout] = problem
        if isinstance(found := self._found[layout], NotCompilable):
            raise found
        return found

    def _compile(self, layout: Layout) -> Compiled:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                kind = _declare(self._cls, layout)
                function = numba.cfunc(SIGNATURE)(_entry(kind))
        except NotCompilable as problem:  # Numba may have put lines of its own in front
            raise NotCompilable(str(problem).rpartition("\n")[2]) from None
        except Exception as error:  # Numba raises many kinds
            raise _explained(self._cls, dict(layout.fields), str(error)) from error
        if kind.too_narrow:
            return self._compile(layout.widened(kind.too_narrow))
        return Compiled(layout, function)


_COMPILERS: dict[Any, Compiler] = {}


def compiler_of(cls: type) -> Compiler:
    """An edit to the class, or to a global or a helper that it reaches, gives a new one."""
    digest = Fingerprint([cls])
    key = (cls.__qualname__, digest.values, digest.bytecode)
    return Compiler(cls) if digest.unseen else _COMPILERS.setdefault(key, Compiler(cls))


def _declare(cls: type, layout: Layout) -> type[RuleType]:
    """A type of Numba's that has the rule's state, constants and methods."""
    constants = dict(layout.constants)
    state = {*dict(layout.fields), *constants}
    translator = Translator(cls, layout)
    kind: Any = type(f"Rule{next(_NUMBERS)}", (RuleType,), {"layout": layout, "too_narrow": {}})
    kind.constants = constants
    register_model(kind)(RuleModel)

    uses = reading.uses_from(cls, reading.HOOKS[1:])
    for name in {*reading.HOOKS[1:], *(use.name for use in uses)} - state:
        members = {name: reading.member_of(cls, name)[1]}
        if any(use.owner == "super" and use.name == name for use in uses):
            for home in cls.__mro__:
                members[name_after(cls, home, name)] = reading.member_of(cls, name, home)[1]
        for own_name, member in members.items():
            options = translator.options
            if isinstance(member, property):
                function = translator.copy_of(member.fget)  # type: ignore[arg-type]
                _overload(overload_attribute, kind, own_name, function, options)
            elif isinstance(member, staticmethod):
                function = translator.copy_of(member.__func__)  # type: ignore[arg-type]
                _overload(overload_method, kind, own_name, _without_self(function), options)
            elif isinstance(member, FunctionType):
                _overload(overload_method, kind, own_name, translator.copy_of(member), options)
            elif reading.member_of(cls, name)[0] and name not in own_parameters(cls):
                constants[own_name] = translator.value_of(member, set())
    return kind


def _overload(
    declare: Any, kind: type, name: str, function: Callable[..., Any], options: dict[str, Any]
) -> None:
    def chooser(*arguments: Any, **keywords: Any) -> Callable[..., Any]:
        return function

    chooser.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    declare(kind, name, jit_options=options, strict=False)(chooser)


def _without_self(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments: function(*arguments)


@register_jitable(forceinline=True)
def _back_up(block: Any, size: int) -> None:
    """Keep the header as it is before an update, so that Python can try that update again."""
    for slot in range(HEADER, HEADER + size):
        block[slot + size] = block[slot]


@register_jitable
def _report_failure(block: Any, record: Any, width: int) -> None:
    for place, field in enumerate(_SHOWN):
        block[FAILED_VIEW + place] = record[field * width]
    record[_FUNCTION * width], record[_TARGET * width] = 0.0, math.nan  # this ends the run


@register_jitable
def _put_on_tape(block: Any, record: Any, width: int, updating: int) -> None:
    at = int(block[TAPE])
    block[at], block[at + 1] = updating, block[FAILURE]
    for place, field in enumerate(_TAPED):
        block[at + 2 + place] = record[field * width]
    block[TAPE] += CALL_SIZE


def _entry(kind: type[RuleType]) -> Callable[..., None]:
    to_change, to_read = opener(kind(may_change=True)), opener(kind(may_change=False))
    size = kind.layout.header_size

    @register_jitable(forceinline=True)
    def attempt(block: Any, record: Any, width: int, updating: int) -> None:
        """Try to compile. Each stage is noted as the one that failed, until it is over."""
        bank = as_bank(record, width)
        if updating:
            _back_up(block, size)
            block[FAILURE] = IN_UPDATE
            to_change(block).update(bank)
        block[FAILURE] = IN_DECIDING
        # The sums raise where a method has ended without a return.
        record[_RISK * width] = risk = np.float64(0.0 + to_read(block).perceived_risk(bank))
        record[_TARGET * width] = target = np.float64(0.0 + to_read(block).target_leverage(bank))
        if risk >= 0 and not math.isnan(target):
            block[FAILURE] = 0.0

    # Numba is slow to compile what stands in a try, so that is one call.
    def entry(block: Any, record: Any, width: int, updating: int) -> None:
        try:  # noqa: SIM105
            attempt(block, record, width, updating)
        except Exception:
            pass  # a C function cannot raise, so its report tells Python
        if block[TAPE] < block[TAPE_END]:
            _put_on_tape(block, record, width, updating)
        if block[FAILURE]:
            _report_failure(block, record, width)

    return entry


def _explained(cls: type, state: Collection[str], message: str) -> Exception:
    """Return one sentence in place of Numba's page of errors."""
    message = re.sub(r"\x1b\[[\d;]*m", "", message)
    uses = reading.uses_from(cls, reading.HOOKS[1:])
    files = {use.file for use in uses}
    files |= {getattr(cls, name).__code__.co_filename for name in reading.HOOKS[1:]}
    by_name = {Path(file).name: file for file in files}
    places = re.findall(r'File "([^"]+)", line (\d+)|(?:at|from) (\S+) \((\d+)\)', message)
    mentioned = [(Path(one[0] or one[2]).name, int(one[1] or one[3])) for one in places]
    own = [reading.place_of(by_name[file], line) for file, line in mentioned if file in by_name]
    where = f" in {own[0]}" if own else ""

    if re.search(r"setitem\(readonly array|is readonly here|modify readonly array", message):
        problem = reading.changes_state("the array")
        if not any(
            use.name in state for use in uses if reading.place_of(use.file, use.line) in own[:1]
        ):
            return NotCompilable(f"it changes an array that is not its own{where}. {_OWN_ARRAY}")
        return InputError(f"The rule {cls.__name__}{where}: {problem}")
    for pattern, construct in _REASONS.items():
        if found := re.search(pattern, message):
            return NotCompilable(f"Numba cannot compile {construct.format(*found.groups())}{where}")
    return NotCompilable(f"Numba cannot compile what it does{where}")
