"""What a comparison says. Every sentence is made from its table."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from leverage_abm.studies.arena import LONGER, NOT_COMPARABLE, Arena, Standing
from leverage_abm.studies.statistics.verdicts import BETTER, UNCLEAR, WORSE

BASELINE = "none"
_FAR = 1.25  # the factor by which the banks' size or leverage may differ without a note
_FEW = 0.1  # of the baseline's runs, that have anything to measure
_IN_WORDS = {
    ("crash_rate", BETTER): "crashes are rarer",
    ("crash_rate", WORSE): "crashes are more frequent",
    ("crash_depth", BETTER): "crashes are shallower",
    ("crash_depth", WORSE): "crashes are deeper",
}


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _effect(measure: str, verdict: str) -> str:
    return _IN_WORDS.get(
        (measure, verdict), f"{measure} is {'lower' if verdict == BETTER else 'higher'}"
    )


def headline(table: pd.DataFrame, arenas: Mapping[str, Arena]) -> str:
    any_one = next(iter(arenas.values()))
    models = listed(
        f"{label} ({arena.study.first.steps:,} steps)" for label, arena in arenas.items()
    )
    terms = f"at equal {any_one.equal}" if any_one.equal else "with nothing tuned"
    opening = f"Each policy against none, {terms}, on {len(any_one.study):,} seeds of {models}."

    findings, where = [], "In every model" if len(arenas) > 1 else "There"
    for policy, rows in table[table["policy"] != BASELINE].groupby("policy", sort=False):
        effects = [
            _effect(str(measure), own["verdict"].iloc[0])
            for measure, own in rows.groupby("measure", sort=False)
            if own["holds_longer"].all() and set(own["verdict"]) in ({BETTER}, {WORSE})
        ]
        if effects:
            findings.append(f"under {policy}, {listed(effects)}")
    if not findings:
        return f"{opening} No policy has one clear effect that holds {'in every model and ' if len(arenas) > 1 else ''}in runs {LONGER} times as long."
    return f"{opening} {where}, and in runs {LONGER} times as long too: {'; '.join(findings)}."


def scoreboard(table: pd.DataFrame) -> pd.DataFrame:
    """The verdicts alone: a row for each policy and measure, and a column for each model."""
    rows = table[table["policy"] != BASELINE]
    words = rows["verdict"].str.partition(":")[0].replace(UNCLEAR, "unclear")
    is_shaky = ~rows["holds_longer"] & ~rows["verdict"].str.startswith(NOT_COMPARABLE)
    words = words.where(~is_shaky, words + "*")
    grid = words.set_axis(pd.MultiIndex.from_frame(rows[["policy", "measure", "model"]]))
    order = pd.MultiIndex.from_frame(rows[["policy", "measure"]].drop_duplicates())
    return grid.unstack("model").reindex(index=order, columns=rows["model"].unique()).fillna("")


def notes(
    table: pd.DataFrame, arenas: Mapping[str, Arena], standings: Mapping[tuple[str, str], Standing]
) -> list[str]:
    found = [
        f"Lower is better. A * marks a verdict that is not the same in runs {LONGER} times as long. "
        "The intervals are 95%, so about one difference in 20 looks clear by chance."
    ]
    by_policy: dict[str, list[str]] = {}
    for (model, policy), standing in standings.items():
        if policy != BASELINE:
            remarks = _remarks(standing, standings[model, BASELINE], arenas[model])
            by_policy.setdefault(policy, []).extend(f"In {model}, {one}." for one in remarks)
    found += [f"{policy}: {' '.join(remarks)}" for policy, remarks in by_policy.items() if remarks]
    for model, arena in arenas.items():
        found += _blind_measures(model, arena)
        if share := standings[model, BASELINE].shared.get("failed"):
            found.append(
                f"In {model}, {share:.0%} of the runs fail with no policy, and are in no mean."
            )
    return found


def _remarks(standing: Standing, baseline: Standing, arena: Arena) -> list[str]:
    if standing.has_no_effect:
        return ["it changes nothing"]
    verdicts = {name: row["verdict"] for name, row in standing.rows.items()}
    gains, costs = (
        [_effect(n, kind) for n in verdicts if verdicts[n] == kind] for kind in (BETTER, WORSE)
    )
    if standing.fails_more:
        costs.append("there are more failures")
        gains = [_effect(n, BETTER) for n, row in standing.rows.items() if row["high"] < 0]

    remarks = []
    if gains and costs:
        among = " in the runs that survive" if standing.shared["failed"] else ""
        remarks.append(f"{listed(gains)}{among}, but {listed(costs)}")
    elif standing.fails_more:
        remarks.append("there are more failures")
    remarks += [
        f"it is {verdict}"
        for verdict in dict.fromkeys(verdicts.values())
        if verdict.startswith(NOT_COMPARABLE)
    ]
    for name, words in (("mean_assets", "assets"), ("mean_leverage", "leverage")):
        ratio = standing.shared.get(name, np.nan) / baseline.shared.get(name, np.nan)
        if ratio > _FAR or ratio < 1 / _FAR:
            remarks.append(f"the banks have {ratio:.2g} times the {words}")
    if standing.match and standing.match.others:
        others = listed(f"{one:.2g}" for one in standing.match.others)
        remarks.append(
            f"a riskiness of {others} gives that {arena.equal} too, and the lowest is used"
        )
    return remarks


def _blind_measures(model: str, arena: Arena) -> list[str]:
    found = []
    for name in arena.measures:
        values = arena.baseline().values[name][0]
        if np.mean(np.nan_to_num(values) != 0) < _FEW:
            fix = " Set a smaller crash_size." if name.startswith("crash") else ""
            found.append(
                f"In {model}, {name} cannot tell which policy helps: with no policy it is 0, or has "
                f"no value, in {np.mean(np.nan_to_num(values) == 0):.0%} of the runs.{fix}"
            )
    return found
