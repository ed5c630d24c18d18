"""What a reader should know about a run before trusting its summary."""

import math
from typing import TYPE_CHECKING

import numpy as np

from leverage_abm.agents.feedback import feedback_warning, remedy, start_feedback
from leverage_abm.base import COMPLETED
from leverage_abm.measures.regimes import FIXED_POINT_CV
from leverage_abm.parameters import AGENTS

if TYPE_CHECKING:
    from leverage_abm.runs.run import Run

FIRST_STEPS = 30
_MOST_NAMED = 10
_TREND = 0.5  # the part of the price's variance that a straight line explains


def feedback_of(run: "Run") -> float:
    if run.scenario.model.name != AGENTS:
        return math.nan
    if "feedback" in run.series and len(run.series):  # it counts a user's further investors too
        return float(run.series["feedback"].iloc[0])
    return start_feedback(run.parameters)


def start_advice(run: "Run") -> str:
    """Empty unless the banks start in a position that cannot last."""
    if run.scenario.model.name != AGENTS:
        return ""
    if warning := feedback_warning(run.parameters, run.feedback):
        return warning
    ends = [*run.failures.values(), *[run.summary["last_step"]] * (run.outcome != COMPLETED)]
    disturbed = [*run.scenario.changes, *(shock["step"] for shock in run.scenario.shocks)]
    if ends and min(ends) <= min([FIRST_STEPS, *disturbed]):
        what = "A bank fails" if run.failures else "The run breaks down"
        return f"{what} by step {max(min(ends), 1)}, before any cycle. {remedy(run.parameters)}"
    return ""


def _trend(run: "Run") -> str:
    prices = run.series["price"].loc[run.scenario.burn_in_rows :]
    if len(prices) < 10 or run.scenario.steps < 200 or not run.summary["cv"] > 100 * FIXED_POINT_CV:
        return ""
    correlation = np.corrcoef(prices.index, prices / prices.mean())[0, 1]
    if correlation**2 <= _TREND:
        return ""
    return (
        f"The price trends {'up' if correlation > 0 else 'down'}: a straight line explains "
        f"{correlation**2:.0%} of its variance, so its CV says little about cycles. Use the "
        "measures volatility, max_drawdown or crash_rate."
    )


def _unacted(run: "Run") -> str:
    last = run.summary["last_step"]
    late = [
        shock["step"]
        for shock in run.scenario.shocks
        if shock["step"] >= last + (run.outcome == "diverged")
    ]
    return f"The run ended before its shock at step {late[0]:,} could act." if late else ""


def _failed_banks(run: "Run") -> str:
    if run.parameters.get("n_banks", 1) == 1 or not run.failures:
        return ""
    first = sorted(run.failures.items(), key=lambda failure: failure[1])[:_MOST_NAMED]
    names = [f"{'bank ' * isinstance(bank, int)}{bank} at step {step:,}" for bank, step in first]
    more = f", and {len(run.failures) - len(first):,} more" * (len(run.failures) > len(first))
    return f"These banks fail: {', '.join(names)}{more}."


def notes_on(run: "Run") -> list[str]:
    notes = (_failed_banks(run), start_advice(run), _trend(run), _unacted(run))
    return [note for note in notes if note]
