"""What a stress test says. Every sentence is made from its tables and settings."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from leverage_abm.common.reports.calls import values_in_words
from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import (
    NO_VALUE,
    format_sentence,
    listed,
    short,
    shown,
    some_of,
    with_error,
)
from leverage_abm.empirical.fire_sales.words import falls_in_words
from leverage_abm.models.parameters import parameters_of
from leverage_abm.models.parameters.population import bank_name
from leverage_abm.studies.scenarios import BURN_IN, assumed_in, model_in_words
from leverage_abm.studies.stress_tests.holdings import (
    DEEP,
    DIRECT,
    LEFT,
    RISING_RISK,
    SELLING,
    SHALLOW,
    TOTAL,
    TWIN_LEFT,
)

_FAIL, _TWINS_FAIL = "share that fail after it", "share of their twins that do"
_EXTRA = "extra bank failures"
_NO_SHARES = (_EXTRA, "creditors' loss", "extra creditors' loss")
_MOST_BANKS = 5
_SHOCKS = {
    "equity_loss": "{banks} {size:given} of {its} equity",
    "volatility_factor": "perceived volatility is multiplied by {size:g}",
    "trader_outflow": "{size:given} of the trader's assets leave",
}
_BANKS = {
    "loss": ("loss, of its equity", "share"),
    "direct_loss": ("direct", "share"),
    "systemicness": ("systemicness", "share"),
    "shocked": ("fails in", "percent"),
    "unshocked": ("with no shock", "percent"),
}
_MARKETS = {
    "size": ("size", "figure"),
    "banks_share": ("banks hold", "share"),
    "volatility": ("a step's volatility", "share"),
    "shock": ("shock", "share"),
    "response": ("price at the horizon", "share"),
}
_MADE_GOOD = " Under redistribution, the trader makes good {part:given} of what is left each step."
_TWIN = "A twin is the same run with no shock, and ± is the standard error over seeds."

Statistics = Mapping[str, pd.DataFrame]  # `result.table`, by policy


def describe_shock(shock: Mapping[str, Any]) -> str:
    hit = [bank_name(one) for one in shock.get("banks", ())]
    banks = f"{some_of(hit)} lose{'s' * (len(hit) == 1)}" if hit else "each bank loses"
    parts = (
        [falls_in_words(shock["price_fall"]) or "no price falls"] if "price_fall" in shock else []
    )
    its = "their" if len(hit) > 1 else "its"
    parts += [
        format_sentence(words, size=shock[name], banks=banks, its=its)
        for name, words in _SHOCKS.items()
        if name in shock
    ]
    only = f", for {some_of(hit)}" if hit and "equity_loss" not in shock else ""
    return listed(parts) + only


def _cell(table: pd.DataFrame, name: str) -> str:
    if name not in table.index:
        return NO_VALUE
    mean, error = table.loc[name, ["mean", "standard_error"]]
    return with_error(mean, error, name not in _NO_SHARES)


def _response_steps(table: pd.DataFrame) -> dict[int, str]:
    """Soon after the shock, and at the horizon."""
    found = (re.fullmatch(r"response at step \+(\d+)", name) for name in table.index)
    return dict(sorted((int(one[1]), one[0]) for one in found if one)[-2:])


def _on_losses(table: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    means = table["mean"]
    first = format_sentence(
        "Against their twins, the banks lose {total} of their equity", total=_cell(table, TOTAL)
    )
    if pd.notna(means.get(SELLING)):
        split = (
            ": {direct:share} directly, {selling:share} by selling at a fixed target, and "
            "{risk:share} as perceived risk rises."
        )
        first += format_sentence(
            split, direct=means[DIRECT], selling=means[SELLING], risk=means[RISING_RISK]
        )
    else:
        first += format_sentence(". The shock itself takes {direct:share}.", direct=means[DIRECT])
        usual = parameters_of(settings["model"]).get("redistribution")
        if part := settings["parameters"].get("redistribution", usual and usual.default):
            first += format_sentence(_MADE_GOOD, part=part)
    if LEFT not in means:
        return [first]
    return [
        first,
        f"They end with {_cell(table, LEFT)} of the equity that they had at the shock, and with "
        f"no shock {_cell(table, TWIN_LEFT)}.",
    ]


def _on_prices(table: pd.DataFrame) -> str:
    parts = []
    for step, name in _response_steps(table).items():
        mean, error = table.loc[name, ["mean", "standard_error"]]
        size = f"{with_error(abs(mean), error, True)} {'higher' if mean > 0 else 'lower'}"
        if pd.notna(mean):
            parts.append(
                format_sentence(
                    "{size} after {step:# step|# steps}",
                    size="not clearly different" if abs(mean) <= 2 * error else size,
                    step=step,
                )
            )
    return f"Against its twin, the price is {', and '.join(parts)}." if parts else ""


def _on_failures(means: pd.Series) -> str:
    if not (means[_FAIL] or means[_TWINS_FAIL]):
        if extra := means[_EXTRA]:
            return format_sentence(
                "On average, {count:g} {side} banks fail with the shock than without.",
                count=round(abs(extra), 2),
                side="more" if extra > 0 else "fewer",
            )
        return "No run fails after the shock."
    return format_sentence(
        "{shocked:percent} of the runs fail after the shock, and {twins:percent} with none.",
        shocked=means[_FAIL],
        twins=means[_TWINS_FAIL],
    )


def _on_policies(tables: Statistics) -> list[str]:
    means = pd.DataFrame({policy: table["mean"] for policy, table in tables.items()}).T
    step, name = next(iter(_response_steps(next(iter(tables.values()))).items()))
    subject = format_sentence(
        "Against its twin, the price after {step:# step|# steps} is highest", step=step
    )
    if LEFT in means:
        subject, name = "The equity left, over that at the shock, is highest", LEFT
    sentences = []
    if len(ranked := means[name].dropna().sort_values().index) > 1:
        best, worst = (f"{short(one)!r}, at {_cell(tables[one], name)}" for one in ranked[[-1, 0]])
        sentences.append(f"{subject} under {best}, and lowest under {worst}.")
    if not (failing := means[_FAIL].dropna()).any():
        if (extra := means[_EXTRA].dropna()).any():
            ends = (
                f"{round(extra[one], 2):g} under {short(one)!r}"
                for one in (extra.idxmin(), extra.idxmax())
            )
            return [*sentences, f"The mean of extra bank failures goes from {' to '.join(ends)}."]
        return [*sentences, "No run fails after the shock, under any policy."]
    ends = (
        f"{shown(failing[one], 'percent')} under {short(one)!r}"
        for one in (failing.idxmin(), failing.idxmax())
    )
    return [
        *sentences,
        f"The share of runs that fail after the shock goes from {' to '.join(ends)}.",
    ]


def _answer(
    tables: Statistics, runs: pd.DataFrame, settings: Mapping[str, Any], has_markets: bool
) -> list[str]:
    if not runs["reached_shock"].any():
        return [
            f"Every run fails before the shock at step {settings['at']:,}, so there is no response."
        ]
    if not any(table["runs"][_EXTRA] for table in tables.values()):
        return ["In every pair of runs a price runs away, so there is no response to measure."]
    if len(tables) > 1:
        return _on_policies(tables)
    [table] = tables.values()
    means = table["mean"]
    losses = _on_losses(table, settings) if pd.notna(means.get(TOTAL)) else []
    sentences = (
        [*losses, _on_failures(means)]
        if has_markets
        else [_on_prices(table), *losses[:1], _on_failures(means)]
    )
    return [sentence for sentence in sentences if sentence]


def _statistics(table: pd.DataFrame, names: Any, title: str) -> Table:
    rows = [
        [name, _cell(table, name), f"{table['runs'][name]:,}"]
        for name in names
        if name in table.index
    ]
    return Table(["", "mean", "pairs"], rows, title, key=_TWIN)


def _by_policy(tables: Statistics) -> Table:
    first = next(iter(tables.values()))
    step, response = next(iter(_response_steps(first).items()))
    columns = {LEFT: "equity left", TOTAL: "loss against twin", response: f"price at step +{step}"}
    columns = {name: heading for name, heading in columns.items() if name in first.index}
    rows = [
        [policy, *(_cell(table, name) for name in columns), shown(table["mean"][_FAIL], "percent")]
        for policy, table in tables.items()
    ]
    key = (
        "Each policy has its own twins, so judge by the equity left, over that at the shock. "
        if LEFT in columns
        else ""
    )
    return Table(
        ["policy", *columns.values(), "runs that fail"], rows, "The policies", key=key + _TWIN
    )


def _banks(banks: pd.DataFrame, policy: str) -> Table:
    order = "loss" if "loss" in banks else "shocked"
    ranked = banks.sort_values(order, ascending=False, kind="stable").rename(index=bank_name)
    if not ranked[["shocked", "unshocked"]].any(axis=None):
        ranked = ranked.drop(columns=["shocked", "unshocked"])
    return Table.of(ranked, "hardest hit", _BANKS, f"The banks{_under(policy)}")


def report_of(test: Any) -> Report:
    """Return the report of a StressTest."""
    settings, tables, banks = test.settings, test.by_policy("table"), test.by_policy("banks")
    asked = format_sentence(
        "{model}. At step {at:count}, {shock}. It is followed for {horizon:# step|# steps}, on "
        "{seeds:# seed|# seeds}.",
        model=model_in_words(settings),
        at=settings["at"],
        shock=describe_shock(settings["shock"]),
        horizon=settings["horizon"],
        seeds=len(settings["seeds"]),
    )
    if len(tables) > 1:
        brief = [_by_policy(tables)]
    else:
        [table], [own] = tables.values(), banks.values()
        names = [TOTAL, SHALLOW, DEEP, *_response_steps(table).values(), _EXTRA]
        brief = [_statistics(table, names, "The shock's effect")]
        brief += (
            [_banks(own.nlargest(_MOST_BANKS, "loss" if "loss" in own else "shocked"), "")]
            if len(own) > 1
            else []
        )
    details = [
        _statistics(one, one.index, f"All statistics{_under(policy)}")
        for policy, one in tables.items()
    ]
    if test.markets is not None:
        details += [
            Table.of(one, "market", _MARKETS, f"The markets{_under(policy)}")
            for policy, one in test.by_policy("markets").items()
        ]
    details += [_banks(one, policy) for policy, one in banks.items() if len(one) > 1]
    policies = [
        (f"Policy {name}", values_in_words(one))
        for name, one in settings["policies"].items()
        if one
    ]
    assumed = [row for row in assumed_in(settings) if row[0] != BURN_IN]  # no measure has one here
    answer = _answer(tables, test.runs, settings, test.markets is not None)
    return Report("Stress test", asked, answer, brief, details, assumed + policies)


def _under(policy: str) -> str:
    return f", under {policy}" if policy else ""
