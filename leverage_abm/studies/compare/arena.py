"""One model of a comparison: the runs of its baseline, and those of a policy beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.measures.built_in import CRASH, crash_depth, crash_rate
from leverage_abm.parameters.validation import canonical, known_parameters
from leverage_abm.studies.compare.matching import Match, Matcher, NoMatch
from leverage_abm.studies.policies import under
from leverage_abm.studies.statistics import verdicts
from leverage_abm.studies.statistics.means import estimate, paired_difference
from leverage_abm.studies.statistics.verdicts import MOST_FAILED, NOT_COMPARABLE, Side, Slope
from leverage_abm.studies.trials import UNSET, Samples, Trials
from leverage_abm.support.errors import InputError
from leverage_abm.support.wording import say

SIZES = ("mean_leverage", "mean_assets")
CRASH_FACTORS = (0.5, 1.5)  # the other crash sizes, which need no further runs
# A policy that sets one of these means to start elsewhere.
OF_THE_START = {"banks", "n_banks", "initial_risk", "initial_leverage", "opening_leverage"}
# The baseline is lowered along one ladder, so that its runs serve every policy.
RUNGS_TO_THREE_QUARTERS = 3
_RUNG = 0.75 ** (1 / RUNGS_TO_THREE_QUARTERS)


class Ground(NamedTuple):
    """Where a policy meets the baseline.

    Attributes:
        rung: how many times the baseline's level is lowered, by 9% each.
        length: times the scenario's steps.
        start: times the start's risk.
    """

    rung: int = 0
    length: int = 1
    start: float = 1.0


@dataclass
class Standing:
    """A policy against the baseline, on one ground.

    Attributes:
        rows: by measure, its mean, difference, low, high and verdict, and the baseline's mean.
        shared: the columns that all its rows have in common. None do, if it could not be run.
    """

    rows: dict[str, dict[str, Any]]
    ground: Ground = field(default_factory=Ground)
    shared: dict[str, float] = field(default_factory=dict)
    match: Match | None = None
    has_no_effect: bool = False
    fails_more: bool = False
    may_meet_lower: bool = False  # no riskiness gives the level, and one may give a lower
    size: float = 1.0  # the banks' assets, over the baseline's

    @property
    def meets_level(self) -> bool:
        """On the fresh seeds too."""
        return bool(self.shared) and all(row.get("reason") != "level" for row in self.rows.values())

    def withhold(self, measure: str, reason: str) -> None:
        self.rows[measure]["verdict"] = NOT_COMPARABLE + reason


def under_from_the_same_start(
    trials: Trials, values: Mapping[str, Any], policy: Mapping[str, Any], start: float | None
) -> Trials:
    """`values` are all of the scenario's. With a `start` of None the policy has its own."""
    ruled, model = under(trials, policy), trials.model
    known = known_parameters(model.name, values, policy, {"model": model})
    named = canonical(model.name, {n: v for n, v in policy.items() if n != "changes"}, known)
    is_fixed = start is not None and not named.keys() & OF_THE_START
    return ruled.beside(model.same_start(values, start or 1.0) if is_fixed else {})


class Arena:
    """`equal` is the measure that tuning holds at the baseline's level, or None.

    Attributes:
        measures: the columns of those that are compared.
        resized: for a measure of crashes, its column at each other size of crash.
        study: the baseline, checked.
    """

    def __init__(self, trials: Trials, measures: Sequence[Any], equal: Any, seeds: Any) -> None:
        self.trials = trials
        self.measures = list(dict.fromkeys(map(trials.add_measure, measures)))
        self.equal = None if equal is None else trials.add_measure(equal)
        self.resized = self._add_crash_sizes()
        self._judged = [*self.measures, *(n for own in self.resized.values() for n in own.values())]
        sizes = SIZES if "assets" in trials.model.series_columns() else SIZES[:1]
        extra = [*map(trials.add_measure, sizes), "defaults", *([self.equal] if self.equal else [])]
        self._names = list(dict.fromkeys([*self._judged, *extra]))
        self.study = trials.check({}, seeds)
        self.values, self._seeds = self.study.first.parameters, self.study.seeds
        count, taken = int(np.clip(len(self._seeds) // 4, 24, 200)), set(self._seeds)
        self.tuning_seeds = [one for one in range(len(taken) + count) if one not in taken][:count]
        self._baselines: dict[Any, Samples] = {}
        self._riskiness: dict[int, float | None] = {0: self.values["riskiness"]}
        self._matchers: dict[Any, Matcher] = {}
        self._kept: list[Any] = []

    def _add_crash_sizes(self) -> dict[str, dict[float, str]]:
        usual, resized = self.trials.settings.get("crash_size", CRASH), {}
        for measure in [one for one in self.trials.measures if one.name in self.measures]:
            if measure.function in (crash_rate, crash_depth):
                sizes = [factor * usual for factor in CRASH_FACTORS if factor * usual < 1]
                others = (
                    replace(
                        measure,
                        name=f"{measure.name} at {size:g}",
                        function=partial(measure.function, size=size),
                    )
                    for size in sizes
                )
                resized[measure.name] = dict(
                    zip(sizes, map(self.trials.add_measure, others), strict=True)
                )
        return resized

    def policy_values(self, policy: Any) -> dict[str, Any]:
        """A function gets the baseline's parameters and its mean leverage."""
        if callable(policy):
            leverages = self.baseline(Ground(), tuning=True).values["mean_leverage"][0]
            policy = policy(dict(self.values), estimate(leverages).mean)
        return dict(policy)

    def under(self, policy: Mapping[str, Any], ground: Ground) -> Trials:
        trials = under_from_the_same_start(
            self.trials, self.values, policy, ground.start if self.equal else None
        )
        return trials.beside({"steps": ground.length * self.study.first.steps})

    def _seeds_for(self, ground: Ground, tuning: bool) -> list[int]:
        """A longer run varies less, so its tuning needs fewer."""
        if not tuning:
            return self._seeds
        return self.tuning_seeds[: len(self.tuning_seeds) // min(ground.length, 2)]

    def samples(
        self,
        policy: Mapping[str, Any],
        ground: Ground,
        riskiness: float | None,
        tuning: bool = False,
    ) -> Samples:
        trials = self.under(policy, ground).beside(
            {} if riskiness is None else {"riskiness": riskiness}
        )
        return trials.samples(pd.DataFrame(), self._seeds_for(ground, tuning), self._names)

    def baseline(self, ground: Ground, tuning: bool = False) -> Samples:
        if (ground, tuning) not in self._baselines:
            riskiness = self.riskiness_at(ground.rung) if ground.rung else None
            self._baselines[ground, tuning] = self.samples({}, ground, riskiness, tuning)
        return self._baselines[ground, tuning]

    def level(self, ground: Ground, tuning: bool = True) -> float:
        """The baseline's mean of the measure that is held equal."""
        return estimate(self.baseline(ground, tuning).values[str(self.equal)][0]).mean

    def nominal_level(self, rung: int) -> float:
        return self.level(Ground()) * _RUNG**rung

    def riskiness_at(self, rung: int) -> float | None:
        """The baseline's. None if it cannot be lowered so far."""
        if rung not in self._riskiness:
            try:
                match = self.matcher({}, Ground()).match(self.nominal_level(rung))
                self._riskiness[rung] = match.riskiness
            except NoMatch:
                self._riskiness[rung] = None
        return self._riskiness[rung]

    def matcher(self, policy: Mapping[str, Any], ground: Ground) -> Matcher:
        """It remembers its scan, which serves every rung."""
        key = (id(policy) if policy else None, ground.length, ground.start)
        if key not in self._matchers:
            self._kept.append(policy)  # so that no other policy takes its id
            free, seeds = (
                self.under(policy, ground).beside({"riskiness": UNSET}),
                self._seeds_for(ground, True),
            )
            self._matchers[key] = Matcher(
                free, self.values["riskiness"], str(self.equal), self._names, seeds
            )
        return self._matchers[key]

    def refusal(self, reason: str, ground: Ground) -> Standing:
        return Standing(
            {name: {"verdict": NOT_COMPARABLE + reason} for name in self._judged}, ground
        )

    def standing(
        self, policy: Mapping[str, Any], ground: Ground, guess: float | None = None
    ) -> Standing:
        """At the baseline's level. A `guess` at the riskiness that gives it saves time."""
        if not (self.equal and policy):
            return self.judged(policy, ground, None)
        if self.baseline(Ground(0, *ground[1:])).failed["mean_leverage"].mean() > MOST_FAILED:
            return self.refusal(
                "most runs fail with no policy, so there is no level to match", ground
            )
        if (usual := self.riskiness_at(ground.rung)) is None:
            return self.refusal(f"no riskiness lowers the baseline's {self.equal} so far", ground)
        tuning = self.baseline(ground, tuning=True)
        if guess is None and _are_same(self.samples(policy, ground, usual, tuning=True), tuning):
            return self.judged(policy, ground, None)
        if any("riskiness" in bank for bank in self.values.get("banks") or ()):
            return self.refusal("banks have a riskiness of their own, which is not tuned", ground)
        try:
            match = self.matcher(policy, ground).match(self.level(ground), guess)
        except NoMatch as reason:
            return replace(self.refusal(str(reason), ground), may_meet_lower=True)
        return self.judged(policy, ground, match)

    def judged(self, policy: Mapping[str, Any], ground: Ground, match: Match | None) -> Standing:
        """With no `match`, it runs at the baseline's riskiness; or if nothing is tuned, its own."""
        baseline, usual = self.baseline(ground), self.riskiness_at(ground.rung)
        riskiness = match.riskiness if match else usual if self.equal else None
        samples = self.samples(policy, ground, riskiness) if policy else baseline
        failed, others_failed = (one.failed["mean_leverage"][0] for one in (samples, baseline))
        shared = {
            name: estimate(samples.values[name][0]).mean for name in SIZES if name in self._names
        }
        shared |= {
            "failed": failed.mean(),
            "riskiness": riskiness
            or self.under(policy, ground).check({}).first.parameters["riskiness"],
            "level": self.level(ground, tuning=False) if self.equal else np.nan,
            "baseline_riskiness": usual or np.nan,
        }
        defaults = paired_difference(samples.values["defaults"][0], baseline.values["defaults"][0])
        fails_more = verdicts.fails_more(failed, others_failed) or defaults.interval()[0] > 0
        standing = Standing({}, ground, shared, match, _are_same(samples, baseline), fails_more)
        for name in self._judged:
            ours, theirs = (self._side(one, name, match) for one in (samples, baseline))
            found = verdicts.judge(
                ours, theirs, match.slopes.get(name, Slope()) if match else Slope()
            )
            standing.rows[name] = found._asdict() | {"baseline": estimate(theirs.values).mean}
            standing.size = verdicts.ratio_of(ours.assets, theirs.assets)
            if found.reason and policy:
                standing.withhold(name, self._in_words(found.reason, name, ours, theirs))
        return standing

    def _side(self, samples: Samples, name: str, match: Match | None) -> Side:
        leverage = samples.values["mean_leverage"][0]
        assets = (
            samples.values["mean_assets"][0]
            if "mean_assets" in self._names
            else np.ones_like(leverage)
        )
        held = samples.values[self.equal][0] if match and self.equal else None
        return Side(samples.values[name][0], samples.failed[name][0], leverage, assets, held)

    def _in_words(self, reason: str, measure: str, ours: Side, theirs: Side) -> str:
        levels = [np.nan if one.held is None else estimate(one.held).mean for one in (ours, theirs)]
        return say(
            verdicts.REASONS[reason],
            failed=ours.failed.mean(),
            others=theirs.failed.mean(),
            size=verdicts.ratio_of(ours.assets, theirs.assets),
            measure=measure,
            equal=self.equal,
            ours=levels[0],
            theirs=levels[1],
        )

    def frontier(self, policy: Mapping[str, Any], levels: Sequence[float]) -> list[dict[str, Any]]:
        """A row for each level and measure. It has no mean where the policy cannot be there."""
        rows = []
        try:
            self.under(policy, Ground()).check({})
        except InputError:
            return []
        for level in levels:
            try:
                riskiness = self.matcher(policy, Ground()).match(level).riskiness
            except NoMatch:
                rows += [{"measure": name, "level": level} for name in self.measures]
                continue
            samples = self.samples(policy, Ground(), riskiness)
            reached = estimate(samples.values[str(self.equal)][0]).mean
            for name in self.measures:
                found = estimate(values := samples.values[name][0])
                low, high = np.maximum(found.interval(), -np.inf if (values < 0).any() else 0)
                rows.append(
                    {
                        "measure": name,
                        "level": level,
                        "reached": reached,
                        "mean": found.mean,
                        "low": low,
                        "high": high,
                    }
                    | {"failed": samples.failed[name].mean(), "riskiness": riskiness}
                )
        return rows


def _are_same(samples: Samples, others: Samples) -> bool:
    return all(
        np.allclose(values, others.values[name], rtol=1e-12, atol=0, equal_nan=True)
        for name, values in samples.values.items()
    )
