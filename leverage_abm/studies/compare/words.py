"""What a comparison says. Every sentence is made from its table."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from leverage_abm.studies.compare.arena import LONGER, NOT_COMPARABLE, Arena, Standing
from leverage_abm.studies.statistics.verdicts import BETTER, UNCLEAR, WORSE
from leverage_abm.support.display import is_far, percent, times

BASELINE = "none"
Standings = Mapping[tuple[str, str], Standing]  # by model and policy
_FEW = 0.1  # of the baseline's runs, that have anything to measure
_CRASHES = "crashes are "
_OF_CRASHES = {
    ("crash_rate", BETTER): "rarer",
    ("crash_rate", WORSE): "more frequent",
    ("crash_depth", BETTER): "shallower",
    ("crash_depth", WORSE): "deeper",
}

# By whether a policy leads its rival anywhere, and whether the rival leads it anywhere.
_RANKS = {
    (True, False): "always beats {}",
    (False, True): "always loses to {}",
    (True, True): "both beats and loses to {}",
    (False, False): "never differs clearly from {}",
}


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _effect(measure: str, verdict: str) -> str:
    if (measure, verdict) in _OF_CRASHES:
        return _CRASHES + _OF_CRASHES[measure, verdict]
    return f"{measure} is {'lower' if verdict == BETTER else 'higher'}"


def _all_of(effects: Sequence[str]) -> str:
    """Two effects on crashes in a row share their subject."""
    return listed(
        effect.removeprefix(_CRASHES) if before.startswith(_CRASHES) else effect
        for before, effect in pairwise(["", *effects])
    )


def _trade_off(gains: Sequence[str], costs: Sequence[str], some_fail: bool) -> str:
    if some_fail:
        return f"{_all_of(gains)} in the runs that survive, but {_all_of(costs)}"
    if len(gains) == 1 and gains[0].startswith(_CRASHES) and costs[0].startswith(_CRASHES):
        return f"{gains[0]} but {_all_of(costs).removeprefix(_CRASHES)}"
    return f"{_all_of(gains)}, but {_all_of(costs)}"


def headline(
    table: pd.DataFrame, longer: pd.DataFrame, arenas: Mapping[str, Arena], featured: Sequence[str]
) -> str:
    """The `featured` policies come first, and are spoken of whatever was found."""
    any_one = next(iter(arenas.values()))
    models = listed(f"{label} ({_terms_of(arena)})" for label, arena in arenas.items())
    terms = f"at equal {any_one.equal}" if any_one.equal else "with nothing tuned"
    opening = f"Each policy against none, {terms}, on {len(any_one.study):,} seeds of {models}."

    rows = table[table["policy"] != BASELINE]
    findings = []
    for policy in featured:
        findings.append(_account_of(policy, rows[rows["policy"] == policy]))
        findings += _against_the_others(policy, table, longer)
    findings += [
        f"Under {policy}, {'; '.join(effects)}."
        for policy, own in rows.groupby("policy", sort=False)
        if policy not in featured and (effects := _lasting_effects(own))
    ]
    lasting = f"in runs {LONGER} times as long too"
    if not findings:
        return f"{opening} No policy has an effect that is clear in each model, and {lasting}."
    return f"{opening} An effect counts here only if it holds {lasting}. {' '.join(findings)}"


def _terms_of(arena: Arena) -> str:
    size = arena.trials.settings.get("crash_size")
    return f"{arena.study.first.steps:,} steps" + (f", crashes of {100 * size:g}%" if size else "")


def _account_of(policy: str, rows: pd.DataFrame) -> str:
    """Each lasting effect of one policy, and the models in which it shows."""
    if rows["verdict"].str.startswith(NOT_COMPARABLE).all():
        return f"{policy} is not comparable, and the notes say why."
    lasting = rows[rows["holds_longer"] & rows["verdict"].isin([BETTER, WORSE])]
    if lasting.empty:
        return f"{policy} has no clear effect."
    by_place: dict[str, list[str]] = {}
    for (measure, verdict), own in lasting.groupby(["measure", "verdict"], sort=False):
        is_everywhere = 1 < len(own) == rows["model"].nunique()
        place = "every model" if is_everywhere else listed(own["model"])
        by_place.setdefault(place, []).append(_effect(str(measure), str(verdict)))
    effects = "; ".join(f"{_all_of(effects)} in {place}" for place, effects in by_place.items())
    return f"Under {policy}, {effects}."


def _against_the_others(policy: str, table: pd.DataFrame, longer: pd.DataFrame) -> list[str]:
    """One policy leads another where their intervals do not overlap, at either length."""
    is_judged = [~one["verdict"].str.startswith(NOT_COMPARABLE) for one in (table, longer)]
    lengths = [
        one.where(is_judged[0] & is_judged[1])[["low", "high"]].set_axis(
            pd.MultiIndex.from_frame(table[["policy", "model", "measure"]])
        )
        for one in (table, longer)
    ]

    def leads(first: str, second: str) -> bool:
        usual, long = (one.xs(first)["high"] < one.xs(second)["low"] for one in lengths)
        return bool((usual & long).any())

    def meets(rival: str) -> bool:
        ours, theirs = (lengths[0].xs(one)["low"].notna() for one in (policy, rival))
        return bool((ours & theirs).any())

    rivals: dict[tuple[bool, bool], list[str]] = {}
    for rival in table["policy"].unique():
        if rival not in (policy, BASELINE) and meets(rival):
            rivals.setdefault((leads(policy, rival), leads(rival, policy)), []).append(rival)
    if not rivals:
        return []
    if rivals.keys() == {(False, False)}:
        return [f"It does not differ clearly from {listed(rivals[False, False])}."]
    parts = [words.format(listed(rivals[key])) for key, words in _RANKS.items() if key in rivals]
    return [
        f"Where two policies can both be judged and differ clearly, {policy} {'; it '.join(parts)}."
    ]


def _lasting_effects(rows: pd.DataFrame) -> list[str]:
    """Of one policy: each effect that no model in which it was judged leaves in doubt."""
    by_place: dict[str, list[str]] = {}
    for measure, own in rows.groupby("measure", sort=False):
        judged = own[~own["verdict"].str.startswith(NOT_COMPARABLE)]
        if judged["holds_longer"].all() and set(judged["verdict"]) in ({BETTER}, {WORSE}):
            if len(judged) < len(own):
                place = f" in {listed(judged['model'])}, and it is not comparable elsewhere"
            else:
                place = " in every model" if len(own) > 1 else ""
            by_place.setdefault(place, []).append(_effect(str(measure), judged["verdict"].iloc[0]))
    return [_all_of(effects) + place for place, effects in by_place.items()]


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
    table: pd.DataFrame, arenas: Mapping[str, Arena], standings: Standings, longer: Standings
) -> list[str]:
    found = [
        f"Lower is better. A * marks a verdict that is not the same in runs {LONGER} times as "
        "long. The intervals are 95%, so about one difference in 20 looks clear by chance."
    ]
    for policy in table["policy"].unique()[1:]:
        models_by_remark: dict[str, list[str]] = {}
        for model, arena in arenas.items():
            usual = standings[model, policy]
            remarks = _remarks(usual, standings[model, BASELINE], arena)
            for remark in [*remarks, *_remarks_on_longer(usual, longer[model, policy])]:
                models_by_remark.setdefault(remark, []).append(model)
        sentences = [f"In {listed(models)}, {one}." for one, models in models_by_remark.items()]
        if sentences:
            found.append(f"{policy}: {' '.join(sentences)}")
    for model, arena in arenas.items():
        found += [f"{model}: {caveat}" for caveat in arena.trials.caveats]
        found += _blind_measures(model, arena)
        if share := standings[model, BASELINE].shared.get("failed"):
            found.append(
                f"In {model}, {percent(share)} of the runs fail with no policy, and are in no mean."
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
        remarks.append(_trade_off(gains, costs, standing.shared["failed"] > 0))
    elif standing.fails_more:
        remarks.append("there are more failures")
    remarks += [
        f"{'it' if len(set(verdicts.values())) == 1 else 'a measure'} is {verdict}"
        for verdict in dict.fromkeys(verdicts.values())
        if verdict.startswith(NOT_COMPARABLE)
    ]
    for name, words in (("mean_assets", "assets"), ("mean_leverage", "leverage")):
        ratio = standing.shared.get(name, np.nan) / baseline.shared.get(name, np.nan)
        if is_far(ratio):
            remarks.append(f"the banks have {times(ratio)} times the {words}")
    if standing.has_own_riskiness:
        remarks.append("its own riskiness gave way to the tuned one; equal=None would keep it")
    if standing.match and standing.match.others:
        others = listed(f"{one:.2g}" for one in standing.match.others)
        remarks.append(
            f"a riskiness of {others} gives that {arena.equal} too, and the lowest is used"
        )
    return remarks


def _remarks_on_longer(usual: Standing, longer: Standing) -> list[str]:
    if longer.fails_more and longer.shared["failed"]:
        return [f"{percent(longer.shared['failed'])} of the longer runs fail"]
    if usual.shared and not longer.shared:
        return ["it cannot be matched in the longer runs"]
    return []


def _blind_measures(model: str, arena: Arena) -> list[str]:
    found = []
    for name in arena.measures:
        values = arena.baseline().values[name][0]
        if np.mean(np.nan_to_num(values) != 0) < _FEW:
            fix = " Set a smaller crash_size." if name.startswith("crash") else ""
            found.append(
                f"In {model}, {name} cannot tell which policy helps: with no policy it is 0, or "
                f"has no value, in {np.mean(np.nan_to_num(values) == 0):.0%} of the runs.{fix}"
            )
    return found
