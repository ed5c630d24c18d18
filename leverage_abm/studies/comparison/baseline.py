"""The runs of one model with no policy, and a policy's result against them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.wording import format_sentence
from leverage_abm.models.measures.built_in import CRASH, OF_CRASHES
from leverage_abm.models.parameters.bank_types import last_part, listed_entries
from leverage_abm.models.parameters.validation import canonical, known_parameters
from leverage_abm.studies.comparison.matching import Match, Matcher, NoMatch
from leverage_abm.studies.runner import UNSET, Samples, StudyRunner, with_policy
from leverage_abm.studies.statistics import verdicts
from leverage_abm.studies.statistics.means import estimate, paired_difference
from leverage_abm.studies.statistics.verdicts import MOST_FAILED, NOT_COMPARABLE, Side, Slope

SIZES = ("mean_leverage", "mean_assets")
CRASH_FACTORS = (0.5, 1.5)  # the other crash sizes, which need no further runs
# A policy that sets one of these means to start elsewhere.
OF_THE_START = {
    "banks",
    "n_banks",
    "initial_risk",
    "initial_leverage",
    "opening_leverage",
    "count",
    "share",
}
# The baseline's leverage is lowered in fixed steps, so that its runs serve every policy.
STEPS_TO_THREE_QUARTERS = 3
_LEVERAGE_STEP = 0.75 ** (1 / STEPS_TO_THREE_QUARTERS)


class Conditions(NamedTuple):
    """The conditions under which a policy is compared with the baseline.

    Attributes:
        leverage_step: how many times the baseline's level is lowered, by 9% each.
        length: the factor on the scenario's steps.
        start: the factor on the start's risk.
        noise: the factor on trader_noise.
    """

    leverage_step: int = 0
    length: int = 1
    start: float = 1.0
    noise: float = 1.0


USUAL = Conditions()


@dataclass
class PolicyResult:
    """A policy's result against the baseline, under one set of conditions.

    Attributes:
        rows: by measure, its mean, difference, low, high and verdict, and the baseline's mean.
        shared: the columns that all its rows have in common. None do, if it could not be run.
    """

    rows: dict[str, dict[str, Any]]
    conditions: Conditions = USUAL
    shared: dict[str, float] = field(default_factory=dict)
    match: Match | None = None
    has_no_effect: bool = False
    fails_more: bool = False
    may_meet_lower: bool = False  # no riskiness gives the level, and one may give a lower
    size: float = 1.0  # the banks' assets, over the baseline's

    @property
    def meets_level(self) -> bool:
        """Whether the policy has the baseline's level, on the fresh seeds too."""
        return bool(self.shared) and all(row.get("reason") != "level" for row in self.rows.values())

    def withhold(self, measure: str, reason: str) -> None:
        self.rows[measure]["verdict"] = NOT_COMPARABLE + reason


def with_policy_from_same_start(
    runner: StudyRunner, values: Mapping[str, Any], policy: Mapping[str, Any], start: float | None
) -> StudyRunner:
    """Return a runner with the policy, whose runs start as the baseline's do.

    `values` are all of the scenario's. With a `start` of None the policy has its own start.
    """
    ruled, model = with_policy(runner, policy), runner.model
    known = known_parameters(model.name, values, policy, {"model": model})
    named = canonical(model.name, {n: v for n, v in policy.items() if n != "changes"}, known)
    is_fixed = start is not None and OF_THE_START.isdisjoint(map(last_part, named))
    return ruled.with_values(model.same_start(values, start or 1.0) if is_fixed else {})


class BaselineRuns:
    """The runs of one model with no policy, against which each policy is judged.

    `equal` is the measure that tuning holds at the baseline's level, or None.

    Attributes:
        measures: the columns of those that are compared.
        resized: for a measure of crashes, its column at each other size of crash.
        study: the baseline, checked.
    """

    def __init__(
        self, runner: StudyRunner, measures: Sequence[Any], equal: Any, seeds: Any
    ) -> None:
        self.runner = runner
        self.measures = list(dict.fromkeys(map(runner.add_measure, measures)))
        self.equal = None if equal is None else runner.add_measure(equal)
        self.resized = self._add_crash_sizes()
        self._judged = [*self.measures, *(n for own in self.resized.values() for n in own.values())]
        sizes = SIZES if "assets" in runner.model.series_columns() else SIZES[:1]
        extra = [*map(runner.add_measure, sizes), "defaults", *([self.equal] if self.equal else [])]
        self._names = list(dict.fromkeys([*self._judged, *extra]))
        self.study = runner.check({}, seeds)
        self.values, self._seeds = self.study.first.parameters, self.study.seeds
        count, taken = int(np.clip(len(self._seeds) // 4, 24, 200)), set(self._seeds)
        self.tuning_seeds = [one for one in range(len(taken) + count) if one not in taken][:count]
        self._baselines: dict[Any, Samples] = {}
        self._riskiness: dict[int, float | None] = {0: self.values["riskiness"]}
        self._matchers: dict[Any, Matcher] = {}
        self._of_functions: dict[int, dict[str, Any]] = {}
        self._kept: list[Any] = []

    def _add_crash_sizes(self) -> dict[str, dict[float, str]]:
        usual, resized = self.runner.settings.get("crash_size", CRASH), {}
        for measure in [one for one in self.runner.measures if one.name in self.measures]:
            if measure.function in OF_CRASHES:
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
                    zip(sizes, map(self.runner.add_measure, others), strict=True)
                )
        return resized

    @cached_property
    def cache_key(self) -> Any:
        """Return all that decides the runs, or None if a user's code or a cluster has a part."""
        if self.study.has_own_code or self.runner.has_cluster:
            return None
        first = self.study.first
        scenario = (self.values, self.runner.description(self.study), first.changes)
        return repr((scenario, self._names, self.measures, self.equal, self._seeds))

    def policy_values(self, policy: Any) -> dict[str, Any]:
        """Return a policy's values. A function gets the baseline's values and mean leverage."""
        if not callable(policy):
            return dict(policy)
        if id(policy) not in self._of_functions:
            leverages = self.baseline(USUAL, tuning=True).values["mean_leverage"][0]
            values = policy(dict(self.values), estimate(leverages).mean)
            self._of_functions[id(policy)] = dict(values)
        return self._of_functions[id(policy)]

    def runner_for(self, policy: Mapping[str, Any], conditions: Conditions = USUAL) -> StudyRunner:
        runner = with_policy_from_same_start(
            self.runner, self.values, policy, conditions.start if self.equal else None
        )
        changes: dict[str, Any] = {"steps": conditions.length * self.study.first.steps}
        if conditions.noise != 1:
            noise = runner.check({}).first.parameters["trader_noise"]
            changes["trader_noise"] = conditions.noise * noise
        return runner.with_values(changes)

    def _seeds_for(self, conditions: Conditions, tuning: bool) -> list[int]:
        """Return the seeds to run. A longer run varies less, so its tuning needs fewer."""
        if not tuning:
            return self._seeds
        return self.tuning_seeds[: len(self.tuning_seeds) // min(conditions.length, 2)]

    def samples(
        self,
        policy: Mapping[str, Any],
        conditions: Conditions,
        riskiness: float | None,
        tuning: bool = False,
    ) -> Samples:
        runner = self.runner_for(policy, conditions).with_values(
            {} if riskiness is None else {"riskiness": riskiness}
        )
        return runner.samples(pd.DataFrame(), self._seeds_for(conditions, tuning), self._names)

    def baseline(self, conditions: Conditions, tuning: bool = False) -> Samples:
        if (conditions, tuning) not in self._baselines:
            riskiness = (
                self.riskiness_at(conditions.leverage_step) if conditions.leverage_step else None
            )
            self._baselines[conditions, tuning] = self.samples({}, conditions, riskiness, tuning)
        return self._baselines[conditions, tuning]

    def level(self, conditions: Conditions, tuning: bool = True) -> float:
        """The baseline's mean of the measure that is held equal."""
        return estimate(self.baseline(conditions, tuning).values[str(self.equal)][0]).mean

    def nominal_level(self, leverage_step: int) -> float:
        return self.level(USUAL) * _LEVERAGE_STEP**leverage_step

    def riskiness_at(self, leverage_step: int) -> float | None:
        """Return the baseline's riskiness at a lowered leverage, or None if none gives it."""
        if leverage_step not in self._riskiness:
            try:
                match = self.matcher({}, USUAL).match(self.nominal_level(leverage_step))
                self._riskiness[leverage_step] = match.riskiness
            except NoMatch:
                self._riskiness[leverage_step] = None
        return self._riskiness[leverage_step]

    def matcher(self, policy: Mapping[str, Any], conditions: Conditions) -> Matcher:
        """Return the policy's matcher, whose scan of riskiness serves every leverage."""
        key = (id(policy) if policy else None, *conditions[1:])
        if key not in self._matchers:
            self._kept.append(policy)  # so that no other policy takes its id
            free, seeds = (
                self.runner_for(policy, conditions).with_values({"riskiness": UNSET}),
                self._seeds_for(conditions, True),
            )
            self._matchers[key] = Matcher(
                free, self.values["riskiness"], str(self.equal), self._names, seeds
            )
        return self._matchers[key]

    def not_comparable(self, reason: str, conditions: Conditions) -> PolicyResult:
        return PolicyResult(
            {name: {"verdict": NOT_COMPARABLE + reason} for name in self._judged}, conditions
        )

    def result_of(
        self, policy: Mapping[str, Any], conditions: Conditions, guess: float | None = None
    ) -> PolicyResult:
        """Tune the policy to the baseline's level, and judge it. A `guess` saves time."""
        if not (self.equal and policy):
            return self.judge(policy, conditions, None)
        if (
            self.baseline(Conditions(0, *conditions[1:])).failed["mean_leverage"].mean()
            > MOST_FAILED
        ):
            return self.not_comparable(
                "most runs fail with no policy, so there is no level to match", conditions
            )
        if (usual := self.riskiness_at(conditions.leverage_step)) is None:
            return self.not_comparable(
                f"no riskiness lowers the baseline's {self.equal} so far", conditions
            )
        tuning = self.baseline(conditions, tuning=True)
        if guess is None and _are_same(
            self.samples(policy, conditions, usual, tuning=True), tuning
        ):
            return self.judge(policy, conditions, None)
        if any("riskiness" in bank for bank in listed_entries(self.values)):
            return self.not_comparable(
                "banks have a riskiness of their own, which is not tuned", conditions
            )
        try:
            match = self.matcher(policy, conditions).match(self.level(conditions), guess)
        except NoMatch as reason:
            return replace(self.not_comparable(str(reason), conditions), may_meet_lower=True)
        return self.judge(policy, conditions, match)

    def judge(
        self, policy: Mapping[str, Any], conditions: Conditions, match: Match | None
    ) -> PolicyResult:
        """Run the policy at its matched riskiness, and set it against the baseline.

        With no `match`, it runs at the baseline's riskiness; or if nothing is tuned, at its own.
        """
        baseline, usual = self.baseline(conditions), self.riskiness_at(conditions.leverage_step)
        riskiness = match.riskiness if match else usual if self.equal else None
        samples = self.samples(policy, conditions, riskiness) if policy else baseline
        failed, others_failed = (one.failed["mean_leverage"][0] for one in (samples, baseline))
        shared = {
            name: estimate(samples.values[name][0]).mean for name in SIZES if name in self._names
        }
        shared |= {
            "failed": failed.mean(),
            "riskiness": riskiness
            or self.runner_for(policy, conditions).check({}).first.parameters["riskiness"],
            "level": self.level(conditions, tuning=False) if self.equal else np.nan,
            "baseline_riskiness": usual or np.nan,
        }
        defaults = paired_difference(samples.values["defaults"][0], baseline.values["defaults"][0])
        fails_more = verdicts.fails_more(failed, others_failed) or defaults.interval()[0] > 0
        result = PolicyResult(
            {}, conditions, shared, match, _are_same(samples, baseline), fails_more
        )
        for name in self._judged:
            ours, theirs = (self._side(one, name, match) for one in (samples, baseline))
            found = verdicts.judge(
                ours, theirs, match.slopes.get(name, Slope()) if match else Slope()
            )
            result.rows[name] = found._asdict() | {"baseline": estimate(theirs.values).mean}
            result.size = verdicts.ratio_of(ours.assets, theirs.assets)
            if found.reason and policy:
                result.withhold(name, self._in_words(found.reason, name, ours, theirs))
        return result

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
        return format_sentence(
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
        """Return a row for each level and measure, with no mean if it cannot be reached."""
        rows = []
        try:
            self.runner_for(policy, USUAL).check({})
        except InputError:
            return []
        for level in levels:
            try:
                riskiness = self.matcher(policy, USUAL).match(level).riskiness
            except NoMatch:
                rows += [{"measure": name, "level": level} for name in self.measures]
                continue
            samples = self.samples(policy, USUAL, riskiness)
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
