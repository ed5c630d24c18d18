"""Statistics of returns, by which a model is compared with data. None depends on drift or level."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.models.measures import built_in
from leverage_abm.models.measures.choice import as_number
from leverage_abm.models.measures.paths import Paths, mean


class Returns:
    """Rows of log returns, each less its mean."""

    def __init__(self, paths: Paths, count: int) -> None:
        """Keep the returns of the last `count` steps."""
        prices = paths.series["price"][:, -count - 1 :]
        self.values = np.log(prices[:, 1:] / prices[:, :-1])
        self.values -= mean(self.values)[:, None]
        self._count_crashes = paths.count_crashes
        self.are_data = not paths.summary  # a simulation that a statistic fails on is only counted

    @cached_property
    def variance(self) -> np.ndarray:
        return _mean_product(self.values, self.values)

    @cached_property
    def squares(self) -> np.ndarray:
        return self.values * self.values

    @cached_property
    def sizes(self) -> np.ndarray:
        """Absolute returns, standardised."""
        sizes = np.abs(self.values)
        sizes -= mean(sizes)[:, None]
        sizes /= np.sqrt(_mean_product(sizes, sizes))[:, None]
        return sizes

    @cached_property
    def levels(self) -> np.ndarray:
        """Log prices without their drift, from 0."""
        return np.pad(self.values.cumsum(axis=1), [(0, 0), (1, 0)])

    @property
    def paths(self) -> Paths:
        return Paths({}, {"price": np.exp(self.levels)}, np.empty(0), 0, self._count_crashes)


def _mean_product(left: np.ndarray, right: np.ndarray, lag: int = 0) -> np.ndarray:
    count = left.shape[1]
    return np.einsum("ij,ij->i", left[:, : count - lag], right[:, lag:]) / count


def clustering(returns: Returns, lag: int) -> np.ndarray:
    """The autocorrelation of absolute returns."""
    return _mean_product(returns.sizes, returns.sizes, lag)


def _variance_ratio(returns: Returns, lag: int) -> np.ndarray:
    moves = returns.levels[:, lag:] - returns.levels[:, :-lag]
    return _mean_product(moves, moves) / (lag * returns.variance)


def _of_prices(measure: Callable[[Paths], np.ndarray], returns: Returns) -> np.ndarray:
    return measure(returns.paths)


def _row_by_row(function: Callable[[np.ndarray], float], returns: Returns) -> np.ndarray:
    values = np.full(len(returns.values), np.nan)
    for at in np.flatnonzero(np.isfinite(returns.variance)):
        try:
            values[at] = as_number(function(returns.values[at].copy()))
        except Exception:
            if returns.are_data:
                raise
    return values


class Statistic(NamedTuple):
    """A statistic of at least `rows` returns. `straighten` makes it nearer to normal."""

    function: Callable[[Returns], np.ndarray]
    straighten: Callable[[np.ndarray], np.ndarray] = np.positive
    rows: int = 0


def _volatility(returns: Returns) -> np.ndarray:
    return np.sqrt(returns.variance)


def _skew(returns: Returns) -> np.ndarray:
    return _mean_product(returns.squares, returns.values) / returns.variance**1.5


def _kurtosis(returns: Returns) -> np.ndarray:
    return _mean_product(returns.squares, returns.squares) / returns.variance**2 - 3


def _log_of_plain_kurtosis(excess: np.ndarray) -> np.ndarray:
    return np.log(excess + 3)


def _autocorrelation(returns: Returns) -> np.ndarray:
    return _mean_product(returns.values, returns.values, 1) / returns.variance


def _leverage_effect(returns: Returns) -> np.ndarray:
    """The correlation of a return with the size of the next."""
    return _mean_product(returns.values, returns.sizes, 1) / _volatility(returns)


USUAL = {
    "volatility": Statistic(_volatility, np.log),
    "skew": Statistic(_skew, np.arcsinh),
    "kurtosis": Statistic(_kurtosis, _log_of_plain_kurtosis),
    "autocorrelation": Statistic(_autocorrelation),
    **{f"clustering_{lag}": Statistic(partial(clustering, lag=lag)) for lag in (1, 6, 12)},
    "leverage_effect": Statistic(_leverage_effect),
    **{
        f"variance_ratio_{lag}": Statistic(partial(_variance_ratio, lag=lag), np.log, 4 * lag)
        for lag in (12, 60)
    },
}
STATISTICS = USUAL | {
    measure.__name__: Statistic(partial(_of_prices, measure))
    for measure in (built_in.tail_loss, built_in.max_drawdown, built_in.crash_rate)
}


def read_statistics(given: Any, rows: int) -> dict[str, Statistic]:
    """Check names and functions of returns. "default" stands for the usual statistics."""
    given = "default" if given is None else given
    if isinstance(given, Mapping):
        named = [(str(name), one) for name, one in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        named = [("", one) for one in (given if several else [given])]
    chosen: dict[str, Statistic] = {}
    for label, one in named:
        if callable(one):
            name = label or getattr(one, "__name__", "own").strip("<>")
            if name in STATISTICS:
                name = f"own_{name}"
            if name in chosen:
                name = f"{name}_{len(chosen) + 1}"
            chosen[name] = Statistic(partial(_row_by_row, one))
        elif (name := choose(one, ["default", *STATISTICS], "statistic")) == "default":
            chosen |= {n: usual for n, usual in USUAL.items() if usual.rows <= rows}
        elif STATISTICS[name].rows > rows:
            raise InputError(f"{name} needs {STATISTICS[name].rows} returns. Leave it out.")
        else:
            chosen[name] = STATISTICS[name]
    if not chosen:
        raise InputError("Give at least one statistic, or leave statistics out.")
    return chosen


def statistics_of(statistics: Mapping[str, Statistic], count: int, paths: Paths) -> np.ndarray:
    """A row for each run and a column for each statistic, over the last `count` returns."""
    returns = Returns(paths, count)
    return np.column_stack([one.function(returns) for one in statistics.values()])


def straightened(statistics: Mapping[str, Statistic], values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        columns = zip(statistics.values(), np.atleast_2d(values).T, strict=True)
        return np.column_stack([one.straighten(column) for one, column in columns])


def returns_of(prices: np.ndarray) -> Returns:
    """Return the log returns of one series, or of several in rows."""
    prices = np.atleast_2d(prices)
    return Returns(Paths({}, {"price": prices}, np.empty(0), 0), prices.shape[1] - 1)


def observed(statistics: Mapping[str, Statistic], prices: np.ndarray) -> np.ndarray:
    returns, values = returns_of(prices), []
    for name, one in statistics.items():
        try:
            with np.errstate(all="ignore"):
                values.append(one.function(returns)[0])
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise InputError(f"The statistic {name} fails on the data ({problem}).") from error
        if not np.isfinite(straightened({name: one}, np.array(values[-1:]))).all():
            raise InputError(f"The data have no finite {name}. Choose other statistics.")
    return np.array(values)
