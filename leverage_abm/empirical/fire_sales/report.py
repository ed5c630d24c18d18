"""The report of a fire sale. Its tables show only what the inputs use."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import format_sentence
from leverage_abm.empirical.fire_sales import words
from leverage_abm.empirical.fire_sales.assumptions import assumed_in
from leverage_abm.empirical.fire_sales.inputs import LEVERAGE_CYCLE, THRESHOLD
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.methods.requirements import LEVERAGE_RATIO, REQUIREMENTS
from leverage_abm.empirical.fire_sales.tables import AS_ASKED, NO_SALES

_HARD_HIT, _NOTE_LINES_WITH_CASES = 5, 7
_BANKS = {
    "binds": ("tighter ratio", "name"),
    "ratio_before": ("ratio before", "share"),
    "lowest_ratio": ("lowest", "share"),
    "shortfall": ("shortfall", "figure"),
    "sold": ("sells", "figure"),
    "run": ("run on day", "count"),
    "failed": ("fails on day", "count"),
}
_ALL_OF_A_BANK = {
    **_BANKS,
    "fails_for": ("lacks", "name"),
    "sells_for": ("sells for", "name"),
    "direct_loss": ("direct loss", "figure"),
    "fire_sale_loss": ("fire-sale loss", "figure"),
    "avoided_loss": ("loss avoided", "figure"),
    "unrealised": ("not booked", "figure"),
    "borrowed": ("borrows", "figure"),
    "unpaid": ("outflow unpaid", "figure"),
    "systemicness": ("its sales cost all banks", "figure"),
}
_CASES = {
    "fire_sale_loss": ("money", "figure"),
    "of_equity": ("of equity", "share"),
    "sellers": ("banks that sell", "count"),
    "below_minimum": ("below minimum", "count"),
    "failures": ("fail", "count"),
    "runs": ("runs", "count"),
}
_PREPARED = {
    **{name: column for name, column in _CASES.items() if name != "of_equity"},
    "sellers": ("sell", "count"),
    "below_minimum": ("below min.", "count"),
    "extra_capital": ("equity raised", "figure"),
    "loss_with_capital_alone": ("with it alone", "figure"),
}
_ALONE = (
    "With it alone: the fire-sale loss if banks had the equity raised, on the first row's terms."
)
_MARKETS = {
    "holdings": ("banks hold", "figure"),
    "sold": ("they sell", "figure"),
    "depth": ("depth", "figure"),
    "volatility": ("a day's volatility", "share"),
    "scenario_fall": ("fall in the scenario", "share"),
    "sales_fall": ("further fall from sales", "share"),
    "sales_basis_points": ("that fall in basis points", ",.0f"),
    "peak_sales_over_volume": ("largest day's sales over volume", "times"),
}


def hardest_hit(banks: pd.DataFrame) -> pd.DataFrame:
    """Return all banks, from the largest failure or shortfall in money, and then by how near.

    With risk weights, a bank's columns of the leverage ratio hold whichever ratio `binds`.
    """
    for one in REQUIREMENTS:
        if one is not LEVERAGE_RATIO and banks[one.minimum].notna().any():
            binds = (
                banks[one.lowest] * banks["min_ratio"] < banks["lowest_ratio"] * banks[one.minimum]
            )
            columns = {
                getattr(LEVERAGE_RATIO, n): getattr(one, n) for n in ("before", "lowest", "minimum")
            }
            banks = banks.assign(
                **{ours: banks[ours].mask(binds, banks[own]) for ours, own in columns.items()}
            )
            banks["binds"] = np.where(binds, one.name, LEVERAGE_RATIO.name)
            banks["binds"] = banks["binds"].str.removesuffix(" ratio")
    at_stake = np.maximum(banks["shortfall"], banks["equity_before"] * (banks["failed"] > 0))
    return banks.iloc[np.lexsort((banks["lowest_ratio"] - banks["min_ratio"], -at_stake))]


def cases_in_words(table: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """Return `result.table` with plain names, the user's cases first, and `of_equity`."""
    own = settings["cases"]
    table = table.loc[[AS_ASKED, *own, *table.index.drop([AS_ASKED, NO_SALES, *own])]]
    equities = [
        sum(bank["initial_equity"] for bank in own.get(name, {}).get("banks", ()))
        for name in table.index
    ]
    usual = sum(bank["initial_equity"] for bank in settings["banks"])
    names = {name: method.label for name, method in METHODS.items() if name not in own}
    names[AS_ASKED] = f"{METHODS[settings['method']].label}, as asked"
    return table.assign(
        of_equity=table["fire_sale_loss"]
        / (table.get("extra_capital", 0) + np.array([one or usual for one in equities]))
    ).rename(index=names)


def _in_use(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Return the table without those of these columns that are empty, and with gaps for 0."""
    own = {name: table[name].mask(table[name].isin([0, ""])) for name in names if name in table}
    return table.assign(**own).drop(columns=[name for name in own if own[name].isna().all()])


def _banks_table(banks: pd.DataFrame, corner: str, columns: Any, title: str) -> Table:
    sparse = (
        "avoided_loss",
        "unpaid",
        "failed",
        "run",
        "unrealised",
        "borrowed",
        "sells_for",
        "fails_for",
    )
    return Table.of(_in_use(banks, sparse), corner, columns, title)


def cases_table(cases: pd.DataFrame, settings: Mapping[str, Any]) -> Table:
    """Return the report's table, from what `cases_in_words` gives."""
    if "runnable" not in words.given_by_banks(settings):
        cases = cases.drop(columns="runs", errors="ignore")
    title = "The fire-sale loss, by method and assumption"
    if "loss_with_capital_alone" not in cases:
        return Table.of(cases, "fire-sale loss", _CASES, title)
    cases = cases.assign(
        extra_capital=cases["extra_capital"].where(cases["loss_with_capital_alone"].notna())
    )
    cases = cases.rename(index={cases.index[0]: AS_ASKED})  # for the further columns need the room
    return replace(Table.of(cases, "fire-sale loss", _PREPARED, title), key=_ALONE)


def opening_of(
    cases: pd.DataFrame, banks: pd.DataFrame, markets: pd.DataFrame, settings: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """Return what was asked, and the answer. `cases` are in words."""
    ours = cases["of_equity"][~cases.index.isin(list(settings["cases"]))]
    spread = format_sentence(
        "Under other methods and assumptions, fire sales cost from {low:share} to {high:share}.",
        low=ours.min(),
        high=ours.max(),
    )
    asked = f"{words.system_in_words(settings)} {words.scenario_in_words(settings)}"
    answer = words.answer_of(banks, markets, settings)
    without_risk = cases["fire_sale_loss"].get(METHODS[THRESHOLD].label)
    if settings["method"] == LEVERAGE_CYCLE and without_risk == 0 and ours.iloc[0] > 0:
        answer[0] += " The fire sales are all due to the Value-at-Risk that we assume."
    return asked, [*words.on_rules(cases, settings), *answer, *([spread] if ours.any() else [])]


def report_of(
    table: pd.DataFrame, banks: pd.DataFrame, markets: pd.DataFrame, settings: Mapping[str, Any]
) -> Report:
    cases, ranked = cases_in_words(table, settings), hardest_hit(banks)
    asked, answer = opening_of(cases, banks, markets, settings)
    brief = "Equity over assets; the capital that is missing at the lowest point; and sales"
    whole = (
        "Every bank, the hardest hit first. A ratio is equity over assets, and the rest is money."
    )
    if "binds" in ranked:
        brief, whole = (
            one.replace("over assets", "over assets or risk-weighted assets")
            for one in (brief, whole)
        )
    of_markets = _in_use(markets, ("sales_basis_points", "peak_sales_over_volume"))
    report = Report(
        "Fire sales",
        asked,
        answer,
        [
            cases_table(cases, settings),
            _banks_table(ranked.head(_HARD_HIT), "hardest hit", _BANKS, brief),
        ],
        [
            Table.of(of_markets, "market", _MARKETS, "The markets"),
            _banks_table(ranked, "bank", _ALL_OF_A_BANK, whole),
        ],
        assumed_in(settings),
        is_one_paragraph=not words.given_by_banks(settings) & {"rwa", "at_cost", "hidden_loss"},
    )
    return (
        replace(report, note_lines=_NOTE_LINES_WITH_CASES)
        if "loss_with_capital_alone" in cases
        else report
    )
