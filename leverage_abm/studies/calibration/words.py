"""What a calibration says. Every sentence is made from its tables and settings."""

import math
from typing import Any

from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import format_sentence, shown
from leverage_abm.studies.scenarios import assumed_in, model_name

NOTES = {
    "near the line": "p is near the line of {line}, and another seed may cross it.",
    "nearest": (
        "The estimates are only the nearest that the model came, and low and high are just the "
        "bounds. Wider bounds, or other free parameters, may bring it nearer."
    ),
    "rough": (
        "The middle of the intervals is rejected, so the estimates are the best single set that "
        "was found. Take the intervals as rough, and none as pinned down."
    ),
    "few statistics": (
        "With no more statistics than free parameters, the test can find only that the data are "
        "out of the model's reach. Add statistics to test it in earnest."
    ),
    "own start": (
        "The simulations leave out their start. If these prices are a run's own, from its step 0, "
        "give steps={rows}."
    ),
    "loose": (
        "The data do not pin down {names:all}: the interval spans more than a factor of 2, or "
        "most of the bounds."
    ),
    "edge": "{note}",
    "failed": (
        "{failed:count} of {runs:count} simulations failed or lacked a statistic, and "
        "{there:percent} at the estimate. They count as unlike the data."
    ),
    "none failed": "None of {runs:count} simulations failed.",
}


def _answer(fit: Any) -> list[str]:
    model, statistics, estimates = model_name(fit.settings), fit.statistics, fit.estimates
    missed = statistics.index[~statistics["inside"]]
    verdict = f"The {model} model is {'not ' if fit.fits else ''}rejected (p = {fit.p_value:.2g})."
    if fit.fits:
        why = format_sentence(
            "The data lie in its 90% range for {inside:count} of {count:# statistic|# statistics}.",
            inside=len(statistics) - len(missed),
            count=len(statistics),
        )
    elif math.isfinite(fit.distance):
        why = (
            format_sentence("It misses {names:some}.", names=missed)
            if len(missed)
            else "It misses their combination."
        )
    else:
        why = "Most of its runs fail."
    if not (fit.fits and len(estimates)):
        return [verdict, why]
    return [
        verdict,
        why,
        format_sentence(
            "The data pin down {pinned:count} of {count:# parameter|# parameters}.",
            pinned=estimates["pinned"].sum(),
            count=len(estimates),
        ),
    ]


def _range(row: Any) -> str:
    return f"{shown(row['low'], 'figure')} to {shown(row['high'], 'figure')}"


def report_of(fit: Any) -> Report:
    """Return the report of a Calibration."""
    estimates = [
        [str(name), shown(row["estimate"], "figure"), _range(row), "yes" if row["pinned"] else "no"]
        for name, row in fit.estimates.iterrows()
    ]
    statistics = [
        [
            str(name),
            shown(row["data"], "figure"),
            shown(row["model"], "figure"),
            _range(row),
            "" if row["inside"] else "missed",
        ]
        for name, row in fit.statistics.sort_values("inside", kind="stable").iterrows()
    ]
    interval = "90% interval" if fit.fits else "bounds"
    return Report(
        "Fit to prices",
        f"the model {model_name(fit.settings)}, on {fit.settings['data']}",
        _answer(fit),
        [
            Table(["parameter", "estimate", interval, "pinned down"], estimates, "The estimates"),
            Table(
                ["statistic", "data", "model", "its 90% range", ""],
                statistics,
                "The data beside the fitted model",
            ),
        ],
        assumed=[
            ("Data", fit.settings["data"]),
            *assumed_in(fit.settings),
            ("Simulations", f"{fit.simulations:,}"),
        ],
    )
