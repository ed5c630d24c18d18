"""Falling back to Mesa where the compiled engine cannot be had."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from leverage_abm.maps import MapModel
from leverage_abm.parameters import own_parameters
from leverage_abm.parameters.population import bank_count
from leverage_abm.parameters.validation import rules_in
from leverage_abm.rules import BUILT_IN
from leverage_abm.rules.runner import Call, noting_calls
from leverage_abm.runs.scenario import Scenario
from leverage_abm.support.errors import InputError

_FIRST_STEPS, _MANY_BANKS = 5, 200
# Many a rule does its real work only once a window is full, so a user's own is tried for longer.
_TRIAL_STEPS, _TRIAL_BANK_STEPS = 600, 3000
_TRIED: set[Any] = set()  # the compiled rules that have passed a trial, each with its model


def with_working_engine(scenario: Scenario, may_fall_back: bool = True) -> Scenario:
    """Unless it `may_fall_back`, a kernel or a rule that does not compile is refused."""
    if scenario.engine != "compiled":
        return scenario
    if problem := _kernel_problem(scenario.model):  # type: ignore[arg-type]
        problem = f"The compiled engine cannot be built here ({problem})."
    elif not (problem := _rule_problem(scenario)):
        return scenario
    if not may_fall_back:
        raise InputError(f"{problem} Change that, or use the engine 'mesa' or 'auto'.")
    factor = "300" if issubclass(scenario.model, MapModel) else "1,000"
    warnings.warn(f"{problem} So it runs on Mesa, about {factor} times slower.", stacklevel=1)
    return replace(scenario, engine="mesa")


def _rule_problem(scenario: Scenario) -> str:
    """Run some steps in Python, where a mistake shows at its own line, and compare the forms."""
    if not (rules := rules_in(scenario.parameters)):
        return ""
    from leverage_abm.compiled.rules.blocks import NotCompilable
    from leverage_abm.compiled.rules.compiler import compiler_of
    from leverage_abm.compiled.rules.trial import try_compiled

    calls = None
    for rule in rules:
        compiler = compiler_of(rule)
        try:
            _check_changes(rule, scenario)
            if (compiler, scenario.model) not in _TRIED:
                calls = _first_calls(scenario) if calls is None else calls
                if runner := next((c.runner for c in calls if type(c.runner.rule) is rule), None):
                    try_compiled(compiler, [call for call in calls if call.runner is runner])
                    _TRIED.add((compiler, scenario.model))
        except NotCompilable as problem:
            return f"The rule {rule.__name__} does not compile: {str(problem).rstrip('.')}."
    return ""


def _check_changes(rule: type, scenario: Scenario) -> None:
    from leverage_abm.compiled.rules.blocks import NotCompilable

    for change in scenario.changes.values():
        for name in change.keys() & own_parameters(rule).keys():
            values = (change[name], scenario.parameters.get(name, 0))
            if not all(isinstance(value, int | float) for value in values):
                raise NotCompilable(f"{name} changes in mid-run, which only a number or a flag can")


def _first_calls(scenario: Scenario) -> list[Call]:
    """An error in the first steps is raised. A later one is left to the runs that meet it."""
    values = scenario.parameters
    banks = bank_count(values)
    first_steps = min(scenario.steps, _FIRST_STEPS if banks <= _MANY_BANKS else 1)
    is_built_in = set(rules_in(values)) <= set(BUILT_IN.values())
    steps = 0 if is_built_in else min(_TRIAL_STEPS, _TRIAL_BANK_STEPS // banks)

    with noting_calls() as calls:
        model = scenario.model(seed=scenario.seed, record_every=0, **values)
        for _ in range(first_steps):
            model.step()
        sound = len(calls)
        with suppress(Exception):
            while model.running and model.steps < steps:
                model.step()
                sound = len(calls)
        model.release()
    return calls[:sound]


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
