"""Figures 15 and 16: the paper's levers, and the real world's rules, each against no policy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from leverage_abm.paper.claims import OURS, Check, Claim, Exhibit
from leverage_abm.paper.lab import Lab
from leverage_abm.paper.limit_alone import limit_claim
from leverage_abm.parameters import AGENTS, BASEL, VARIABLE
from leverage_abm.rules import BUILT_IN
from leverage_abm.studies.compare.arena import LONGER, NOT_COMPARABLE
from leverage_abm.studies.compare.study import USUAL_SCENARIOS, Comparison
from leverage_abm.studies.compare.words import scoreboard

_HELD = "agent model with equity held"
_MODELS = {
    "agent model": {"model": AGENTS},
    "5D map": {"model": VARIABLE, **USUAL_SCENARIOS[VARIABLE]},
    "Basel map": {"model": BASEL, **USUAL_SCENARIOS[BASEL]},
    _HELD: {"model": AGENTS, "redistribution": 0.05},
}
_MEASURES = {
    "crash_rate": "crashes in 1,000 steps",
    "crash_depth": "mean depth of a crash",
    "max_drawdown": "largest drawdown",
}
_HOW_TO_READ = (
    "Under each policy, riskiness is tuned until mean leverage is that with no policy. A crash is "
    "a fall of 20%, unless a panel says otherwise, and a drawdown is a fall from the highest price "
    f"so far. In the table, a * marks a verdict that changes in runs {LONGER} times as long."
)


class Policy(NamedTuple):
    """`setting` gives the parameter's value from the baseline's and the mean leverage."""

    id: str
    parameter: str
    setting: Callable[[Any, float], float]
    note: str = ""

    def values(self, baseline: dict[str, Any], leverage: float) -> dict[str, float]:
        return {self.parameter: self.setting(baseline.get(self.parameter), leverage)}


def _halved(usual: float, leverage: float) -> float:
    return usual / 2


_GROWTH = (
    "In the maps the trader resets the bank's equity in every step. In the agent model the bank "
    "keeps its gains, so a policy that lets a boom last longer also lets the bank grow."
)
_OVERSHOOT = (
    "The regulator acts a step late and overshoots. It trades the slow cycle for fast swings."
)
_POLICIES = {
    "a tight leverage limit": Policy("tight", "max_leverage", lambda _, mean: 1.5 * mean, _GROWTH),
    "a loose leverage limit": Policy("loose", "max_leverage", lambda _, mean: 3 * mean),
    "a longer memory": Policy("memory", "risk_decay", _halved),
    "slower adjustment": Policy("slower", "adjustment_speed", _halved),
    "less pro-cyclical leverage": Policy("cyclicality", "cyclicality", _halved),
    "the regulator": Policy("regulator", "policy_strength", lambda *_: 3.0, _OVERSHOOT),
}


def _check(row: Any, steps: int, seeds: int) -> Check:
    """Passes where the verdict is "better". A difference that is not comparable has no value."""
    statistic = f"{row.model}, {steps:,} steps: change in {_MEASURES[row.measure]}"
    if row.verdict.startswith(NOT_COMPARABLE):
        return Check(statistic, math.nan, None, seeds, None, None if row.model == _HELD else 0)
    margin = row.high - row.difference
    return Check(
        statistic,
        row.difference,
        margin / 1.96,
        seeds,
        None,
        None if row.model == _HELD else -margin,
    )


def _notes_on(result: Comparison, policy: str) -> str:
    own = (note for note in result.notes if note.startswith(f"{policy}: "))
    return " ".join(note.removeprefix(f"{policy}: ") for note in own)


def _checks(result: Comparison, policy: str, measures: list[str]) -> list[Check]:
    models, seeds = result.settings["models"], len(result.settings["seeds"])
    return [
        _check(row, length * models[row.model]["steps"], seeds)
        for length, table in ((1, result.table), (LONGER, result.longer))
        for row in table.itertuples()
        if row.policy == policy and row.measure in measures
    ]


def _exhibit(title: str, caption: str, result: Comparison, claims: list[Claim]) -> Exhibit:
    caption = " ".join(
        [caption, _HOW_TO_READ, *(note for note in result.notes if note.startswith("In "))]
    )
    longer = result.longer[["difference", "low", "high", "verdict", "failed", "mean_assets"]]
    data = pd.concat([result.table, longer.add_prefix("longer_")], axis=1)
    verdicts = scoreboard(result.table).rename_axis(columns=None).reset_index()
    return Exhibit(title, caption, result._draw(), data, claims, OURS, verdicts)


def figure_15(lab: Lab) -> Exhibit:
    policies = {name: policy.values for name, policy in _POLICIES.items()}
    result = lab.compare(_MODELS, policies, list(_MEASURES))
    claims = [
        Claim(
            f"scoreboard-{policy.id}",
            f"At equal leverage, {name} gives fewer and smaller crashes in every model.",
            _checks(result, name, ["crash_rate", "max_drawdown"]),
            f"{_notes_on(result, name)} {policy.note}".strip(),
        )
        for name, policy in _POLICIES.items()
    ]
    caption = (
        "Not in either paper. The tight limit is 1.5 times mean leverage, and the loose one 3 "
        "times. The longer memory halves risk_decay, slower adjustment halves adjustment_speed, "
        "less pro-cyclical leverage halves cyclicality, and the regulator has a strength of 3. The "
        "last row, with a redistribution of 0.05, counts towards no claim."
    )
    return _exhibit("A policy scoreboard", caption, result, [*claims, limit_claim(lab)])


def _cap_that_binds(baseline: dict[str, Any], leverage: float) -> dict[str, Any]:
    return {"rule": "hard-limit", "leverage_cap": 1.5 * leverage}


def figure_16(lab: Lab) -> Exhibit:
    policies: dict[str, Any] = {name: {"rule": name} for name in BUILT_IN}
    policies["hard-limit"] = _cap_that_binds
    result = lab.compare(USUAL_SCENARIOS, policies, list(_MEASURES))
    claims = [
        Claim(
            f"rule-{name}",
            f"At equal leverage, the rule {name} makes crashes rarer in every model.",
            _checks(result, name, ["crash_rate"]),
            _notes_on(result, name),
        )
        for name in policies
    ]
    caption = (
        "Not in either paper. Each built-in rule is at its defaults, but for hard-limit, whose cap "
        "is 1.5 times mean leverage, since the default cap does not bind in these markets."
    )
    return _exhibit("Rules from the real world", caption, result, claims)
