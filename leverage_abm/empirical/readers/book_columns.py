"""Columns of a supervisor's table that give a fire sale's inputs only after some arithmetic."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from leverage_abm.common.parameter import Parameter
from leverage_abm.empirical.readers.listings import Entry, Listing
from leverage_abm.empirical.readers.units import split_title

CET1_RATIO, AT_COST_AMOUNT, UNINSURED_SHARE = "cet1_ratio", "at_cost_amount", "uninsured_share"
# By its title alone, each of these may be a share or money.
HELD_TO_MATURITY, UNINSURED = "held_to_maturity", "uninsured_deposits"
TITLES = {
    CET1_RATIO: "cet 1 ratio, cet1 capital ratio, common equity tier 1 ratio, "
    "common equity tier 1 capital ratio",
    HELD_TO_MATURITY: "htm, htm securities, held to maturity securities, amortised cost, "
    "amortized cost, at amortised cost, at amortized cost, htm share, share held to maturity, "
    "held to maturity share",
    UNINSURED: "uninsured, uninsured deposit",
}
STAND_INS = {name: Parameter(0.0, name=name) for name in (*TITLES, AT_COST_AMOUNT, UNINSURED_SHARE)}
MAY_BE_MONEY = (AT_COST_AMOUNT, HELD_TO_MATURITY, UNINSURED)
_PLAINLY_MONEY = 100  # no percentage is above it
_AGREE, _TINY = 0.05, 0.05  # the gap between two ways to one value; and an implausible amount


@dataclass(frozen=True)
class Question:
    """It stands for a value in doubt. Only a fire sale needs that value, and asks."""

    text: str


def meaning_by_unit(listing: Listing, place: int, meaning: str) -> str:
    """Return what a column gives, if its own title or its cells say that it is money or a share."""
    name, unit = split_title(listing.titles[place])
    is_share = unit.percent or listing.has_percent_signs(place) or re.search(r"\bshare\b", name)
    if meaning in (HELD_TO_MATURITY, "at_cost") and (is_share or unit.money()):
        return "at_cost" if is_share else AT_COST_AMOUNT
    return UNINSURED_SHARE if meaning == UNINSURED and is_share else meaning


def settle_books(banks: Mapping[str, Entry], listing: Listing, places: Mapping[str, int]) -> None:
    """Put `rwa`, `at_cost` and `runnable` in the place of the columns that stand in for them."""
    for name in [name for name in STAND_INS if name in places]:
        title = listing.titles[places[name]]
        given = [(bank, bank.pop(name)) for bank in banks.values() if name in bank]
        target = {CET1_RATIO: "rwa", UNINSURED: "runnable", UNINSURED_SHARE: "runnable"}.get(
            name, "at_cost"
        )
        if target in places and name != CET1_RATIO:
            listing.ask(
                "unused",
                f"nothing uses the column {title!r}, since another gives {target}. Remove one.",
            )
            continue
        has_unit = bool(split_title(title)[1].money())
        problem = f"the column {title!r} must have numbers of 0 or more. Correct it."
        if all(isinstance(value, float) and value >= 0 for _, value in given):
            problem = _SETTLERS[name](listing, given, title, has_unit)
        if problem:
            for bank, _ in given:
                bank.setdefault(target, Question(problem))


def doubt_unrealised(banks: list[Entry], listing: Listing, title: str) -> None:
    """Beside holdings at cost, unrealised losses are most likely on those, and not on loans."""
    if "unreali" in title.lower() and any(bank.get("at_cost") for bank in banks):
        question = Question(
            f"the column {title!r} may be a loss on the bonds at cost, or on loans. For bonds, "
            f"give the books from before the fall, without that column, and the fall as the "
            f"scenario. "
            f"For loans, give {listing.advice.how_to_name(title, 'hidden_loss')}."
        )
        for bank in banks:
            bank |= {"hidden_loss": question} if bank.get("hidden_loss") else {}


# Each of the following takes the banks with their values, and returns a question or no text.
Given = list[tuple[Entry, float]]


def _from_cet1_ratio(listing: Listing, given: Given, title: str, has_unit: bool) -> str:
    ratios = [ratio for _, ratio in given if ratio]
    if ratios and min(ratios) < 1 <= max(ratios):
        return f"the column {title!r} has both parts of 1 and percentages. Write them all alike."
    for bank, ratio in given:
        if ratio and "initial_equity" in bank:
            rwa = bank["initial_equity"] / (ratio / 100 if ratio >= 1 else ratio)
            stated = bank.setdefault("rwa", rwa)
            if isinstance(stated, float) and abs(stated / rwa - 1) > _AGREE:
                listing.ask(
                    "unused",
                    f"{title!r} is not always equity over risk-weighted assets, and would not be "
                    f"used. Check that the equity is CET1.",
                )
    return ""


def _held(bank: Entry) -> float:
    return sum(bank.get("holdings", {}).values())


def _from_amount_at_cost(listing: Listing, given: Given, title: str, has_unit: bool) -> str:
    for bank, amount in given:
        if amount > (1 + 1e-9) * _held(bank):
            return (
                f"by the column {title!r}, it has {amount:,.6g} at cost, but its holdings are only "
                f"{_held(bank):,.6g}. They must include those at cost."
            )
    for bank, amount in given:
        bank["at_cost"] = min(amount / _held(bank), 1.0) if amount else 0.0
    return ""


def _from_held_to_maturity(listing: Listing, given: Given, title: str, has_unit: bool) -> str:
    largest = max((value for _, value in given), default=0)
    if largest > _PLAINLY_MONEY or not largest:
        return _from_amount_at_cost(listing, given, title, has_unit)
    if largest <= 1 and all(value < _TINY * _held(bank) for bank, value in given if value):
        listing.remark(f"{title!r} is read as the share of each bank's holdings that is at cost.")
        for bank, share in given:
            bank["at_cost"] = share
        return ""
    return (
        f"the column {title!r} may be a share of the holdings, or money. For a percentage, add (%) "
        f"to its title. For a part of 1, give {listing.advice.how_to_name(title, 'at_cost')}. For "
        f"money, give {AT_COST_AMOUNT} in the same way."
    )


def _from_uninsured(listing: Listing, given: Given, title: str, has_unit: bool) -> str:
    if not has_unit and 0 < max((value for _, value in given), default=0) <= _PLAINLY_MONEY:
        return (
            f"the column {title!r} may be a percentage, or money. If it is money that would all "
            f"leave in a run, give {listing.advice.how_to_name(title, 'runnable')}. Otherwise work "
            f"that out first."
        )
    listing.remark(f"All of {title!r} is taken to leave in a run.")
    for bank, amount in given:
        bank["runnable"] = amount
    return ""


def _from_uninsured_share(listing: Listing, given: Given, title: str, has_unit: bool) -> str:
    return (
        f"the column {title!r} is a share, and the table does not say of what. Give the money that "
        f"would leave in a run as a column runnable, or give "
        f"{listing.advice.how_to_name(title, 'ignore')}."
    )


_SETTLERS = {
    CET1_RATIO: _from_cet1_ratio,
    AT_COST_AMOUNT: _from_amount_at_cost,
    HELD_TO_MATURITY: _from_held_to_maturity,
    UNINSURED: _from_uninsured,
    UNINSURED_SHARE: _from_uninsured_share,
}
