"""The portfolios from whose worst falls a reverse test starts its search."""

import numpy as np

from leverage_abm.empirical.fire_sales.methods.arrays import Cases
from leverage_abm.empirical.fire_sales.methods.books import Books
from leverage_abm.empirical.fire_sales.methods.requirements import requirements_of

_MOST_ALONE, _MOST_IN_GROUPS, _GROUP_SIZES, _SEEDS = 80, 60, 12, 10


def portfolios_of(
    cases: Cases, among: list[int], goal: str, level: float, covariance: np.ndarray
) -> np.ndarray:
    """Return all holdings together, those of groups of weak banks, and each weak bank's own.

    A loss may come from any bank's sales, and a count only from the banks `among`.
    """
    holdings, totals = cases.holdings, cases.holdings[among].sum(axis=0)
    risks = np.sqrt(np.maximum((holdings @ covariance * holdings).sum(axis=1), 0))
    counts = (risks > 0) & (np.isin(np.arange(len(risks)), among) | (goal == "loss"))
    cushions = np.maximum(_cushions(cases, goal == "failures"), 1e-9 * cases.equity[0])
    order = np.flatnonzero(counts)[np.argsort(cushions[counts] / risks[counts], kind="stable")]

    weak = order[:_MOST_IN_GROUPS]
    overlaps = holdings[weak] @ covariance @ holdings[weak].T
    sizes = {*np.geomspace(2, max(len(weak), 2), _GROUP_SIZES).astype(int), int(level)}
    groups = [list(range(size)) for size in sorted(sizes) if 1 < size <= len(weak)]
    size = min(max(int(level), 4) if goal == "loss" else int(level), len(weak))
    if size > 1:
        groups += [
            _grown(seed, size, overlaps, cushions[weak]) for seed in range(len(weak))[:_SEEDS]
        ]
    together = [
        _weights(group, overlaps, cushions[weak]) @ holdings[weak[group]] for group in groups
    ]
    in_equity = np.cumsum(holdings[weak] / cases.equity[0, weak, None], axis=0)
    together += list(in_equity[1 : 2 * size][-_SEEDS:])  # and the weakest, with no such care
    if goal == "loss":  # a group's sales add to what all banks lose directly
        whole = totals / np.sqrt(totals @ covariance @ totals + 1e-300)
        together += [whole + one / np.sqrt(one @ covariance @ one) / 2 for one in together]
    return np.vstack([totals, holdings.sum(axis=0), *together, holdings[order[:_MOST_ALONE]]])


def _cushions(cases: Cases, to_failure: bool) -> np.ndarray:
    """Return the equity that each bank can lose before it is below a minimum, or has failed."""
    books = Books(cases)
    least = [
        cases.arrays[one.failure if to_failure else one.minimum]
        * one.exposure(books)
        * one.applies(cases)
        for one in requirements_of(cases)
    ]
    return (books.equity - np.max(least, axis=0))[0]


def _weights(group: list[int], overlaps: np.ndarray, cushions: np.ndarray) -> np.ndarray:
    """Return the mix of a group's holdings whose worst falls use up all their cushions soonest.

    It is the dual of the least |u| with (L·u)·hᵢ ≥ cushionᵢ for each bank i.
    """
    from scipy.optimize import nnls  # which only a reverse test need wait for

    own = overlaps[np.ix_(group, group)]
    root = np.linalg.cholesky(own + 1e-9 * np.diag(own.diagonal()))
    return nnls(root.T, np.linalg.solve(root, cushions[group]), maxiter=1_000)[0]


def _grown(seed: int, size: int, overlaps: np.ndarray, cushions: np.ndarray) -> list[int]:
    """Return a group that grows from one bank, each time by the bank that is nearest to joining."""
    group = [seed]
    while len(group) < size:
        left = cushions - overlaps[:, group] @ _weights(group, overlaps, cushions)
        distances = left / np.sqrt(overlaps.diagonal())
        distances[group] = np.inf
        group.append(int(distances.argmin()))
    return group
