"""One model of a comparison: its baseline, and each policy against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.parameters import canonical, known_parameters
from leverage_abm.parameters.validation import rules_in
from leverage_abm.studies.compare.matching import MOST_FAILED, Match, Matcher, NoMatch
from leverage_abm.studies.policies import under
from leverage_abm.studies.statistics import verdicts
from leverage_abm.studies.statistics.means import Estimate, estimate, paired_difference
from leverage_abm.studies.statistics.verdicts import BETTER, UNCLEAR, WORSE, Slope
from leverage_abm.studies.trials import UNSET, Samples, Trials
from leverage_abm.support.display import percent
from leverage_abm.support.errors import InputError

NOT_COMPARABLE = "not comparable: "
LONGER = 5  # times the steps, in the runs that check each verdict
SIZES = ("mean_leverage", "mean_assets")

# A policy that sets one of these means to start elsewhere.
OF_THE_START = {"banks", "n_banks", "initial_risk", "initial_leverage", "opening_leverage"}
_FEWEST_VALUES = 5
_FURTHEST = 0.1  # from the baseline's level, on the fresh seeds
_OTHER_START = 4.0  # times the start's risk
_REMEMBERS = 0.03  # the part of the held measure that another start must move, to be looked into


@dataclass
class Standing:
    """A policy in one model, at one length of run.

    Attributes:
        rows: by measure, its mean, difference, low, high and verdict.
        shared: the columns that all its rows have in common.
    """

    rows: dict[str, dict[str, Any]]
    shared: dict[str, float] = field(default_factory=dict)
    match: Match | None = None
    has_no_effect: bool = False
    fails_more: bool = False
    has_own_riskiness: bool = False

    def withhold(self, measure: str, reason: str) -> None:
        self.rows[measure]["verdict"] = NOT_COMPARABLE + reason


class Arena:
    """`equal` is the measure that tuning holds at the baseline's level, or None.

    Attributes:
        measures: the columns of those that are compared.
        study: the baseline, checked.
    """

    def __init__(self, trials: Trials, measures: Sequence[Any], equal: Any, seeds: Any) -> None:
        self.trials = trials
        self.measures = list(dict.fromkeys(map(trials.add_measure, measures)))
        self.equal = None if equal is None else trials.add_measure(equal)
        sizes = SIZES if "assets" in trials.model.series_columns() else SIZES[:1]
        extra = [*map(trials.add_measure, sizes), "defaults", *([self.equal] if self.equal else [])]
        self._names = list(dict.fromkeys([*self.measures, *extra]))

        self.study = trials.check({}, seeds)
        self._values, self._seeds = self.study.first.parameters, self.study.seeds
        count, taken = int(np.clip(len(self._seeds) // 4, 24, 200)), set(self._seeds)
        self.tuning_seeds = [one for one in range(len(taken) + count) if one not in taken][:count]
        self._baselines: dict[Any, Samples] = {}

    def policy_values(self, policy: Any) -> dict[str, Any]:
        """A function gets the baseline's parameters and its mean leverage."""
        if callable(policy):
            leverages = self.baseline(1, 1.0, self.tuning_seeds).values["mean_leverage"][0]
            policy = policy(dict(self._values), estimate(leverages).mean)
        return dict(policy)

    def _under(self, policy: Mapping[str, Any], length: int, start: float) -> Trials:
        trials, model = under(self.trials, policy), self.trials.model
        known = known_parameters(model.name, self._values, policy, {"model": model})
        named = canonical(model.name, {n: v for n, v in policy.items() if n != "changes"}, known)
        values: dict[str, Any] = {"steps": length * self.study.first.steps}
        if self.equal and not named.keys() & OF_THE_START:
            values |= model.same_start(self._values, start)
        return trials.beside(values)

    def _samples(
        self, trials: Trials, seeds: Sequence[int], riskiness: float | None = None
    ) -> Samples:
        values = {} if riskiness is None else {"riskiness": riskiness}
        return trials.beside(values).samples(pd.DataFrame(), seeds, self._names)

    def baseline(self, length: int = 1, start: float = 1.0, seeds: Any = None) -> Samples:
        seeds = seeds or self._seeds
        if (key := (length, start, tuple(seeds))) not in self._baselines:
            self._baselines[key] = self._samples(self._under({}, length, start), seeds)
        return self._baselines[key]

    def _matcher(self, trials: Trials) -> Matcher:
        assert self.equal
        free = trials.beside({"riskiness": UNSET})
        return Matcher(free, self._values["riskiness"], self.equal, self._names, self.tuning_seeds)

    def refusal(self, reason: str) -> Standing:
        return Standing({name: {"verdict": NOT_COMPARABLE + reason} for name in self.measures})

    def contest(self, policy: Mapping[str, Any]) -> tuple[Standing, Standing]:
        """In runs of the usual length, and in longer ones."""
        try:
            values = self._under(policy, 1, 1.0).check({}).first.parameters
            usual = self._standing(policy, 1, 1.0)
        except InputError as error:
            return (self.refusal(str(error).partition(" `leverage-abm")[0].rstrip(".")),) * 2
        if usual.match:
            usual.has_own_riskiness = values["riskiness"] != self._values["riskiness"]
        if usual.match and rules_in(values):
            self._doubt_the_start(policy, usual)
        if not usual.shared:
            return usual, usual
        return usual, self._standing(policy, LONGER, 1.0, usual.match)

    def _standing(
        self, policy: Mapping[str, Any], length: int, start: float, near: Match | None = None
    ) -> Standing:
        trials, baseline, match = (
            self._under(policy, length, start),
            self.baseline(length, start),
            None,
        )
        if baseline.failed["mean_leverage"].mean() > MOST_FAILED and self.equal:
            return self.refusal("most runs fail with no policy, so there is no level to match")
        riskiness = self._values["riskiness"] if self.equal else None
        if self.equal and policy:
            tuning = self.baseline(length, start, self.tuning_seeds)
            if not _are_same(self._samples(trials, self.tuning_seeds, riskiness), tuning):
                if any("riskiness" in bank for bank in self._values.get("banks") or ()):
                    return self.refusal("banks have a riskiness of their own, which is not tuned")
                try:
                    level = estimate(tuning.values[self.equal][0]).mean
                    match = self._matcher(trials).match(level, near.riskiness if near else None)
                except NoMatch as reason:
                    return self.refusal(str(reason))
                riskiness = match.riskiness

        samples = self._samples(trials, self._seeds, riskiness) if policy else baseline
        standing = self._judge(samples, baseline, match)
        standing.shared["riskiness"] = riskiness or trials.check({}).first.parameters["riskiness"]
        return standing

    def _judge(self, samples: Samples, baseline: Samples, match: Match | None) -> Standing:
        failed, others_failed = (one.failed["mean_leverage"][0] for one in (samples, baseline))
        shared = {
            name: estimate(samples.values[name][0]).mean for name in SIZES if name in self._names
        }
        standing = Standing(
            {}, shared | {"failed": failed.mean()}, match, _are_same(samples, baseline)
        )
        defaults = paired_difference(samples.values["defaults"][0], baseline.values["defaults"][0])
        standing.fails_more = (
            verdicts.fails_more(failed, others_failed) or defaults.interval()[0] > 0
        )

        for name in self.measures:
            difference = self._difference(name, samples, baseline, match)
            usual = estimate(baseline.values[name][0]).mean
            low, high = difference.interval()
            standing.rows[name] = {
                "mean": usual + difference.mean
                if np.isfinite(usual)
                else estimate(samples.values[name][0]).mean,
                "difference": difference.mean,
                "low": low,
                "high": high,
                "verdict": (verdict := verdicts.verdict_of(difference, usual)),
            }
            reason = self._doubt(name, verdict, difference, samples, baseline, match)
            if reason and samples is not baseline:
                standing.withhold(name, reason)
        return standing

    def _difference(
        self, name: str, samples: Samples, baseline: Samples, match: Match | None
    ) -> Estimate:
        values, others = samples.values[name][0], baseline.values[name][0]
        if match is None or self.equal is None:
            return paired_difference(values, others)
        held, others_held = (one.values[self.equal][0] for one in (samples, baseline))
        slope = match.slopes.get(name, Slope())
        return verdicts.at_equal_level(values, others, held, others_held, slope)

    def _doubt(
        self,
        name: str,
        verdict: str,
        difference: Estimate,
        samples: Samples,
        baseline: Samples,
        match: Match | None,
    ) -> str:
        """Why the verdict cannot stand, if it cannot."""
        values, others = samples.values[name][0], baseline.values[name][0]
        failed, others_failed = samples.failed[name][0], baseline.failed[name][0]
        shares = f"{percent(failed.mean())} of its runs fail, and "
        shares += f"{percent(others_failed.mean())} with no policy"
        if max(failed.mean(), others_failed.mean()) > MOST_FAILED:
            return shares
        if verdict != WORSE and verdicts.fails_more(failed, others_failed):
            return shares
        if verdict == BETTER and not verdicts.survives_its_failures(values, failed, others):
            return shares
        if verdict == WORSE and not verdicts.survives_its_failures(others, others_failed, values):
            return shares
        if difference.count < _FEWEST_VALUES:
            return f"too few runs have a {name}"
        is_noiseless = np.nanstd(baseline.values["mean_leverage"]) < 1e-12
        if is_noiseless and np.nanstd(others) < 1e-12 and verdict != UNCLEAR:
            return "every seed gives the same run, so there is no error to judge by"
        if match and self.equal:
            ours, theirs = (estimate(one.values[self.equal][0]).mean for one in (samples, baseline))
            if abs(ours / theirs - 1) > _FURTHEST:
                return f"on fresh seeds its {self.equal} is {ours:.3g}, against {theirs:.3g}"
        return ""

    def _doubt_the_start(self, policy: Mapping[str, Any], usual: Standing) -> None:
        """A rule with a long memory may keep the start's risk. That must decide no verdict."""
        assert self.equal and usual.match
        if not self.trials.model.same_start(self._values):
            return
        gaps = []
        for start in (1.0, _OTHER_START):
            ours = self._samples(
                self._under(policy, 1, start), self.tuning_seeds, usual.match.riskiness
            )
            theirs = self.baseline(1, start, self.tuning_seeds).values[self.equal][0]
            gaps.append((ours.values[self.equal][0] - theirs) / estimate(theirs).mean)
        low, high = paired_difference(*gaps).interval()
        if low > _REMEMBERS or high < -_REMEMBERS:
            other = self._standing(policy, 1, _OTHER_START, usual.match)
            for name, row in usual.rows.items():
                if (
                    row["verdict"] in (BETTER, WORSE)
                    and other.rows[name]["verdict"] != row["verdict"]
                ):
                    usual.withhold(name, "the rule remembers the start's risk, which decides this")

    def frontier(self, policy: Mapping[str, Any], levels: Sequence[float]) -> list[dict[str, Any]]:
        """A row for each level and measure. It has no mean where the policy cannot be there."""
        rows = []
        try:
            trials = self._under(policy, 1, 1.0)
            trials.check({})
        except InputError:
            return []
        matcher = self._matcher(trials)
        for level in levels:
            try:
                riskiness = matcher.match(level).riskiness
            except NoMatch:
                rows += [{"measure": name, "level": level} for name in self.measures]
                continue
            samples = self._samples(trials, self._seeds, riskiness)
            reached = estimate(samples.values[str(self.equal)][0]).mean
            for name in self.measures:
                found = estimate(samples.values[name][0])
                rows.append(
                    {"measure": name, "level": level, "reached": reached, "mean": found.mean}
                    | dict(zip(("low", "high"), found.interval(), strict=True))
                    | {"failed": samples.failed[name].mean(), "riskiness": riskiness}
                )
        return rows


def _are_same(samples: Samples, others: Samples) -> bool:
    return all(
        np.allclose(values, others.values[name], rtol=1e-12, atol=0, equal_nan=True)
        for name, values in samples.values.items()
    )
