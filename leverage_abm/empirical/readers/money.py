"""The units of a table's money: all columns in one, which is that of the markets too."""

from collections.abc import Mapping

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.listings import Listing
from leverage_abm.empirical.readers.units import Unit, split_title


def units_of_money(listing: Listing, places: Mapping[str, int], plain: set[str]) -> dict[str, Unit]:
    """Return each column's unit: that of its title, or else that of the whole table.

    The titles of the columns `plain` are names, such as "Bonds USD", and state no unit.
    """
    whole, units = listing.unit, {}
    for name, place in places.items():
        own = Unit() if name in plain else split_title(listing.titles[place])[1]
        is_percent = own.percent or listing.has_percent_signs(place)
        units[name] = Unit(own.scale or whole.scale, own.currency or whole.currency, is_percent)
    if whole.percent and units and not any(unit.money() for unit in units.values()):
        listing.ask(
            "units",
            "its title speaks of percent, but its amounts are read as money. Turn them into money.",
        )
    return units


def common_unit(listing: Listing, places: Mapping[str, int], units: Mapping[str, Unit]) -> Unit:
    """Return the unit into which all money is turned, which has the first scale that is stated."""
    currencies = {unit.currency for unit in units.values()} - {""}
    if len(currencies) > 1:
        raise InputError("its columns are in different currencies. Convert them to one.")
    scales = list(dict.fromkeys(unit.scale for unit in units.values() if unit.scale))
    lacking = [listing.titles[places[name]] for name, unit in units.items() if not unit.scale]
    if len(scales) > 1 and lacking:
        raise InputError(
            f"some columns are in {Unit(scales[0]).money()} and some in {Unit(scales[1]).money()}, "
            f"and {lacking[0]!r} has no unit. Give each column one, as in '{lacking[0]} (m)'."
        )
    common = Unit(scales[0] if scales else 0.0, min(currencies, default=""))
    listing.state_units(f"money in {common.money()}" if common.money() else "")
    return common


def check_against_markets(ours: Unit, theirs: Unit) -> None:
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
