"""What a fire sale says. Every sentence is made from its tables and settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.parameters.fire_sales import INPUTS
from leverage_abm.studies.fire_sales.methods import METHODS
from leverage_abm.studies.fire_sales.methods.arrays import TOLERANCE
from leverage_abm.studies.fire_sales.tables import AS_ASKED, NO_SALES
from leverage_abm.studies.reports.parts import Report, Table
from leverage_abm.support.wording import figure, listed, say, shown, some_of

_HARD_HIT = 5
_LOSS = (
    "The banks lose {loss:share} of their equity: {direct:share} directly, and {fire:share} in "
    "fire sales{avoided}."
)
_BANKS = {
    "ratio_before": ("ratio before", "share"),
    "lowest_ratio": ("lowest", "share"),
    "shortfall": ("shortfall", "figure"),
    "sold": ("sells", "figure"),
}
_ALL_OF_A_BANK = {
    **_BANKS,
    "direct_loss": ("direct loss", "figure"),
    "fire_sale_loss": ("fire-sale loss", "figure"),
    "avoided_loss": ("loss avoided", "figure"),
    "unpaid": ("outflow unpaid", "figure"),
    "failed": ("fails on day", "count"),
    "systemicness": ("its sales cost all banks", "figure"),
}
_CASES = {
    "fire_sale_loss": ("money", "figure"),
    "of_equity": ("of equity", "share"),
    "sellers": ("banks that sell", "count"),
    "below_minimum": ("below minimum", "count"),
    "failures": ("fail", "count"),
}
_MARKETS = {
    "holdings": ("banks hold", "figure"),
    "sold": ("they sell", "figure"),
    "depth": ("depth", "figure"),
    "volatility": ("a day's volatility", "share"),
    "scenario_fall": ("fall in the scenario", "share"),
    "sales_fall": ("further fall from sales", "share"),
}


def falls_in_words(falls: Any) -> str:
    """Such as "Spain and Italy fall by 10%". Empty if nothing moves."""
    if not isinstance(falls, Mapping):
        return say(
            "all prices {verb} by {size:given}",
            verb="fall" if falls > 0 else "rise",
            size=abs(falls),
        ) * bool(falls)
    by_size: dict[tuple[str, str], list[str]] = {}
    for name, fall in sorted(falls.items(), key=lambda pair: -abs(pair[1])):
        if fall:
            by_size.setdefault(
                ("fall" if fall > 0 else "rise", shown(abs(fall), "given")), []
            ).append(name)
    parts = [
        f"{some_of(names)} {verb} by {size}"
        if names[1:]
        else f"the price of {some_of(names)} {verb}s by {size}"
        for (verb, size), names in by_size.items()
    ]
    if len(parts) > 3:
        others = sum(map(len, list(by_size.values())[2:]))
        parts[2:] = [f"{others:,} more markets move"]
    return ", ".join(parts)


def scenario_in_words(settings: Mapping[str, Any], prices: bool = True) -> str:
    parts = []
    if prices and "path" in settings:
        parts.append(say("prices follow a path of {days:# day|# days}", days=len(settings["path"])))
    elif prices and (falls := falls_in_words(settings["price_fall"])):
        parts.append(falls + say("{days:| over # days}", days=settings["fall_days"]))
    for key, declared in INPUTS.items():
        if declared.words and (total := sum(bank.get(key, 0) for bank in settings["banks"])):
            parts.append(f"{declared.words} {figure(total)}")
    if not parts:
        return "There is no shock." if prices else ""
    text = ", and ".join(parts) if len(parts) < 3 else listed(parts)
    return f"{text[0].upper()}{text[1:]}."


def system_in_words(settings: Mapping[str, Any]) -> str:
    length = (
        say(", for {days:# day|# days}", days=settings["days"])
        if METHODS[settings["method"]].is_daily
        else ""
    )
    return say(
        "{count:# bank|# banks}, by the method {method}{length}.",
        count=len(settings["banks"]),
        method=settings["method"],
        length=length,
    )


def answer_of(banks: pd.DataFrame) -> list[str]:
    parts = (
        banks[["loss", "direct_loss", "fire_sale_loss", "avoided_loss"]].sum()
        / banks["equity_before"].sum()
    )
    loss, direct, fire, avoided = parts
    early = say(", less {part:share} that they escape by selling early", part=avoided)
    if avoided < 0:
        early = say(", and {part:share} by selling before prices recover", part=-avoided)
    first = say(_LOSS, loss=loss, direct=direct, fire=fire, avoided=early * bool(avoided))
    if loss < 0:
        first = say(
            "The banks gain {gain:share} of their equity, after {fire:share} that fire sales cost "
            "them.",
            gain=-loss,
            fire=fire,
        )
    ratios = banks["min_ratio"].unique()
    minimum = (
        say("the minimum of {ratio:given}", ratio=ratios[0])
        if len(ratios) == 1
        else "their minimum"
    )
    began = int((banks["ratio_before"] < banks["min_ratio"] * (1 - TOLERANCE)).sum())
    sellers, below, failures = ((banks[name] > 0).sum() for name in ("sold", "shortfall", "failed"))
    second = [
        say("{count:# bank must sell|# banks must sell}.", count=sellers)
        if sellers
        else "No bank sells.",
        (say("{count:# falls|# fall}", count=below) if below else "None falls")
        + f" below {minimum}{f', where {began:,} began' if began else ''}.",
        say("{count:# fails|# fail}.", count=failures) if failures else "None fails.",
    ]
    return [first, " ".join(second)]


def hardest_hit(banks: pd.DataFrame) -> pd.DataFrame:
    """All banks, from the one that comes furthest below its minimum."""
    return banks.iloc[
        np.argsort((banks["lowest_ratio"] - banks["min_ratio"]).to_numpy(), kind="stable")
    ]


def cases_in_words(table: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """`result.table` under plain names, with the user's cases first, and each loss `of_equity`."""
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
        of_equity=table["fire_sale_loss"] / [one or usual for one in equities]
    ).rename(index=names)


def assumed_in(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    method = METHODS[settings["method"]]
    equity = sum(bank["initial_equity"] for bank in settings["banks"])
    rows = {
        "Banks": say(
            "{count:count}, with equity of {equity:figure}. All money is in the unit of their "
            "table.",
            count=len(settings["banks"]),
            equity=equity,
        ),
        "Method": method.assumed,
        "Holdings": "All are marked to market. A bank sells the same share of each. There are no "
        "risk weights and no loans between banks.",
    }
    if method.has_minimum:
        rows["Minimum"] = say(
            "Equity of {min_ratio:given} of assets, unless a bank has its own. It fails at "
            "{fail_ratio:given}.",
            **settings,
        )
    if method.has_value_at_risk:
        correlation = settings["correlation"]
        rows["Value-at-Risk"] = say(
            "{var_level:given} over {var_days:g} days. The newest day has a weight of "
            "{risk_decay:given}.",
            **settings,
        )
        rows["Correlation"] = (
            "A matrix."
            if isinstance(correlation, list)
            else f"{correlation:g} between any two markets."
        )
    if method.is_daily:
        rows["Selling"] = say(
            "A seller aims {margin:given} above its requirement, and makes "
            "{adjustment_speed:given} of that sale a day. Sales cannot take a price below "
            "{price_floor:given} of its level.",
            **settings,
        )
    rows["Depth"] = "From a day's volume where that is given, as 0.4 × volume × √20 / volatility."
    if settings["depth_factor"] != 1:
        rows["Depth"] += f" Each is then multiplied by {settings['depth_factor']:g}."
    if settings["estimated"]:
        rows["From prices"] = (
            f"Volatilities and correlations that were not given, over {settings['estimated']}."
        )
    if purchases := settings["purchases"]:
        amounts = (
            purchases.items() if isinstance(purchases, Mapping) else [("the market", purchases)]
        )
        rows["A central bank buys"] = listed(
            f"{figure(amount)} of {name}" for name, amount in amounts
        )
    if settings["frozen"]:
        rows["Banks that sell nothing"] = listed(settings["frozen"])
    return list(rows.items())


def details_of(banks: pd.DataFrame, markets: pd.DataFrame) -> list[Table]:
    unused = [name for name in ("avoided_loss", "unpaid", "failed") if not banks[name].any()]
    listed_banks = hardest_hit(banks).assign(
        failed=lambda rows: rows["failed"].where(rows["failed"] > 0)
    )
    title = (
        "Every bank, the hardest hit first. A ratio is equity over assets, and the rest is money."
    )
    return [
        Table.of(markets, "market", _MARKETS, "The markets"),
        Table.of(listed_banks.drop(columns=unused), "bank", _ALL_OF_A_BANK, title),
    ]


def opening_of(
    cases: pd.DataFrame, banks: pd.DataFrame, settings: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """What was asked, and the answer. `cases` are in words."""
    ours = cases["of_equity"][~cases.index.isin(list(settings["cases"]))]
    spread = say(
        "Under other methods and assumptions, fire sales cost from {low:share} to {high:share}.",
        low=ours.min(),
        high=ours.max(),
    )
    asked = f"{system_in_words(settings)} {scenario_in_words(settings)}"
    return asked, answer_of(banks) + [spread] * bool(ours.any())


def report_of(
    table: pd.DataFrame, banks: pd.DataFrame, markets: pd.DataFrame, settings: Mapping[str, Any]
) -> Report:
    cases = cases_in_words(table, settings)
    return Report(
        "Fire sales",
        *opening_of(cases, banks, settings),
        [
            Table.of(
                cases, "fire-sale loss", _CASES, "The fire-sale loss, by method and assumption"
            ),
            Table.of(
                hardest_hit(banks).head(_HARD_HIT),
                "hardest hit",
                _BANKS,
                "Equity over assets; the capital that is missing at the lowest point; and sales",
            ),
        ],
        details_of(banks, markets),
        assumed_in(settings),
    )
