"""Modules that a manual named at another path. Programs that import them there keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SUPPORT = ("errors", "display", "progress", "version")
_CORE = ("numerics", "equations", "base", "recorder", "reporters", "subclasses", "fingerprints")
OLD_PATHS = {name: f"support.{name}" for name in _SUPPORT} | {
    name: f"core.{name}" for name in _CORE
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old_path = name.partition(".")
        return (
            ModuleSpec(name, self) if package == "leverage_abm" and old_path in OLD_PATHS else None
        )

    def exec_module(self, module: ModuleType) -> None:
        home = OLD_PATHS[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = import_module(f"leverage_abm.{home}")


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
