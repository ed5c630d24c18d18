"""The sentences of a fire sale. Each is made from its tables and settings."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.wording import figure, format_sentence, listed, shown, some_of
from leverage_abm.empirical.fire_sales.inputs import INPUTS
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.methods.arrays import (
    CAPITAL,
    CASH,
    FAILURE,
    OUTFLOW,
    TOLERANCE,
    VALUE_AT_RISK,
)
from leverage_abm.empirical.fire_sales.methods.requirements import LEVERAGE_RATIO, REQUIREMENTS
from leverage_abm.models.parameters.holdings import are_made_up

_ALL = 0.9995  # of a bank's holdings, since selling a part each day never quite ends
_SELLS_FOR = {
    FAILURE: "after failing",
    OUTFLOW: "to meet outflows",
    **{one.name: f"for the {one.name}" for one in REQUIREMENTS},
    VALUE_AT_RISK: "only to cut Value-at-Risk",
}
_FAILS_FOR = {CAPITAL: "for lack of capital", CASH: "for lack of cash"}
_LOSS = (
    "The banks lose {loss:share} of their equity: {direct:share} directly, and {fire:share} in "
    "fire sales{avoided}."
)


def falls_in_words(falls: Any, of_yields: bool = False) -> str:
    """Return such as "Spain and Italy fall by 10%", or no text if nothing moves.

    With `of_yields`, the numbers are rises in basis points.
    """

    def move(size: float) -> tuple[str, str]:
        amount = f"{abs(size):,.4g} basis points" if of_yields else shown(abs(size), "given")
        return "fall" if (size > 0) != of_yields else "rise", amount

    if not isinstance(falls, Mapping):
        return (
            "{} {} by {}".format("yields" if of_yields else "all prices", *move(falls))
            if falls
            else ""
        )
    by_size: dict[tuple[str, str], list[str]] = {}
    for name, fall in sorted(falls.items(), key=lambda pair: -abs(pair[1])):
        if fall:
            by_size.setdefault(move(fall), []).append(name)
    one, many = ("the yield of ", "the yields of ") if of_yields else ("the price of ", "")
    parts = [
        f"{many}{some_of(names)} {verb} by {size}"
        if names[1:]
        else f"{one}{some_of(names)} {verb}s by {size}"
        for (verb, size), names in by_size.items()
    ]
    if len(parts) > 3:
        others = sum(map(len, list(by_size.values())[2:]))
        parts[2:] = [f"{others:,} more markets move"]
    return ", ".join(parts)


def scenario_in_words(settings: Mapping[str, Any], prices: bool = True) -> str:
    parts = []
    falls = [
        falls_in_words(settings.get(key, 0), key == "yield_rise")
        for key in ("yield_rise", "price_fall")
    ]
    if prices and settings.get("replayed"):
        parts.append(f"prices move as from {settings['replayed']}")
    elif prices and "path" in settings:
        parts.append(
            format_sentence(
                "prices follow a path of {days:# day|# days}", days=len(settings["path"])
            )
        )
    elif prices and any(falls):
        parts.append(
            ", ".join(filter(None, falls))
            + format_sentence("{days:| over # days}", days=settings["fall_days"])
        )
    for key, declared in INPUTS.items():
        if declared.words and (total := sum(bank.get(key, 0) for bank in settings["banks"])):
            parts.append(f"{declared.words} {figure(total)}")
    text = ", and ".join(parts) if len(parts) < 3 else listed(parts)
    sentences = (
        [f"{text[0].upper()}{text[1:]}."] if parts else (["There is no shock."] if prices else [])
    )
    if bought := purchases_in_words(settings["purchases"], some_of):
        sentences.append(f"A central bank buys {bought}.")
    return " ".join(sentences)


def purchases_in_words(purchases: Any, joined: Callable[[Any], str]) -> str:
    amounts = purchases.items() if isinstance(purchases, Mapping) else [("the market", purchases)]
    parts = [f"{figure(amount)} of {name}" for name, amount in amounts if amount]
    return joined(parts) if parts else ""


def system_in_words(settings: Mapping[str, Any]) -> str:
    length = (
        format_sentence(", for {days:# day|# days}", days=days)
        if METHODS[settings["method"]].is_daily
        and (days := settings.get("days_run", settings["days"]))
        else ""
    )
    return format_sentence(
        "{count:count} {whose}{count:bank|banks}, by the method {method}{length}.",
        count=len(settings["banks"]),
        whose="made-up " if are_made_up(settings["banks"]) else "",
        method=settings["method"],
        length=length,
    )


def given_by_banks(settings: Mapping[str, Any]) -> set[str]:
    """Return the names of the values that some bank has, other than 0."""
    return {key for bank in settings["banks"] for key, value in bank.items() if value}


def _on_losses(banks: pd.DataFrame) -> str:
    columns = ["loss", "direct_loss", "fire_sale_loss", "avoided_loss"]
    loss, direct, fire, avoided = banks[columns].sum() / banks["equity_before"].sum()
    if loss < 0:
        gain = "The banks gain {gain:share} of their equity, after {fire:share} that fire sales "
        return format_sentence(gain + "cost them.", gain=-loss, fire=fire)
    early = format_sentence(", less {part:share} that they escape by selling early", part=avoided)
    if avoided < 0:
        early = format_sentence(
            ", and {part:share} by selling before prices recover", part=-avoided
        )
    return format_sentence(
        _LOSS, loss=loss, direct=direct, fire=fire, avoided=(early if avoided else "")
    )


def _on_books(banks: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    """Return the sentences on unbooked losses, runs and the central bank's loans, as they apply."""
    given, sentences = given_by_banks(settings), []
    if given & {"at_cost", "hidden_loss"}:
        worth = banks["assets"] - banks["unrealised"]
        insolvent = (banks["equity"] - banks["unrealised"] <= settings["fail_ratio"] * worth).sum()
        hidden = banks["unrealised"].sum() / banks["equity_before"].sum()
        sentences.append(
            format_sentence(
                "A {what} of {part:share} of their equity is not booked, and ",
                what="loss" if hidden >= 0 else "gain",
                part=abs(hidden),
            )
            + _count(insolvent, "{count:# bank is|# banks are}", "no bank is")
            + " insolvent at market prices."
        )
    if "runnable" in given:
        sentences.append(
            _count((banks["run"] > 0).sum(), "{count:# suffers|# suffer}", "No bank suffers")
            + " a run."
        )
    if lending := settings.get("lending"):
        at_cost = sum(
            one.get("at_cost", 0) * sum(one["holdings"].values()) for one in settings["banks"]
        )
        offer = "The central bank offers {offer:figure}, and lends {lent:figure}."
        sentences.append(
            format_sentence(offer, offer=lending * at_cost, lent=banks["borrowed"].sum())
        )
    return sentences


def _count(count: int, some: str, none: str) -> str:
    return format_sentence(some, count=count) if count else none


def _by_cause(causes: pd.Series, words: Mapping[str, str]) -> str:
    """Return such as ": 2 for outflows and 1 after failing". One cause for all has no count."""
    counts = {words[cause]: (causes == cause).sum() for cause in words if (causes == cause).any()}
    if list(counts.values()) == [len(causes)]:
        return f", {next(iter(counts))}"
    return f": {listed(f'{count:,} {text}' for text, count in counts.items())}" if counts else ""


def _on_sellers(banks: pd.DataFrame) -> str:
    if not len(sellers := banks[banks["sold"] > 0]):
        return "No bank sells."
    part, causes = sellers["sold"].sum() / sellers["holdings"].sum(), sellers["sells_for"]
    why = _by_cause(causes, _SELLS_FOR)
    if banks["min_cet1"].isna().all() and causes.isin([LEVERAGE_RATIO.name, VALUE_AT_RISK]).all():
        # With one minimum, the next sentence says why the others sell.
        count = (causes == VALUE_AT_RISK).sum()
        how_many = f" {count:,}" if count < len(causes) else ""
        why = f",{how_many} {_SELLS_FOR[VALUE_AT_RISK]}" if count else ""
    return format_sentence(
        "{count:# bank sells|# banks sell} {part} of {count:its|their} holdings{why}.",
        count=len(sellers),
        part="all" if part > _ALL else shown(part, "percent"),
        why=why,
    )


def _minimum_in_words(minimums: pd.Series) -> str:
    ratios = minimums.dropna().unique()
    return (
        format_sentence("the minimum of {ratio:given}", ratio=ratios[0])
        if len(ratios) == 1
        else "their minimum"
    )


def _on_minimums(banks: pd.DataFrame) -> str:
    used = [one for one in REQUIREMENTS if banks[one.minimum].notna().any()]
    limits = {one: banks[one.minimum] * (1 - TOLERANCE) for one in used}
    began = np.any([banks[one.before] < limit for one, limit in limits.items()], axis=0).sum()
    below = _count((banks["shortfall"] > 0).sum(), "{count:# falls|# fall}", "None falls")
    where = f", where {began:,} began" if began else ""
    if len(used) == 1:
        return f"{below} below {_minimum_in_words(banks[used[0].minimum])}{where}."
    is_below = pd.DataFrame({one.name: banks[one.lowest] < limit for one, limit in limits.items()})
    causes = is_below.idxmax(axis=1).mask(is_below.all(axis=1), "both")[is_below.any(axis=1)]
    which = {name: f"on the {name}" for name in is_below} | {"both": "on both ratios"}
    return f"{below} below a minimum{where}{_by_cause(causes, which)}."


def on_banks(banks: pd.DataFrame) -> str:
    """Return the sentences on who sells, who is below a minimum, and who fails."""
    failed = banks["fails_for"][banks["failed"] > 0]
    failures = _count(len(failed), "{count:# fails|# fail}", "None fails") + _by_cause(
        failed, _FAILS_FOR
    )
    return f"{_on_sellers(banks)} {_on_minimums(banks)} {failures}."


def on_rules(table: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each of the user's rules that changes the banks' capital much."""
    equity, sentences = sum(bank["initial_equity"] for bank in settings["banks"]), []
    for name, case in settings["cases"].items():
        row = table.loc[name]
        if (
            case.get("rule") not in (None, "fixed")
            and abs(extra := row.get("extra_capital", 0)) > 0.01 * equity
        ):
            sentences.append(
                format_sentence(
                    "Under {name:name}, banks start with {part:percent} {less} equity "
                    "({amount:figure}), and lose {loss:share} of what they then have, against "
                    "{usual:share} as asked.",
                    name=name,
                    part=abs(extra) / equity,
                    less="less" if extra < 0 else "more",
                    amount=abs(extra),
                    loss=row["loss"] / (equity + extra),
                    usual=table["loss"].iloc[0] / equity,
                )
            )
    return sentences[:2]


def answer_of(banks: pd.DataFrame, markets: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    first = [_on_losses(banks)]
    if settings.get("yield_rise") and (added := markets["sales_basis_points"]).max() >= 0.5:
        in_yields = "Sales add {rise:,.0f} basis points to the yield of {name:name}{most}."
        first.append(
            format_sentence(
                in_yields,
                rise=added.max(),
                name=added.idxmax(),
                most=(", where they add most" if added.count() > 1 else ""),
            )
        )
    return [" ".join([*first, *_on_books(banks, settings)]), on_banks(banks)]
