"""Policies: named sets of values that a study puts on top of its scenario."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.parameters import SETTINGS, canonical, known_parameters
from leverage_abm.parameters.parameter import class_name
from leverage_abm.runs.scenario_files import read_changes
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.support.errors import InputError
from leverage_abm.sweeps.study import describe_set


def read_policies(policies: Any, most: int, functions_too: bool = False) -> dict[str, Any]:
    """Return the policies by name. A rule, or its name, is the policy of having that rule."""
    if isinstance(policies, list | tuple):
        named = {_name_of(one): one for one in policies}
        policies = named if len(named) == len(policies) else None
    if isinstance(policies, Mapping) and 0 < len(policies) <= most:
        read = {
            str(name): {"rule": one} if isinstance(one, str | type) else one
            for name, one in policies.items()
        }
        if all(
            name and (isinstance(one, Mapping) or (functions_too and callable(one)))
            for name, one in read.items()
        ):
            return read
    raise InputError(
        f"policies must name 1 to {most} different sets of values, like "
        "{'limit': {'max_leverage': 6}, 'garch': {'rule': 'garch'}}. In a file, start each with a "
        "line like [policies.limit]."
    )


def _name_of(policy: Any) -> str:
    if isinstance(policy, Mapping):
        return describe_set(policy) or "no policy"
    return class_name(policy) if isinstance(policy, type) else str(policy)


def with_policy(runner: StudyRunner, policy: Mapping[str, Any]) -> StudyRunner:
    """Return a runner with the policy's values in place of the scenario's.

    A value replaces a fixed one, however either is spelt. Changes merge by step.
    """
    model = runner.model.name
    known = known_parameters(model, runner.given, policy, {"model": runner.model})
    runner.given = canonical(model, runner.given, known)

    merged = changes_of(runner)
    for step, change in _by_step(policy.get("changes")).items():
        merged[step] = canonical(model, merged.get(step, {}), known) | canonical(
            model, change, known
        )
    values = canonical(model, {n: v for n, v in policy.items() if n != "changes"}, known)
    return runner.with_values(values | {"changes": merged})


def changes_of(runner: StudyRunner) -> dict[int, Any]:
    return _by_step(runner.settings.get("changes"))


def _by_step(changes: Any) -> dict[int, Any]:
    changes = read_changes(changes) if isinstance(changes, list) else changes or {}
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise InputError("changes must map steps to values, like {500: {'max_leverage': 5}}.")
    return {SETTINGS["steps"].check(step): change for step, change in changes.items()}
