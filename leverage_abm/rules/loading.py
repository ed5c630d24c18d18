"""Loading a class that the command line names as FILE.py:Name. No other route loads code."""

import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.common.text import read_text
from leverage_abm.rules import BUILT_IN, Rule
from leverage_abm.rules.reading import check_code

_LARGEST_FILE = 5_000_000


def load_rule(text: str) -> type[Rule] | str:
    """The class in a file, or a built-in rule's name. A file with one rule needs no name."""
    file, _ = _split(text)
    if not file:
        try:
            return choose(text, [*BUILT_IN, "none"], "rule")
        except InputError as error:
            raise InputError(f"{error} For your own, write FILE.py:Name.") from None

    rule = load_class(text, Rule, "rule", "Rule")
    check_code(rule)  # now, and not after the engines have compiled
    return rule


def _split(text: str) -> tuple[str, str]:
    return (text, "") if text.lower().endswith(".py") else text.rpartition(":")[::2]


def load_class(text: str, base: Any, noun: str, example: str) -> Any:
    """The subclass of `base` that FILE.py:Name names. A file with just one needs no name."""
    file, name = _split(text)
    if not file:
        raise InputError(f"Give your {noun} as FILE.py:Name, and not as {text!r}.")
    module = _run(Path(file))
    found = {
        n: one for n, one in vars(module).items() if isinstance(one, type) and issubclass(one, base)
    }
    own = [n for n, one in found.items() if one.__module__ == module.__name__]
    if name in found or (not name and len(own) == 1):
        return found[name or own[0]]
    if not own:
        raise InputError(
            f"{file} has no {noun}. Write a class like `class Mine({example}):` in it."
        )
    raise InputError(f"{file} has the classes {', '.join(own)}. Name one, as in {file}:{own[0]}.")


def _run(path: Path) -> ModuleType:
    """Run a file from its text as it is now, and never from Python's cache."""
    source = read_text(path, _LARGEST_FILE)
    module = ModuleType(f"rule_file_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for its own imports
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    cloudpickle.register_pickle_by_value(module)  # a worker cannot import it
    return module
