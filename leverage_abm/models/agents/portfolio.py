"""The two rules by which a bank chooses its mix. Each returns weights that sum to 1."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from leverage_abm.common.equations import SMALLEST_VARIANCE
from leverage_abm.common.errors import InputError
from leverage_abm.models.jit import jit

RIDGE = 1e-6  # times the mean variance


@jit
def sharpe_mix(yields: np.ndarray, covariance: np.ndarray, intensity: float) -> np.ndarray:
    """Return the softmax of β·rᵢ/√Σᵢᵢ."""
    if covariance.shape != (len(yields), len(yields)):
        raise ValueError("portfolio_weights needs a yield for each row of the covariance.")
    weights, best, total = np.empty(len(yields)), -np.inf, 0.0
    for i in range(len(yields)):
        weights[i] = intensity * yields[i] / np.sqrt(max(covariance[i, i], SMALLEST_VARIANCE))
        best = max(best, weights[i])
    for i in range(len(yields)):
        weights[i] = np.exp(weights[i] - best)
        total += weights[i]
    for i in range(len(yields)):
        weights[i] /= total
    return weights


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


def checked_mix(
    weights: ArrayLike, size: int, owner: Any, source: str = "portfolio_weights"
) -> np.ndarray:
    """Return a user's weights as a mix. A wrong one would break the accounts without a sign."""
    mix = np.array(weights, float)
    if mix.shape == (size,) and (_scale_to_one(mix) or _has_broken_down(owner.model)):
        return mix
    raise InputError(
        f"{type(owner).__name__}.{source} must give {size} weights, one for each stock it may "
        f"hold, none negative and not all 0. It gave {weights!r:.80}."
    )


def _has_broken_down(model: Any) -> bool:
    """Whether the yields have overflowed, so that no weights can follow from them."""
    return model.steps > 0 and not np.isfinite(model.dividends.expected_yields).all()


@jit
def _scale_to_one(weights: np.ndarray) -> bool:
    """Scale the weights to a sum of 1, and return whether they are sound."""
    total, is_sound = 0.0, True
    for weight in weights:
        total += weight
        is_sound &= weight >= 0
    for i in range(len(weights)):
        weights[i] /= total
    return is_sound and 0 < total < np.inf
