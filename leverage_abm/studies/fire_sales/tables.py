"""The tables of a fire sale. Systemicness and the spread of assumptions are just more cases."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.studies.fire_sales import methods
from leverage_abm.studies.fire_sales.cases import FULL_SPEED, batches, cases_of
from leverage_abm.studies.fire_sales.methods import METHODS
from leverage_abm.studies.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.studies.fire_sales.methods.requirements import (
    LEVERAGE_RATIO,
    opening_books,
    requirements_of,
)
from leverage_abm.studies.fire_sales.setting import Setting, Values
from leverage_abm.support.errors import InputError
from leverage_abm.support.progress import progress_bar

AS_ASKED, NO_SALES = "as asked", "no sales"
HALF_AS_DEEP, TWICE_AS_DEEP = "markets half as deep", "markets twice as deep"
TEN_DAYS, AT_FULL_SPEED = "the fall over ten days", "selling at full speed"
MOST_SYSTEMIC = 200  # each of these sellers costs a case of its own
MOST_WORK = 5e10  # banks × days × cases, where so many markets count as one bank more
_MARKETS_LIKE_A_BANK = 100
_SUMS = ("direct_loss", "fire_sale_loss", "avoided_loss", "loss", "sold", "shortfall")
_FIRST_COLUMNS = (
    *("direct_loss", "avoided_loss", "fire_sale_loss", "loss", "equity", "assets", "ratio_before"),
    *("ratio_after", "lowest_ratio", "shortfall", "sold", "failed", "unpaid", "systemicness"),
    *("equity_before", "holdings", "min_ratio", "excuse"),
)
_COUNTS = {"sellers": "sold", "below_minimum": "shortfall", "failures": "failed"}


def our_cases(setting: Setting) -> dict[str, Values]:
    """What was asked, and the same under other assumptions, as far as they apply."""
    asked, banks = setting.asked, setting.asked["banks"]
    has_volatilities, is_daily = (
        not np.isnan(setting.volatilities).any(),
        METHODS[asked["method"]].is_daily,
    )
    changes: dict[str, Values] = {AS_ASKED: {}, NO_SALES: {"frozen": banks.names}}
    for name, method in METHODS.items():
        if name != asked["method"] and (has_volatilities or not method.needs_volatility):
            changes[name] = {"method": name}
    changes[HALF_AS_DEEP] = {"depth_factor": asked["depth_factor"] / 2}
    changes[TWICE_AS_DEEP] = {"depth_factor": asked["depth_factor"] * 2}
    has_a_fall = not asked["path"] and any(setting.by_market(asked["price_fall"]))
    if is_daily and has_a_fall and asked["fall_days"] != 10 <= asked["days"]:
        changes[TEN_DAYS] = {"fall_days": 10}
    if is_daily and (cases_of(setting, [asked]).adjustment_speed < 1).any():
        changes[AT_FULL_SPEED] = {FULL_SPEED: 1.0}
    return {name: asked | own for name, own in changes.items()}


def check_work(setting: Setting, many: list[Values], further: int = 0) -> None:
    """`further` cases are like the one that was asked."""
    markets = len(setting.markets)
    days = sum(len(one["banks"].names) * one["days"] for one in many)
    days += further * len(setting.asked["banks"].names) * setting.asked["days"]
    if (work := days * (1 + markets / _MARKETS_LIKE_A_BANK)) > MOST_WORK:
        raise InputError(
            f"banks × days × cases × (1 + markets/{_MARKETS_LIKE_A_BANK}) is {work:.1e}, and the "
            f"limit is {MOST_WORK:.0e}. Use fewer days or cases."
        )


def case_counter(desc: str, show: bool, total: int | None = None) -> Any:
    """A progress bar, which shows once the work has taken a second."""
    return progress_bar(desc=desc, total=total, unit=" cases", delay=1, leave=False, show=show)


def sums_of(found: Outcome) -> dict[str, np.ndarray]:
    sums = {name: found.banks[name].sum(axis=1) for name in _SUMS}
    return sums | {name: (found.banks[of] > 0).sum(axis=1) for name, of in _COUNTS.items()}


def summed(cases: Cases, bar: Any) -> dict[str, np.ndarray]:
    """The columns of `result.table`. No more than a part's banks are in memory at once."""
    parts = []
    for part in methods.in_parts(cases):
        parts.append(sums_of(part))
        bar.update(len(part.sales))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def table_of(setting: Setting, named: Mapping[str, Values], bar: Any) -> pd.DataFrame:
    columns = {name: np.zeros(len(named)) for name in _SUMS}
    columns |= {name: np.zeros(len(named), int) for name in _COUNTS}
    for places, cases in batches(setting, list(named.values())):
        for name, values in summed(cases, bar).items():
            columns[name][places] = values
    return pd.DataFrame(columns, pd.Index(list(named), name="case"))


def systemicness(cases: Cases, found: Outcome, bar: Any) -> np.ndarray:
    """How much smaller all banks' fire-sale loss is if one is frozen. NaN for a small seller."""
    sold = found.banks["sold"][0]
    values = np.where(sold > 0, np.nan, 0.0)
    sellers = np.argsort(-sold, kind="stable")[: min(np.count_nonzero(sold), MOST_SYSTEMIC)]
    if len(sellers):
        frozen = cases.frozen | (np.arange(len(sold)) == sellers[:, None])
        without = summed(cases.with_arrays(frozen=frozen), bar)["fire_sale_loss"]
        values[sellers] = found.banks["fire_sale_loss"].sum() - without
    return values


def banks_table(setting: Setting, cases: Cases, found: Outcome) -> pd.DataFrame:
    banks, start = found.banks, opening_books(cases)
    columns = banks | {
        "ratio_after": LEVERAGE_RATIO.ratio(banks["equity"], banks["assets"]),
        "systemicness": cases.zeros(),  # `systemicness` gives it, where it is wanted
        "equity_before": cases.equity,
        "holdings": cases.holdings.sum(axis=1)[None],
    }
    for one in requirements_of(cases):
        own = {name: cases.arrays[name] for name in (one.minimum, one.excuse)}
        own |= {
            one.before: one.ratio(start.equity, one.exposure(start)),
            one.lowest: banks[one.lowest],
        }
        columns |= {name: np.where(one.applies(cases), row, np.nan) for name, row in own.items()}
    order = dict.fromkeys([*_FIRST_COLUMNS, *columns])
    columns = {name: columns[name][0] for name in order}
    return pd.DataFrame(columns, pd.Index(setting.asked["banks"].names, name="bank"))


def market_tables(setting: Setting, cases: Cases, found: Outcome) -> dict[str, pd.DataFrame]:
    names, fallen, closes = setting.names.names, cases.path[0, -1], found.prices[0]
    markets = {
        "depth": cases.depth[0],
        "volatility": setting.volatilities,
        "holdings": cases.holdings.sum(axis=0),
        "sold": found.sales[0],
        "last_price": closes[-1],
        "scenario_fall": 1 - fallen,
        "sales_fall": fallen - closes[-1],
    }
    prices = pd.DataFrame(closes, pd.RangeIndex(1, len(closes) + 1, name="day"), names)
    if METHODS[cases.method].is_daily:
        prices = prices.reindex(pd.RangeIndex(len(closes) + 1, name="day"), fill_value=1.0)
    return {"markets": pd.DataFrame(markets, pd.Index(names, name="market")), "prices": prices}
