"""What a compiled run keeps in place of its series, and the summary that follows from it."""

from typing import Any, NamedTuple

import numpy as np

from leverage_abm.compiled.toolkit.fast_math import inlined, maximum
from leverage_abm.compiled.toolkit.records import Number
from leverage_abm.models.measures.summary import BANKRUPT, COMPLETED, DIVERGED


class Tally(NamedTuple):
    running: Number
    bankrupt: Number
    rows: Number  # how many were valid
    start_price: Number
    # Sums are taken around the first price after the burn-in. Around 0, round-off would give a
    # fixed point a CV of 1e-8.
    base_price: Number
    price_sum: Number
    price_squares: Number
    leverage_sum: Number
    peak_leverage: Number
    defaults: Number
    creditor_loss: Number
    synchrony: Number
    ran_away: Number


@inlined
def watch(row: Any, tally: Any, counted: int) -> None:
    """Add a row to the summary's sums, after `counted` others."""
    if counted == 0:
        tally.base_price, tally.peak_leverage = row.price, row.leverage
    deviation = row.price - tally.base_price
    tally.price_sum += deviation
    tally.price_squares += deviation * deviation
    tally.leverage_sum += row.leverage
    tally.peak_leverage = maximum(row.leverage, tally.peak_leverage)


def summary_of(tally: Tally, counted: int) -> dict[str, np.ndarray]:
    """Return each run's summary, from a tally whose sums are over `counted` rows."""
    completed = tally.running > 0
    outcomes = np.full(len(completed), DIVERGED, dtype=object)
    outcomes[tally.bankrupt > 0] = BANKRUPT
    outcomes[completed] = COMPLETED
    is_sound = completed & (tally.ran_away == 0)

    with np.errstate(all="ignore"):
        mean_deviation = tally.price_sum / counted
        variance = np.maximum(tally.price_squares / counted - mean_deviation**2, 0)
        mean_price = tally.base_price + mean_deviation
        statistics = {
            "cv": np.sqrt(variance) / mean_price,
            "mean_price": mean_price,
            "mean_leverage": tally.leverage_sum / counted,
            "peak_leverage": tally.peak_leverage,
        }
    return {
        "outcome": outcomes,
        "last_step": np.maximum(tally.rows - 1, 0).astype(np.int64),
        **{name: np.where(is_sound, values, np.nan) for name, values in statistics.items()},
        "defaults": tally.defaults.astype(np.int64),
        "creditor_loss": tally.creditor_loss,
        "synchrony": np.where(is_sound, tally.synchrony, np.nan),
        "ran_away": tally.ran_away > 0,
    }
