"""A claim, the statistics that test it, and the verdict that follows from them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

HOLDS, PARTLY, FAILS = "holds", "partly holds", "does not hold"
PAPER, BASEL_ABSTRACT, OURS = "paper", "Basel abstract", "ours"

# Words that several claims use, as numbers.
STRONG_CORRELATION = 0.5
CHAOS = 0.005  # an exponent of 0 comes out below a tenth of this in 20,000 steps


@dataclass(frozen=True)
class Check:
    """A statistic and its rule. One with no rule is context, and counts towards no verdict."""

    statistic: str
    value: float
    standard_error: float | None
    seeds: int | None
    above: float | None
    below: float | None
    left_out: int = 0  # seeds at which it is undefined, as when the run failed

    @property
    def rule(self) -> str | None:
        bounds = {"above": self.above, "below": self.below}
        words = [f"{word} {bound:.4g}" for word, bound in bounds.items() if bound is not None]
        return " and ".join(words) or None

    @property
    def passed(self) -> bool | None:
        if self.rule is None:
            return None
        high_enough = self.above is None or self.value > self.above
        return bool(high_enough and (self.below is None or self.value < self.below))

    @property
    def measured(self) -> str:
        error = "" if self.standard_error is None else f" ± {self.standard_error:.2g}"
        if self.left_out:
            error += f" ({self.seeds} of {(self.seeds or 0) + self.left_out} seeds)"
        elif self.seeds == 1:
            error += " (one seed)"
        return f"{self.value:.3g}{error}" if math.isfinite(self.value) else "undefined"


def check(
    statistic: str, values: ArrayLike, *, above: float | None = None, below: float | None = None
) -> Check:
    """Judge one number, or one for each seed. Seeds at which it is undefined are counted apart."""
    samples = np.asarray(values, dtype=float)
    if samples.ndim == 0:
        return Check(statistic, float(samples), None, None, above, below)
    total, samples = len(samples), samples[np.isfinite(samples)]
    count = len(samples)
    error = float(samples.std(ddof=1) / math.sqrt(count)) if count > 1 else None
    mean = float(samples.mean()) if count else math.nan
    return Check(statistic, mean, error, count, above, below, total - count)


def near(statistic: str, values: ArrayLike, target: float, tolerance: float = 0.05) -> Check:
    """Passes within a relative `tolerance` of a positive `target`."""
    return check(statistic, values, above=target * (1 - tolerance), below=target * (1 + tolerance))


@dataclass(frozen=True)
class Claim:
    id: str
    text: str
    checks: list[Check]
    note: str = ""

    @property
    def verdict(self) -> str:
        passed = [one.passed for one in self.checks if one.rule]
        return HOLDS if all(passed) else PARTLY if any(passed) else FAILS

    def as_json(self) -> dict[str, Any]:
        checks = [
            {
                "statistic": one.statistic,
                "value": one.value if math.isfinite(one.value) else None,
                "standard_error": one.standard_error,
                "seeds": one.seeds,
                "seeds_left_out": one.left_out,
                "rule": one.rule,
                "passed": one.passed,
            }
            for one in self.checks
        ]
        head = {"id": self.id, "claim": self.text, "verdict": self.verdict}
        return head | {"checks": checks, "note": self.note}


@dataclass(frozen=True)
class Exhibit:
    """One figure, with its data and its claims. Those of each `source` are counted apart."""

    title: str
    caption: str
    figure: Figure
    data: pd.DataFrame
    claims: list[Claim]
    source: str = PAPER
    table: pd.DataFrame | None = None  # of text, to show below the figure


def stack(label: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Several tables as one, with a first column `label` that tells them apart."""
    labelled = [table.assign(**{label: name}) for name, table in tables.items()]
    joined = pd.concat(labelled, ignore_index=True)
    return joined[[label, *joined.columns.drop(label)]]
