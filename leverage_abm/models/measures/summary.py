"""The numbers that sum a run up."""

import math
from array import array
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.numerics import clip

RUNNING, COMPLETED, BANKRUPT, DIVERGED = "running", "completed", "bankrupt", "diverged"
STOPPED = "stopped"  # by a user's own code, which set `running` to False

LEAST_SPREAD = 1e-12  # of its mean; a series that varies by less is constant
SUMMARY_TYPES: dict[str, type] = {
    "outcome": str,
    "last_step": int,
    "cv": float,
    "mean_price": float,
    "mean_leverage": float,
    "peak_leverage": float,
    "defaults": int,
    "creditor_loss": float,
    "synchrony": float,
    "ran_away": bool,
}
# What a run that fails has too.
OF_FAILURE = ("last_step", "defaults", "creditor_loss", "ran_away")
BLANK_SUMMARY = {
    name: math.nan if kind is float else kind() for name, kind in SUMMARY_TYPES.items()
}


def is_of_failure(measure: str) -> bool:
    """Whether a run that fails has this measure too."""
    return measure in OF_FAILURE or measure.endswith(".defaults")


def ran_away(runs: Any) -> Any:
    """Whether a run, or each row of a sweep, ran away. A table without the column has none."""
    return np.broadcast_to(np.asarray(runs.get("ran_away", False), bool), np.shape(runs["outcome"]))


def has_failed(runs: Any) -> Any:
    """Likewise: whether a run did not complete, or ran away."""
    return np.asarray(runs["outcome"] != COMPLETED) | ran_away(runs)


class Summariser:
    """It watches every row after the burn-in, so that thinning the record changes no summary."""

    def __init__(self, burn_in_rows: int) -> None:
        self._first = burn_in_rows
        self._prices, self._leverages, self._of_banks = array("d"), array("d"), array("d")

    def watch(self, model: Any) -> None:
        if model.steps >= self._first:
            self._prices.append(model.row["price"])
            self._leverages.append(model.row["leverage"])
            if model.has_several_banks:
                self._of_banks.extend(model.bank_leverages())

    def recall(self, series: pd.DataFrame, bank_leverages: pd.DataFrame | None) -> None:
        """Take every row from a record, in place of watching the model."""
        self._prices.extend(series["price"].iloc[self._first :])
        self._leverages.extend(series["leverage"].iloc[self._first :])
        if bank_leverages is not None:
            self._of_banks.extend(bank_leverages.to_numpy()[self._first :].ravel())

    def mean_leverages(self, banks: int) -> list[float]:
        """Return the mean of each of the first `banks`, over the rows after the burn-in."""
        rows = np.array(self._of_banks or self._leverages or [math.nan] * banks)
        return rows.reshape(-1, banks).mean(axis=0).tolist()

    def summary(self, model: Any) -> dict[str, Any]:
        so_far = BANKRUPT if model.awaits_entrants else COMPLETED
        summary = BLANK_SUMMARY | {
            "outcome": so_far if model.outcome == RUNNING else model.outcome,
            "last_step": model.last_step,
            "defaults": len(model.failures) + len(model.failed_funds),
            "creditor_loss": float(model.creditor_loss),
            "ran_away": model.ran_away,
        }
        summary |= model.own_summary(not has_failed(summary))
        if has_failed(summary):
            return summary
        prices, leverages = np.array(self._prices), np.array(self._leverages)
        with np.errstate(all="ignore"):
            summary["cv"] = float(prices.std() / prices.mean())
            summary["mean_price"] = float(prices.mean())
            summary["mean_leverage"] = float(leverages.mean())
            summary["peak_leverage"] = float(leverages.max())
        if self._of_banks:
            of_banks = np.frombuffer(self._of_banks).reshape(len(prices), -1)
            has_stayed = np.isfinite(of_banks[-1])
            has_stayed[[at for at in model.failures if at < len(has_stayed)]] = False
            summary["synchrony"] = synchrony(of_banks[:, has_stayed])
        return summary


def synchrony(leverages: np.ndarray) -> float:
    """The mean correlation over all pairs of columns; NaN with no pair, or a constant column.

    The variance of the sum of K standardised columns is K plus all their correlations, so no
    K × K matrix is needed.
    """
    count = leverages.shape[1]
    if count < 2:
        return math.nan
    means, spreads = leverages.mean(axis=0), leverages.std(axis=0)
    if (spreads <= LEAST_SPREAD * np.abs(means)).any():
        return math.nan
    total = ((leverages - means) / spreads).sum(axis=1)
    return float(mean_correlation(total.var(), count))


def mean_correlation(variance_of_sum: Any, count: Any) -> Any:
    return clip((variance_of_sum - count) / (count * (count - 1)), -1.0, 1.0)
