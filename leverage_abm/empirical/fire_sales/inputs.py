"""What a fire sale takes. Its arrays, its readers' columns and its assumptions follow from this."""

import re
from dataclasses import dataclass, replace
from typing import Any

from leverage_abm.common.parameter import Parameter
from leverage_abm.models.parameters.holdings import MARKET_VALUES

LEVERAGE_CYCLE, THRESHOLD = "leverage-cycle", "threshold"
EQUILIBRIUM, FIXED_LEVERAGE = "equilibrium", "fixed-leverage"
METHODS = (LEVERAGE_CYCLE, THRESHOLD, EQUILIBRIUM, FIXED_LEVERAGE)
EXPONENTIAL = "exponential"
USUAL_DAYS, MOST_DAYS = 60, 2_500
USUAL_FALL = 0.05  # of all prices, the made-up banks' own shock

# An input's axis says who gives it. For CASE_OR_BANK, a bank's own value replaces the case's.
CASE, BANK, CASE_OR_BANK, MARKET = "case", "bank", "case or bank", "market"
MONEY, SHARE, BASIS_POINTS = "money", "share", "basis points"
_TYPED = re.compile(r"([-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d+)?) ?(%|bps?|)")
_DIVISORS: dict[str, dict[str, float]] = {
    MONEY: {"": 1},
    SHARE: {"%": 100},
    BASIS_POINTS: {"%": 0.01, "bp": 1, "bps": 1},
}


@dataclass(frozen=True)
class Input:
    """One value that a fire sale takes.

    Attributes:
        unit: MONEY, SHARE or BASIS_POINTS, which says how to read a unit that a user states.
        titles: what a table's column may be called beside its name, with commas between.
        words: how the scenario's sentence states the banks' total.
        is_daily: whether only the methods that go day by day take it.
        assumed: what a report says of it where it is used. It may state the case's `value`, or
            the `count` of banks that give it and their `total`.
    """

    parameter: Parameter
    axis: str
    unit: str = ""
    titles: str = ""
    words: str = ""
    is_daily: bool = False
    assumed: str = ""

    def number_in(self, text: Any) -> Any:
        """Return the number in text such as "10%", "50,000" or "200 bp", or else the text."""
        found = isinstance(text, str) and _TYPED.fullmatch(text.strip().lower())
        if not found or ("," in found[1] and self.unit != MONEY):
            return text
        number, divisors = float(found[1].replace(",", "")), _DIVISORS.get(self.unit, {})
        return number / divisors[found[2]] if found[2] in divisors else text


INPUTS: dict[str, Input] = {}


def _declare(name: str, axis: str, default: Any, meaning: str, **details: Any) -> None:
    own = {key: details.pop(key) for key in Input.__annotations__ if key in details}
    INPUTS[name] = Input(Parameter(default, meaning, name=name, **details), axis, **own)


# fmt: off
_declare("method", CASE, LEVERAGE_CYCLE, "how banks sell, and how prices answer", choices=METHODS)
_declare("days", CASE, None,
         "for how many days the banks are followed; none is 60, or until the sales are over",
         kind=int, at_least=1, at_most=MOST_DAYS)
_declare("price_fall", CASE, 0.0,
         "the part by which prices fall, in all markets or by name; below 0 is a rise", below=1)
_declare("yield_rise", CASE, 0.0,
         "in basis points, for all markets that have a duration or by name; it adds to price_fall",
         at_least=-10_000, at_most=10_000, unit=BASIS_POINTS)
_declare("fall_days", CASE, 1, "over how many days that fall comes", at_least=1, at_most=MOST_DAYS)
_declare("min_ratio", CASE_OR_BANK, 0.03, "the least equity, as a part of assets",
         at_least=0, below=1, unit=SHARE, titles="minimum ratio")
_declare("margin", CASE, 0.05, "how far above its requirement a seller aims",
         at_least=0, unit=SHARE)
_declare("fail_ratio", CASE, 0.0, "the equity over assets at which a bank fails",
         at_least=0, below=1)
_declare("min_cet1", CASE_OR_BANK, 0.07, "the least equity, as a part of risk-weighted assets",
         at_least=0, below=1, unit=SHARE, is_daily=True,
         titles="minimum cet1, minimum cet1 ratio, min cet1 ratio, cet1 minimum, cet1 requirement")
_declare("fail_cet1", CASE, 0.0, "the equity over risk-weighted assets at which a bank fails",
         at_least=0, below=1, is_daily=True)
_declare("excuse_breaches", CASE, True,
         "whether a bank that starts short has its requirement scaled down")
_declare("adjustment_speed", CASE_OR_BANK, 0.2, "the part of the wanted sale that is made in a day",
         above=0, at_most=1)
_declare("var_level", CASE, 0.99, "the confidence of the Value-at-Risk", at_least=0.5, below=1)
_declare("var_days", CASE, 10.0, "the days that the Value-at-Risk covers", above=0)
_declare("risk_decay", CASE_OR_BANK, 0.06,
         "the weight of the newest day in a bank's estimate of risk", at_least=0, at_most=1)
_declare("correlation", CASE, 0.5, "between any two markets; or a matrix", at_least=-1, at_most=1)
_declare("price_floor", CASE, 0.5, "the part of a price that no sales can take",
         at_least=0, below=1)
_declare("depth_factor", CASE, 1.0, "a factor on every market's depth", above=0)
_declare("impact_constant", CASE, 1.5, "the constant of the square-root law, in equilibrium",
         at_least=0)
_declare("purchases", CASE, 0.0, "the first sales that a central bank takes up, in money by market",
         at_least=0, unit=MONEY)
_declare("lending", CASE, 0.0, "what a central bank lends against each unit of holdings at cost",
         at_least=0, at_most=1, is_daily=True,
         assumed="A central bank lends {value:given} of the starting price of holdings at cost, to "
         "a bank that can then pay all that it owes.")
_declare("impact", CASE, EXPONENTIAL, "how a price falls with the sales so far",
         choices=(EXPONENTIAL, "linear"), is_daily=True,
         assumed="Prices fall in proportion to sales, to 1% of their level at the lowest.")
_declare("prepared", CASE, False,
         "in a further case: whether banks have had time to raise the equity that its terms need; "
         "true with a rule", is_daily=True)

_declare("cash", BANK, 0.0, "part of its assets",
         at_least=0, unit=MONEY, titles="cash and reserves")
_declare("loss", BANK, 0.0, "its loss on the assets that cannot be sold",
         at_least=0, unit=MONEY, words="loans lose",
         titles="losses, credit loss, credit losses, loan loss, loan losses")
_declare("outflow", BANK, 0.0, "debt that it must repay at once",
         at_least=0, unit=MONEY, words="creditors withdraw", titles="outflows, redemptions")
_declare("new_capital", BANK, 0.0, "equity that it is given, as cash",
         at_least=0, unit=MONEY, words="new capital is")
_declare("rwa", BANK, 0.0, "its risk-weighted assets; with 0 it has no such requirement",
         at_least=0, unit=MONEY, is_daily=True,
         assumed="{count:# bank has|# banks have} {total:figure}. {count:It|Each} must also keep "
         "equity of {min_cet1:given} of them, unless it has a minimum of its own, and fails at "
         "{fail_cet1:given}.",
         titles="rwas, total rwa, risk weighted assets, total risk weighted assets, trea, "
         "risk exposure amount, total risk exposure amount")
_declare("at_cost", BANK, 0.0, "the share of every holding that it books at its starting price",
         at_least=0, at_most=1, unit=SHARE, is_daily=True, titles="share at cost, at cost share",
         assumed="{count:# bank books|# banks book} a share of {count:its|their} holdings at the "
         "starting price. One that must sell any of those marks them all to market.")
_declare("hidden_loss", BANK, 0.0, "a loss in the value of its other assets that it does not book",
         at_least=0, unit=MONEY, is_daily=True, words="unbooked losses are",
         titles="hidden losses, unbooked loss, unbooked losses, unrealised loss, "
         "unrealised losses, unrealized loss, unrealized losses")
_declare("runnable", BANK, 0.0, "debt that leaves at once if there is a run",
         at_least=0, unit=MONEY, is_daily=True, titles="runnable debt, runnable deposits",
         assumed="{count:# bank has|# banks have} {total:figure}. It leaves once a bank is "
         "insolvent at market prices, and could not pay without marking its holdings at cost.")

_OF_MARKETS: dict[str, dict[str, Any]] = {
    "volume": {"unit": MONEY, "titles": "daily volume, trading volume, turnover"},
    "depth": {"unit": MONEY},
    "duration": {"titles": "modified duration, duration years, duration in years"},
    "risk_weight": {"unit": SHARE, "titles": "risk weights, rw"},
}
INPUTS |= {name: Input(MARKET_VALUES[name], MARKET, **own) for name, own in _OF_MARKETS.items()}
# fmt: on

OTHER_SETTINGS = {
    "path": "in place of price_fall: a row for each day, of changes since the start by market",
    "prices": "a table of daily prices, for volatilities and correlations",
    "yields": "a table of daily yields in percent, for markets that have a duration",
    "estimate": "the first and the last day of those; by default the 250 before a replay, or the "
    "last 250",
    "replay": "the first and the last day of a stretch of those prices, as the path",
    "frozen": "the names of banks that sell nothing",
    "sell_first": "the names of markets that are sold in that order, before the rest",
    "rule": "in a further case: a rule, with its parameters, that sets the Value-at-Risk",
}


def parameters_on(*axes: str) -> dict[str, Parameter]:
    return {name: one.parameter for name, one in INPUTS.items() if one.axis in axes}


FIRE_SALE_SETTINGS = parameters_on(CASE, CASE_OR_BANK)
FIRE_SALE_MARKET_VALUES = parameters_on(MARKET)
# What only a fire sale reads of a bank. The models have a speed and a memory too.
FIRE_SALE_COLUMNS = {
    name: parameter
    for name, parameter in parameters_on(BANK, CASE_OR_BANK).items()
    if name not in ("adjustment_speed", "risk_decay")
}
DURATION = replace(INPUTS["duration"].parameter, at_least=None, above=0)
