"""The four methods, as functions of arrays that run many cases at once."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from leverage_abm.empirical.fire_sales.inputs import (
    EQUILIBRIUM,
    FIXED_LEVERAGE,
    LEVERAGE_CYCLE,
    THRESHOLD,
)
from leverage_abm.empirical.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.empirical.fire_sales.methods.daily import day_by_day
from leverage_abm.empirical.fire_sales.methods.equilibrium import equilibrium, second_equilibrium
from leverage_abm.empirical.fire_sales.methods.fixed_leverage import fixed_leverage


class Method(NamedTuple):
    """A method's function, its words, and what it needs. Other code asks this, and not its name.

    Attributes:
        label, assumed: how a table calls it, and what a report says of it.
        note: what every result of it should say.
        has_minimum: whether banks sell to meet a minimum of capital.
        second_outcome: finds another outcome than a case's first, if it has one.
    """

    run: Callable[[Cases], Outcome]
    label: str
    assumed: str
    note: str = ""
    is_daily: bool = False
    has_value_at_risk: bool = False
    has_minimum: bool = True
    needs_volatility: bool = False
    second_outcome: Callable[[Cases, Outcome], Outcome | None] | None = None


METHODS = {
    LEVERAGE_CYCLE: Method(
        day_by_day,
        "with the leverage cycle",
        "A bank sells holdings when its equity is below the minimum plus their Value-at-Risk, "
        "which rises as prices fall. Loans cannot be sold.",
        is_daily=True,
        has_value_at_risk=True,
        needs_volatility=True,
    ),
    THRESHOLD: Method(
        day_by_day,
        "capital threshold only",
        "A bank sells holdings when its equity is below the minimum (Cont and Schaanning). Loans "
        "cannot be sold.",
        is_daily=True,
    ),
    EQUILIBRIUM: Method(
        equilibrium,
        "one-step equilibrium",
        "Prices fall until the sales that restore the minimum agree with their own impact (Breuer, "
        "Summer and Urošević). Loans cannot be sold.",
        needs_volatility=True,
        second_outcome=second_equilibrium,
    ),
    FIXED_LEVERAGE: Method(
        fixed_leverage,
        "fixed leverage, loans sold at par",
        "Each bank sells a share of all its assets, loans too, to restore its leverage (Greenwood, "
        "Landier and Thesmar).",
        "The method fixed-leverage sells loans at par. The other methods cannot sell them.",
        has_minimum=False,
    ),
}
DAILY = tuple(name for name, method in METHODS.items() if method.is_daily)
# In one array: few enough for the processor's cache, and enough to keep two threads busy.
_NUMBERS_AT_ONCE, _THREADS = 40_000, 2


def run_one(cases: Cases) -> Outcome:
    """Return the outcome of a single case."""
    return METHODS[cases.method].run(cases)


def in_parts(cases: Cases) -> Iterator[Outcome]:
    """Yield the outcomes of many cases, in their order and some at a time."""
    size, run = max(1, _NUMBERS_AT_ONCE // max(cases.holdings.shape)), METHODS[cases.method].run
    if cases.count <= size:
        yield run(cases)
        return
    parts = [cases.part(slice(first, first + size)) for first in range(0, cases.count, size)]
    with ThreadPoolExecutor(_THREADS) as pool:
        yield from pool.map(run, parts)
