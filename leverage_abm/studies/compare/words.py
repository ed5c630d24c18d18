"""What a comparison says. Every sentence is made from its table and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from leverage_abm.measures.built_in import CRASH
from leverage_abm.rules import BUILT_IN
from leverage_abm.studies.reports.parts import Report, Table
from leverage_abm.studies.reports.scenarios import assumed_in, values_in_words
from leverage_abm.studies.statistics.verdicts import BETTER, NOT_COMPARABLE, UNCLEAR, WORSE
from leverage_abm.support.wording import NO_VALUE, listed, say, short, shown, some_of

BASELINE = "none"
_MOST_FEATURED, _MOST_SENTENCES = 3, 3
_MOST_MEASURES, _MOST_CELLS = 2, 8  # across a terminal
# A heading, the form of a value, and a sentence's subject with its words for better and worse.
_MEASURES = {
    "crash_rate": ("crashes in 1,000 steps", "figure", "crashes are", "rarer", "more frequent"),
    "crash_depth": ("mean depth", "percent", "crashes are", "shallower", "deeper"),
    "max_drawdown": ("largest drawdown", "percent", "the largest drawdown is", "smaller", "larger"),
}
_STAR = (
    "* A check breaks it: longer runs, another size of crash, less leverage, or another riskiness."
)


def _words_for(measure: str) -> tuple[str, str, str, str, str]:
    return _MEASURES.get(measure, (measure, "figure", f"{measure} is", "lower", "higher"))


def featured_in(policies: Mapping[str, Any]) -> list[str]:
    """The user's own, as against the built-in rules, if they are few enough to speak of each."""
    theirs = [{}, *({"rule": name} for name in BUILT_IN)]
    own = [name for name, policy in policies.items() if policy not in theirs]
    own = own or [name for name in policies if name != BASELINE]
    return own if len(own) <= _MOST_FEATURED else []


def _rows_of(table: pd.DataFrame) -> pd.DataFrame:
    """Those of the policies. Release 0.3 checked a verdict only in longer runs."""
    rows = table[table["policy"] != BASELINE]
    if "robust" not in rows:
        rows = rows.assign(robust=rows["holds_longer"], baseline=rows["mean"] - rows["difference"])
    return rows.assign(change=rows["difference"] / rows["baseline"].abs())


def verdict_word(row: Any) -> str:
    if row.verdict.startswith(NOT_COMPARABLE):
        return "no verdict"
    return row.verdict.replace(UNCLEAR, "unclear") + "*" * (not row.robust)


def _sized(row: Any) -> str:
    if pd.isna(row.mean):
        return NO_VALUE
    form = _words_for(row.measure)[1]
    return f"{shown(row.baseline, form)} → {shown(row.mean, form)}"


def _change(row: Any) -> str:
    if row.verdict not in (BETTER, WORSE):
        return "none" if row.verdict.startswith(NOT_COMPARABLE) else "=" + "*" * (not row.robust)
    size = row.verdict
    if abs(row.change) < 100:  # never -100% for nearly all
        size = f"{row.change if row.change <= -1 else max(row.change, -0.99):+,.0%}"
    return size + "*" * (not row.robust)


def _by_how_much(changes: pd.Series) -> str:
    if not (changes.abs() < 100).all():
        return ""
    ends = dict.fromkeys(
        shown(end, "percent") for end in (changes.abs().min(), changes.abs().max())
    )
    return f", by {' to '.join(ends)}"


def _effects(rows: pd.DataFrame, measure: str) -> str:
    """Of one policy on one measure, such as "crashes are rarer in every model, by 20% to 76%"."""
    rows, (*_, subject, better, worse) = rows[rows["measure"] == measure], _words_for(measure)
    parts = []
    for verdict, word in ((BETTER, better), (WORSE, worse)):
        if len(own := rows[(rows["verdict"] == verdict) & rows["robust"]]):
            place = " in every model" if len(own) == len(rows) else f" in {some_of(own['model'])}"
            parts.append(word + place * (len(rows) > 1) + _by_how_much(own["change"]))
    firm = (rows["verdict"].isin([BETTER, WORSE]) & rows["robust"]).sum()
    rest = "; elsewhere there is no firm verdict" * bool(firm < len(rows))
    return f"{subject} {', but '.join(parts)}{rest}" if parts else ""


def _account_of(policy: str, rows: pd.DataFrame) -> list[str]:
    if rows["verdict"].str.startswith(NOT_COMPARABLE).all():
        return [f"{policy} is not comparable, and the notes say why"]
    effects = [one for measure in rows["measure"].unique() if (one := _effects(rows, measure))]
    if not effects:
        return [f"{policy} has no effect that is clear and survives the checks"]
    return [f"Under {policy}, {effects[0]}", *effects[1:]]


def _survey(rows: pd.DataFrame, measure: str) -> str:
    """Of many policies: those that help most, and those that harm."""
    rows, (*_, subject, better, worse) = rows[rows["measure"] == measure], _words_for(measure)
    firm, models = rows[rows["robust"]], rows["model"].nunique()
    gains, harms = (firm[firm["verdict"] == verdict] for verdict in (BETTER, WORSE))
    parts = []
    if len(gains):
        parts.append(better + _where_it_helps(gains, models))
    if len(harms):
        place = " in at least one model" if models > 1 else ""
        names = some_of(harms["policy"].unique())
        parts.append(f"{worse}{place} under {names}{_by_how_much(harms['change'])}")
    if not parts:
        return f"there is no firm verdict on whether {subject} {better}"
    return f"{subject} {', but '.join(parts)}"


def _where_it_helps(gains: pd.DataFrame, models: int) -> str:
    """Under the policies that help everywhere, or else under the one that helps most often."""
    counts = gains["policy"].value_counts(sort=False)
    if len(names := counts.index[counts == models]):
        place = " in every model" if models > 1 else ""
        sizes = _by_how_much(gains["change"][gains["policy"].isin(names)])
        return f"{place} under {some_of(names)}{sizes}"
    best = gains[gains["policy"] == counts.idxmax()]
    return (
        f" in at most {len(best)} of {models} models, as under "
        f"{counts.idxmax()}{_by_how_much(best['change'])}"
    )


def _answer(rows: pd.DataFrame, featured: Sequence[str]) -> list[str]:
    accounts = [_account_of(name, rows[rows["policy"] == name]) for name in featured]
    if len(accounts) == 1:
        sentences = accounts[0]
    elif accounts:
        sentences = [
            ". ".join(
                [account[0], *(one[0].upper() + one[1:] for one in account[1:_MOST_MEASURES])]
            )
            for account in accounts
        ]
    else:
        sentences = [_survey(rows, measure) for measure in rows["measure"].unique()]
    names = (*rows["policy"], *rows["measure"])  # these keep their letter case
    return [
        f"{one if one.startswith(names) else one[0].upper() + one[1:]}."
        for one in sentences[:_MOST_SENTENCES]
    ]


def _in_full(rows: pd.DataFrame, measures: Sequence[str], title: str) -> Table:
    """A row for each model and policy, with the size of each effect."""
    several = [name for name in ("policy", "model") if rows[name].nunique() > 1] or ["policy"]
    cells = []
    for _, own in rows.groupby(["policy", "model"], sort=False):
        by_measure = {row.measure: row for row in own.itertuples()}
        found = (
            part
            for name in measures
            for part in (_sized(by_measure[name]), verdict_word(by_measure[name]))
        )
        cells.append([", ".join(short(own[name].iloc[0], 28) for name in several), *found])
    headings = [
        ", ".join(several),
        *(part for name in measures for part in (_words_for(name)[0], "")),
    ]
    return Table(
        headings, cells, title, key=_STAR * any("*" in cell for row in cells for cell in row[1:])
    )


def _scoreboard(
    rows: pd.DataFrame, models: Sequence[str], measures: Sequence[str], corner: str
) -> Table:
    """A row for each policy, and a column for each model."""
    changes = {(row.policy, row.model, row.measure): _change(row) for row in rows.itertuples()}
    cells = [
        [
            policy,
            *(" / ".join(changes[policy, model, name] for name in measures) for model in models),
        ]
        for policy in rows["policy"].unique()
    ]
    what = " / ".join(_words_for(name)[0] for name in measures)
    key = f"The change in {what}; = no clear difference; none: no verdict. {_STAR}"
    return Table(
        [corner, *(short(model, 17) for model in models)], cells, corner.capitalize(), key=key
    )


def _brief(rows: pd.DataFrame, featured: Sequence[str]) -> list[Table]:
    models, measures = list(rows["model"].unique()), list(rows["measure"].unique()[:_MOST_MEASURES])
    own = pd.concat([rows[:0], *(rows[rows["policy"] == name] for name in featured)])
    others, tables = rows.drop(own.index), []
    if len(own):
        tables.append(_in_full(own, measures, f"{listed(featured)}, beside no policy"))
    if len(others) and len(models) == 1:
        tables.append(_in_full(others, measures, "Other policies" if featured else "The policies"))
    elif len(others):
        shown_models = models[: _MOST_CELLS // _MOST_MEASURES]
        board = _scoreboard(
            others, shown_models, measures, "other policies" if featured else "policy"
        )
        if len(models) > len(shown_models):
            board = replace(board, key=f"{board.key} The report has all {len(models)} models.")
        tables.append(board)
    if len(tables) > 1 and _STAR in tables[1].key:
        tables[0] = replace(tables[0], key="")
    return tables


def _details(
    rows: pd.DataFrame, settings: Mapping[str, Any], featured: Sequence[str]
) -> list[Table]:
    tables, held = [], (settings["equal"] or "").removeprefix("mean_")
    rows = rows.sort_values("policy", key=lambda names: ~names.isin(featured), kind="stable")
    for model in settings["models"]:
        for measure, own in rows[rows["model"] == model].groupby("measure", sort=False):
            heading, form = _words_for(str(measure))[:2]
            cells = [
                [
                    row.policy,
                    verdict_word(row),
                    _breaks_of(row),
                    _sized(row),
                    f"{shown(row.low, form)} to {shown(row.high, form)}"
                    if pd.notna(row.low)
                    else NO_VALUE,
                    shown(
                        getattr(row, "level", row.mean_leverage) if held else row.mean_leverage,
                        "figure",
                    ),
                    shown(row.riskiness, "figure"),
                    shown(row.failed, "percent"),
                ]
                for row in own.itertuples()
            ]
            headings = [
                "policy",
                "verdict",
                "against it",
                "none → policy",
                "95% interval of the change",
                held or "leverage",
                "riskiness",
                "runs that fail",
            ]
            tables.append(Table(headings, cells, f"{model}: {heading}", labels=3))
    return tables


def _breaks_of(row: Any) -> str:
    if row.verdict.startswith(NOT_COMPARABLE):
        return row.verdict.removeprefix(NOT_COMPARABLE)
    return getattr(row, "breaks", "" if row.robust else "another verdict in longer runs")


def _setting_of(scenario: Mapping[str, Any]) -> str:
    parts = [short(values_in_words(scenario["parameters"]), 60), f"{scenario['steps']:,} steps"]
    if "crash_size" in scenario:
        parts.append(f"crashes of {100 * scenario['crash_size']:g}%")
    return ", ".join(filter(None, parts))


def report_of(table: pd.DataFrame, settings: Mapping[str, Any]) -> Report:
    rows, featured = _rows_of(table), featured_in(settings["policies"])
    models = listed(f"{label} ({_setting_of(one)})" for label, one in settings["models"].items())
    terms = (
        f"at equal {settings['equal'].replace('_', ' ')}"
        if settings["equal"]
        else "with nothing tuned"
    )
    who = listed(map(short, featured)) if featured else f"{len(settings['policies']):,} policies"
    asked = f"{terms}, on {len(settings['seeds']):,} seeds of {models}."
    if rows["measure"].str.startswith("crash").any() and any(
        "crash_size" not in one for one in settings["models"].values()
    ):
        asked += say(
            " A crash is {otherwise}a fall of {size:given}.",
            size=CRASH,
            otherwise="otherwise " * ("crashes of" in models),
        )
    assumed = [
        (f"{label}: {name.lower()}", text)
        for label, one in settings["models"].items()
        for name, text in assumed_in(one)
    ]
    assumed += [
        (
            f"Policy {name}",
            values_in_words(one) if isinstance(one, Mapping) else f"the function {one}",
        )
        for name, one in settings["policies"].items()
    ]
    if settings["equal"]:
        assumed.append(("Tuning", _TUNING))
    return Report(
        f"{who} against no policy",
        asked,
        _answer(rows, featured),
        _brief(rows, featured),
        _details(rows, settings, featured),
        assumed,
    )


_TUNING = (
    "Each policy's riskiness is tuned, on seeds of its own, to the baseline's level. Where it "
    "cannot reach that with few failures, the baseline's riskiness is lowered until the two meet."
)
