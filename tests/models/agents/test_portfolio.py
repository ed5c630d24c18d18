"""The optimal mix, against two other ways to find it."""

from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from leverage_abm.models.agents.portfolio import RIDGE, optimal_mix


def test_the_optimal_mix_agrees_with_a_general_optimiser():
    rng = np.random.default_rng(0)
    for _ in range(5):
        factors, yields = rng.normal(size=(4, 6)), rng.uniform(0.01, 0.1, 4)
        covariance = factors @ factors.T + 3

        def loss(mix, yields=yields, covariance=covariance):
            return -100 * (yields @ mix) / np.sqrt(mix @ covariance @ mix)

        best = minimize(loss, np.full(4, 0.25), bounds=[(1e-12, 1)] * 4, tol=1e-14).x
        np.testing.assert_allclose(optimal_mix(yields, covariance), best / best.sum(), atol=1e-3)


def best_of_all_choices_of_stocks(yields, covariance):
    """Σ⁻¹r on each set of stocks. Of those with no short sale, the best has the largest r·v."""
    size, candidates = len(yields), []
    for count in range(1, size + 1):
        for held in map(list, combinations(range(size), count)):
            weights = np.zeros(size)
            weights[held] = np.linalg.solve(covariance[np.ix_(held, held)], yields[held])
            if (weights >= 0).all():
                candidates.append(weights)
    best = max(candidates, key=yields.dot)
    return best / best.sum()


def test_the_optimal_mix_is_the_best_of_all_choices_of_stocks():
    # Many cases, since a solver may be wrong in few: SciPy 1.15's is, in about 1 of 400.
    rng = np.random.default_rng(0)
    for _ in range(3000):
        size = rng.integers(2, 6)
        returns = rng.normal(size=(size + 1, size)) * rng.uniform(0.01, 0.2, size)
        returns += rng.normal(scale=0.1, size=(size + 1, 1))
        yields, covariance = rng.uniform(0.01, 0.06, size), returns.T @ returns
        ridge = RIDGE * covariance.trace() / size * np.eye(size)
        best = best_of_all_choices_of_stocks(yields, covariance + ridge)
        np.testing.assert_allclose(optimal_mix(yields, covariance), best, atol=1e-6)
