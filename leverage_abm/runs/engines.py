"""Falling back to Mesa where the compiled engine cannot be had."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.models.maps import MapModel
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.rules.reading import why_unrepeatable
from leverage_abm.runs.audit import Auditor
from leverage_abm.runs.scenario import Scenario


def with_working_engine(scenario: Scenario, may_fall_back: bool = True) -> Scenario:
    """Return the scenario on an engine that works. It refuses unless `may_fall_back`."""
    if scenario.engine != "compiled" or can_run_compiled(
        [scenario], [scenario], {}, Auditor(), may_fall_back
    ):
        return scenario
    return replace(scenario, engine="mesa")


def can_run_compiled(
    kinds: Sequence[Scenario],
    sample: Iterable[Scenario],
    swept: Mapping[str, Sequence[Any]],
    auditor: Auditor,
    may_fall_back: bool,
) -> bool:
    """Whether the runs may be compiled. If not, it warns or refuses."""
    model = kinds[0].model
    rules = (rule for one in kinds for rule in rules_in(one.parameters))
    if problem := next(filter(None, map(why_unrepeatable, rules)), ""):
        if may_fall_back:
            return False  # the scenario has given its warning
    elif problem := _kernel_problem(model):  # type: ignore[arg-type]
        problem = f"The compiled engine cannot be built here ({problem})."
    elif not (problem := auditor.problem_in(kinds, sample, swept)):
        return True
    if not may_fall_back:
        raise InputError(f"{problem} Change that, or use the engine 'mesa' or 'auto'.")
    factor = "300" if issubclass(model, MapModel) else "1,000"
    warnings.warn(f"{problem} So it runs on Mesa, about {factor} times slower.", stacklevel=1)
    return False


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
