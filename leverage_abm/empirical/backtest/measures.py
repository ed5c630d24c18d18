"""What a backtest measures, from the counted days' leverage and log returns."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

STRETCHES, YEAR = 4, 250
# Riskiness is matched within a millionth, so a smaller relative difference than this is none.
NO_DIFFERENCE = 1e-5


def mean_of_worst(values: np.ndarray) -> float:
    """Return the mean of the largest hundredth of the values."""
    return float(np.sort(values)[-math.ceil(len(values) / 100) :].mean())


def losses_of(leverage: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """−λ(eˣ − 1): each day's loss, as a part of equity."""
    return -leverage * np.expm1(returns)


def cuts_of(leverage: np.ndarray, days: int) -> np.ndarray:
    """1 − (the lowest λ of the next `days`)/λ, or 0, for each day that so many follow."""
    lowest = sliding_window_view(leverage[1:], days).min(axis=1)
    return np.maximum(1 - lowest / leverage[: len(lowest)], 0)


def measures_of(leverage: np.ndarray, returns: np.ndarray, var_days: int) -> dict[str, float]:
    losses, cuts = losses_of(leverage, returns), cuts_of(leverage, var_days)
    is_exception = losses > 1 / math.sqrt(var_days)
    return {
        "mean_margin": (1 / leverage).mean(),
        "mean_leverage": leverage.mean(),
        "tail_loss": mean_of_worst(losses),
        "worst_loss": losses.max(),
        "exceptions": is_exception.mean(),
        "worst_year": np.convolve(is_exception, np.ones(YEAR), "valid").max(),
        "forced_sale": mean_of_worst(cuts),
        "worst_sale": cuts.max(),
        "peak_to_trough": leverage.max() / leverage.min(),
    }


def changes_from(
    baseline: np.ndarray, leverage: np.ndarray, returns: np.ndarray, var_days: int
) -> dict[str, float]:
    """Return the changes from the `baseline`'s leverage, and how many stretches agree in sign."""
    parts = [slice(None), *np.array_split(np.arange(len(returns)), STRETCHES)]
    measures = {
        "loss": lambda own, part: mean_of_worst(losses_of(own[part], returns[part])),
        "sale": lambda own, part: mean_of_worst(cuts_of(own[part], var_days)),
    }
    found = {}
    for name, measure in measures.items():
        theirs, ours = (
            np.array([measure(own, part) for part in parts]) for own in (baseline, leverage)
        )
        differences = np.where(np.isclose(ours, theirs, NO_DIFFERENCE, 1e-12), 0, ours - theirs)
        signs = np.sign(differences)
        found[f"{name}_change"] = differences[0] / theirs[0] if theirs[0] > 0 else math.nan
        found[f"{name}_stretches"] = np.count_nonzero(signs[1:] == signs[0])
    return found


NO_GAIN = 0.005  # a tail loss within this part of that of fixed leverage is no better
