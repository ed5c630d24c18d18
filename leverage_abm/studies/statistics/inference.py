"""The arithmetic of a calibration: approximate Bayesian computation, and the test of a fit.

A parameter set is a row of scores: normal quantiles of its place within the bounds. So the prior
is a standard normal, and no adjustment can push a value out of its bounds.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

_RIDGE = 1e-3
_SLACK = 9  # a fitted direction then has a tenth of its weight, so a gross miss still shows
_LOOSE = 0.6  # of a range: a 90% interval this wide says little that the bounds did not


class Posterior(NamedTuple):
    """The simulations nearest the data, nearest first: as drawn, and as adjusted to the data."""

    drawn: np.ndarray
    adjusted: np.ndarray
    weights: np.ndarray

    def quantiles(self, levels: list[float]) -> np.ndarray:
        return np.quantile(
            self.adjusted, levels, axis=0, weights=self.weights, method="inverted_cdf"
        )

    def draw(self, count: int, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).choice(self.adjusted, count, p=self.weights)


class Cloud:
    """Simulations at many parameter sets, drawn in rounds that close in on the data."""

    def __init__(self, parameters: int, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._sources: list[tuple[int, Any]] = []
        self._next = scipy.stats.multivariate_normal(np.zeros(parameters))
        self._scores, self._values = list[np.ndarray](), list[np.ndarray]()

    def __len__(self) -> int:
        return sum(map(len, self._scores))

    def draw(self, count: int) -> np.ndarray:
        self._sources.append((count, self._next))
        return self._next.rvs(count, self._rng).reshape(count, -1)

    def add(self, scores: np.ndarray, values: np.ndarray) -> None:
        """Add the simulations that have every statistic."""
        whole = np.isfinite(values).all(axis=1)
        self._scores.append(scores[whole])
        self._values.append(values[whole])

    def close_in(self, posterior: Posterior) -> None:
        """Draw the next round around the nearest simulations, and half as wide again."""
        nearest = posterior.drawn[: max(len(posterior.drawn) // 3, 20)]
        spread = 1.5**2 * np.atleast_2d(np.cov(nearest.T)) + 1e-6 * np.eye(nearest.shape[1])
        self._next = scipy.stats.multivariate_normal(nearest.mean(axis=0), spread)

    def posterior(self, data: np.ndarray) -> Posterior:
        """Beaumont, Zhang and Balding's (2002) local linear regression on the nearest sets."""
        scores, values = np.vstack(self._scores), np.vstack(self._values)
        count = min(len(scores), max(30 * values.shape[1], int(2.5 * np.sqrt(len(scores)))))
        first = self._values[0]
        scale = scipy.stats.iqr(first, axis=0)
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
        importance = scipy.stats.norm.pdf(scores).prod(axis=1) / drawn_at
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


def judge(values: np.ndarray, data: np.ndarray, slack: Any = 0.0) -> Fit:
    """A set at which most simulations fail does not fit, whatever its survivors are like.

    `slack` is a covariance to add to the simulations' own: see `slack_of_fit`.
    """
    whole = values[np.isfinite(values).all(axis=1)]
    if len(whole) < max(len(values) / 2, len(data) + 3):
        return Fit(np.inf, 0.0, np.inf)
    count, centre = len(whole), whole.mean(axis=0)
    covariance = np.atleast_2d(np.cov(whole.T))
    covariance += np.diag(1e-6 * covariance.diagonal() + 1e-18)
    metric = covariance + slack
    gaps = np.vstack([data, whole]) - centre
    distances = (gaps * np.linalg.solve(metric, gaps.T).T).sum(axis=1)
    others = distances_from_others(gaps[1:], covariance, metric)
    p_value = (1 + np.count_nonzero(others >= distances[0])) / (1 + count)
    surprise = distances[0] + np.linalg.slogdet(metric)[1] - 2 * np.log(count / len(values))
    return Fit(float(distances[0]), float(p_value), float(surprise))


def distances_from_others(
    gaps: np.ndarray, covariance: np.ndarray, metric: np.ndarray
) -> np.ndarray:
    """Each simulation's distance from the mean and covariance of the others.

    The data had no part in those, so neither may a simulation that is to stand for them.
    """
    count = len(gaps)
    # Sherman and Morrison's formula takes one simulation out of the inverse.
    widened = metric + covariance / (count - 2)
    own = (gaps * np.linalg.solve(widened, gaps.T).T).sum(axis=1)
    weight = count / ((count - 1) * (count - 2))
    return (count / (count - 1)) ** 2 * own / np.maximum(1 - weight * own, 1e-12)


def slack_of_fit(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A covariance along the directions in which fitting moves the statistics.

    An estimate lies nearer to its data than the truth does, so a plain test at the estimate rejects
    too seldom. With this added, those directions count for little, for data and simulations alike.
    `values` are simulations at `scores`, which are drawn from the posterior.
    """
    whole = np.isfinite(values).all(axis=1)
    if whole.sum() < 5 * (scores.shape[1] + 1):
        return np.zeros((values.shape[1], values.shape[1]))
    inputs = scores[whole] - scores[whole].mean(axis=0)
    outputs = values[whole] - values[whole].mean(axis=0)
    moved = inputs @ np.linalg.lstsq(inputs, outputs)[0]
    return _SLACK * moved.T @ moved / len(moved)


def credible_interval(posterior: Posterior) -> np.ndarray:
    """The scores that 90% of the posterior lies between."""
    return posterior.quantiles([0.05, 0.95])


def is_pinned(low: np.ndarray, high: np.ndarray, part_of_bounds: np.ndarray) -> np.ndarray:
    """Whether an interval spans a factor of 2 at most, and not most of its bounds.

    One that reaches 0 has no factor, and must span less than a tenth of its bounds.
    """
    nearer, further = np.sort(np.abs([low, high]), axis=0)
    narrow = np.where(low * high > 0, further <= 2 * nearer, part_of_bounds < 0.1)
    return narrow & (part_of_bounds < _LOOSE)


def is_near_the_line(p_value: float, runs: int, level: float) -> bool:
    """Whether another seed, or a slightly different estimate, might give the other verdict."""
    error = np.sqrt(level * (1 - level) / runs)
    return bool(level / 2 <= p_value <= 2 * level or abs(p_value - level) <= 2 * error)
