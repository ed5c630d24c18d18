"""The two rules by which a bank chooses its mix. Each returns weights that sum to 1."""

import numpy as np
import scipy
from scipy.linalg import lapack

from leverage_abm.common.equations import SMALLEST_VARIANCE

RIDGE = 1e-6  # times the mean variance


def sharpe_mix(yields: np.ndarray, covariance: np.ndarray, intensity: float) -> np.ndarray:
    """The softmax of β·rᵢ/√Σᵢᵢ."""
    scores = intensity * yields / np.sqrt(np.maximum(covariance.diagonal(), SMALLEST_VARIANCE))
    weights = np.exp(scores - scores[scores.argmax()])
    return weights / np.add.reduce(weights)


def optimal_mix(yields: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The long-only mix with the highest r·v/√(vᵀΣv).

    With Σ = CCᵀ it is the non-negative least squares solution of Cᵀv = C⁻¹r. A small ridge keeps
    Σ positive definite.
    """
    size = len(yields)
    ridge = RIDGE * covariance.trace() / size + SMALLEST_VARIANCE
    factor, failed = lapack.dpotrf(covariance + ridge * np.eye(size), lower=True)
    scaled_yields, _ = lapack.dtrtrs(factor, yields, lower=True)
    if failed or not np.isfinite(scaled_yields).all():
        return np.full(size, np.nan)  # the run has diverged
    weights, _ = scipy.optimize.nnls(factor.T, scaled_yields, maxiter=30 * size)
    return weights / weights.sum()
