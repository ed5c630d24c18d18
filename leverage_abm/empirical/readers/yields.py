"""Telling yields from prices, and turning them into prices."""

import re
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import GRAVE, Reading, doubt
from leverage_abm.empirical.readers.tables import words

BASIS_POINTS = 10_000  # in 1
_HIGHEST_YIELD = 25.0  # in percent. A series that is mostly above it is taken for prices.
_DAILY_MOVES = (0.012, 0.4)  # the standard deviation of a yield's changes, in percentage points
_ADVICE = (
    "Give them with a duration in years: to a fire sale as yields= or --yields, and to backtest "
    "or calibrate with duration= or --duration."
)
# Each is matched against a title's `words`. The codes are FRED's, the Bank of England's,
# Yahoo's and Bloomberg's.
_SAYS_YIELD = re.compile(
    r"\b((?<!high )yields?|yld|ytm|interest rates?|d?gs\d+(mo)?|dtb\w+|tb\dms|dfii\d+|t\d+y\w+"
    r"|fedfunds|dff|irltlt\w+|iu[dmaq][a-z\d]{4}|tnx|tyx|fvx|irx|usgg\w+|gdbr\d+)\b"
)
_MAY_SAY_YIELD = re.compile(
    r"\b(yields?|rates?|rendite|sofr|libor|euribor"
    r"|\d+ ?(wk|weeks?|m|mo|months?|y|yrs?|years?))\b"
)
_SAYS_PRICE = re.compile(r"\b(prices?|nav|etf|fund|futures?|total return|exchange|fx|currency)\b")
_IN_BASIS_POINTS = re.compile(r"\b(bps?|basis points?)\b")


def price_factor(duration: Any, rise: Any) -> Any:
    """exp(−duration × rise / 10,000), for a rise in yields in basis points."""
    return np.exp(-duration * rise / BASIS_POINTS)


def check_are_prices(
    record: Reading, title: str, heading: str, values: np.ndarray, refuse: bool = True
) -> bool:
    """Refuse a column whose title says that it holds yields, or else only doubt it.

    `heading` is the text above the title. Return whether it passes without a doubt.
    """
    label, known = words(title), values[~np.isnan(values)]
    is_low = len(known) > 0 and np.median(known) < _HIGHEST_YIELD
    above = "" if _SAYS_PRICE.search(words(heading)) else words(heading)
    says_yield = _SAYS_YIELD.search(label) or (
        is_low and (_MAY_SAY_YIELD.search(label) or _SAYS_YIELD.search(above))
    )
    is_an_index = len(known) > 0 and known[0] == 100
    if not says_yield or is_an_index or _SAYS_PRICE.search(label):
        return True
    problem = (
        f"the column {title!r} holds yields, by its title, and a rise in a yield is a fall in "
        f"the price. {_ADVICE} If they are prices, add the word price to the title."
    )
    if refuse:
        raise InputError(problem)
    doubt(record, problem, GRAVE)
    return False


def doubt_low_prices(record: Reading, titles: list[str], columns: np.ndarray) -> None:
    """Doubt dated prices that are as low as yields, and move as they do."""
    for title, values in zip(titles, columns.T, strict=True):
        known = values[~np.isnan(values)]
        if _SAYS_PRICE.search(words(title)) or len(known) < 20 or known[0] in (1, 10):
            continue  # an index may start at 1 or 10
        if known.max() < _HIGHEST_YIELD and (
            _DAILY_MOVES[0] < np.diff(known).std() < _DAILY_MOVES[1]
        ):
            doubt(
                record,
                f"the column {title!r} is read as prices, but from {known.min():.3g} to "
                f"{known.max():.3g} it looks like yields. If so, this result is wrong. {_ADVICE}",
                GRAVE,
            )
            return


def in_percent(record: Reading, title: str, heading: str, values: np.ndarray) -> np.ndarray:
    """Return a column of yields in percent, and refuse one that cannot be yields."""
    if _IN_BASIS_POINTS.search(words(f"{heading} {title}")):
        return values / 100
    known = np.abs(values[~np.isnan(values)])
    if len(known) and np.median(known) > 3 * _HIGHEST_YIELD:
        raise InputError(
            f"the column {title!r} is about {np.median(known):,.0f}, which is no yield in percent. "
            "Give prices as prices, with no duration; or for basis points, add (bp) to the title."
        )
    if len(known) and np.median(known) > _HIGHEST_YIELD:
        doubt(
            record,
            f"the column {title!r} is read as yields of about {np.median(known):.0f}%.",
            GRAVE,
        )
    elif len(known) and known.max() < 0.2:
        doubt(
            record,
            f"the column {title!r} is read in percent, so its highest yield is {known.max():.2g}%. "
            "If it is in parts of 1, multiply it by 100.",
            GRAVE,
        )
    return values
