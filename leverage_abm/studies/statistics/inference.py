"""The arithmetic of a calibration: approximate Bayesian computation, and the test of a fit.

A parameter set is a row of scores: normal quantiles of its place within the bounds. So the prior
is a standard normal, and no adjustment can push a value out of its bounds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

_RIDGE = 1e-3


class Posterior(NamedTuple):
    """The simulations nearest the data, nearest first: as drawn, and as adjusted to the data."""

    drawn: np.ndarray
    adjusted: np.ndarray
    weights: np.ndarray

    def quantiles(self, levels: list[float]) -> np.ndarray:
        return np.quantile(
            self.adjusted, levels, axis=0, weights=self.weights, method="inverted_cdf"
        )


class Cloud:
    """Simulations at many parameter sets, drawn in rounds that close in on the data."""

    def __init__(self, parameters: int, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._sources: list[tuple[int, Any]] = []
        self._next = stats.multivariate_normal(np.zeros(parameters))
        self._scores, self._values = list[np.ndarray](), list[np.ndarray]()

    def __len__(self) -> int:
        return sum(map(len, self._scores))

    def draw(self, count: int) -> np.ndarray:
        self._sources.append((count, self._next))
        return self._next.rvs(count, self._rng).reshape(count, -1)

    def add(self, scores: np.ndarray, values: np.ndarray) -> None:
        """Those simulations that have every statistic."""
        whole = np.isfinite(values).all(axis=1)
        self._scores.append(scores[whole])
        self._values.append(values[whole])

    def close_in(self, posterior: Posterior) -> None:
        """Draw the next round around the nearest simulations, and half as wide again."""
        nearest = posterior.drawn[: max(len(posterior.drawn) // 3, 20)]
        spread = 1.5**2 * np.atleast_2d(np.cov(nearest.T)) + 1e-6 * np.eye(nearest.shape[1])
        self._next = stats.multivariate_normal(nearest.mean(axis=0), spread)

    def posterior(self, data: np.ndarray) -> Posterior:
        """Beaumont, Zhang and Balding's (2002) local linear regression on the nearest sets."""
        scores, values = np.vstack(self._scores), np.vstack(self._values)
        count = min(len(scores), max(30 * values.shape[1], int(2.5 * np.sqrt(len(scores)))))
        first = self._values[0]
        scale = stats.iqr(first, axis=0)
        scale = np.where(scale > 0, scale, np.maximum(first.std(axis=0), 1e-12))
        gaps = (values - data) / scale
        # A second pass measures each statistic by its noise nearby, and not by the prior's range.
        near = np.argsort(np.square(gaps).sum(axis=1), kind="stable")[: 4 * count]
        inputs = np.column_stack([np.ones(len(near)), scores[near]])
        noise = gaps[near] - inputs @ np.linalg.lstsq(inputs, gaps[near])[0]
        gaps /= np.maximum(noise.std(axis=0), 1e-6)
        distances = np.square(gaps).sum(axis=1)
        near = np.argsort(distances, kind="stable")[:count]
        scores, gaps = scores[near], gaps[near]

        drawn_at = sum(size * np.atleast_1d(source.pdf(scores)) for size, source in self._sources)
        importance = stats.norm.pdf(scores).prod(axis=1) / drawn_at
        importance = np.minimum(importance, np.sqrt(count) * importance.mean())
        weights = importance * (1 - distances[near] / (1.001 * distances[near[-1]] + 1e-300))
        weights /= weights.sum()
        centred = gaps - weights @ gaps
        weighted = centred.T * weights
        slopes = np.linalg.solve(weighted @ centred + _RIDGE * np.eye(len(data)), weighted @ scores)
        return Posterior(scores, scores - gaps @ slopes, weights)


class Fit(NamedTuple):
    """How the data compare with many simulations at one parameter set.

    Attributes:
        distance: the data's squared Mahalanobis distance from their mean.
        p_value: the share of them that lie as far.
        surprise: minus twice the data's normal log likelihood, but for a constant.
    """

    distance: float
    p_value: float
    surprise: float


def judge(values: np.ndarray, data: np.ndarray) -> Fit:
    """A set at which most simulations fail does not fit, whatever its survivors are like."""
    whole = values[np.isfinite(values).all(axis=1)]
    if len(whole) < max(len(values) / 2, len(data) + 3):
        return Fit(np.inf, 0.0, np.inf)
    count, centre = len(whole), whole.mean(axis=0)
    covariance = np.atleast_2d(np.cov(whole.T))
    covariance += np.diag(1e-6 * covariance.diagonal() + 1e-18)
    gaps = np.vstack([data, whole]) - centre
    distances = (gaps * np.linalg.solve(covariance, gaps.T).T).sum(axis=1)
    # The data had no part in the mean and the covariance. This takes each simulation's part out.
    own = distances[1:] * count / (count - 1) ** 2
    others = count * (count - 2) / (count - 1) * own / np.maximum(1 - own, 1e-12)
    p_value = (1 + np.count_nonzero(others >= distances[0])) / (1 + count)
    surprise = distances[0] + np.linalg.slogdet(covariance)[1] - 2 * np.log(count / len(values))
    return Fit(float(distances[0]), float(p_value), float(surprise))
