"""A policy's result in one model, and the robustness checks of its verdicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.studies.comparison.baseline import (
    STEPS_TO_THREE_QUARTERS,
    USUAL,
    BaselineRuns,
    Conditions,
    PolicyResult,
)
from leverage_abm.studies.statistics.means import estimate, paired_difference
from leverage_abm.studies.statistics.verdicts import BETTER, NOT_COMPARABLE, WORSE

LONGER, NOISIER = 5, 3  # the factors on the steps and on trader_noise, in the checks
WITH_MORE_NOISE = "at three times the noise"
_LAST_LEVERAGE_STEP = 12  # at which the baseline has a third of its leverage
_OTHER_START = 4.0  # times the start's risk
_REMEMBERS = 0.03  # the part of the held measure that another start must move, to be looked into
_ANOTHER = 1.1  # a riskiness that is nearer than this factor is the same one
_OPPOSITE = {BETTER: WORSE, WORSE: BETTER}


@dataclass
class RobustnessChecks:
    """A policy's result in one model, under the usual conditions and under others.

    Attributes:
        others: its result under each check, by the words that name the check.
        has_own_riskiness: whether the policy sets one, which tuning has replaced.
    """

    usual: PolicyResult
    longer: PolicyResult | None
    others: dict[str, PolicyResult] = field(default_factory=dict)
    has_own_riskiness: bool = False

    def breaks(self, measure: str, resized: Mapping[float, str]) -> list[str]:
        """The checks that give the opposite verdict, or in which the policy fails more often."""
        opposite, found = _OPPOSITE.get(self.usual.rows[measure]["verdict"]), []
        for size, column in resized.items():
            if self.usual.rows[column]["verdict"] == opposite:
                found.append(f"{opposite} for crashes of {100 * size:.3g}%")
        for name, result in self.others.items():
            if result.rows[measure]["verdict"] == opposite:
                found.append(f"{opposite} {name}")
            elif result.fails_more and opposite != BETTER:  # more failures only add to harm
                found.append(f"more failures {name}")
        return found

    def missing(self, measure: str) -> list[str]:
        """Return the checks that could not be made."""
        return [name for name, one in self.others.items() if not _is_judged(one.rows[measure])]

    def changes(self, measure: str, resized: Mapping[float, str]) -> list[float]:
        """Return the effect as a part of the baseline, as usual and in each check that was made."""
        rows = [self.usual.rows[column] for column in (measure, *resized.values())]
        rows += [result.rows[measure] for result in self.others.values()]
        judged = [row for row in rows if _is_judged(row) and abs(row["baseline"]) > 0]
        return [row["difference"] / abs(row["baseline"]) for row in judged]


def _is_judged(row: Mapping[str, Any]) -> bool:
    return not row["verdict"].startswith(NOT_COMPARABLE)


def check_policy(runs: BaselineRuns, policy: Mapping[str, Any], checks: bool) -> RobustnessChecks:
    """Judge a policy. Without `checks`, only under the usual conditions."""
    try:
        values = runs.runner_for(policy, USUAL).check({}).first.parameters
        top = runs.result_of(policy, USUAL)
        usual = _at_highest_common_leverage(runs, policy, top)
    except InputError as error:
        refusal = runs.not_comparable(str(error).partition(" `leverage-abm")[0].rstrip("."), USUAL)
        return RobustnessChecks(refusal, refusal)
    if not usual.shared:
        return RobustnessChecks(usual, usual)
    has_own_riskiness = bool(usual.match) and values["riskiness"] != runs.values["riskiness"]
    if not checks:
        return RobustnessChecks(usual, None, {}, has_own_riskiness)
    if usual.match and rules_in(values):
        _check_start_risk(runs, policy, usual)
    guess = usual.match and usual.match.riskiness
    longer = runs.result_of(policy, usual.conditions._replace(length=LONGER), guess)
    others = {"in longer runs": longer}
    if policy:
        others[WITH_MORE_NOISE] = _with_more_noise(runs, policy, usual)
    if runs.equal and policy:
        lower = Conditions(usual.conditions.leverage_step + STEPS_TO_THREE_QUARTERS)
        others[f"at three quarters of the {runs.equal.removeprefix('mean_')}"] = runs.result_of(
            policy, lower
        )
    if usual.match:
        for other in usual.match.others:
            match = runs.matcher(policy, usual.conditions).near(other, runs.level(usual.conditions))
            if match and match.riskiness > _ANOTHER * usual.match.riskiness:
                others[f"at a riskiness of {match.riskiness:.2g}"] = runs.judge(
                    policy, usual.conditions, match
                )
    return RobustnessChecks(usual, longer, others, has_own_riskiness)


def _with_more_noise(
    runs: BaselineRuns, policy: Mapping[str, Any], usual: PolicyResult
) -> PolicyResult:
    """Judge the policy where more of the risk comes from outside the banks."""
    conditions = usual.conditions._replace(noise=NOISIER)
    if not runs.values.get("trader_noise"):
        return runs.not_comparable("the model has no noise", conditions)
    try:
        return runs.result_of(policy, conditions, usual.match and usual.match.riskiness)
    except InputError:
        return runs.not_comparable("the model cannot take so much noise", conditions)


def _at_highest_common_leverage(
    runs: BaselineRuns, policy: Mapping[str, Any], top: PolicyResult
) -> PolicyResult:
    """Lower the baseline until the policy can match it, as a prudent rule often needs."""
    if not (runs.equal and policy) or _is_matched(top) or not (top.shared or top.may_meet_lower):
        return top
    for leverage_step in range(1, _LAST_LEVERAGE_STEP + 1):
        may_reach = runs.matcher(policy, USUAL).may_reach(runs.nominal_level(leverage_step))
        if may_reach and _is_matched(result := runs.result_of(policy, Conditions(leverage_step))):
            return result
    return top


def _is_matched(result: PolicyResult) -> bool:
    """Whether the policy reaches the baseline's level, with few failures."""
    return result.meets_level and not result.fails_more


def _check_start_risk(runs: BaselineRuns, policy: Mapping[str, Any], usual: PolicyResult) -> None:
    """Withhold a verdict that rests on the start's risk, which a long memory may keep."""
    assert runs.equal and usual.match
    if not runs.runner.model.same_start(runs.values):
        return
    gaps, other_start = [], usual.conditions._replace(start=_OTHER_START)
    for conditions in (usual.conditions, other_start):
        ours = runs.samples(policy, conditions, usual.match.riskiness, tuning=True)
        theirs = runs.baseline(conditions, tuning=True).values[runs.equal][0]
        gaps.append((ours.values[runs.equal][0] - theirs) / estimate(theirs).mean)
    low, high = paired_difference(*gaps).interval()
    if low > _REMEMBERS or high < -_REMEMBERS:
        other = runs.result_of(policy, other_start, usual.match.riskiness)
        for name, row in usual.rows.items():
            if row["verdict"] in _OPPOSITE and other.rows[name]["verdict"] != row["verdict"]:
                usual.withhold(name, "the rule remembers the start's risk, which decides this")
