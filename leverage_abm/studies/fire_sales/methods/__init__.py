"""The four methods, as functions of arrays that run many cases at once."""

from collections.abc import Iterator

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
_NUMBERS_AT_ONCE = 12_000  # in one array, so that a day's work stays in the processor's cache


def in_parts(cases: Cases) -> Iterator[Outcome]:
    size = max(1, _NUMBERS_AT_ONCE // max(cases.holdings.shape))
    for first in range(0, cases.count, size):
        yield _METHODS[cases.method](cases.part(slice(first, first + size)))


def run(cases: Cases) -> Outcome:
    parts = list(in_parts(cases))
    if cases.count > 1:  # the last part may be a single case, with the prices of every day
        parts = [part._replace(prices=part.prices[:, -1:]) for part in parts]
    return Outcome(*map(np.concatenate, zip(*parts, strict=True)))
