"""`leverage-abm stress`, `tune`, `optimise` and `sensitivity`"""

import shlex
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from leverage_abm.cli import options
from leverage_abm.common.errors import InputError
from leverage_abm.common.letters import printable
from leverage_abm.models.parameters.shocks import BANKS, MARKETS, SHOCKS

if TYPE_CHECKING:
    from leverage_abm.common.result import Result


vary_option = click.option(
    "--vary", multiple=True, metavar="NAME=LOW:HIGH", help="A parameter's bounds. May be repeated."
)
_measure_option = click.option("--measure", metavar="NAME", help="By default cv.")


def _levels_option(flag: str, help_text: str) -> Callable[..., Any]:
    return click.option(flag, multiple=True, metavar="MEASURE=X", help=help_text)


def study_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        options.overwrite_option,
        options.out_option(),
        options.scheduler_option,
        options.workers_option,
        options.bank_class_option,
        options.rule_option,
        options.set_option,
    ):
        function = option(function)
    return function


def _study(function: Callable[..., None]) -> click.Command:
    source = click.argument("source", default="agents", metavar="[MODEL | FILE]")
    return click.command(epilog=options.MODEL_HELP)(
        source(options.banks_option(study_options(function)))
    )


def read_keywords(kind: str, source: str, assignments: Any, **settings: Any) -> dict[str, Any]:
    from leverage_abm.studies import read_study

    return options.read_source(
        source, assignments, read=partial(read_study, study=kind), **settings
    )


def free_the_bounded(keywords: dict[str, Any], vary: Any, assignments: Any) -> dict[str, Any]:
    """Put --vary in the place of a file's bounds, and take out and give the values it frees."""
    from leverage_abm.models.parameters import canonical, parameters_of

    model = str(keywords["model"])
    known = parameters_of(model)
    if not vary:
        return {}
    ranges = canonical(model, options.read_assignments(vary, "--vary"), known, lenient=True)
    for name, text in ranges.items():
        if text.count(":") != 1:
            raise InputError(f"--vary takes NAME=LOW:HIGH, like {name}=0.02:0.3, not {text!r}.")
    keywords["bounds"] = {name: text.split(":") for name, text in ranges.items()}
    also_set = canonical(model, options.read_assignments(assignments), known, lenient=True)
    return {name: keywords.pop(name) for name in ranges if name in keywords.keys() - also_set}


def _require(keywords: dict[str, Any], key: str, option: str) -> None:
    if key not in keywords:
        raise InputError(f"This study needs {key}. Give {option}, or a file with a table [{key}].")


def _add_levels(keywords: dict[str, Any], key: str, levels: tuple[str, ...], flag: str) -> None:
    if levels:
        keywords[key] = options.read_assignments(levels, flag)


def _as_typed() -> str:
    """Return the running command, without the options that say where its result went."""
    words = click.get_current_context().meta.get("words", [])
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in ("--out", "--overwrite") and before != "--out"
    ]
    return shlex.join(["leverage-abm", *kept])


def carry_out(
    study: Callable[..., "Result"],
    kind: type["Result"],
    keywords: dict[str, Any],
    out: Path | None,
    overwrite: bool,
    answers_early: bool = False,
) -> None:
    """Run a study, print its result and save it. Some can give the answer before the tables."""
    from leverage_abm.common.reports.text import opening_of
    from leverage_abm.common.result import VerdictWarning
    from leverage_abm.common.saving.output import new_folder

    printed = []

    def print_answer(early: "Result") -> None:
        printed.append(printable(opening_of(early.report())) + "\n")
        click.echo(printed[0], nl=False)

    keywords = keywords | ({"on_answer": print_answer} if answers_early else {})
    options.check_out(out, kind.file_names(keywords), overwrite)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VerdictWarning)  # the result says the same
        result = replace(study(**keywords), command=_as_typed())
    click.echo(str(result).removeprefix("".join(printed)))
    name = f"{kind.kind}-{keywords['model']}" if "model" in keywords else kind.kind
    folder = out or new_folder(options.RESULTS / name)
    written = result.save(folder, overwrite)
    click.echo(f"\nWrote {', '.join(path.name for path in written)} in {folder}")


def _shock_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, kind in reversed(SHOCKS.items()):
        by_market = kind.hits == MARKETS
        function = click.option(
            f"--{name.replace('_', '-')}",
            multiple=by_market,
            metavar="[MARKET=]X" if by_market else "X",
            help=f"{kind.size.meaning.capitalize()}." + (" May be repeated." if by_market else ""),
        )(function)
    return function


@_study
@_shock_options
@click.option("--hit", multiple=True, metavar="BANK", help="A bank to hit. By default all.")
@click.option("--at", metavar="STEP", help="When the shock strikes (300; in holdings 0).")
@click.option("--horizon", metavar="N", help="For how many steps to follow it (50).")
@options.seeds_option
@click.option(
    "--policy",
    multiple=True,
    metavar="NAME=VALUE,...",
    help="A policy to compare with none. May be repeated.",
)
def stress(
    out: Path | None,
    overwrite: bool,
    hit: tuple[str, ...],
    policy: tuple[str, ...],
    **given: Any,
) -> None:
    """See what a shock does, beside the same runs without it.

    With no shock given, every bank loses a tenth of its equity. For the made-up banks of holdings,
    every price falls by 5%.
    """
    from leverage_abm import studies
    from leverage_abm.models.parameters.holdings import are_made_up
    from leverage_abm.registry import model_class
    from leverage_abm.studies.stress_tests.study import with_enough_steps

    sizes = {name: options.one_or_by_name(given.pop(name), name) for name in SHOCKS}
    sizes = options.given(**sizes)
    keywords = read_keywords("stress", **given)
    if "shock" not in keywords and "steps" in keywords:
        keywords = with_enough_steps(keywords)
    kinds = model_class(keywords["model"]).shock_kinds
    fitting = [name for name in kinds if SHOCKS[name].hits == BANKS or not hit]
    usual = {name: SHOCKS[name].usual for name in fitting[:1]}
    shock = keywords.get("shock", {} if sizes else usual)
    if shock is usual and "price_fall" in usual and not are_made_up(keywords.get("banks")):
        raise InputError("Your banks have no shock. Give one, like --price-fall 0.05.")
    if isinstance(shock, dict):
        shock = options.with_options(shock, sizes | options.given(banks=list(hit) or None))
    if policy:
        lists = (options.read_assignments(one.split(","), "--policy") for one in policy)
        keywords["policies"] = {"no policy": {}} | dict(zip(policy, lists, strict=True))
    carry_out(studies.stress, studies.StressTest, keywords | {"shock": shock}, out, overwrite)


@_study
@vary_option
@_levels_option("--target", "The mean that a measure should have. May be repeated.")
@options.seeds_option
@options.steps_option
@options.crash_size_option
def tune(out: Path | None, overwrite: bool, vary: Any, target: Any, **given: Any) -> None:
    """Find the parameters at which measures meet their targets."""
    from leverage_abm import studies

    keywords = read_keywords("tune", **given)
    free_the_bounded(keywords, vary, given["assignments"])
    _add_levels(keywords, "targets", target, "--target")
    _require(keywords, "bounds", "--vary riskiness=0.02:0.3")
    _require(keywords, "targets", "--target mean_leverage=2")
    carry_out(studies.tune, studies.Tuning, keywords, out, overwrite)


@_study
@vary_option
@_measure_option
@_levels_option("--at-least", "The lowest mean allowed. May be repeated.")
@_levels_option("--at-most", "The highest mean allowed. May be repeated.")
@options.seeds_option
@options.steps_option
@options.crash_size_option
def optimise(
    out: Path | None, overwrite: bool, vary: Any, at_least: Any, at_most: Any, **given: Any
) -> None:
    """Find the parameters that minimise a measure, within bounds and constraints.

    With no bounds, it varies the banks' riskiness, memory and speed of adjustment, and keeps mean
    leverage at least where it is.
    """
    from leverage_abm import studies
    from leverage_abm.studies.search.usual import with_usual_search

    keywords = read_keywords("optimise", **given)
    if before := free_the_bounded(keywords, vary, given["assignments"]):
        keywords.setdefault("baseline", before)
    _add_levels(keywords, "at_least", at_least, "--at-least")
    _add_levels(keywords, "at_most", at_most, "--at-most")
    options.check_out(out, studies.Optimum.file_names(), overwrite)
    if "bounds" not in keywords:
        keywords = with_usual_search(keywords)
    carry_out(studies.optimise, studies.Optimum, keywords, out, overwrite)


@_study
@vary_option
@_measure_option
@click.option("--samples", metavar="N", help="The size of the sample (2,048).")
@options.seeds_option
@options.steps_option
@options.crash_size_option
def sensitivity(out: Path | None, overwrite: bool, vary: Any, **given: Any) -> None:
    """Find which parameters matter for a measure, by Sobol indices."""
    from leverage_abm import studies

    keywords = read_keywords("sensitivity", **given)
    free_the_bounded(keywords, vary, given["assignments"])
    _require(keywords, "bounds", "--vary riskiness=0.02:0.3")
    carry_out(studies.sensitivity, studies.Sensitivity, keywords, out, overwrite)
