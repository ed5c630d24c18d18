"""The tables of a fire sale. Systemicness and the spread of assumptions are just more cases."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import progress_bar
from leverage_abm.empirical.fire_sales import methods
from leverage_abm.empirical.fire_sales.cases import AT_SIZE, FULL_SPEED, batches, cases_of
from leverage_abm.empirical.fire_sales.inputs import MOST_DAYS
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.empirical.fire_sales.methods.requirements import (
    LEVERAGE_RATIO,
    REQUIREMENTS,
    opening_books,
    requirements_of,
)
from leverage_abm.empirical.fire_sales.setting import (
    SCENARIO_KEYS,
    Setting,
    Values,
    daily_inputs_in,
    least_days,
)
from leverage_abm.empirical.readers.yields import BASIS_POINTS

AS_ASKED, NO_SALES = "as asked", "no sales"
HALF_AS_DEEP, TWICE_AS_DEEP = "markets half as deep", "markets twice as deep"
TEN_DAYS, AT_FULL_SPEED = "the fall over ten days", "selling at full speed"
AS_DEEP_AS_SIZE, ALL_MARKED = "markets as deep as their size", "holdings at cost marked"
NO_ORDER = "no order of selling"
MOST_SYSTEMIC = 200  # each of these sellers costs a case of its own
MOST_WORK = 5e10  # banks × days × cases
_MARKETS_LIKE_A_BANK, _RULE_LIKE_BANKS = 100, 500  # a rule's day is Python, for each bank
_SUMS = ("direct_loss", "fire_sale_loss", "avoided_loss", "loss", "sold", "shortfall")
_BOOKS = ("unrealised", "borrowed", "extra_capital")
_FIRST_COLUMNS = (
    *("direct_loss", "avoided_loss", "fire_sale_loss", "loss", "equity", "assets", "ratio_before"),
    *("ratio_after", "lowest_ratio", "shortfall", "sold", "failed", "unpaid", "systemicness"),
    *("equity_before", "holdings", "min_ratio", "excuse"),
)
_COUNTS = {"sellers": "sold", "below_minimum": "shortfall", "failures": "failed", "runs": "run"}


def our_cases(setting: Setting) -> dict[str, Values]:
    """What was asked, and the same under other assumptions, as far as they apply."""
    asked, banks = setting.asked, setting.asked["banks"]
    has_volatilities, is_daily = (
        not np.isnan(setting.volatilities).any(),
        METHODS[asked["method"]].is_daily,
    )
    changes: dict[str, Values] = {AS_ASKED: {}, NO_SALES: {"frozen": banks.names}}
    for name, method in METHODS.items():
        lacks_input = method.needs_volatility and not has_volatilities
        if (
            name != asked["method"]
            and not lacks_input
            and (method.is_daily or not daily_inputs_in(asked))
        ):
            changes[name] = {"method": name}
    changes[HALF_AS_DEEP] = {"depth_factor": asked["depth_factor"] / 2}
    changes[TWICE_AS_DEEP] = {"depth_factor": asked["depth_factor"] * 2}
    if any({"size", "volume"} <= market.keys() for market in setting.markets):
        changes[AS_DEEP_AS_SIZE] = {AT_SIZE: True}
    has_a_fall = any(any(setting.by_market(asked[key])) for key in ("price_fall", "yield_rise"))
    if is_daily and has_a_fall and asked["fall_days"] != 10 <= least_days(asked):
        changes[TEN_DAYS] = {"fall_days": 10}
    if is_daily and (cases_of(setting, [asked]).adjustment_speed < 1).any():
        changes[AT_FULL_SPEED] = {FULL_SPEED: 1.0}
    if "at_cost" in banks.given:
        marked = [entry | {"at_cost": 0.0} for entry in banks.entries]
        changes[ALL_MARKED] = {"banks": replace(banks, entries=marked)}
    if asked["sell_first"]:
        changes[NO_ORDER] = {"sell_first": []}
    return {name: asked | own for name, own in changes.items()}


def check_work(setting: Setting, many: list[Values], further: int = 0) -> None:
    """Refuse too much work: these cases, and `further` ones like the one that was asked."""

    def work_of(case: Values) -> float:
        days = case["days"] or min(max(least_days(case), 12 / case["adjustment_speed"]), MOST_DAYS)
        a_day = 1 + len(setting.markets) / _MARKETS_LIKE_A_BANK + len(case["sell_first"])
        by_rule = _RULE_LIKE_BANKS * (3 * days + len(setting.returns_before)) if case["rule"] else 0
        return len(case["banks"].names) * (days * a_day + by_rule)

    if (work := sum(map(work_of, many)) + further * work_of(setting.asked)) > MOST_WORK:
        raise InputError(
            f"This is as much work as {work:.1e} days of one bank, and the limit is "
            f"{MOST_WORK:.0e}. Use fewer banks, days, cases, rules or markets to sell first."
        )


def case_counter(desc: str, show: bool, total: int | None = None) -> Any:
    """A progress bar, which shows once the work has taken a second."""
    return progress_bar(desc=desc, total=total, unit=" cases", delay=1, leave=False, show=show)


def sums_of(found: Outcome) -> dict[str, np.ndarray]:
    sums = {name: found.banks[name].sum(axis=1) for name in (*_SUMS, *_BOOKS)}
    return sums | {name: (found.banks[of] > 0).sum(axis=1) for name, of in _COUNTS.items()}


def summed(cases: Cases, bar: Any = None) -> dict[str, np.ndarray]:
    """The columns of `result.table`. No more than a part's banks are in memory at once."""
    parts = []
    for part in methods.in_parts(cases):
        parts.append(sums_of(part))
        if bar is not None:
            bar.update(len(part.sales))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def table_of(setting: Setting, named: Mapping[str, Values], bar: Any) -> pd.DataFrame:
    columns = {name: np.zeros(len(named)) for name in _SUMS}
    columns |= {name: np.zeros(len(named), int) for name in _COUNTS}
    columns |= {name: np.zeros(len(named)) for name in _BOOKS}
    names, many = list(named), list(named.values())
    for places, cases in batches(setting, many):
        _check_start(cases, [names[place] for place in places], many[places[0]]["banks"].names)
        found = summed(cases, bar)
        if cases.prepared.any():
            alone = _loss_with_capital_alone(setting, [many[place] for place in places], cases)
            found["loss_with_capital_alone"] = np.where(cases.prepared[:, 0], alone, np.nan)
        if cases.desks:
            found["sold_with_no_shock"] = summed(_with_no_shock(cases))["sold"]
        for name, values in found.items():
            columns.setdefault(name, np.full(len(named), np.nan))[places] = values
    return pd.DataFrame(columns, pd.Index(names, name="case"))


def _check_start(cases: Cases, names: list[str], banks: list[str]) -> None:
    """Refuse a prepared case that takes too much equity from a bank, or gives it too much."""
    if not cases.extra_capital.any():
        return
    books = opening_books(cases)
    has_failed = [
        one.has_failed(cases, books.equity, one.exposure(books)) for one in requirements_of(cases)
    ]
    for problem, mask in (("failed", np.any(has_failed, axis=0)), ("with no debt", books.debt < 0)):
        for case, bank in np.argwhere(mask & (cases.extra_capital != 0)):
            raise InputError(
                f"The case {names[case]!r}: prepared for it, {banks[bank]} would start {problem}. "
                "Change its terms less, or set prepared to false."
            )


def _loss_with_capital_alone(setting: Setting, many: list[Values], cases: Cases) -> np.ndarray:
    """Return the fire-sale loss of each case's scenario and extra capital, on the first terms."""
    kept = (*SCENARIO_KEYS, "fall_days", "days", "banks", "method")
    usual = [setting.asked | {key: values[key] for key in kept} for values in many]
    return summed(cases_of(setting, usual).with_arrays(extra_capital=cases.extra_capital))[
        "fire_sale_loss"
    ]


def _with_no_shock(cases: Cases) -> Cases:
    nothing = dict.fromkeys(("loss", "hidden_loss", "outflow", "new_capital"), np.zeros((1, 1)))
    return cases.with_arrays(path=np.ones_like(cases.path[:, :1]), **nothing)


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


def banks_table(names: list[str], cases: Cases, found: Outcome) -> pd.DataFrame:
    banks, start = found.banks, opening_books(cases)
    columns = banks | {
        "ratio_after": LEVERAGE_RATIO.ratio(banks["equity"], banks["assets"]),
        "systemicness": cases.zeros(),  # `systemicness` gives it, where it is wanted
        "equity_before": cases.equity,
        "holdings": cases.holdings.sum(axis=1)[None],
    }
    for one in REQUIREMENTS:
        own = {name: cases.arrays[name] for name in (one.minimum, one.excuse)}
        own |= {
            one.before: one.ratio(start.equity, one.exposure(start)),
            one.lowest: banks.get(one.lowest, cases.zeros()),
        }
        columns |= {
            name: np.where(one.applies(cases) & np.isfinite(row), row, np.nan) + cases.zeros()
            for name, row in own.items()
        }
    order = dict.fromkeys([*_FIRST_COLUMNS, *columns])
    columns = {name: columns[name][0] for name in order}
    return pd.DataFrame(columns, pd.Index(names, name="bank"))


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
    with np.errstate(all="ignore"):
        in_yields = BASIS_POINTS * np.log(fallen / closes[-1]) / cases.duration[0]
        peak = found.daily_sales[0].max(axis=0) / cases.volume[0]
    markets["sales_basis_points"] = np.where(np.isfinite(in_yields), in_yields, np.nan)
    has_peak = (cases.volume[0] > 0) & METHODS[cases.method].is_daily
    markets["peak_sales_over_volume"] = np.where(has_peak, peak, np.nan)
    prices = pd.DataFrame(closes, pd.RangeIndex(1, len(closes) + 1, name="day"), names)
    if METHODS[cases.method].is_daily:
        prices = prices.reindex(pd.RangeIndex(len(closes) + 1, name="day"), fill_value=1.0)
    return {"markets": pd.DataFrame(markets, pd.Index(names, name="market")), "prices": prices}
