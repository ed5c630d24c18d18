"""What `tune`, `optimise` and `sensitivity` say. Each sentence is made from a result's tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import Notes, format_sentence, listed, shown, with_error
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.scenarios import REJECTED_FIT, assumed_in, runs_in_words
from leverage_abm.studies.statistics.verdicts import MOST_FAILED

_NEGLIGIBLE = 1e-12  # an index this small is round-off
_ERRORS = "± is the standard error over seeds."
NOTES = {
    "rejected fit": REJECTED_FIT,
    "fails afresh": (
        "On fresh seeds, {failed:percent} of the best setting's runs fail, so it is not "
        "confirmed. Search again with more seeds."
    ),
    "misses afresh": (
        "On fresh seeds the best setting misses {constraint}. Search again with more seeds."
    ),
    "tuned fail": "{failed:percent} of the runs fail there, and are in no mean.",
    "sampled fail": (
        "{failed:percent} of the runs failed or had no value. Samples with such a run are left "
        "out, and the indices rest on {used:count} of {count:count}. They describe the settings "
        "that survive, and total_on_failure shows what makes runs fail."
    ),
    "no value": (
        "Some settings have no value, so the indices rest on {used:count} of {count:count}."
    ),
    "other scale": (
        "{name} is {ours:figure} there, against {theirs:figure} under the default policy, so the "
        "two differ in more than their policy. Constraints can keep it near."
    ),
    "default misses": "The default policy misses the constraints, or has runs that fail.",
    "no gain": "It is no better than the default policy, within two standard errors.",
    "edge": "{note}",
    "gain": (
        "Seed by seed, its {measure} is below the default policy's by {gain:figure}, with a "
        "standard error of {error:rough}."
    ),
    "ruled out": (
        "{count:# setting was|# settings were} ruled out because runs failed or had no value."
    ),
    "means leave out": "A mean in the table leaves out the runs that fail.",
    "many answers": "With more parameters than targets, other values may do just as well.",
    "noise": (
        "{total:percent} of the variance ({total_low:percent} to {total_high:percent}) is noise "
        "of the seeds, with {repeats:# run|# runs} a setting. A total no larger than that may be "
        "mere noise."
    ),
    "of failure": "{measure} is a measure of failure, so the runs that fail count too.",
    "none failed": "No run failed.",
}


def notes_for(runner: StudyRunner) -> Notes:
    notes = Notes(NOTES)
    if runner.is_a_rejected_fit:
        notes.add("rejected fit")
    return notes


def _found(result: Any) -> str:
    values = {name: result.parameters[name] for name in result.settings["bounds"]}
    return listed(f"{name}={value:.4g}" for name, value in values.items())


def _bounds(settings: Mapping[str, Any], found: Mapping[str, Any]) -> Table:
    rows = [
        [name, f"{found[name]:.4g}", f"{low:g}", f"{high:g}"]
        for name, (low, high) in settings["bounds"].items()
    ]
    return Table(["parameter", "found", "from", "to"], rows, "The values, and their bounds")


def tuning_report(tuning: Any) -> Report:
    settings, table = tuning.settings, tuning.table
    goals = listed(f"a {name} of {target:g}" for name, target in table["target"].items())
    asked = format_sentence(
        "{names:some}, for {goals}, in {runs}, on {seeds:# seed|# seeds}.",
        names=settings["bounds"],
        goals=goals,
        runs=runs_in_words(settings),
        seeds=len(settings["seeds"]),
    )
    answer = [f"The targets are met at {_found(tuning)}."]
    if not tuning.met:
        reached = listed(
            f"a {name} of {shown(mean, 'figure')}" for name, mean in table["mean"].items()
        )
        answer = [
            "No values were found within the bounds that meet the targets.",
            f"The nearest, {_found(tuning)}, gives {reached}.",
        ]
    if not tuning.met and tuning.failed > MOST_FAILED:
        answer = ["Most runs fail at every setting that was tried, so no target is met."]
    rows = [
        [str(name), f"{row['target']:g}", with_error(row["mean"], row["standard_error"])]
        for name, row in table.iterrows()
    ]
    means = Table(["measure", "target", "mean"], rows, "The measures there", key=_ERRORS)
    return Report(
        "Tuning",
        asked,
        answer,
        [means, _bounds(settings, tuning.parameters)],
        [],
        assumed_in(settings),
    )


def optimum_report(optimum: Any) -> Report:
    settings, table, measure = optimum.settings, optimum.table, optimum.settings["measure"]
    limits = [
        f"{name} {side.replace('_', ' ')} {limit:g}"
        for side in ("at_least", "at_most")
        for name, limit in settings[side].items()
    ]
    asked = format_sentence(
        "the lowest {measure}{limits}, among {count:count} settings of {names:some}, in {runs}.",
        measure=measure,
        limits=f", with {listed(limits)}" if limits else "",
        count=len(optimum.trials),
        names=settings["bounds"],
        runs=runs_in_words(settings),
    )
    if optimum.feasible:
        answer = [
            f"The lowest {measure} is at {_found(optimum)}.",
            format_sentence(
                "On {seeds:count} fresh seeds it is {best:figure} there, against {default:figure} "
                "under the default policy.",
                seeds=len(settings["fresh_seeds"]),
                **table.loc[measure],
            ),
            *(
                []
                if optimum.confirmed
                else ["It misses a constraint on those seeds, so it is not confirmed."]
            ),
        ]
    else:
        answer = [
            "No setting that was tried meets the constraints without failed runs.",
            f"The nearest is {_found(optimum)}. Widen the bounds, or loosen the constraints.",
        ]

    def cell(name: str, side: str) -> str:
        if name == "failed":
            return shown(table[side][name], "percent")
        if name in settings["bounds"]:
            return shown(table[side][name], ".4g")
        return with_error(table[side][name], table[side][f"{name}_error"])

    names = [
        name
        for name in table.index
        if name.removesuffix("_error") == name or name.removesuffix("_error") not in table.index
    ]
    rows = [
        ["runs that fail" if name == "failed" else name, cell(name, "best"), cell(name, "default")]
        for name in names
    ]
    sides = Table(["", "best", "default"], rows, "The best beside the default policy", key=_ERRORS)
    return Report("Search for a policy", asked, answer, [sides], [], assumed_in(settings))


def _leaders(ranked: pd.DataFrame, noise: float, noise_high: float, measure: str) -> list[str]:
    leader = ranked.iloc[0]
    if not leader["total"] > _NEGLIGIBLE:
        if noise > 0:
            return [f"Only the seed moves {measure} within these bounds, so no parameter matters."]
        return [f"{measure} does not vary within these bounds, so no parameter matters."]
    seeds = format_sentence(
        "The seeds alone account for {noise:percent} of its variance.", noise=noise
    )
    if leader["first_order_low"] <= 0 and leader["total_low"] <= noise_high:
        return [
            f"No parameter's effect on {measure} stands out from the noise of the seeds.",
            seeds,
        ]
    rivals = ranked[ranked["total_high"] >= leader["total_low"]]
    if len(rivals) > 1:
        template = (
            "{names:some} matter most for {measure}, with a part in {low:percent} to "
            "{high:percent} of its variance. Their intervals overlap."
        )
    else:
        template = (
            "{names:some} matters most for {measure}: it has a part in {high:percent} of its "
            "variance."
        )
    return [
        format_sentence(
            template,
            names=rivals.index,
            measure=measure,
            low=min(rivals["total"].min(), 1),
            high=min(rivals["total"].max(), 1),
        ),
        seeds,
    ]


def sensitivity_report(effects: Any) -> Report:
    settings, measure = effects.settings, effects.settings["measure"]
    ranked = effects.indices.sort_values("total", ascending=False, kind="stable")
    asked = format_sentence(
        "what moves {measure} within the bounds, in {runs}, by {samples:count} samples.",
        measure=measure,
        runs=runs_in_words(settings),
        samples=settings["samples"],
    )

    def cell(row: pd.Series, name: str) -> str:
        value, low, high = (
            shown(row[name + end], ".0%").replace("-0%", "0%") for end in ("", "_low", "_high")
        )
        return f"{value} ({low} to {high})"

    has_failures = "total_on_failure" in ranked
    rows = [
        [
            str(name),
            "{:g} to {:g}".format(*settings["bounds"][name]),
            cell(row, "first_order"),
            cell(row, "total"),
            *([shown(row["total_on_failure"], ".0%")] if has_failures else []),
        ]
        for name, row in ranked.iterrows()
    ]
    headings = ["parameter", "bounds", "alone", "in all", *(["on failure"] if has_failures else [])]
    table = Table(
        headings,
        rows,
        "Sobol's indices",
        key="Each is a share of the variance, with its 95% interval. A parameter's share in all "
        "includes its joint effects with the others.",
    )
    answer = _leaders(ranked, effects.noise, settings.get("noise_high", effects.noise), measure)
    if ranked[["first_order", "total"]].max(axis=None) > 1.005:
        answer.append("An index is past 100%, which no share can be, so this needs more samples.")
    return Report("Sensitivity", asked, answer, [table], [], assumed_in(settings))
