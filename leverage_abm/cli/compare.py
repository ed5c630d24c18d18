"""`leverage-abm compare`"""

from pathlib import Path
from typing import Any

import click

from leverage_abm.cli import options
from leverage_abm.cli.studies import carry_out
from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import own_parameters


@click.command()
@click.argument("sources", nargs=-1, metavar="[MODEL | FILE]...")
@options.rules_option
@options.policy_option
@options.bank_class_option
@click.option("--only", is_flag=True, help="Do not set your own rule beside the built-in ones.")
@click.option(
    "--checks/--no-checks", default=None, help="Try each verdict in other conditions (yes)."
)
@click.option(
    "--prices",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The history for the backtest.",
)
@click.option("--column", metavar="NAME", help="The prices' column, by title or number.")
@click.option("--duration", metavar="YEARS", help="For a column of yields in percent.")
@click.option("--day-first/--month-first", default=None, help="How to read 04/03/2021.")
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
    only: bool,
    assignments: tuple[str, ...],
    measure: tuple[str, ...],
    levels: str | None,
    out: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Set policies against none, at equal leverage, and give their cost in a backtest too.

    With no MODEL it takes all four with balance sheets. A model that is named here runs at settings
    in which it has something to prevent, and a scenario FILE as it stands. With no policy it
    compares a --bank-class with ordinary banks, or else the built-in rules.
    With no --prices, those of the backtest are made up.
    """
    from leverage_abm import studies
    from leverage_abm.studies.comparison.context import CONTEXT

    if given["prices"] and not given["banks"]:  # then these can only mean the prices
        given |= {name: given.pop(f"banks_{name}") for name in ("sheet", "decimal")}
    tables, values = options.pop_tables(given), options.read_assignments(assignments)
    accept = options.given(accept=tables.pop("accept", None))
    keywords = _read_sources(sources, tables, accept) | accept
    if "bank_class" in tables and not (rules or policy or "policies" in keywords):
        cls = tables["bank_class"]
        own = {name: values.pop(name) for name in own_parameters(cls) if name in values}
        keywords["policies"] = {cls.__name__: {"bank_class": cls, **own}}
        for scenario in keywords["models"].values():
            del scenario["bank_class"]
    if policies := options.read_policies(rules, policy):
        are_own = all(isinstance(one.get("rule"), type) for one in policies.values())
        context = CONTEXT if are_own and not (only or policy or "policies" in keywords) else {}
        keywords["policies"] = options.with_policies(policies | context, keywords.get("policies"))
    elif only and "policies" not in keywords:
        raise InputError("--only leaves out the built-in rules. Give your own, with --rule.")
    keywords |= values
    keywords |= options.given(
        measures=list(measure) or None, levels=levels and levels.split(","), **given
    )
    carry_out(studies.compare, studies.Comparison, keywords, out, overwrite, answers_early=True)


def _read_sources(
    sources: tuple[str, ...], tables: dict[str, Any], accept: dict[str, Any]
) -> dict[str, Any]:
    from leverage_abm.common.names import choose
    from leverage_abm.models.parameters import AGENTS, HOLDINGS, MODEL_NAMES
    from leverage_abm.studies import read_study
    from leverage_abm.studies.comparison.inputs import USUAL_SCENARIOS

    keywords: dict[str, Any] = {}
    models = {}
    usual = [AGENTS] if tables.keys() == {"bank_class"} else [HOLDINGS]
    for source in sources or (usual if tables else USUAL_SCENARIOS):
        if file := options.file_named(source):
            read = read_study(file, "compare", **tables, **accept)
            for label, scenario in read.pop("models").items():
                models[options.short_name(file) if label in models else label] = scenario
            keywords |= read
        else:
            name = choose(source, MODEL_NAMES, "model")
            models[name] = USUAL_SCENARIOS.get(name, {}) | tables
    return keywords | {"models": models}
