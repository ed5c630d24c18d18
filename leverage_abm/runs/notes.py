"""What a reader should know about a run before trusting its summary."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from leverage_abm.common.equations import RUNAWAY
from leverage_abm.models.agents.feedback import feedback_warning, remedy
from leverage_abm.models.measures.regimes import FIXED_POINT_CV
from leverage_abm.models.measures.summary import COMPLETED, ran_away
from leverage_abm.models.parameters.population import bank_count, bank_name
from leverage_abm.runs.scenario import Scenario

FIRST_STEPS = 30
UNREPEATABLE = "No seed repeats this run: its random numbers were reset, or came from a generator."
_MOST_NAMED = 10
_TREND = 0.5  # the part of the price's variance that a straight line explains
RAN_AWAY = (
    f"The run has run away: a price reached {RUNAWAY:g} times its start, as a bank bid up its own "
    "holdings. It counts as failed, and has no summary. Lower riskiness or adjustment_speed."
)


class Finished(Protocol):
    """What the notes read of a Run."""

    @property
    def scenario(self) -> Scenario: ...
    @property
    def summary(self) -> dict[str, Any]: ...
    @property
    def series(self) -> pd.DataFrame: ...
    @property
    def failures(self) -> dict[Any, int]: ...
    @property
    def failed_funds(self) -> dict[str, int]: ...


def feedback_of(run: Finished) -> float:
    if "feedback" in run.series and len(run.series):  # it counts a user's further investors too
        return float(run.series["feedback"].iloc[0])
    return run.scenario.model.start_feedback(run.scenario.parameters)


def start_advice(run: Finished) -> str:
    """Return advice if the banks start in a position that cannot last, or else no text."""
    end = None if run.summary["outcome"] == COMPLETED else run.summary["last_step"]
    return advice_on_start(run.scenario, feedback_of(run), run.failures, end)


def advice_on_start(
    scenario: Scenario, feedback: float, failures: Mapping[Any, int], end: int | None
) -> str:
    """Return that advice for a run that has broken down at step `end`, or has not."""
    if math.isnan(feedback):
        return ""
    if warning := feedback_warning(scenario.parameters, feedback):
        return warning
    ends = [*failures.values(), *([] if end is None else [end])]
    disturbed = [*scenario.changes, *(shock["step"] for shock in scenario.shocks)]
    if ends and min(ends) <= min([FIRST_STEPS, *disturbed]):
        what = "A bank fails" if failures else "The run breaks down"
        advice = remedy(scenario.parameters)
        return f"{what} by step {max(min(ends), 1)}, before any cycle. {advice}"
    return ""


def _trend(run: Finished) -> str:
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


def _unacted(run: Finished) -> str:
    last = run.summary["last_step"]
    late = [
        shock["step"]
        for shock in run.scenario.shocks
        if shock["step"] >= last + (run.summary["outcome"] == "diverged")
    ]
    return f"The run ended before its shock at step {late[0]:,} could act." if late else ""


def _failed_banks(run: Finished) -> str:
    """The headline speaks of a single bank, whose failure ends the run."""
    is_said = (
        bank_count(run.scenario.parameters) == len(run.failures) == 1
        and run.summary["outcome"] != COMPLETED
    )
    return "" if is_said else _who_fails("banks", run.failures)


def _who_fails(who: str, failures: Mapping[Any, int]) -> str:
    first = sorted(failures.items(), key=lambda failure: failure[1])[:_MOST_NAMED]
    names = [f"{bank_name(bank)} at step {step:,}" for bank, step in first]
    others = len(failures) - len(first)
    more = f", and {others:,} more" if others else ""
    return f"These {who} fail: {', '.join(names)}{more}." if failures else ""


def notes_on(run: Finished) -> list[str]:
    first = RAN_AWAY if ran_away(run.summary) else ""
    notes = (
        first,
        _failed_banks(run),
        _who_fails("funds", run.failed_funds),
        start_advice(run),
        "" if first else _trend(run),
        _unacted(run),
        UNREPEATABLE if run.scenario.seed is None else "",
    )
    return [note for note in notes if note]
