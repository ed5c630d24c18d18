"""`leverage-abm run`"""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from leverage_abm.cli import options
from leverage_abm.common.errors import InputError


@click.command(epilog=options.MODEL_HELP)
@click.argument("source", default="agents", metavar="[MODEL | FILE]")
@options.steps_option
@options.seed_option
@click.option("--preset", metavar="NAME", help="'printed' is the paper's Table 1 to the letter.")
@options.set_option
@options.rule_option
@options.bank_class_option
@click.option("--model", "own_model", metavar="FILE.py:Name", help="A model class of your own.")
@options.banks_option
@click.option("--engine", metavar="NAME", help="mesa (the default), or compiled.")
@click.option("--record-every", metavar="N", help="Keep every N-th row.")
@click.option("--record-banks/--no-record-banks", default=None, help="Keep each bank's rows.")
@options.out_option()
@options.overwrite_option
def run(
    source: str,
    preset: str | None,
    assignments: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    own_model: str | None,
    **settings: Any,
) -> None:
    """Run a model once, and write its series, summary and picture.

    FILE is a scenario in TOML, or the summary.json of a run to repeat. Options win over the file.
    """
    from leverage_abm.common.display import paragraph
    from leverage_abm.common.saving.output import new_folder
    from leverage_abm.models.base import CycleModel
    from leverage_abm.models.parameters import HOLDINGS
    from leverage_abm.rules.loading import load_class
    from leverage_abm.runs.notes import start_advice
    from leverage_abm.runs.run import RUN_FILES
    from leverage_abm.runs.simulation import simulate

    own = load_class(own_model, CycleModel, "model", "LeverageCycleModel") if own_model else None
    if (
        own
        and click.get_current_context().get_parameter_source("source") is ParameterSource.DEFAULT
    ):
        source = own.name
    keywords = options.read_source(source, assignments, preset, **settings)
    name = str(keywords["model"])
    wanted = getattr(keywords["model"], "class_name", "") or (own and own.__name__)
    if own and (own.name, own.__name__) != (name, wanted):
        raise InputError(f"{source} is not of the model {own.__name__}. Give its own with --model.")
    has_several = keywords.get("banks") or str(keywords.get("n_banks", 1)) != "1"
    has_several = has_several or name == HOLDINGS
    options.check_out(out, [n for n in RUN_FILES if has_several or n != "banks.csv"], overwrite)
    result = simulate(**keywords | ({"model": own} if own else {}))

    click.echo(f"The {result.headline()}.")
    options.print_values(result.numbers())
    for note in result.notes:
        if note != start_advice(result):  # simulate has said that one
            click.echo(paragraph(note))
    folder = out or new_folder(options.RESULTS / f"{name}-seed-{result.seed}")
    written = result.save(folder, overwrite)
    click.echo(f"Wrote {', '.join(path.name for path in written)} in {folder}")
