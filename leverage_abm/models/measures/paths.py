"""Many runs side by side, and what it takes to measure them all at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.models.measures.cycles import count_crashes, crash_depths
from leverage_abm.models.measures.summary import has_failed

EACH_PRICE = "price_*"  # as a measure's need, it stands for the price of every stock or market


def stock_prices(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if name.startswith("price_")]


class BankEnds(NamedTuple):
    """How each bank ended, by run and bank. One that did not survive has NaN for its equity."""

    types: np.ndarray  # the normalised name of its entry
    equity: np.ndarray
    mean_leverage: np.ndarray  # after the burn-in
    failed: np.ndarray


@dataclass(frozen=True)
class Paths:
    """Many runs side by side. Each array has a row for each run.

    Attributes:
        series: some columns of the runs' series, at every step. NaN after a run's last row.
        failed_at: the step at which each bank failed, or NaN.
        count_crashes, crash_depths: the compiled engine brings compiled ones.
        equities: at some steps, each bank's equity in that row and after that step's shocks, by
            run, those two moments, and bank. A run that has ended keeps its last.
        errors: what a compiled rule raised, by the run's place.
    """

    summary: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    failed_at: np.ndarray
    burn_in_rows: int
    count_crashes: Callable[[np.ndarray, float], np.ndarray] = count_crashes
    _moments: dict[int, np.ndarray] = field(default_factory=dict)
    crash_depths: Callable[[np.ndarray, float], np.ndarray] = crash_depths
    equities: dict[int, np.ndarray] = field(default_factory=dict)
    errors: dict[int, Exception] = field(default_factory=dict)
    find_bank_ends: Any = None

    @cached_property
    def bank_ends(self) -> BankEnds:
        return self.find_bank_ends()

    def settled(self, column: str) -> np.ndarray:
        """A column after the burn-in."""
        return self.series[column][:, self.burn_in_rows :]

    @cached_property
    def returns(self) -> np.ndarray:
        prices = self.settled("price")
        ratios = prices[:, 1:] / prices[:, :-1]
        return np.log(ratios, out=ratios)

    @cached_property
    def _deviations(self) -> tuple[np.ndarray, np.ndarray]:
        deviations = self.returns - mean(self.returns)[:, None]
        return deviations, deviations * deviations

    def moment(self, order: int) -> np.ndarray:
        """The returns' central moment of order 2, 3 or 4."""
        if order not in self._moments:
            factors = (self._deviations[order > 2], self._deviations[order > 3])
            self._moments[order] = mean_product(*factors)
        return self._moments[order]


def mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of each row: NaN, with no warning, if the rows are empty."""
    return values.sum(axis=1) / values.shape[1]


def mean_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return mean(left * right)


@dataclass(frozen=True)
class Measure:
    """One or more columns of a sweep's table.

    Attributes:
        function: of `Paths` that hold the columns in `needs`, or with `needs` None, of a Run.
        parts: the columns' names, if the function gives several.
        if_failed: whether a run that failed, or ran away, has a value too.
        may_lack: whether a sound run may have no value, as one with no crash has no depth.
        equity_steps: those at which it needs the banks' `equities`.
        of_type: the entry of `banks` that it is about, if any.
    """

    name: str
    function: Callable[[Any], Any]
    needs: tuple[str, ...] | None = ("price",)
    parts: tuple[str, ...] = ()
    if_failed: bool = False
    may_lack: bool = False
    equity_steps: tuple[int, ...] = ()
    of_type: str = ""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.parts or (self.name,)

    def of_paths(self, paths: Paths) -> dict[str, np.ndarray]:
        completed = ~has_failed(paths.summary)
        with np.errstate(all="ignore"):
            values = np.reshape(self.function(paths), (len(completed), -1))
        values = np.where(completed[:, None] | self.if_failed, values, np.nan)
        return dict(zip(self.columns, values.T, strict=True))


def columns_of(measures: Iterable[Measure]) -> tuple[str, ...]:
    return tuple(column for measure in measures for column in measure.columns)


def needs_of(measures: Iterable[Measure]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for measure in measures for name in measure.needs or ()))


def equity_steps_of(measures: Iterable[Measure]) -> tuple[int, ...]:
    return tuple(sorted({step for measure in measures for step in measure.equity_steps}))


def needs_runs(measures: Iterable[Measure]) -> bool:
    """Whether any of them is a function of a whole Run."""
    return any(measure.needs is None for measure in measures)
