"""What to know before trusting a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from leverage_abm.studies.compare.baseline import BaselineRuns, Conditions
from leverage_abm.studies.compare.checks import RobustnessChecks
from leverage_abm.studies.compare.words import BASELINE
from leverage_abm.studies.reports.scenarios import REJECTED_FIT
from leverage_abm.studies.statistics.verdicts import NOT_COMPARABLE
from leverage_abm.support.display import is_far
from leverage_abm.support.wording import Notes, listed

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
    "unchecked": "it cannot be matched {check}, so that check is missing.",
    "size": "the banks have {size:times} times the assets.",
    "leverage": "the banks have {size:times} times the leverage.",
    "own riskiness": "its own riskiness gave way to the tuned one; equal=None would keep it.",
    "no effect": "it changes nothing.",
}
_CHANCE = "The intervals are 95%, so about one difference in 20 looks clear by chance."


def notes_on(
    baselines: Mapping[str, BaselineRuns],
    checked: Mapping[tuple[str, str], RobustnessChecks],
    featured: Sequence[str],
) -> list[str]:
    """Return the comparison's notes, with those on the `featured` policies first."""
    of_models = Notes(_OF_MODELS)
    for model, runs in baselines.items():
        _on_a_model(of_models, model, runs)
    first, others = (
        Notes(_OF_POLICIES, name=partial(_who_and_where, len(baselines))) for _ in range(2)
    )
    for (model, policy), checks in checked.items():
        if policy != BASELINE:
            notes = first if policy in featured else others
            _on_a_policy(
                partial(notes.add, of=(policy, model)),
                baselines[model],
                checks,
                checked[model, BASELINE],
            )
    return [*of_models.worded(), *first.worded(), *others.worded(), _CHANCE]


def _who_and_where(models: int, pairs: Iterable[tuple[str, str]]) -> str:
    by_policy: dict[str, list[str]] = {}
    for policy, model in pairs:
        by_policy.setdefault(policy, []).append(model)
    return "; ".join(
        policy if len(own) == models else f"{policy} in {listed(own)}"
        for policy, own in by_policy.items()
    )


def _on_a_model(notes: Notes, model: str, runs: BaselineRuns) -> None:
    baseline = runs.baseline(Conditions())
    if runs.runner.is_a_rejected_fit:
        notes.add("rejected fit", model)
    for name in runs.measures:
        if (part := np.mean(np.nan_to_num(baseline.values[name][0]) == 0)) > 1 - _FEW:
            fix = " Set a smaller crash_size." if name.startswith("crash") else ""
            notes.add("blind", model, measure=name, part=part, fix=fix)
    if part := baseline.failed["mean_leverage"].mean():
        notes.add("baseline fails", model, part=part)


def _on_a_policy(
    add: Any, runs: BaselineRuns, checks: RobustnessChecks, baseline: RobustnessChecks
) -> None:
    usual = checks.usual
    if usual.shared and usual.conditions.leverage_step:
        add(
            "cannot reach",
            equal=runs.equal,
            top=baseline.usual.shared["level"],
            level=usual.shared["level"],
        )
    if usual.has_no_effect:
        add("no effect")
        return
    verdicts = {name: usual.rows[name]["verdict"] for name in runs.measures}
    for name, verdict in verdicts.items():
        if verdict.startswith(NOT_COMPARABLE):
            what = "it" if len({*verdicts.values()}) == 1 else name
            add("withheld", what=what, reason=verdict.removeprefix(NOT_COMPARABLE))
        elif breaks := checks.breaks(name, runs.resized.get(name, {})):
            add("broken", measure=name, breaks=breaks)
    if not usual.shared:
        return
    if usual.shared["failed"]:
        add("fails", part=usual.shared["failed"])
    for check, result in checks.others.items():
        if not result.meets_level:
            add("unchecked", check=check)
    if is_far(usual.size) and "size" not in {row["reason"] for row in usual.rows.values()}:
        add("size", size=usual.size)
    leverage = usual.shared["mean_leverage"] / baseline.usual.shared["mean_leverage"]
    if not usual.conditions.leverage_step and is_far(leverage):
        add("leverage", size=leverage)
    if checks.has_own_riskiness:
        add("own riskiness")
