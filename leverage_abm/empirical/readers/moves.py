"""Prices that move as no market does: those that stand still, and those that jump."""

import numpy as np
import pandas as pd

from leverage_abm.common.reading import Reading, ask
from leverage_abm.empirical.price_history import cut, spans_gap

_FEWEST_FILLED, _NEARBY = 4, 50  # repeats in a row; and the rows on either side that show chance
# A jump has at least this factor, and is so many usual moves. Oil once fell by a third, which was
# 16 of them, and the VIX once rose by a factor of 2.2, which was 9.
_JUMPS, _ALWAYS_A_JUMP = ((1.4, 20), (1.9, 12)), 8
_FEWEST_USUAL = 5  # moves, to tell what is usual


def _when(prices: pd.Series, at: int) -> str:
    label = prices.index[at]
    return f"on {label:%Y-%m-%d}" if isinstance(label, pd.Timestamp) else f"in row {at + 1}"


def without_filled(record: Reading, prices: pd.Series) -> pd.Series:
    """Return dated prices without the weekends and the stretches that were filled forward."""
    repeats, name = prices.diff() == 0, str(prices.name)
    by_day = repeats.groupby(pd.DatetimeIndex(prices.index).day_of_week).agg(["mean", "size"])
    closed = by_day.index[(by_day["mean"] > 0.95) & (by_day["size"] > 1)]
    if len(by_day) > 5 and 0 < len(closed) <= 2:
        prices = prices[~(repeats & pd.DatetimeIndex(prices.index).day_of_week.isin(closed))]
        record["remarks"].append(f"The weekends of {name!r} repeat a price, and are left out.")
    if (is_filled := _filled(prices.to_numpy())).any():
        record["remarks"].append(
            f"{is_filled.sum():,} rows of {name!r} were filled forward, and count as a gap (the "
            f"first is {_when(prices, int(is_filled.argmax()))})."
        )
    return prices[~is_filled]


def _filled(values: np.ndarray) -> np.ndarray:
    """Mark each run of repeats that is too long for chance, by how often its neighbours repeat."""
    repeats = np.diff(values, prepend=np.nan) == 0
    found, counts = np.zeros(len(values), bool), np.concatenate([[0], repeats.cumsum()])
    first, stop = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2).T
    low, high = np.maximum(first - _NEARBY, 0), np.minimum(stop + _NEARBY, len(values))
    length = stop - first
    chance = (counts[high] - counts[low] - length + 1) / (high - low - length + 1)
    is_long = (length >= _FEWEST_FILLED) & (len(values) * chance**length < 0.01)
    for ends in zip(first[is_long], stop[is_long], strict=True):
        found[slice(*ends)] = True
    return found & (len(values) - found.sum() > 1)


def ask_of_stale(record: Reading, prices: pd.Series, every: str | None, are_yields: bool) -> None:
    is_dated = isinstance(prices.index, pd.DatetimeIndex)
    prices = cut(prices, every, None, None) if is_dated else prices
    repeats = (prices.diff() == 0).iloc[1:]
    part = repeats.mean() / (0.75 if are_yields else 0.45)
    somewhere = not are_yields and repeats.rolling(100).mean().max() >= 0.75
    if len(repeats) >= 20 and not repeats.all() and (part >= 1 or somewhere):
        where = f"in {repeats.mean():.0%} of its rows" if part >= 1 else "in most rows of a stretch"
        ask(
            record,
            "stale",
            f"{prices.name!r} repeats its last price {where}, as if a weekly or a monthly one were "
            "filled on to every day. Keep one for every week or month (--every week), or use "
            "daily prices.",
        )
    elif not is_dated and (is_filled := _filled(prices.to_numpy())).any():
        when = _when(prices, int(is_filled.argmax()))
        ask(
            record,
            "stale",
            f"{prices.name!r} stands still from {when[3:]}. Add the dates, so that this counts as "
            f"a gap.",
        )


def ask_of_jumps(record: Reading, prices: pd.Series) -> None:
    moves = np.diff(np.log(prices.to_numpy()))
    moves[spans_gap(prices.index)] = 0
    sizes = np.abs(moves)
    is_large = sizes >= np.log(_JUMPS[0][0])
    ordinary = moves[~is_large & (sizes > 0)]
    usual = np.sqrt(np.mean(ordinary**2)) if len(ordinary) >= _FEWEST_USUAL else np.nan
    is_jump = np.any([(sizes >= np.log(by)) & (sizes >= z * usual) for by, z in _JUMPS], axis=0)
    # A crash comes amid other large moves, and a split does not.
    around = pd.Series(np.where(is_jump, 0, moves**2)).rolling(11, 1, center=True).sum() / 10
    jumps = np.flatnonzero((is_jump & (moves**2 > 36 * around)) | (sizes > np.log(_ALWAYS_A_JUMP)))
    if not len(jumps):
        return
    at, factor = jumps[0], np.exp(min(moves[jumps[0]], 700))
    move = f"falls by {1 - factor:.0%}" if 0.01 < factor < 1 else f"is multiplied by {factor:.3g}"
    if usual > 1e-5:
        move += f", about {float(f'{sizes[at] / usual:.2g}'):,.0f} times a usual move"
    more = f", and so do {len(jumps) - 1:,} more" if len(jumps) > 1 else ""
    ask(
        record,
        "jump",
        f"{_when(prices, at + 1)} {prices.name!r} {move}. That looks like a split or a slip"
        f"{more.replace('do 1 ', 'does 1 ')}. Use adjusted prices, or correct the row.",
    )
