"""Loading a rule that the command line names as FILE.py:Name. No other route loads code."""

import sys
from pathlib import Path
from types import ModuleType

import cloudpickle

from leverage_abm.files.text import read_text
from leverage_abm.parameters import choose
from leverage_abm.rules import BUILT_IN, Rule
from leverage_abm.support.errors import InputError

_LARGEST_FILE = 5_000_000


def load_rule(text: str) -> type[Rule] | str:
    """The class in a file, or a built-in rule's name. A file with one rule needs no name."""
    file, _, name = text.rpartition(":")
    if text.lower().endswith(".py"):
        file, name = text, ""
    if not file:
        try:
            return choose(text, [*BUILT_IN, "none"], "rule")
        except InputError as error:
            raise InputError(f"{error} For your own, write FILE.py:Name.") from None

    module = _run(Path(file))
    rules = {
        n: one for n, one in vars(module).items() if isinstance(one, type) and issubclass(one, Rule)
    }
    own = [n for n, one in rules.items() if one.__module__ == module.__name__]
    if name in rules or (not name and len(own) == 1):
        return rules[name or own[0]]
    if not own:
        raise InputError(f"{file} has no rule. Write a class like `class Mine(Rule):` in it.")
    raise InputError(f"{file} has the rules {', '.join(own)}. Name one, as in {file}:{own[0]}.")


def _run(path: Path) -> ModuleType:
    """From its text as it is now, and never from Python's cache of an earlier one."""
    source = read_text(path, _LARGEST_FILE)
    module = ModuleType(f"rule_file_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for its own imports
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    cloudpickle.register_pickle_by_value(module)  # a worker cannot import it
    return module
