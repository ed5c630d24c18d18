"""Questions that take many runs to answer. Each gives a result that prints, plots and saves."""

from importlib import import_module
from typing import Any

# Each name's module. It is imported when it is asked for, since some studies need no Mesa.
_HOMES = {
    **dict.fromkeys(("Backtest", "backtest"), "empirical.backtest.study"),
    **dict.fromkeys(("FireSale", "fire_sale"), "empirical.fire_sales.study"),
    **dict.fromkeys(("Rescue", "rescue"), "empirical.fire_sales.rescue"),
    **dict.fromkeys(("ReverseStress", "reverse_stress"), "empirical.fire_sales.reverse"),
    **dict.fromkeys(("Calibration", "calibrate"), "studies.calibration.study"),
    **dict.fromkeys(("Comparison", "compare"), "studies.comparison.study"),
    **dict.fromkeys(("Optimum", "optimise"), "studies.search.optimisation"),
    **dict.fromkeys(("Sensitivity", "sensitivity"), "studies.search.sensitivity"),
    **dict.fromkeys(("StressTest", "stress"), "studies.stress_tests.study"),
    **dict.fromkeys(("Tuning", "tune"), "studies.search.tuning"),
    "load": "studies.loading",
    "read_study": "studies.study_files",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"leverage_abm.{_HOMES[name]}"), name)


def results() -> dict[str, Any]:
    """Return the class of each study's result, by its kind."""
    classes = (__getattr__(name) for name in _HOMES if name[0].isupper())
    return {one.kind: one for one in classes}
