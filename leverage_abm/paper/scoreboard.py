"""Figures 15 and 16: the paper's levers, and the real world's rules, each against no policy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from leverage_abm.common.wording import listed
from leverage_abm.paper.claims import OURS, Check, Claim, Exhibit, check
from leverage_abm.paper.lab import Lab
from leverage_abm.paper.limit_alone import limit_claim
from leverage_abm.studies.comparison.cells import verdict_word
from leverage_abm.studies.comparison.checks import LONGER
from leverage_abm.studies.comparison.context import CONTEXT
from leverage_abm.studies.comparison.inputs import USUAL_SCENARIOS
from leverage_abm.studies.comparison.study import Comparison
from leverage_abm.studies.comparison.words import BASELINE
from leverage_abm.studies.statistics.verdicts import NOT_COMPARABLE

_MEASURES = {
    "crash_rate": "crashes in 1,000 steps",
    "crash_depth": "mean depth of a crash",
    "max_drawdown": "largest drawdown",
}
_HOW_TO_READ = (
    "Under each policy, riskiness is tuned until mean leverage is that with no policy. Where a "
    "policy cannot reach that, the baseline is lowered until the two meet. A crash is a fall of "
    "20%, unless a panel says otherwise, and a drawdown is a fall from the highest price so far. "
    "A verdict is not firm if a check reverses it, or has more failures."
)


class Policy(NamedTuple):
    """A policy whose `setting` follows from the baseline's value and its mean leverage."""

    id: str
    parameter: str
    setting: Callable[[Any, float], float]

    def values(self, baseline: dict[str, Any], leverage: float) -> dict[str, float]:
        return {self.parameter: self.setting(baseline.get(self.parameter), leverage)}


def _halved(usual: float, leverage: float) -> float:
    return usual / 2


_POLICIES = {
    "a tight leverage limit": Policy("tight", "max_leverage", lambda _, mean: 1.5 * mean),
    "a loose leverage limit": Policy("loose", "max_leverage", lambda _, mean: 3 * mean),
    "a longer memory": Policy("memory", "risk_decay", _halved),
    "slower adjustment": Policy("slower", "adjustment_speed", _halved),
    "less pro-cyclical leverage": Policy("cyclicality", "cyclicality", _halved),
    "the regulator": Policy("regulator", "policy_strength", lambda *_: 3.0),
}


def _check(row: Any, steps: int, seeds: int) -> Check:
    """Passes where the verdict is "better". A difference that is not comparable has no value."""
    statistic = f"{row.model}, {steps:,} steps: change in {_MEASURES[row.measure]}"
    if row.verdict.startswith(NOT_COMPARABLE):
        return Check(statistic, math.nan, None, seeds, None, 0)
    margin = row.high - row.difference
    return Check(
        statistic,
        row.difference,
        margin / 1.96,
        seeds,
        None,
        -margin,
    )


def _notes_on(result: Comparison, policy: str) -> str:
    """Why a verdict is withheld or not robust, and where the baseline was lowered."""
    table, notes = result.table, []
    doubts: dict[tuple[str, str], list[str]] = {}
    tops = table[table["policy"] == BASELINE].groupby("model")["level"].first()
    for row in table[table["policy"] == policy].itertuples():
        if row.level < tops[row.model]:
            notes.append(
                f"In {row.model}, both meet at a leverage of {row.level:.3g}, for "
                f"{tops[row.model]:.3g}."
            )
        if against := row.breaks or row.verdict.partition(": ")[2]:
            doubts.setdefault((row.model, against), []).append(_MEASURES[row.measure])
    for (model, against), measures in doubts.items():
        where = model if len(measures) == len(_MEASURES) else f"{model}, on {listed(measures)}"
        notes.append(f"In {where}: {against}.")
    return " ".join(dict.fromkeys(notes))


def _checks(result: Comparison, policy: str, measures: list[str]) -> list[Check]:
    models, seeds = result.settings["models"], len(result.settings["seeds"])
    rows = result.table.query("policy == @policy and measure in @measures")
    broken = check("verdicts that are not robust", int((rows["breaks"] != "").sum()), below=1)
    changes = [
        _check(row, length * models[row.model]["steps"], seeds)
        for length, table in ((1, result.table), (LONGER, result.longer))
        for row in table.itertuples()
        if row.policy == policy and row.measure in measures
    ]
    return [*changes, broken]


def _exhibit(title: str, caption: str, result: Comparison, claims: list[Claim]) -> Exhibit:
    caption = f"{caption} {_HOW_TO_READ}"
    longer = result.longer[["difference", "low", "high", "verdict", "failed", "mean_assets"]]
    data = pd.concat([result.table, longer.add_prefix("longer_")], axis=1)
    rows = result.table[result.table["policy"] != BASELINE]
    words = rows.assign(word=list(map(verdict_word, rows.itertuples())))
    by_model = words.pivot_table("word", ["policy", "measure"], "model", "first", sort=False)
    verdicts = by_model.rename_axis(columns=None).reset_index()
    return Exhibit(title, caption, result._draw(), data, claims, OURS, verdicts)


def figure_15(lab: Lab) -> Exhibit:
    policies = {name: policy.values for name, policy in _POLICIES.items()}
    result = lab.compare(USUAL_SCENARIOS, policies, list(_MEASURES))
    claims = [
        Claim(
            f"scoreboard-{policy.id}",
            f"At equal leverage, {name} gives fewer and smaller crashes in every model.",
            _checks(result, name, ["crash_rate", "max_drawdown"]),
            _notes_on(result, name),
        )
        for name, policy in _POLICIES.items()
    ]
    caption = (
        "Not in either paper. The tight limit is 1.5 times mean leverage, and the loose one 3 "
        "times. The longer memory halves risk_decay, slower adjustment halves adjustment_speed, "
        "less pro-cyclical leverage halves cyclicality, and the regulator has a strength of 3."
    )
    return _exhibit("A policy scoreboard", caption, result, [*claims, limit_claim(lab)])


def figure_16(lab: Lab) -> Exhibit:
    result = lab.compare(USUAL_SCENARIOS, CONTEXT, list(_MEASURES))
    claims = [
        Claim(
            f"rule-{name}",
            f"At equal leverage, the rule {name} makes crashes rarer in every model.",
            _checks(result, name, ["crash_rate"]),
            _notes_on(result, name),
        )
        for name in CONTEXT
    ]
    caption = (
        "Not in either paper. Each built-in rule is at its defaults, but for hard-limit, whose cap "
        "is 1.5 times mean leverage, since the default cap does not bind in these markets."
    )
    return _exhibit("Rules from the real world", caption, result, claims)
