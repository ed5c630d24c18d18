"""Options and output that several commands share."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from leverage_abm.parameters import MODEL_NAMES
from leverage_abm.support.errors import InputError

RESULTS = Path("results")
MODEL_HELP = f"MODEL is one of {', '.join(MODEL_NAMES)}. The first is the default."

steps_option = click.option("--steps", metavar="N", help="The length of a run.")
seed_option = click.option("--seed", metavar="N", help="The seed of the random numbers.")
seeds_option = click.option("--seeds", metavar="N", help="How many seeds each setting gets.")
set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set a parameter, by its name or the paper's symbol. May be repeated.",
)
banks_option = click.option(
    "--banks",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A CSV file or a workbook with a row for each bank.",
)
workers_option = click.option(
    "--workers", metavar="N", help="Processes or threads. By default one a core."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler to send the runs to."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")


def out_option(help_text: str = "By default a new folder in results/.") -> Callable[..., Any]:
    return click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help=help_text)


def price_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """The keywords of `read_prices`, for what a file leaves in doubt."""
    for option in (
        click.option("--sheet", metavar="NAME", help="A workbook's sheet."),
        click.option("--day-first/--month-first", default=None, help="How to read 04/03/2021."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option("--column", metavar="NAME", help="The column of prices, if not found."),
    ):
        command = option(command)
    return command


def check_out(out: Path | None, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before any work, a folder that the files `names` cannot go into."""
    from leverage_abm.files.output import check_is_folder, check_unused

    if out and not overwrite:
        check_unused(out, names, "--overwrite")
    else:
        check_is_folder(out or RESULTS)


def read_assignments(assignments: Iterable[str], flag: str = "--set") -> dict[str, str]:
    values: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE with no spaces, not {assignment!r}.")
        if name in values:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        values[name] = value
    return values


def read_source(
    source: str,
    assignments: Iterable[str],
    preset: str | None = None,
    read: Callable[[Path], dict[str, Any]] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """The keywords for a model's name or a file, with the options on top.

    `read` reads the file, by default as a scenario.
    """
    from leverage_abm.parameters import canonical, choose, normalise, parameters_of
    from leverage_abm.parameters.validation import preset_values
    from leverage_abm.runs import read_scenario

    path = Path(source)
    is_model = normalise(source) in map(normalise, MODEL_NAMES)
    if not is_model and (path.suffix or path.exists() or len(path.parts) > 1):
        keywords = (read or read_scenario)(path / "summary.json" if path.is_dir() else path)
    else:
        keywords = {"model": choose(source, MODEL_NAMES, "model")}
    model = keywords["model"]
    keywords |= preset_values(model, preset)
    if settings.get("banks"):
        keywords.pop("n_banks", None)  # a saved run counts its banks, and these replace them
    keywords |= canonical(model, read_assignments(assignments), parameters_of(model))
    return keywords | given(**settings)


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def print_values(values: Mapping[str, Any]) -> None:
    """One line for each value that has a meaning."""
    for name, value in values.items():
        if not (isinstance(value, float) and math.isnan(value)):
            shown = f"{value:.4g}" if isinstance(value, float) else value
            click.echo(f"  {name:<15}{shown}")


def short_name(file: Path) -> str:
    """Every study writes a scenario.toml, so that one goes by its folder's name."""
    if file.name == "scenario.toml" and (file.parent / "study.json").exists():
        return f"{file.resolve().parent.name}-scenario"
    return file.stem


def with_options(table: Mapping[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """A file's table with options on top, however the file spells their keys."""
    from leverage_abm.parameters import normalise

    return {key: value for key, value in table.items() if normalise(key) not in chosen} | {**chosen}
