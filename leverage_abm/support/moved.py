"""Modules that a release had elsewhere. Programs that import them by the old path keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "leverage_abm."
_SUPPORT = ("errors", "display", "progress", "version", "moved")
_CORE = ("numerics", "equations", "base", "recorder", "reporters", "subclasses", "fingerprints")
_TOOLKIT = ("vectors", "records", "fast_math", "cache")
_AGENTS = ("engine", "fleet", "kernel", "market", "portfolio", "rows", "state", "step")

# Each old path, and the modules that have its names now.
OLD_PATHS: dict[str, tuple[str, ...]] = {
    **{name: (f"support.{name}",) for name in _SUPPORT},
    **{name: (f"core.{name}",) for name in _CORE},
    **{f"compiled.{name}": (f"compiled.toolkit.{name}",) for name in _TOOLKIT},
    **{f"compiled.agent_{name}": (f"compiled.agents.{name}",) for name in _AGENTS},
    **{f"compiled.map_{name}": (f"compiled.maps.{name}",) for name in _AGENTS[:3]},
    "compiled.agent_fleet": ("compiled.agents.shape", "compiled.agents.fleet"),
    "analysis.cycles": ("measures.cycles",),
    "analysis.price_files": ("files.prices",),
    "maps.compiled": ("compiled.maps.engine",),
    "maps.compiled.engine": ("compiled.maps.engine",),
    "maps.compiled.fast_math": ("compiled.toolkit.fast_math",),
    "maps.compiled.kernel": ("compiled.maps.kernel",),
    "maps.models": ("maps",),
    "runs.output": ("files.output",),
    "runs.summary": ("measures.summary",),
    "runs.text_files": ("files.text", "files.documents"),
    "studies.inference": ("studies.statistics.inference",),
    "studies.stress_test": ("studies.stress_study",),
}
_OLD_PACKAGES = {path.rpartition(".")[0] for path in OLD_PATHS}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in OLD_PATHS:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        old_path = module.__name__.removeprefix(_PREFIX)
        homes = [import_module(_PREFIX + home) for home in OLD_PATHS[old_path]]
        if len(homes) == 1 and old_path not in _OLD_PACKAGES:
            sys.modules[module.__name__] = homes[0]  # the very module, under a second name
            return
        for home in homes:
            names = vars(home)
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
