"""Amounts that cannot all be in the units that they should have, in a table or in a list."""

from collections.abc import Mapping, Sequence
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import Reading, ask, new_record
from leverage_abm.common.wording import percent, short, times
from leverage_abm.models.parameters import HOLDINGS, resolve
from leverage_abm.models.parameters.holdings import checked_markets, money_of

# What banks plausibly hold: of all markets together at least, and of one at most. The EBA's hold
# three days' volume in all, and a hundred in Italy.
_PLAUSIBLE = {"volume": (0.05, 2_000), "depth": (5e-4, 20), "size": (5e-4, 1)}
_SIZEABLE = 0.02  # of all holdings. Of a market in which they have less, any share is plausible.
_MOST_VOLATILE = 0.035  # a day's, which is 55% a year
# Amounts that are all under these parts of assets, and under 1 or 100, are more likely shares.
_LEAST_MONEY = dict.fromkeys(("runnable", "outflow", "cash", "rwa", "holdings"), 0.005)
_LEAST_MONEY |= dict.fromkeys(("loss", "hidden_loss", "new_capital"), 0.0002)
_ONE_UNIT = "Check that all money is in one unit."


def record_of(what: str, readings: list[Reading]) -> Reading:
    """Return the record of a table, or add one for a list, on which to note a question."""
    if not (found := [one for one in readings if one["what"] == what]):
        readings.append(new_record(what, []))
    return (found or readings)[-1]


def ask_of_markets(
    readings: list[Reading], markets: Sequence[Mapping[str, Any]], held: Any
) -> None:
    """Ask about the scale of checked markets. `held` is the banks' money in each."""
    doubts = []
    for market in markets:
        volatility, duration = market.get("volatility", 0), market.get("duration") or 100
        if volatility > min(_MOST_VOLATILE, 0.005 + 0.002 * duration):
            doubts.append(
                f"the volatility of {short(market['name'])!r} is {percent(volatility)} a day, "
                f"which is {percent(volatility * 252**0.5)} a year. It must be a day's, as a part "
                f"of 1."
            )
    for key, (least, most) in _PLAUSIBLE.items():
        own = [
            (one["name"], money, one[key])
            for one, money in zip(markets, held, strict=True)
            if key in one
        ]
        asked_before = len(doubts)
        for name, money, size in own:
            if key == "size" and money > size:
                raise InputError(
                    f"The banks hold {money:,.6g} of {short(name)!r}, whose size is only "
                    f"{size:,.6g}. {_ONE_UNIT}"
                )
            is_tiny = money < 5e-4 * size and money > _SIZEABLE * sum(held) and key != "volume"
            if money > most * size or is_tiny:
                doubts.append(
                    f"the banks hold {times(money / size)} times the {key} of {short(name)!r}. "
                    f"{_ONE_UNIT}"
                )
        total = sum(money for _, money, _ in own) / (
            sum(size for _, money, size in own if money) or 1
        )
        if 0 < total < least and len(doubts) == asked_before:
            doubts.append(
                f"the banks hold only {times(total)} times the markets' {key}. {_ONE_UNIT}"
            )
    for text in doubts[:3]:
        ask(record_of("markets", readings), "units", text)


def ask_of_banks(readings: list[Reading], banks: Sequence[Mapping[str, Any]]) -> None:
    """Ask about the scale of the amounts in checked banks."""
    assets = [bank["initial_equity"] * bank["initial_leverage"] for bank in banks]
    for key, least in _LEAST_MONEY.items():
        amounts = [
            sum(one[key].values()) if key == "holdings" else one.get(key, 0) for one in banks
        ]
        most, part = (
            max(amounts),
            max(one / whole for one, whole in zip(amounts, assets, strict=True)),
        )
        if key == "rwa" and part > 12.5:
            raise InputError(f"A bank's rwa are {times(part)} times its assets. {_ONE_UNIT}")
        if key == "rwa" and part > 3:
            ask(
                record_of("banks", readings),
                "units",
                f"a bank's rwa are {times(part)} times its assets. {_ONE_UNIT}",
            )
        elif part and ((most <= 1 and part < least) or (most <= 100 and part < least / 5)):
            text = (
                f"{key} is at most {most:g}, or {100 * part:.2g}% of a bank's assets. It must be "
                f"money, and no share."
            )
            ask(record_of("banks", readings), "units", text)


def ask_of_holdings(readings: list[Reading], system: Mapping[str, Any]) -> None:
    """Ask about the banks and markets that are given to the model holdings."""
    try:
        values = resolve(HOLDINGS, {**system, "bank_share": 0.1})
        given = system.get("markets")
        markets = checked_markets(given if isinstance(given, list) else None, values["banks"])
    except InputError:
        return  # the model's own check says so, and knows the user's classes
    ask_of_markets(readings, markets, money_of(values).sum(axis=0))
    listed = [bank for bank in system.get("banks", ()) if isinstance(bank, Mapping)]
    for key in ("loss", "outflow", "new_capital", "hidden_loss", "at_cost"):
        if any(bank.get(key) for bank in listed):
            ask(
                record_of("banks", readings),
                "unused",
                f"the model holdings has no use for {key}. Use fire-sale.",
            )
