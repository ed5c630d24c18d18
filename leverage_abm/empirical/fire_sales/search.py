"""The search for the nearest falls that do some harm.

Falls f are written as L·u, where L·Lᵀ is their covariance. So |u| is their distance in standard
deviations, and a direction is a u of length 1. Harm need not rise with the distance, so each
direction is scanned before it is narrowed down.
"""

from collections.abc import Callable

import numpy as np

DEEPEST = 0.999  # no price falls further
_SCAN, _FINE_SCAN, _CUTS = 24, 240, 4
_LEADERS, _TRIES, _MOST_STARTS = 4, 40, 160
_FIRST_STEP, _LAST_STEP = 0.5, 2e-3


class Search:
    """A search for the nearest falls. `is_enough` says whether each row of falls does the harm."""

    def __init__(
        self, is_enough: Callable[[np.ndarray], np.ndarray], covariance: np.ndarray
    ) -> None:
        self._is_enough = is_enough
        # The ridge lets markets be perfectly correlated.
        self._root = np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))

    def distance_of(self, falls: np.ndarray) -> np.ndarray:
        """√(fᵀΣ⁻¹f)"""
        return np.linalg.norm(np.linalg.solve(self._root, falls.T), axis=0)

    def nearest(self, portfolios: np.ndarray, rounds: int) -> np.ndarray | None:
        """The falls, or None if none are enough. It starts from the worst for each portfolio."""
        count = len(self._root)
        alike = np.linalg.solve(self._root, np.ones(count))  # every price falls alike
        alone = np.linalg.solve(self._root, np.eye(count)).T  # one price falls, and no other
        starts = _unit(np.vstack([alike, portfolios @ self._root, self._root, alone]))
        starts = starts[np.isfinite(starts).all(axis=1)][:_MOST_STARTS]
        reach = self._reach(starts)
        rough = self._first_hit(starts, reach[:, None] * np.geomspace(1e-3, 1, _SCAN), 0)
        if np.isinf(rough).all():
            return None
        distances = self._scan(starts, np.minimum(reach, 1.5 * rough.min()), _SCAN, 6)
        starts, distances = np.vstack([starts, starts]), np.concatenate([distances, rough])
        leaders = np.argsort(distances, kind="stable")[:_LEADERS]
        leaders = leaders[np.isfinite(distances[leaders])]
        direction, distance = self._improve(starts[leaders], distances[leaders], starts, rounds)
        finalists = np.array([starts[leaders[0]], direction])
        known = np.array([distances[leaders[0]], distance])
        from_start, improved = np.minimum(self._scan(finalists, known, _FINE_SCAN, 14), known)
        # A start may be the exact answer, which the search then only blurs.
        if from_start <= improved:
            return self._root @ finalists[0] * from_start
        return self._root @ direction * improved

    def _reach(self, directions: np.ndarray) -> np.ndarray:
        """The distance at which some price has fallen, or risen, as far as it may."""
        return DEEPEST / np.abs(directions @ self._root.T).max(axis=1)

    def _hits(self, directions: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return which falls do the harm. `distances` has a row for each direction."""
        falls = distances[:, :, None] * (directions @ self._root.T)[:, None]
        return self._is_enough(falls.reshape(-1, len(self._root))).reshape(distances.shape)

    def _scan(
        self, directions: np.ndarray, furthest: np.ndarray, points: int, narrowings: int
    ) -> np.ndarray:
        return self._first_hit(
            directions, furthest[:, None] * np.arange(1, points + 1) / points, narrowings
        )

    def _first_hit(
        self,
        directions: np.ndarray,
        distances: np.ndarray,
        narrowings: int,
        start: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Return each direction's first distance beyond `start` that is enough, or infinity."""
        hits, rows = self._hits(directions, distances), np.arange(len(directions))
        first, has_hit = hits.argmax(axis=1), hits.any(axis=1)
        high = np.where(has_hit, distances[rows, first], np.inf)
        if narrowings and has_hit.any():
            low = np.where(first > 0, distances[rows, first - 1], start)[has_hit]
            cuts = np.linspace(low, high[has_hit], _CUTS + 1, axis=1)[:, 1:]
            narrower = self._first_hit(directions[has_hit], cuts, narrowings - 1, low)
            high[has_hit] = np.minimum(high[has_hit], narrower)
        return high

    def _improve(
        self, leaders: np.ndarray, distances: np.ndarray, starts: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, float]:
        """Try directions around each leader, in steps that shrink, and keep any that are nearer."""
        rng, (count, markets) = np.random.default_rng(0), leaders.shape
        for step in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds if markets > 1 else 0):
            # Half go along the gap between two starts, which trades one bank's harm for another's.
            one, other = starts[rng.integers(len(starts), size=(2, count, _TRIES // 2))]
            anywhere = rng.standard_normal((count, _TRIES // 2, markets)) / np.sqrt(markets)
            moves = np.concatenate([one - other, anywhere], axis=1)
            moves *= step * rng.lognormal(0, 0.7, (count, _TRIES, 1))
            tried = _unit((leaders[:, None] + moves).reshape(-1, markets))
            owners = np.repeat(np.arange(count), _TRIES)
            limits = np.minimum(distances[owners] * (1 - 1e-6), self._reach(tried))
            if (nearer := self._hits(tried, limits[:, None])[:, 0]).any():
                gains = np.geomspace(min(step, 0.4), 1e-6, 12)
                found = np.full(len(tried), np.inf)
                hit = self._first_hit(tried[nearer], limits[nearer, None] * (1 - gains), 1)
                found[nearer] = np.minimum(hit, limits[nearer])
                best = found.reshape(count, _TRIES).argmin(axis=1) + _TRIES * np.arange(count)
                is_better = found[best] < distances
                leaders[is_better], distances[is_better] = (
                    tried[best][is_better],
                    found[best][is_better],
                )
        return leaders[distances.argmin()], float(distances.min())


def _unit(rows: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)
