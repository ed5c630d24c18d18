"""What the report of a fire sale lists as assumed."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.wording import format_sentence, listed
from leverage_abm.empirical.fire_sales.inputs import EXPONENTIAL, INPUTS
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.words import given_by_banks, purchases_in_words

_HEADINGS = {"rwa": "Risk-weighted assets", "runnable": "Runnable debt"}


def assumed_in(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    method = METHODS[settings["method"]]
    equity = sum(bank["initial_equity"] for bank in settings["banks"])
    rows = {
        "Banks": format_sentence(
            "{count:count}, with equity of {equity:figure}. All money is in the unit of their "
            "table.",
            count=len(settings["banks"]),
            equity=equity,
        ),
        "Method": method.assumed,
        "Holdings": _on_holdings(settings),
    }
    if method.has_minimum:
        rows["Minimum"] = format_sentence(
            "Equity of {min_ratio:given} of assets, unless a bank has its own. It fails at "
            "{fail_ratio:given}.",
            **settings,
        )
    if method.has_value_at_risk:
        correlation = settings["correlation"]
        rows["Value-at-Risk"] = format_sentence(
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
        rows["Selling"] = format_sentence(
            "A seller aims {margin:given} above its requirement, and makes "
            "{adjustment_speed:given} of that sale a day.",
            **settings,
        )
        if settings.get("impact", EXPONENTIAL) == EXPONENTIAL:
            floor = " Sales cannot take a price below {price_floor:given} of its level."
            rows["Selling"] += format_sentence(floor, **settings)
    rows["Depth"] = "From a day's volume where that is given, as 0.4 × volume × √20 / volatility."
    if settings["depth_factor"] != 1:
        rows["Depth"] += f" Each is then multiplied by {settings['depth_factor']:g}."
    if settings["estimated"]:
        rows["From prices"] = (
            f"Volatilities and correlations that were not given, over {settings['estimated']}."
        )
    if bought := purchases_in_words(settings["purchases"], listed):
        rows["A central bank buys"] = bought
    if settings["frozen"]:
        rows["Banks that sell nothing"] = listed(settings["frozen"])
    return [*rows.items(), *_declared(settings)]


def _on_holdings(settings: Mapping[str, Any]) -> str:
    given = given_by_banks(settings)
    order = settings.get("sell_first")
    return " ".join(
        [
            *(["All are marked to market."] if "at_cost" not in given else []),
            f"A bank sells {', then '.join(order)}, and then the same share of every other one."
            if order
            else "A bank sells the same share of each.",
            "For its risk-weighted ratio it sells only those with a weight. There are no"
            if "rwa" in given
            else "There are no risk weights and no",
            "loans between banks.",
        ]
    )


def _declared(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a row for each input that is in use, and whose declaration has a sentence."""
    rows = []
    for name, declared in INPUTS.items():
        own = [bank[name] for bank in settings["banks"] if bank.get(name)]
        value = settings.get(name, declared.parameter.default)
        if declared.assumed and (own or value != declared.parameter.default):
            text = format_sentence(
                declared.assumed, **settings, value=value, count=len(own), total=sum(own)
            )
            rows.append((_HEADINGS.get(name, name.replace("_", " ").capitalize()), text))
    return rows
