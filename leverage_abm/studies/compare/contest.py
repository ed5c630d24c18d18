"""A policy in one model: where it meets the baseline, and the attempts to break its verdicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from leverage_abm.parameters.validation import rules_in
from leverage_abm.studies.compare.arena import RUNGS_TO_THREE_QUARTERS, Arena, Ground, Standing
from leverage_abm.studies.statistics.means import estimate, paired_difference
from leverage_abm.studies.statistics.verdicts import BETTER, WORSE
from leverage_abm.support.errors import InputError

LONGER = 5  # times the steps, in the runs that check each verdict
_LOWEST_RUNG = 12  # at which the baseline has a third of its leverage
_OTHER_START = 4.0  # times the start's risk
_REMEMBERS = 0.03  # the part of the held measure that another start must move, to be looked into
_ANOTHER = 1.1  # a riskiness that is nearer than this factor is the same one
_OPPOSITE = {BETTER: WORSE, WORSE: BETTER}


@dataclass
class Contest:
    """`usual` is the policy's standing, and each of the `checks` the same on other terms.

    Attributes:
        top: its standing at the baseline's own level, which says why it was lowered.
        has_own_riskiness: whether the policy sets one, which tuning has replaced.
    """

    usual: Standing
    longer: Standing
    top: Standing
    checks: dict[str, Standing] = field(default_factory=dict)
    has_own_riskiness: bool = False

    def breaks(self, measure: str, resized: Mapping[float, str]) -> list[str]:
        """The checks that give the opposite verdict, or in which the policy fails more often."""
        opposite, found = _OPPOSITE.get(self.usual.rows[measure]["verdict"]), []
        for size, column in resized.items():
            if self.usual.rows[column]["verdict"] == opposite:
                found.append(f"{opposite} for crashes of {100 * size:.3g}%")
        for name, standing in self.checks.items():
            if standing.rows[measure]["verdict"] == opposite:
                found.append(f"{opposite} {name}")
            elif standing.fails_more:
                found.append(f"more failures {name}")
        return found


def contest_of(arena: Arena, policy: Mapping[str, Any]) -> Contest:
    try:
        values = arena.under(policy, Ground()).check({}).first.parameters
        top = arena.standing(policy, Ground())
        usual = _highest_meeting(arena, policy, top)
    except InputError as error:
        refusal = arena.refusal(str(error).partition(" `leverage-abm")[0].rstrip("."), Ground())
        return Contest(refusal, refusal, refusal)
    if not usual.shared:
        return Contest(usual, usual, top)
    if usual.match and rules_in(values):
        _doubt_the_start(arena, policy, usual)
    guess = usual.match and usual.match.riskiness
    longer = arena.standing(policy, usual.ground._replace(length=LONGER), guess)
    checks = {"in longer runs": longer}
    if arena.equal and policy:
        lower = Ground(usual.ground.rung + RUNGS_TO_THREE_QUARTERS)
        checks[f"at three quarters of the {arena.equal.removeprefix('mean_')}"] = arena.standing(
            policy, lower
        )
    if usual.match:
        for other in usual.match.others:
            match = arena.matcher(policy, usual.ground).near(other, arena.level(usual.ground))
            if match and match.riskiness > _ANOTHER * usual.match.riskiness:
                checks[f"at a riskiness of {match.riskiness:.2g}"] = arena.judged(
                    policy, usual.ground, match
                )
    has_own_riskiness = bool(usual.match) and values["riskiness"] != arena.values["riskiness"]
    return Contest(usual, longer, top, checks, has_own_riskiness)


def _highest_meeting(arena: Arena, policy: Mapping[str, Any], top: Standing) -> Standing:
    """A prudent rule often cannot be pushed up to the baseline, so the baseline comes down."""
    if not (arena.equal and policy) or _is_sound(top) or not (top.shared or top.may_meet_lower):
        return top
    for rung in range(1, _LOWEST_RUNG + 1):
        may_reach = arena.matcher(policy, Ground()).may_reach(arena.nominal_level(rung))
        if may_reach and _is_sound(standing := arena.standing(policy, Ground(rung))):
            return standing
    return top


def _is_sound(standing: Standing) -> bool:
    """Whether it reaches the level, with few failures."""
    return standing.meets_level and not standing.fails_more


def _doubt_the_start(arena: Arena, policy: Mapping[str, Any], usual: Standing) -> None:
    """A rule with a long memory may keep the start's risk. That must decide no verdict."""
    assert arena.equal and usual.match
    if not arena.trials.model.same_start(arena.values):
        return
    gaps, other_start = [], usual.ground._replace(start=_OTHER_START)
    for ground in (usual.ground, other_start):
        ours = arena.samples(policy, ground, usual.match.riskiness, tuning=True)
        theirs = arena.baseline(ground, tuning=True).values[arena.equal][0]
        gaps.append((ours.values[arena.equal][0] - theirs) / estimate(theirs).mean)
    low, high = paired_difference(*gaps).interval()
    if low > _REMEMBERS or high < -_REMEMBERS:
        other = arena.standing(policy, other_start, usual.match.riskiness)
        for name, row in usual.rows.items():
            if row["verdict"] in _OPPOSITE and other.rows[name]["verdict"] != row["verdict"]:
                usual.withhold(name, "the rule remembers the start's risk, which decides this")
