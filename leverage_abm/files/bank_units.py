"""The units of a table of banks: all money in one, and percentages as parts of 1."""

from collections.abc import Mapping

from leverage_abm.files.advice import how_to_name
from leverage_abm.files.bank_columns import ASSETS, EQUITY, IGNORE, LEVERAGE, PERCENT, RATIO
from leverage_abm.files.listings import Entry, Listing
from leverage_abm.files.units import Unit, split_title
from leverage_abm.parameters import normalise
from leverage_abm.parameters.fire_sales import BANK_AMOUNTS
from leverage_abm.support.errors import InputError

HELD = "holding: "  # before a market's name, while its column is read


def apply_units(
    banks: Mapping[str, Entry], listing: Listing, places: Mapping[str, int], of_markets: Unit
) -> None:
    """`places` has the column of each number, and `of_markets` is the unit of their sizes."""
    titles = {name: listing.titles[place] for name, place in places.items()}
    # A market may be called "Bonds USD", which is its name and no unit.
    units = {
        name: Unit() if normalise(name) == normalise(HELD + title) else split_title(title)[1]
        for name, title in titles.items()
    }
    amounts = [name for name in (EQUITY, ASSETS, *BANK_AMOUNTS) if name in places]
    amounts += [name for name in places if name.startswith(HELD)]
    common = _common_unit([units[name] for name in amounts])
    _check_against_markets(common, of_markets)

    for name, unit in units.items():
        if name in amounts and (unit.percent or listing.has_percent_signs(places[name])):
            raise InputError(_is_no_amount(titles[name], name))
        for at, cell in listing.cells(places[name]).items():
            if not isinstance(banks[at][name], float):
                continue
            if name in amounts and unit.scale:
                banks[at][name] *= unit.scale / common.scale
            elif name == PERCENT and cell.endswith("%"):
                banks[at][name] *= 100
            elif unit.percent and name not in (RATIO, PERCENT, LEVERAGE) and cell[-1] != "%":
                banks[at][name] /= 100


def _common_unit(units: list[Unit]) -> Unit:
    """With the first scale that is stated."""
    currencies = {unit.currency for unit in units} - {""}
    if len(currencies) > 1:
        raise InputError("its columns are in different currencies. Convert them to one.")
    return Unit(
        next((unit.scale for unit in units if unit.scale), 0.0), min(currencies, default="")
    )


def _check_against_markets(ours: Unit, theirs: Unit) -> None:
    if ours.currency and theirs.currency and ours.currency != theirs.currency:
        raise InputError(
            f"its money is in {ours.currency.upper()}, and the markets' sizes are in "
            f"{theirs.currency.upper()}. Convert them to one currency."
        )
    if ours.scale and theirs.scale and ours.scale != theirs.scale:
        raise InputError(
            f"its money is in units of {ours.scale:,.0f}, and the markets' sizes are in units of "
            f"{theirs.scale:,.0f}. Multiply the sizes by {theirs.scale / ours.scale:,g}, and "
            "change their title."
        )


def _is_no_amount(title: str, name: str) -> str:
    if name == EQUITY:
        fix = f"If it is a percentage of assets, say so, with {how_to_name(title, PERCENT)}."
    else:
        fix = f"Turn it into money, or leave it out, with {how_to_name(title, IGNORE)}."
    return f"the column {title!r} is in percent, and must be an amount. {fix}"
