"""The four methods, as functions of arrays that run many cases at once."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from leverage_abm.parameters.fire_sales import (
    EQUILIBRIUM,
    FIXED_LEVERAGE,
    LEVERAGE_CYCLE,
    THRESHOLD,
)
from leverage_abm.studies.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.studies.fire_sales.methods.daily import day_by_day
from leverage_abm.studies.fire_sales.methods.equilibrium import equilibrium
from leverage_abm.studies.fire_sales.methods.fixed_leverage import fixed_leverage

_METHODS = {
    LEVERAGE_CYCLE: day_by_day,
    THRESHOLD: day_by_day,
    EQUILIBRIUM: equilibrium,
    FIXED_LEVERAGE: fixed_leverage,
}
# In one array: few enough for the processor's cache, and enough to keep two threads busy.
_NUMBERS_AT_ONCE, _THREADS = 40_000, 2


def in_parts(cases: Cases) -> Iterator[Outcome]:
    size, method = max(1, _NUMBERS_AT_ONCE // max(cases.holdings.shape)), _METHODS[cases.method]
    if cases.count <= size:
        yield method(cases)
        return
    parts = [cases.part(slice(first, first + size)) for first in range(0, cases.count, size)]
    with ThreadPoolExecutor(_THREADS) as pool:
        yield from pool.map(method, parts)


def run(cases: Cases) -> Outcome:
    parts = list(in_parts(cases))
    if cases.count > 1:  # the last part may be a single case, with the prices of every day
        parts = [part._replace(prices=part.prices[:, -1:]) for part in parts]
    return Outcome(*map(np.concatenate, zip(*parts, strict=True)))
