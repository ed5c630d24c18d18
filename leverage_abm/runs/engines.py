"""Falling back to Mesa where the compiled engine cannot be had."""

import warnings
from dataclasses import replace
from functools import cache
from typing import Any

from leverage_abm.maps import MapModel
from leverage_abm.runs.scenario import Scenario


def with_working_engine(scenario: Scenario) -> Scenario:
    if scenario.engine == "compiled" and (problem := _kernel_problem(scenario.model)):
        warnings.warn(
            f"The compiled engine cannot be built here ({problem}), so this runs on Mesa, hundreds "
            "of times slower.",
            stacklevel=1,
        )
        return replace(scenario, engine="mesa")
    return scenario


@cache
def _kernel_problem(model: Any) -> str:
    try:
        import numba

        if numba.config.DISABLE_JIT:
            return "NUMBA_DISABLE_JIT is set"
        if issubclass(model, MapModel):
            from leverage_abm.compiled.maps.kernel import kernel as map_kernel

            map_kernel(model.map)
        else:
            from leverage_abm.compiled.agents.kernel import kernel

            kernel()
    except Exception as error:  # another Numba may raise anything
        first_line = str(error).strip().partition("\n")[0]
        return f"{type(error).__name__}: {first_line[:200]}"
    return ""
