"""Running policies through one history: at equal capital, and when many follow them."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.backtest.bank import OneAssetBank, var_quantile
from leverage_abm.empirical.backtest.history import check_length
from leverage_abm.empirical.backtest.measures import (
    NO_DIFFERENCE,
    NO_GAIN,
    changes_from,
    losses_of,
    mean_of_worst,
    measures_of,
)

Values = Mapping[str, Any]
COLUMNS = (
    *("riskiness", "mean_margin", "mean_leverage", "tail_loss", "worst_loss", "exceptions"),
    *("worst_year", "forced_sale", "worst_sale", "peak_to_trough", "loss_change", "sale_change"),
    *("loss_stretches", "sale_stretches", "critical_size", "problem"),
)
_TOLERANCE = 1e-6  # of the mean margin
_WIDEST = math.log(1e6)  # how far the search goes from the riskiness that proportion suggests
_SIZES = (0, 2, 4, 8, 16, 32, 64, 128, 256)  # in standard deviations of the counted returns


class NoMatch(Exception):
    """No riskiness gives the policy equal capital. The message says why."""


class Tested(NamedTuple):
    """One policy's `row` of the table, its leverage, and its sizes with their tail losses."""

    row: dict[str, Any]
    leverage: np.ndarray | None = None
    sizes: Sequence[tuple[float, float]] = ()


class Backtester:
    """It tests policies on one history of log `returns`, with checked `settings`."""

    def __init__(self, returns: np.ndarray, settings: Values) -> None:
        self.returns, self.settings, self.warm_up = returns, settings, settings["warm_up"]
        check_length(returns, self.warm_up, settings["var_days"])
        self.counted = returns[self.warm_up :]
        self.riskiness = 1 / var_quantile(settings["var_level"], settings["var_days"])
        self.baseline = self.run({}, self.riskiness)[0]
        self.margin = mean_margin(self.baseline)  # 1/L
        if math.isnan(self.margin):
            raise InputError("The price stands still until risk is 0. Choose another period.")

    def test(self, policy: Values, with_sizes: bool) -> Tested:
        """Return a policy's results at equal capital. `policy` has checked values."""
        try:
            riskiness, leverage = self.match(policy)
        except NoMatch as problem:
            return Tested({"problem": str(problem)})
        days = self.settings["var_days"]
        row: dict[str, Any] = {"riskiness": riskiness, "problem": ""}
        row |= measures_of(leverage, self.counted, days)
        row |= changes_from(self.baseline, leverage, self.counted, days)
        if not policy:
            row |= {"loss_stretches": math.nan, "sale_stretches": math.nan}
        if not with_sizes:
            return Tested(row, leverage)
        limit = mean_of_worst(losses_of(np.array(1 / self.margin), self.counted))  # that of fixed
        if row["tail_loss"] > (1 - NO_GAIN) * limit:  # so no size takes its lead away
            return Tested(row, leverage, [(0.0, row["tail_loss"])])
        sizes = self.sizes(policy, riskiness, row["tail_loss"], limit)
        return Tested(row | {"critical_size": critical_size(sizes, limit)}, leverage, sizes)

    def run(self, values: Values, riskiness: float, size: float = 0.0) -> tuple[np.ndarray, ...]:
        """Return the counted days' leverage, and the returns that it meets.

        At a `size` above 0, each of those gains size × (the day before's change in λ)/L.
        """
        risk = float(np.mean(self.returns[: self.warm_up] ** 2))
        bank = OneAssetBank({**self.settings, **values}, riskiness, risk)
        days, change = [], 0.0
        for day, log_return in enumerate(self.returns.tolist()):
            leverage = bank.leverage
            if day >= self.warm_up:
                if size:
                    log_return += size * change * self.margin
                days.append((leverage, log_return))
            bank.meet(log_return)
            change = bank.leverage - leverage
        return tuple(np.array(days).T)

    def match(self, values: Values) -> tuple[float, np.ndarray]:
        """Return the riskiness that gives the baseline's mean margin, and the leverage there."""

        @cache
        def leverage_at(log_riskiness: float) -> np.ndarray:
            return self.run(values, math.exp(log_riskiness))[0]

        def excess(log_riskiness: float) -> float:
            if abs(log_riskiness) > 600:
                raise NoMatch("its target is too far from any leverage. Check the target's scale")
            leverage = leverage_at(log_riskiness)
            if not math.isfinite(margin := mean_margin(leverage)):
                raise NoMatch(_why_no_margin(leverage))
            gap = math.log(margin / self.margin)
            return gap if abs(gap) > _TOLERANCE / 2 else 0.0

        # Most rules' leverage is in proportion to riskiness, and then this first step is exact.
        start = near = far = math.log(self.riskiness) + excess(math.log(self.riskiness))
        step = 2 * excess(start)
        while excess(far) * step > 0 and abs(far - start) < _WIDEST:
            near, far, step = far, far + max(min(step, _WIDEST / 2), -_WIDEST / 2), 4 * step
        if excess(far) * step < 0:
            from scipy.optimize import brentq  # most rules need not wait for its import

            far = brentq(excess, near, far, xtol=1e-9, disp=False, maxiter=40)
        if excess(far):
            raise NoMatch(
                f"no riskiness gives it a mean margin of {self.margin:.2%}, and the search ends at "
                f"{mean_margin(leverage_at(far)):.2%}. Its target should rise with bank.riskiness"
            )
        return math.exp(far), leverage_at(far)

    def sizes(self, values: Values, riskiness: float, tail_loss: float, limit: float) -> list[Any]:
        """Return sizes and tail losses at equal capital, until the loss passes the `limit`.

        `tail_loss` is that at a size of 0. A run that breaks down has an infinite loss.
        """
        rows = [(0.0, tail_loss)]
        for size in self.counted.std() * np.array(_SIZES[1:]):
            if _passes(rows[-1][1], limit):
                break
            leverage, returns = self.run(values, riskiness, float(size))
            factor = mean_margin(leverage) / self.margin
            with np.errstate(all="ignore"):
                loss = factor * mean_of_worst(losses_of(leverage, returns))
            rows.append((size / factor, loss) if math.isfinite(loss) else (size, math.inf))
        return rows


def table_of(rows: Mapping[str, Values]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="policy"), COLUMNS)
    return with_types(table)


def with_types(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with floats, and with text in `problem` where a CSV file leaves gaps."""
    problems = table["problem"].astype(object).fillna("").astype(str)
    return table.astype(dict.fromkeys(COLUMNS[:-1], float)).assign(problem=problems)


def mean_margin(leverage: np.ndarray) -> float:
    """Return the mean of 1/λ, or NaN unless every λ is finite and above 0."""
    return (
        float((1 / leverage).mean()) if ((leverage > 0) & (leverage < np.inf)).all() else math.nan
    )


def _why_no_margin(leverage: np.ndarray) -> str:
    if (leverage <= 0).any():
        return "its leverage falls to 0 or below, where it has no margin. Keep its target above 0"
    return "its leverage becomes infinite, as when it perceives no risk. Give its risk a floor"


def _passes(loss: float, limit: float) -> bool:
    return loss > limit + NO_DIFFERENCE * abs(limit)


def critical_size(rows: list[tuple[float, float]], limit: float) -> float:
    """Return the size at which the tail loss passes the `limit`, or NaN if it never does."""
    if not _passes(rows[-1][1], limit):
        return math.nan
    (size, loss), (last_size, last_loss) = rows[-2:]
    return size + (last_size - size) * max(limit - loss, 0) / (last_loss - loss)
