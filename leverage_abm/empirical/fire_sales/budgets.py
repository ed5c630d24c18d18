"""Sharing a budget that is too small to stop all sales, among banks or among markets."""

from collections.abc import Callable

import numpy as np

SLICES = 20  # of the whole cost


def shared_out(
    needs: np.ndarray, losses_at: Callable[[np.ndarray], np.ndarray], most: int, alone_too: bool
) -> np.ndarray:
    """Return a way to share each budget from 0 to the sum of `needs`, by budget and recipient.

    `losses_at` gives the fire-sale loss of each row of amounts. Each slice goes where it saves
    most. Since that can miss a gain which takes several slices, each budget is also tried in
    proportion to the needs, and with `alone_too` all on one recipient. The best way is kept.
    """
    budgets, pools = np.linspace(0, needs.sum(), SLICES + 1), _pools_of(needs, most)
    best = [given := np.zeros_like(needs)]
    for budget in budgets[1:-1] if needs.any() else ():
        given = _with_a_slice(given, needs, pools, budgets[1], losses_at)
        ways = [given, needs * budget / needs.sum(), best[-1]]
        if alone_too:
            ways += list(budget * np.eye(len(needs))[needs > 0])
        best.append(ways[losses_at(np.array(ways)).argmin()])
    return np.array([*best, needs] if needs.any() else best * len(budgets))


def _pools_of(needs: np.ndarray, most: int) -> np.ndarray:
    """Return masks: one for each of the `most` largest needs, and one for all the others."""
    order = np.argsort(-needs, kind="stable")[: np.count_nonzero(needs)]
    places = np.full(len(needs), -1)
    places[order] = np.minimum(np.arange(len(order)), most)
    return places == np.arange(places.max() + 1)[:, None]


def _with_a_slice(
    given: np.ndarray,
    needs: np.ndarray,
    pools: np.ndarray,
    size: float,
    losses_at: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the amounts with one more slice, given in the order of what a unit saves."""
    lacking = pools * np.maximum(needs - given, 0)
    lacking = lacking[lacking.any(axis=1)]
    totals = lacking.sum(axis=1)
    tried = np.minimum(totals, size)
    before, *after = losses_at(np.vstack([given, given + lacking * (tried / totals)[:, None]]))
    order = np.argsort((after - before) / tried, kind="stable")
    amounts = np.diff(np.minimum(np.cumsum(totals[order]), size), prepend=0)
    return given + (amounts / totals[order]) @ lacking[order]
