"""What to know before trusting a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from leverage_abm.common.display import is_far
from leverage_abm.common.wording import Notes, listed
from leverage_abm.studies.comparison.baseline import USUAL, BaselineRuns
from leverage_abm.studies.comparison.checks import RobustnessChecks
from leverage_abm.studies.scenarios import REJECTED_FIT
from leverage_abm.studies.statistics.means import estimate
from leverage_abm.studies.statistics.verdicts import NOT_COMPARABLE

_FEW = 0.1  # of the baseline's runs, that have anything to measure
_OF_MODELS = {
    "rejected fit": REJECTED_FIT,
    "blind": (
        "{measure} cannot tell which policy helps: with no policy it is 0, or has no value, in "
        "{part:percent} of the runs.{fix}"
    ),
    "baseline fails": "{part:percent} of the runs fail with no policy, and are in no mean.",
}
_OF_POLICIES = {
    "withheld": "{what} is not comparable: {reason}.",
    "broken": "its verdict on {measure} is not robust: {breaks:all}.",
    "fails": "{part:percent} of its runs fail, and are in no mean.",
    "cannot reach": (
        "it cannot reach the baseline's {equal} of {top:figure} with few failures, so both are "
        "compared at {level:figure}."
    ),
    "unchecked": "the check {check} could not be made: {reason}.",
    "size": "the banks have {size:times} times the assets.",
    "leverage": "the banks have {size:times} times the leverage.",
    "own riskiness": "its own riskiness gave way to the tuned one; equal=None would keep it.",
    "no effect": "it changes nothing.",
}
# The report's tables say these of every policy.
_IN_THE_TABLES = ("broken", "fails", "cannot reach", "unchecked")


def notes_on(
    baselines: Mapping[str, BaselineRuns],
    facts: Mapping[tuple[str, str], Sequence[tuple[str, dict[str, Any]]]],
    featured: Sequence[str],
    on_costs: Sequence[str],
) -> list[str]:
    """Return the notes, from the `facts` by model and policy. Only the `featured` get any."""
    of_models = Notes(_OF_MODELS)
    for model, runs in baselines.items():
        _on_a_model(of_models, model, runs)
    of_policies = Notes(_OF_POLICIES, name=partial(_who_and_where, len(baselines)))
    for (model, policy), own in facts.items():
        for kind, details in own:
            if policy in featured or (not featured and kind not in _IN_THE_TABLES):
                of_policies.add(kind, of=(policy, model), **details)
    return [*of_models.worded(), *of_policies.worded(), *on_costs]


def _who_and_where(models: int, pairs: Iterable[tuple[str, str]]) -> str:
    by_policy: dict[str, list[str]] = {}
    for policy, model in pairs:
        by_policy.setdefault(policy, []).append(model)
    return "; ".join(
        policy if len(own) == models else f"{policy} in {listed(own)}"
        for policy, own in by_policy.items()
    )


def _on_a_model(notes: Notes, model: str, runs: BaselineRuns) -> None:
    baseline = runs.baseline(USUAL)
    if runs.runner.is_a_rejected_fit:
        notes.add("rejected fit", model)
    for name in runs.measures:
        if (part := np.mean(np.nan_to_num(baseline.values[name][0]) == 0)) > 1 - _FEW:
            fix = " Set a smaller crash_size." if "crash" in name else ""
            notes.add("blind", model, measure=name, part=part, fix=fix)
    if part := baseline.failed["mean_leverage"].mean():
        notes.add("baseline fails", model, part=part)


def facts_on_policy(
    runs: BaselineRuns, checks: RobustnessChecks
) -> list[tuple[str, dict[str, Any]]]:
    """Return each note on a policy in one model, as its kind and the facts that it states."""
    usual, facts = checks.usual, list[tuple[str, dict[str, Any]]]()
    if usual.shared and usual.conditions.leverage_step:
        levels = {"top": runs.level(USUAL, tuning=False), "level": usual.shared["level"]}
        facts.append(("cannot reach", {"equal": runs.equal, **levels}))
    if usual.has_no_effect:
        return [*facts, ("no effect", {})]
    verdicts = {name: usual.rows[name]["verdict"] for name in runs.measures}
    for name, verdict in verdicts.items():
        if verdict.startswith(NOT_COMPARABLE):
            what = "it" if len({*verdicts.values()}) == 1 else name
            facts.append(
                ("withheld", {"what": what, "reason": verdict.removeprefix(NOT_COMPARABLE)})
            )
            continue
        if breaks := checks.breaks(name, runs.resized.get(name, {})):
            facts.append(("broken", {"measure": name, "breaks": breaks}))
        for check in checks.missing(name):
            reason = checks.others[check].rows[name]["verdict"].removeprefix(NOT_COMPARABLE)
            facts.append(("unchecked", {"check": check, "reason": reason}))
    if not usual.shared:
        return facts
    if usual.shared["failed"]:
        facts.append(("fails", {"part": usual.shared["failed"]}))
    if is_far(usual.size) and "size" not in {row["reason"] for row in usual.rows.values()}:
        facts.append(("size", {"size": usual.size}))
    theirs = estimate(runs.baseline(USUAL).values["mean_leverage"][0]).mean
    if not usual.conditions.leverage_step and is_far(usual.shared["mean_leverage"] / theirs):
        facts.append(("leverage", {"size": usual.shared["mean_leverage"] / theirs}))
    if checks.has_own_riskiness:
        facts.append(("own riskiness", {}))
    return facts
