"""The tables of a comparison's report, in cells that need no key."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from leverage_abm.common.reports.parts import Table
from leverage_abm.common.wording import NO_VALUE, listed, percent, short, shown
from leverage_abm.empirical.backtest.words import change_in_words
from leverage_abm.studies.comparison.costs import row_name
from leverage_abm.studies.statistics.verdicts import BETTER, NOT_COMPARABLE, UNCLEAR, WORSE

_MOST_MEASURES, _MOST_MODELS = 2, 4  # across a terminal


class MeasureWords(NamedTuple):
    heading: str
    form: str
    subject: str  # of a sentence, with its verb
    better: str
    worse: str
    less: str  # in a cell, after a percentage
    more: str


_MEASURES = {
    "crash_rate": MeasureWords(
        "crashes in 1,000 steps", "figure", "crashes are", "rarer", "more frequent", "fewer", "more"
    ),
    "crash_depth": MeasureWords(
        "mean depth", "percent", "crashes are", "shallower", "deeper", "less", "more"
    ),
    "stock_crash_rate": MeasureWords(
        "a stock's crashes in 1,000 steps",
        "figure",
        "single stocks' crashes are",
        "rarer",
        "more frequent",
        "fewer",
        "more",
    ),
    "equity_drawdown": MeasureWords(
        "largest fall of equity",
        "percent",
        "the largest fall of equity is",
        "smaller",
        "larger",
        "less",
        "more",
    ),
    "max_drawdown": MeasureWords(
        "largest drawdown",
        "percent",
        "the largest drawdown is",
        "smaller",
        "larger",
        "less",
        "more",
    ),
}


def words_for(measure: str) -> MeasureWords:
    usual = MeasureWords(measure, "figure", f"{measure} is", "lower", "higher", "lower", "higher")
    return _MEASURES.get(measure, usual)


def size_of(change: float) -> str:
    """Return a change in whole percent, without its sign. Nearly all is never 100%."""
    size = abs(change)
    return percent(min(round(size, 2), 0.99) if size < 1 else round(size, 2))


def range_in_words(row: Any) -> str:
    """Return the range over the checks, such as "3% to 85% fewer"."""
    words, least, most = words_for(row.measure), row.least_change, row.most_change
    if most <= 0:
        return f"{size_of(most)} to {size_of(least)} {words.less}"
    if least >= 0:
        return f"{size_of(least)} to {size_of(most)} {words.more}"
    return f"{size_of(least)} {words.less} to {size_of(most)} {words.more}"


def verdict_word(row: Any) -> str:
    if row.verdict.startswith(NOT_COMPARABLE):
        return "no verdict"
    return row.verdict.replace(UNCLEAR, "unclear") + (", not firm" if row.breaks else "")


def _sized(row: Any) -> str:
    if pd.isna(row.mean):
        return NO_VALUE
    form = words_for(row.measure).form
    return f"{shown(row.baseline, form)} → {shown(row.mean, form)}"


def _change(row: Any) -> str:
    """Return the effect in two or three words. Harm is shown whatever the checks say."""
    if row.verdict not in (BETTER, WORSE):
        return "no verdict" if row.verdict.startswith(NOT_COMPARABLE) else "unclear"
    if row.verdict == BETTER and row.breaks:
        return "not firm"
    if not abs(row.change) < 100:
        return row.verdict
    words, is_gain = words_for(row.measure), row.verdict == BETTER
    hedge = "up to " if row.is_weak or row.breaks else ""
    size = (row.least_change if is_gain else row.most_change) if hedge else row.change
    size = row.change if pd.isna(size) else size
    return f"{hedge}{size_of(size)} {words.less if is_gain else words.more}"


def _checks_made(rows: pd.DataFrame) -> str:
    missing = {check for text in rows["unchecked"] for check in text.split("; ") if check}
    if "all" in missing:
        return "skipped"
    first = next(rows.itertuples())
    parts = [range_in_words(first)] if pd.notna(first.least_change) else []
    return ", ".join(parts + [f"{len(missing)} not made"] * bool(missing))


def _in_full(rows: pd.DataFrame, title: str) -> Table:
    """Return each effect with its size. Measures stand side by side if there is room."""
    measures = list(rows["measure"].unique())
    several = [name for name in ("policy", "model") if rows[name].nunique() > 1]
    is_wide = len(measures) <= _MOST_MEASURES
    labels = (several or ["policy"]) if is_wide else [*several, "measure"]
    cells = []
    for _, own in rows.groupby(labels, sort=False):
        label = ", ".join(short(own[name].iloc[0], 28) for name in labels)
        found = (part for row in own.itertuples() for part in (_sized(row), verdict_word(row)))
        cells.append([label, *found, _checks_made(own)])
    headings = [words_for(name).heading for name in measures] if is_wide else ["no policy → policy"]
    checks = "over the checks" if any(row[-1] for row in cells) else ""
    return Table(
        [", ".join(labels), *(p for one in headings for p in (one, "")), checks], cells, title
    )


def _scoreboard(rows: pd.DataFrame, costs: Mapping[str, str], title: str) -> Table:
    """Return a row for each policy: its effect on the first measure by model, and its cost."""
    models, measures = (list(rows[name].unique()) for name in ("model", "measure"))
    if len(models) > 1:
        corner = words_for(measures[0]).heading.removesuffix(" in 1,000 steps")
        columns = {(model, measures[0]): short(model, 15) for model in models[:_MOST_MODELS]}
    else:
        corner = "policy"
        columns = {(models[0], name): words_for(name).heading for name in measures[:3]}
    changes = {(row.policy, row.model, row.measure): _change(row) for row in rows.itertuples()}
    cells = [
        [
            policy,
            *(changes[policy, *column] for column in columns),
            costs.get(policy, "not measured") if costs else "",
        ]
        for policy in rows["policy"].unique()
    ]
    key = f"The report has all {len(models)} models." if len(models) > _MOST_MODELS else ""
    return Table(
        [corner, *columns.values(), ("worst losses" if costs else "")], cells, title, key=key
    )


def brief(
    rows: pd.DataFrame, backtest: pd.DataFrame | None, settings: Any, featured: Sequence[str]
) -> list[Table]:
    """Return the one or two tables that a terminal shows."""
    own = pd.concat([rows[:0], *(rows[rows["policy"] == name] for name in featured)])
    others, tables = rows.drop(own.index), []
    if len(own):
        tables.append(_in_full(own, f"{listed(featured)}, beside no policy"))
    if len(others):
        changes = {} if backtest is None else backtest["loss_change"].dropna()
        costs = {
            name: change_in_words(changes[row])
            for name, policy in settings["policies"].items()
            if (row := row_name(name, policy)) in changes
        }
        tables.append(_scoreboard(others, costs, "Other policies" if featured else "The policies"))
    return tables


def details(
    rows: pd.DataFrame, settings: Mapping[str, Any], featured: Sequence[str]
) -> list[Table]:
    tables, held = [], (settings["equal"] or "").removeprefix("mean_")
    rows = rows.sort_values("policy", key=lambda names: ~names.isin(featured), kind="stable")
    for model in settings["models"]:
        for measure, own in rows[rows["model"] == model].groupby("measure", sort=False):
            heading, form = words_for(str(measure))[:2]
            cells = [
                [
                    row.policy,
                    verdict_word(row),
                    _breaks_of(row),
                    _sized(row),
                    range_in_words(row) if pd.notna(row.least_change) else NO_VALUE,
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
                "over the checks",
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
    return "; ".join(filter(None, [row.breaks, row.unchecked and f"not checked: {row.unchecked}"]))
