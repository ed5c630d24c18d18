"""Variables that may be read before they are set. Python raises there, and Numba reads a 0.

Each gets a flag, which is 0 until the variable is set. A read first divides by that flag.
"""

from collections.abc import Collection
from typing import Any

from bytecode import BinaryOp, Bytecode, Instr, Label

_READS = ("LOAD_FAST", "LOAD_FAST_CHECK", "LOAD_FAST_BORROW")


def _set_by(step: Instr) -> tuple[Any, ...]:
    """Return the names that an instruction sets. From Python 3.13 on there may be two."""
    names = step.arg if isinstance(step.arg, tuple) else (step.arg,)
    return names[: step.name.count("STORE_FAST")]


def _may_be_read_unset(name: Any, steps: list[Any]) -> bool:
    """Whether some way from the start reaches a read, and passes no assignment."""
    places = {step: at for at, step in enumerate(steps) if isinstance(step, Label)}
    waiting, seen = [0], set()
    while waiting:
        if (at := waiting.pop()) in seen or at == len(steps):
            continue
        seen.add(at)
        step = steps[at]
        if not isinstance(step, Instr):  # a label, or an end of a try, which may have a handler
            waiting += [at + 1, places.get(getattr(step, "target", step), at)]
        elif step.name in _READS and step.arg == name:
            return True
        elif name not in _set_by(step):
            waiting += [places[step.arg]] if step.has_jump() else []  # type: ignore[index]
            waiting += [] if step.is_final() else [at + 1]
    return False


def maybe_unset(code: Bytecode) -> list[str]:
    steps = list(code)
    names = {name for step in steps if isinstance(step, Instr) for name in _set_by(step)}
    local = (name for name in names if isinstance(name, str) and name not in code.argnames)
    return sorted(name for name in local if _may_be_read_unset(name, steps))


def _setting_flags(names: Collection[str], value: int) -> list[Any]:
    return [one for name in names for one in (("LOAD_CONST", value), ("STORE_FAST", _flag(name)))]


def _flag(name: str) -> str:
    return f"{name}_is_set_"


def flagged(step: Instr, unsure: Collection[str]) -> list[Any]:
    """Names and arguments of instructions, or none if the step can stay as it is."""
    same = (step.name, step.arg)
    if step.name == "RESUME" and step.arg == 0 and unsure:
        return [same, *_setting_flags(unsure, 0)]
    if step.name in _READS and step.arg in unsure:
        flag = ("LOAD_FAST", _flag(str(step.arg)))
        return [("LOAD_CONST", 1), flag, ("BINARY_OP", BinaryOp.FLOOR_DIVIDE), ("POP_TOP",), same]
    if names := [name for name in _set_by(step) if name in unsure]:
        return [same, *_setting_flags(names, 1)]
    return []
