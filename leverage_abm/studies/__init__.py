"""Questions that take many runs to answer. Each gives a result that prints, plots and saves."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # these have the names of folders, which a type checker would take them for
    from leverage_abm.studies.backtest.study import backtest as backtest
    from leverage_abm.studies.calibrate.study import calibrate as calibrate
    from leverage_abm.studies.compare.study import compare as compare
    from leverage_abm.studies.stress.study import stress as stress

# Each name's module. It is imported when it is asked for, since some studies need no Mesa.
_HOMES = {
    **dict.fromkeys(("Backtest", "backtest"), "backtest.study"),
    **dict.fromkeys(("Calibration", "calibrate"), "calibrate.study"),
    **dict.fromkeys(("Comparison", "compare"), "compare.study"),
    **dict.fromkeys(("FireSale", "fire_sale"), "fire_sales.study"),
    **dict.fromkeys(("Optimum", "optimise"), "search.optimisation"),
    **dict.fromkeys(("Rescue", "rescue"), "fire_sales.rescue"),
    **dict.fromkeys(("ReverseStress", "reverse_stress"), "fire_sales.reverse"),
    **dict.fromkeys(("Sensitivity", "sensitivity"), "search.sensitivity"),
    **dict.fromkeys(("StressTest", "stress"), "stress.study"),
    **dict.fromkeys(("Tuning", "tune"), "search.tuning"),
    "load": "loading",
    "read_study": "study_files",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def results() -> dict[str, Any]:
    """Return the class of each study's result, by its kind."""
    classes = (__getattr__(name) for name in _HOMES if name[0].isupper())
    return {one.kind: one for one in classes}


class _Studies(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Python would put the folder compare/ in the place of the function compare.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Studies
