"""What a fire sale takes: its settings, and what a bank or a market may give for it."""

from typing import Any

from leverage_abm.parameters.parameter import Parameter

LEVERAGE_CYCLE, THRESHOLD = "leverage-cycle", "threshold"
EQUILIBRIUM, FIXED_LEVERAGE = "equilibrium", "fixed-leverage"
METHODS = (LEVERAGE_CYCLE, THRESHOLD, EQUILIBRIUM, FIXED_LEVERAGE)
DAILY = (LEVERAGE_CYCLE, THRESHOLD)
MOST_DAYS = 2_500
USUAL_FALL = 0.05  # of all prices, where the command or the dashboard is given no shock


def _declared(*rows: tuple[str, Any, str, dict[str, Any]]) -> dict[str, Parameter]:
    return {
        name: Parameter(default, meaning, name=name, **more)
        for name, default, meaning, more in rows
    }


# fmt: off
FIRE_SALE_SETTINGS = _declared(
    ("method", LEVERAGE_CYCLE, "how banks sell, and how prices answer", {"choices": METHODS}),
    ("days", 60, "for how many days the banks are followed", {"at_least": 1, "at_most": MOST_DAYS}),
    ("price_fall", 0.0, "the part by which prices fall, in all markets or by name; below 0 is a "
     "rise", {"below": 1}),
    ("fall_days", 1, "over how many days that fall comes", {"at_least": 1, "at_most": MOST_DAYS}),
    ("min_ratio", 0.03, "the least equity, as a part of assets", {"at_least": 0, "below": 1}),
    ("margin", 0.05, "how far above its requirement a seller aims", {"at_least": 0}),
    ("fail_ratio", 0.0, "the equity over assets at which a bank fails",
     {"at_least": 0, "below": 1}),
    ("excuse_breaches", True, "whether a bank that starts short has its requirement scaled down",
     {}),
    ("adjustment_speed", 0.2, "the part of the wanted sale that is made in a day",
     {"above": 0, "at_most": 1}),
    ("var_level", 0.99, "the confidence of the Value-at-Risk", {"at_least": 0.5, "below": 1}),
    ("var_days", 10.0, "the days that it covers", {"above": 0}),
    ("risk_decay", 0.06, "the weight of the newest day in a bank's estimate of risk",
     {"at_least": 0, "at_most": 1}),
    ("correlation", 0.5, "between any two markets; or a matrix", {"at_least": -1, "at_most": 1}),
    ("price_floor", 0.5, "the part of a price that no sales can take", {"at_least": 0, "below": 1}),
    ("depth_factor", 1.0, "a factor on every market's depth", {"above": 0}),
    ("impact_constant", 1.5, "the constant of the square-root law, in equilibrium",
     {"at_least": 0}),
    ("purchases", 0.0, "the first sales that a central bank takes up, in money by market",
     {"at_least": 0}),
)
BANK_AMOUNTS = _declared(
    ("cash", 0.0, "part of its assets", {"at_least": 0}),
    ("loss", 0.0, "its loss on the assets that cannot be sold", {"at_least": 0}),
    ("outflow", 0.0, "debt that it must repay at once", {"at_least": 0}),
    ("new_capital", 0.0, "equity that it is given, as cash", {"at_least": 0}),
)
# fmt: on
OTHER_SETTINGS = {
    "path": "in place of price_fall: a row for each day, of changes since the start by market",
    "prices": "a table of daily prices, for volatilities and correlations",
    "yields": "a table of daily yields in percent, for markets that have a duration",
    "estimate": "the first and the last day of those; by default the 250 before a replay, or the "
    "last 250",
    "replay": "the first and the last day of a stretch of those prices, as the path",
    "frozen": "the names of banks that sell nothing",
}
SHARES = ("min_ratio",)  # of a bank's values, those that a table may give in percent
BANKS_OWN = ("min_ratio", "adjustment_speed", "risk_decay")
# What only a fire sale reads of a bank and of a market.
FIRE_SALE_COLUMNS = BANK_AMOUNTS | {"min_ratio": FIRE_SALE_SETTINGS["min_ratio"]}
FIRE_SALE_MARKET_VALUES = _declared(
    ("volume", None, "a day's trade", {"above": 0}),
    ("depth", None, "a sale of 1% of it lowers the price by about 1%", {"above": 0}),
    ("duration", None, "in years, which turns yields into prices", {"above": 0, "at_most": 100}),
)
DURATION = FIRE_SALE_MARKET_VALUES["duration"]
