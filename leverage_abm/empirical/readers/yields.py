"""Telling yields from prices, and turning them into prices."""

import re
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.reading import Reading, ask
from leverage_abm.common.wording import figure
from leverage_abm.empirical.price_history import days_between
from leverage_abm.empirical.readers.tables import words

BASIS_POINTS = 10_000  # in 1
_HIGHEST_YIELD = 25.0  # in percent. A series that is mostly above it is taken for prices.
_ADVICE = (
    "Give them with a duration in years: to a fire sale as yields= or --yields, and to any other "
    "study with duration= or --duration."
)
# Each is matched against a title's `words`. The codes are FRED's, the Bank of England's,
# Yahoo's and Bloomberg's.
_SAYS_YIELD = re.compile(
    r"\b((?<!high )yields?|yld|ytm|interest rates?|d?gs\d+(mo)?|dtb\w+|tb\dms|dfii\d+|t\d+y\w+"
    r"|fedfunds|dff|irltlt\w+|iu[dmaq][a-z\d]{4}|tnx|tyx|fvx|irx|usgg\w+|gdbr\d+)\b"
)
_MAY_SAY_YIELD = re.compile(
    r"\b(yields?|rendite|sofr|libor|euribor"
    r"|\d+ ?(wk|weeks?|m|mo|months?|y|yrs?|years?))\b"
)
_SAYS_NO_YIELD = re.compile(r"\b(nav|etf|fund|futures?|total return|exchange|fx|currency)\b")
_IN_BASIS_POINTS = re.compile(r"\b(bps?|basis points?)\b")


def price_factor(duration: Any, rise: Any) -> Any:
    """exp(−duration × rise / 10,000), for a rise in yields in basis points."""
    return np.exp(-duration * rise / BASIS_POINTS)


def _daily_move(values: pd.Series) -> float:
    """Return the standard deviation of the changes, scaled to a day."""
    is_dated = isinstance(values.index, pd.DatetimeIndex) and len(values) > 1
    days = max(np.median(days_between(values.index)) * 5 / 7, 1) if is_dated else 1
    return float(np.nan_to_num(values.diff().std()) / np.sqrt(days))


def _move_as_yields(values: pd.Series) -> bool:
    """Whether they are low, and move by as much at any level. A price moves in proportion."""
    move, known = _daily_move(values), values.to_numpy()
    if len(known) < 60 or known.max() > 20 or not 0.012 < move < 0.15 or known.min() <= 0:
        return False
    changes, levels = np.abs(np.diff(known)), known[:-1]
    in_proportion = np.log(np.mean(changes / levels)) + np.log(levels).mean()
    evidence = len(levels) * (in_proportion - np.log(changes.mean()))  # a log likelihood ratio
    is_typical = known.max() < 8 and 0.02 < move < 0.1 and 0.009 < move / levels.mean() < 0.028
    return evidence > 8 or (is_typical and evidence > -3)


def ask_if_yields(record: Reading, title: str, heading: str, values: pd.Series) -> bool:
    """Ask about prices that seem to be yields, and say whether they do."""
    label, around = words(title), words(f"{heading} {record['source']}")
    if not len(values) or values.iloc[0] == 100 or _SAYS_NO_YIELD.search(f"{label} {around}"):
        return False
    is_low, is_priced = values.median() < _HIGHEST_YIELD, bool(re.search(r"\bprices?\b", label))
    is_lively = _daily_move(values) > max(0.012, 0.009 * values.median())  # as no exchange rate is
    may_say = _MAY_SAY_YIELD.search(label) or (is_lively and re.search(r"\brates?\b", label))
    if not is_priced and (_SAYS_YIELD.search(label) or (is_low and may_say)):
        evidence = "by its title"
    elif is_low and _SAYS_YIELD.search(around):
        evidence = "by the file's name or a title row"
    elif values.iloc[0] not in (1, 10) and _move_as_yields(values):
        evidence = f"by how it moves, between {values.min():.3g} and {values.max():.3g}"
    else:
        return False
    problem = "and a rise in a yield is a fall in the price"
    ask(record, "prices", f"the column {title!r} holds yields, {evidence}, {problem}. {_ADVICE}")
    return True


def says_basis_points(title: str, heading: str) -> bool:
    return bool(_IN_BASIS_POINTS.search(words(f"{heading} {title}")))


def ask_of_unit(record: Reading, title: str, values: pd.Series) -> None:
    """Ask about yields that do not seem to be in percent."""
    level, move = values.abs().median(), _daily_move(values)
    read = (
        f"the column {title!r} is read as yields of about {figure(level, 2)}%, which move by "
        f"{figure(100 * move, 2)} basis points a day."
    )
    if level > _HIGHEST_YIELD or move > 0.2:
        fix = "For basis points, add (bp) to the title. Give prices as prices, with no duration."
        ask(record, "units", f"{read} {fix}")
    elif values.abs().max() < 0.25 and move < 0.003:
        ask(record, "units", f"{read} If they are parts of 1, multiply them by 100.")
