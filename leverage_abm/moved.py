"""Modules that a release had elsewhere. Programs that import them by the old path keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "leverage_abm."
_HOMES = {
    "analysis.cycles": ("measures.cycles",),
    "analysis.price_files": ("files.prices",),
    "maps.compiled": ("compiled.map_engine",),
    "maps.compiled.engine": ("compiled.map_engine",),
    "maps.compiled.fast_math": ("compiled.fast_math",),
    "maps.compiled.kernel": ("compiled.map_kernel",),
    "maps.compiled.lanes": ("compiled.lanes",),
    "maps.models": ("maps",),
    "runs.output": ("files.output",),
    "runs.summary": ("measures.summary",),
    "runs.text_files": ("files.text", "files.documents"),
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _HOMES:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _HOMES[module.__name__.removeprefix(_PREFIX)]:
            names = vars(import_module(_PREFIX + home))
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
