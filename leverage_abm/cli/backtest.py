"""`leverage-abm backtest`"""

from pathlib import Path
from typing import Any

import click

from leverage_abm.cli import options
from leverage_abm.cli.studies import carry_out


@click.command()
@click.argument(
    "file", required=False, type=click.Path(path_type=Path), metavar="[PRICES | FILE.toml]"
)
@options.rules_option
@options.policy_option
@options.period_options
@options.price_file_options
@options.accept_option
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="Any setting. May be repeated.",
)
@click.option("--seed", metavar="N", help="The seed of the made-up prices (0).")
@options.out_option()
@options.overwrite_option
def backtest(
    file: Path | None,
    rules: tuple[str, ...],
    policy: tuple[str, ...],
    assignments: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Test rules on a history of prices: their forced sales against their losses.

    PRICES is a CSV file or a workbook. With none, the prices are made up. With no rule or policy it
    tests all built-in rules. `leverage-abm parameters backtest` lists the settings.
    """
    from leverage_abm import studies
    from leverage_abm.common.names import normalise

    given["accept"] = given["accept"] or None
    is_study = file is not None and file.suffix.lower() == ".toml"
    keywords = studies.read_study(file, "backtest") if is_study else options.given(prices=file)
    if policies := options.read_policies(rules, policy):
        keywords["policies"] = options.with_policies(policies, keywords.get("policies"))
    settings = {normalise(name): one for name, one in options.read_assignments(assignments).items()}
    carry_out(
        studies.backtest,
        studies.Backtest,
        keywords | settings | options.given(**given),
        out,
        overwrite,
    )
