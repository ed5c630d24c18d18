"""What a comparison says. Every sentence is made from its table and settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from leverage_abm.common.reports.calls import values_in_words
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.wording import format_sentence, listed, short, some_of
from leverage_abm.empirical.backtest import words as of_backtest
from leverage_abm.empirical.backtest.words import BASELINE, FIXED
from leverage_abm.models.measures.built_in import CRASH
from leverage_abm.studies.comparison.cells import brief, details, size_of, words_for
from leverage_abm.studies.comparison.context import BINDING_CAP, cap_that_binds, featured_in
from leverage_abm.studies.comparison.costs import row_name
from leverage_abm.studies.scenarios import assumed_in, on_made_up
from leverage_abm.studies.statistics.verdicts import BETTER, NOT_COMPARABLE, WORSE

_WEAK = 1 / 3  # of an effect. Where a check leaves less, the answer gives the range.
_NOTE_LINES = 6


def rows_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the policies' rows, with some further columns for the words."""
    tops = table[table["policy"] == BASELINE].groupby("model")[["level", "failed"]].first()
    rows = table[table["policy"] != BASELINE]
    change = rows["difference"] / rows["baseline"].abs()
    left = rows["most_change"].where(change < 0, rows["least_change"]) / change
    return rows.assign(
        change=change,
        is_weak=rows["verdict"].isin([BETTER, WORSE]) & (left < _WEAK),
        top_level=rows["model"].map(tops["level"]),
        fails_more=rows["failed"] > rows["model"].map(tops["failed"]) + 0.05,
    )


def _by_how_much(changes: pd.Series) -> str:
    if not (changes.abs() < 100).all():
        return ""
    return f", by {' to '.join(dict.fromkeys(map(size_of, changes.abs().agg(['min', 'max']))))}"


def _gains_and_harms(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A gain counts only if no check breaks it, and harm always does."""
    is_gain = (rows["verdict"] == BETTER) & (rows["breaks"] == "")
    return rows[is_gain], rows[rows["verdict"] == WORSE]


def _effects(rows: pd.DataFrame, measure: str, with_size: bool) -> str:
    """Return one policy's effect, such as "crashes are rarer in every model, by 20% to 76%"."""
    rows, words, parts = rows[rows["measure"] == measure], words_for(measure), []
    for own, word in zip(_gains_and_harms(rows), (words.better, words.worse), strict=True):
        if len(own):
            place = " in every model" if len(own) == len(rows) else f" in {some_of(own['model'])}"
            size = _by_how_much(own["change"]) * with_size
            is_weak = with_size and (own["is_weak"] | (own["breaks"] != "")).any()
            parts.append(
                word + place * (len(rows) > 1) + size + " (far less in some checks)" * bool(is_weak)
            )
    return f"{words.subject} {', but '.join(parts)}" if parts else ""


def _account_of(policy: str, rows: pd.DataFrame) -> str:
    """Return the sentence on one policy in the models. The tables have the checks' ranges."""
    name, by_model, effects = short(policy), rows.drop_duplicates("model"), list[str]()
    for measure in rows["measure"].unique():
        effects += filter(None, [_effects(rows, measure, with_size=not effects)])
    if effects:
        clauses = [f"Under {name}, {effects[0]}", *effects[1:]]
    elif rows["verdict"].str.startswith(NOT_COMPARABLE).all():
        clauses = [f"{name} is not comparable, and the notes say why"]
    else:
        clauses = [f"{name} has no effect that is clear and survives the checks"]
    if len(failing := by_model[by_model["fails_more"]]):
        clauses.append(f"more of its runs fail in {some_of(failing['model'])}")
    if len(lowered := by_model[by_model["level"] < by_model["top_level"]]):
        clauses.append(f"the baseline had to come down to meet it in {some_of(lowered['model'])}")
    return "; ".join(clauses)


def _against_fixed(name: str, rows: pd.DataFrame, backtest: pd.DataFrame, row: str) -> str:
    """Return how a policy stands against fixed leverage, in the models and in the backtest."""
    rows, clauses = rows[rows["measure"] == rows["measure"].iloc[0]].dropna(subset="change"), []
    ours, fixed = (
        rows[rows["policy"] == one].set_index("model")["change"] for one in (name, FIXED)
    )
    if len(gaps := (ours - fixed).dropna()):
        count = (gaps >= 0).sum()
        where = "every" if count == len(gaps) else "no" if not count else ""
        where = f"{where} model" if where else f"{count} of {len(gaps)} models"
        clauses.append(f"fixed leverage, which ignores risk, does as well or better in {where}")
    if row in backtest.index and not backtest["problem"][row] and row != FIXED:
        clauses.append(f"in the backtest, {of_backtest.beside_fixed(row, backtest)}")
    return "; ".join(clauses)


def _survey(rows: pd.DataFrame, measure: str) -> str:
    """Return a sentence on many policies: those that help most, and those that harm."""
    rows, words, parts = rows[rows["measure"] == measure], words_for(measure), []
    (gains, harms), models = _gains_and_harms(rows), rows["model"].nunique()
    if len(gains):
        parts.append(words.better + _where_it_helps(gains, models))
    if len(harms):
        place = " in at least one model" if models > 1 else ""
        names = some_of(harms["policy"].unique())
        parts.append(f"{words.worse}{place} under {names}{_by_how_much(harms['change'])}")
    if not parts:
        return f"there is no firm verdict on whether {words.subject} {words.better}"
    return f"{words.subject} {', but '.join(parts)}"


def _where_it_helps(gains: pd.DataFrame, models: int) -> str:
    """Name the policies that help everywhere, or else the one that helps most often."""
    counts = gains["policy"].value_counts(sort=False)
    if len(names := counts.index[counts == models]):
        place = f"{' in every model' * (models > 1)} under {some_of(names)}"
    else:
        names = counts.index[[counts.argmax()]]
        place = f" in at most {counts.max()} of {models} models, as under {short(names[0])}"
    best = gains[gains["policy"].isin(names)]
    weak, least = best[best["is_weak"]], best["most_change"].max()
    check = "leaves no gain" if least >= 0 else f"leaves {size_of(least)}" if len(weak) else ""
    return place + _by_how_much(best["change"]) + (f" (one check {check})" if len(weak) else "")


def _costs(backtest: pd.DataFrame, settings: Mapping[str, Any], featured: Sequence[str]) -> str:
    """Return the other side, from the backtest."""
    facts = settings["backtest"]
    names = [row_name(name, settings["policies"][name]) for name in featured]
    measured = [n for n in names if n in backtest.index and not backtest["problem"][n]]
    opening = f"In a backtest on {of_backtest.history_in_words(facts)}, at equal capital,"
    loss = of_backtest.change_in_words(backtest["loss_change"][FIXED])
    if featured and not measured:
        return f"{'Its' if len(names) == 1 else 'Their'} cost on real prices was not measured."
    if not featured:
        unit = of_backtest.unit_of(facts)
        sides = f"the losses of fixed, which ignores risk, are {loss} on the worst {unit}."
        return " ".join([opening, sides, *of_backtest.too_short(facts)])
    sides = "; ".join(
        "{} {}, and {}".format(
            "its" if len(names) == 1 else f"under {short(name)},",
            *of_backtest.both_sides(backtest.loc[name], facts),
        )
        for name in measured
    )
    constant = [n for n in measured if of_backtest.is_a_constant(n, backtest)]
    sides += (
        ", since equal capital removes a constant factor"
        if len(names) == len(constant) == 1
        else ""
    )
    return " ".join([opening, f"{sides}.", *of_backtest.too_short(facts)])


def _as_sentences(texts: Iterable[str], rows: pd.DataFrame) -> list[str]:
    names = tuple(map(short, (*rows["policy"], *rows["measure"])))  # these keep their letter case
    keeps = [n for n in names if n != FIXED]
    return [
        f"{one if one.startswith(tuple(keeps)) else one[0].upper() + one[1:]}."
        for one in texts
        if one
    ]


def _answer(rows: pd.DataFrame, featured: Sequence[str]) -> list[str]:
    accounts = [_account_of(name, rows[rows["policy"] == name]) for name in featured]
    if not accounts:
        accounts = [_survey(rows, measure) for measure in rows["measure"].unique()]
        if len(lowered := rows["policy"][rows["level"] < rows["top_level"]].unique()):
            accounts[-1] += f"; to meet {some_of(lowered)}, a baseline had to come down"
    return _as_sentences(accounts, rows)


def _setting_of(scenario: Mapping[str, Any]) -> str:
    parts = [short(values_in_words(scenario["parameters"]), 60), f"{scenario['steps']:,} steps"]
    if "crash_size" in scenario:
        parts.append(f"crashes of {100 * scenario['crash_size']:g}%")
    return ", ".join(filter(None, parts))


def _policy_in_words(policy: Any) -> str:
    if policy == cap_that_binds.__name__:
        return f"rule hard-limit, with a leverage_cap of {BINDING_CAP:g} times mean leverage"
    return values_in_words(policy) if isinstance(policy, Mapping) else f"the function {policy}"


def report_of(
    table: pd.DataFrame, backtest: pd.DataFrame | None, settings: Mapping[str, Any]
) -> Report:
    rows, featured = rows_of(table), featured_in(settings["policies"])
    models = listed(
        f"{label}{on_made_up(one)} ({_setting_of(one)})"
        for label, one in settings["models"].items()
    )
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
        asked += format_sentence(
            " A crash is {otherwise}a fall of {size:given}.",
            size=CRASH,
            otherwise=("otherwise " if "crashes of" in models else ""),
        )
    assumed = [
        (f"{label}: {name.lower()}", text)
        for label, one in settings["models"].items()
        for name, text in assumed_in(one)
    ]
    assumed += [
        (f"Policy {name}", _policy_in_words(one)) for name, one in settings["policies"].items()
    ]
    if settings["equal"]:
        assumed.append(("Tuning", _TUNING))
    answer, in_detail = _answer(rows, featured), details(rows, settings, featured)
    if not settings.get("checks", True):
        asked += " The checks were skipped, so no verdict is known to be robust."
    if backtest is not None:
        answer.append(_costs(backtest, settings, featured))
        own = [name for name in featured if name != FIXED]
        for name in own:
            standing = _against_fixed(
                name, rows, backtest, row_name(name, settings["policies"][name])
            )
            answer += _as_sentences(
                [standing and f"for {short(name)}: " * (len(own) > 1) + standing], rows
            )
        in_detail.insert(0, of_backtest.table_of(backtest, None, settings["backtest"]))
        assumed += [("Checks", _CHECKS), ("Backtest", of_backtest.LIMITS)]
    tables = brief(rows, backtest, settings, featured)
    return Report(
        f"{who} against no policy", asked, answer, tables, in_detail, assumed, _NOTE_LINES
    )


_TUNING = (
    "Each policy's riskiness is tuned, on seeds of its own, to the baseline's level. Where it "
    "cannot reach that with few failures, the baseline's riskiness is lowered until the two meet."
)
_CHECKS = (
    "Each verdict is tried again in runs five times as long, at three times the trader's noise, at "
    "three quarters of the leverage, for crashes of half and of one and a half times the size, and "
    "at any other riskiness that fits. It is not firm if one of them reverses it, or has more "
    "failures. A table says 'up to' where a check leaves under a third of the effect."
)
