"""`leverage-abm compare`"""

from pathlib import Path
from typing import Any

import click

from leverage_abm.cli import options
from leverage_abm.cli.studies import carry_out


@click.command()
@click.argument("sources", nargs=-1, metavar="[MODEL | FILE]...")
@click.option(
    "--rule",
    "rules",
    multiple=True,
    metavar="NAME | FILE.py:Name",
    help="A rule to compare. Your own is set against all the built-in ones. May be repeated.",
)
@click.option(
    "--policy",
    multiple=True,
    metavar="NAME=VALUE,...",
    help="A policy to compare. May be repeated.",
)
@click.option(
    "--measure", multiple=True, metavar="NAME", help="By default crash_rate and crash_depth."
)
@click.option(
    "--equal", metavar="MEASURE", help="What tuning holds equal (mean_leverage), or none."
)
@click.option("--levels", metavar="A,B,C", help="Values of it at which to draw the frontiers.")
@options.seeds_option
@options.steps_option
@options.crash_size_option
@options.set_option
@options.banks_option
@options.workers_option
@options.scheduler_option
@options.out_option()
@options.overwrite_option
def compare(
    sources: tuple[str, ...],
    rules: tuple[str, ...],
    policy: tuple[str, ...],
    assignments: tuple[str, ...],
    measure: tuple[str, ...],
    levels: str | None,
    out: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Set policies against none, at equal leverage, and check each verdict in longer runs.

    With no MODEL it takes all four with balance sheets. A model that is named here runs at settings
    in which it has something to prevent, and a scenario FILE as it stands. With no policy it
    compares the built-in rules.
    """
    from leverage_abm import studies

    keywords = _read_sources(sources, options.pop_tables(given))
    if policies := _read_policies(rules, policy, "policies" in keywords):
        keywords["policies"] = policies | keywords.get("policies", {})
    keywords |= options.read_assignments(assignments)
    keywords |= options.given(
        measures=list(measure) or None, levels=levels and levels.split(","), **given
    )
    carry_out(studies.compare, studies.Comparison, keywords, out, overwrite)


def _read_sources(sources: tuple[str, ...], tables: dict[str, Any]) -> dict[str, Any]:
    from leverage_abm.parameters import HOLDINGS, MODEL_NAMES, choose
    from leverage_abm.studies import read_study
    from leverage_abm.studies.compare.study import USUAL_SCENARIOS

    keywords: dict[str, Any] = {}
    models = {}
    for source in sources or ([HOLDINGS] if tables else USUAL_SCENARIOS):
        if file := options.file_named(source):
            read = read_study(file, "compare", **tables)
            for label, scenario in read.pop("models").items():
                models[options.short_name(file) if label in models else label] = scenario
            keywords |= read
        else:
            name = choose(source, MODEL_NAMES, "model")
            models[name] = USUAL_SCENARIOS.get(name, {}) | tables
    return keywords | {"models": models}


def _read_policies(
    rules: tuple[str, ...], lists: tuple[str, ...], has_more: bool
) -> dict[str, Any]:
    from leverage_abm.parameters.parameter import class_name
    from leverage_abm.rules import BUILT_IN
    from leverage_abm.rules.loading import load_rule

    loaded, policies = list(map(load_rule, rules)), dict[str, Any]()
    for text, rule in zip(rules, loaded, strict=True):
        name = rule if isinstance(rule, str) else class_name(rule)
        policies[text if name in policies else name] = {"rule": rule}
    policies |= {text: options.read_assignments(text.split(","), "--policy") for text in lists}
    if loaded and not (lists or has_more) and all(isinstance(rule, type) for rule in loaded):
        policies |= {name: {"rule": name} for name in BUILT_IN}
    return policies
