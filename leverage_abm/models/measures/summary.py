"""The numbers that sum a run up."""

import math
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.numerics import clip
from leverage_abm.models.base import BANKRUPT, COMPLETED, CycleModel
from leverage_abm.models.parameters.population import bank_count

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


def ran_away(runs: Any) -> Any:
    """Whether a run, or each row of a sweep, ran away. A table without the column has none."""
    return np.broadcast_to(np.asarray(runs.get("ran_away", False), bool), np.shape(runs["outcome"]))


def has_failed(runs: Any) -> Any:
    """Likewise: whether a run did not complete, or ran away."""
    return np.asarray(runs["outcome"] != COMPLETED) | ran_away(runs)


class Summariser:
    """Watches every row after the burn-in, so that thinning the record changes no summary."""

    def __init__(self, model: CycleModel, steps: int, burn_in_rows: int) -> None:
        self._model = model
        self._first = burn_in_rows
        rows = steps + 1 - burn_in_rows
        self._prices, self._leverages = np.empty((2, rows))
        banks = bank_count(model.parameters)
        self._bank_leverages = np.empty((rows, banks)) if banks > 1 else None

    def watch(self) -> None:
        model = self._model
        row = model.steps - self._first
        if row >= 0 and model.running:
            self._prices[row], self._leverages[row] = model.row["price"], model.row["leverage"]
            if self._bank_leverages is not None:
                self._bank_leverages[row] = model.bank_leverages()

    def recall(self, series: pd.DataFrame, banks: pd.DataFrame | None) -> None:
        """Take every row from the record of a running model, in place of watching it."""
        self._prices, self._leverages = (
            series[["price", "leverage"]].to_numpy()[self._first :].T.copy()
        )
        if banks is None or "leverage" not in banks:
            self._bank_leverages = None
        elif self._bank_leverages is not None:
            labels = self._model.bank_labels()[: self._bank_leverages.shape[1]]
            by_bank = banks["leverage"].unstack().reindex(index=series.index, columns=labels)
            self._bank_leverages = by_bank.to_numpy()[self._first :]

    def summary(self) -> dict[str, Any]:
        model = self._model
        ending = BANKRUPT if model.awaits_entrants else COMPLETED
        summary = BLANK_SUMMARY | {
            "outcome": ending if model.running else model.outcome,
            "last_step": model.last_step,
            "defaults": len(model.failures) + len(model.failed_funds),
            "creditor_loss": float(model.creditor_loss),
            "ran_away": model.ran_away,
        }
        if summary["outcome"] != COMPLETED:
            return summary
        with np.errstate(all="ignore"):
            summary["cv"] = float(self._prices.std() / self._prices.mean())
            summary["mean_price"] = float(self._prices.mean())
            summary["mean_leverage"] = float(self._leverages.mean())
            summary["peak_leverage"] = float(self._leverages.max())
        if self._bank_leverages is not None:
            # Of the banks that were there all along.
            has_stayed = np.isfinite(self._bank_leverages[-1])
            has_stayed[[at for at in model.failures if at < len(has_stayed)]] = False
            survivors = self._bank_leverages[:, has_stayed]
            summary["synchrony"] = synchrony(survivors)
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
