"""Options and output that several commands share."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

from leverage_abm.common.errors import InputError
from leverage_abm.models.parameters import MODEL_NAMES

RESULTS = Path("results")
MODEL_HELP = f"MODEL is one of {', '.join(MODEL_NAMES)}. The first is the default."

steps_option = click.option("--steps", metavar="N", help="The length of a run.")
seed_option = click.option("--seed", metavar="N", help="The seed of the random numbers.")
seeds_option = click.option("--seeds", metavar="N", help="How many seeds each setting gets.")
crash_size_option = click.option(
    "--crash-size", metavar="X", help="The fall from a peak that counts as a crash (0.2)."
)
set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set a parameter, by its name or the paper's symbol. May be repeated.",
)


def _one_rule(
    context: click.Context, option: click.Parameter, rules: tuple[str, ...]
) -> str | None:
    if len(rules) > 1:
        raise InputError("This command takes one --rule. To set rules side by side, use compare.")
    return rules[0] if rules else None


rule_option = click.option(
    "--rule",
    multiple=True,
    callback=_one_rule,
    metavar="NAME | FILE.py:Name",
    help="A built-in rule, or a class of your own.",
)
bank_class_option = click.option(
    "--bank-class", metavar="FILE.py[:Name]", help="A Bank or a BankArray of your own."
)
rules_option = click.option(
    "--rule",
    "rules",
    multiple=True,
    metavar="NAME | FILE.py:Name",
    help="A built-in rule, or a class of your own. May be repeated.",
)
policy_option = click.option(
    "--policy", multiple=True, metavar="NAME=VALUE,...", help="A policy. May be repeated."
)
workers_option = click.option(
    "--workers", metavar="N", help="Processes or threads. By default one a core."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler to send the runs to."
)
accept_option = click.option(
    "--accept", multiple=True, metavar="WORD", help="Confirm what a question on a table doubts."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")


def home_expanded(text: str) -> Path:
    """A shell leaves the ~ of --out=~/results as it is."""
    return Path(text).expanduser()


def out_option(help_text: str = "By default a new folder in results/.") -> Callable[..., Any]:
    return click.option("--out", type=home_expanded, metavar="DIR", help=help_text)


def banks_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that name the tables of banks and markets, and say how to read them."""
    file, mark = click.Path(path_type=Path), click.Choice([".", ","])
    options = [
        accept_option,
        click.option(
            "--banks", type=file, metavar="FILE", help="A table with a row for each bank."
        ),
        click.option("--banks-sheet", metavar="NAME", help="Its sheet, in a workbook."),
        click.option("--banks-decimal", type=mark, help="Its decimal mark."),
        click.option(
            "--banks-column",
            "banks_columns",
            multiple=True,
            metavar="TITLE=MEANING",
            help="What a column gives, like equity or ignore. May be repeated.",
        ),
        click.option(
            "--markets",
            type=file,
            metavar="FILE",
            help="For holdings: a table with a row for each market.",
        ),
        click.option("--markets-sheet", metavar="NAME", help="Its sheet, in a workbook."),
        click.option("--markets-decimal", type=mark, help="Its decimal mark."),
        click.option(
            "--holdings",
            multiple=True,
            metavar="TITLE",
            help="A column of --banks that is a holding, or a pattern like sov_*.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def pop_tables(settings: dict[str, Any]) -> dict[str, Any]:
    """Take the options that name tables, or bear on how they are read, out of `settings`."""
    from leverage_abm.models.parameters.tables import READING_KEYS
    from leverage_abm.rules.loading import load_rule

    tables = {
        name: settings.pop(name, None) or None for name in ("banks", "markets", *READING_KEYS)
    }
    if tables["banks_columns"]:
        tables["banks_columns"] = read_assignments(tables["banks_columns"], "--banks-column")
    if rule := settings.pop("rule", None):  # its parameters may be columns of a table
        tables["rule"] = load_rule(rule)
    if bank_class := settings.pop("bank_class", None):
        tables["bank_class"] = load_bank_class(bank_class)
    return given(**tables)


def load_bank_class(text: str) -> type:
    from leverage_abm.models.agents.bank import Bank
    from leverage_abm.models.bank_arrays.bank_array import BankArray
    from leverage_abm.rules.loading import load_class

    return load_class(text, (Bank, BankArray), "bank class", "BankArray")


def price_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say how to read a file of one asset's prices."""
    for option in (
        click.option("--sheet", metavar="NAME", help="A workbook's sheet."),
        click.option("--day-first/--month-first", default=None, help="How to read 04/03/2021."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option("--duration", metavar="YEARS", help="For a column of yields in percent."),
        click.option("--column", metavar="NAME", help="The prices' column, by title or number."),
    ):
        command = option(command)
    return command


def period_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that choose some of a file's prices."""
    for option in (
        click.option("--to", "end", metavar="DATE", help="The last date."),
        click.option(
            "--from", "start", metavar="DATE", help="The first date, like 1990 or 1990-06-30."
        ),
        click.option(
            "--every", metavar="STEP", help="Keep one price a day, week, month or quarter."
        ),
    ):
        command = option(command)
    return command


def read_policies(rules: Iterable[str], lists: Iterable[str]) -> dict[str, Any]:
    """Return the policies of --rule and --policy, by name."""
    from leverage_abm.common.parameter import class_name
    from leverage_abm.rules.loading import load_rule

    policies = dict[str, Any]()
    for text in rules:
        rule = load_rule(text)
        name = rule if isinstance(rule, str) else class_name(rule)
        policies[text if name in policies else name] = {} if rule == "none" else {"rule": rule}
    for text in lists:
        values: dict[str, Any] = read_assignments(text.split(","), "--policy")
        if ".py" in values.get("rule", "").lower():
            values["rule"] = load_rule(values["rule"])
        policies[text] = values
    return policies


def with_policies(chosen: Mapping[str, Any], of_file: Any) -> dict[str, Any]:
    """Return the policies of the options, and then those of a study file."""
    from leverage_abm.empirical.policies import read_policies as by_name

    return {**chosen, **(by_name(of_file, len(of_file)) if of_file else {})}


def check_out(out: Path | None, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before any work, a folder that the files `names` cannot go into."""
    from leverage_abm.common.saving.folders import check_folder
    from leverage_abm.common.saving.output import check_is_writable

    if out:
        check_folder(out, names, overwrite, _inputs())
    else:
        check_is_writable(RESULTS)


def _inputs() -> Iterator[Path]:
    """The files that the command line names, and those that its scenario or study file names."""
    from leverage_abm.common.documents import read_document, texts_in

    words = click.get_current_context().meta["words"]
    for before, word in pairwise(words):
        if before == "--out" or word.startswith("--out="):
            continue
        for text in {word, *re.split("[=,]", word)}:
            path = Path(os.path.expanduser(text))
            path = path / "summary.json" if text and os.path.isdir(path) else path
            if os.path.isfile(path):
                yield path
                if path.suffix.lower() == ".toml":
                    named = (path.parent / name for name in texts_in(read_document(path)))
                    yield from filter(os.path.isfile, named)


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


def one_or_by_name(values: tuple[str, ...] | str | None, name: str) -> Any:
    """An option that is one value for all, or is repeated as NAME=VALUE. None if not given."""
    if not isinstance(values, tuple):
        return values
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    return read_assignments(values, f"--{name.replace('_', '-')}") or None


def file_named(source: str) -> Path | None:
    """Return the file that an argument names, or None for a model's name."""
    from leverage_abm.common.names import normalise

    path = Path(source)
    is_model = normalise(source) in map(normalise, MODEL_NAMES)
    if is_model or not (path.suffix or path.exists() or len(path.parts) > 1):
        return None
    return path / "summary.json" if path.is_dir() else path


def read_source(
    source: str,
    assignments: Iterable[str],
    preset: str | None = None,
    read: Callable[..., dict[str, Any]] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """The keywords for a model's name or a file, with the options on top.

    `read` reads the file, by default as a scenario.
    """
    from leverage_abm.common.names import choose
    from leverage_abm.models.parameters import canonical, parameters_of
    from leverage_abm.models.parameters.validation import preset_values
    from leverage_abm.runs import read_scenario

    tables = pop_tables(settings)
    if file := file_named(source):
        keywords = (read or read_scenario)(file, **tables)
    else:
        keywords = {"model": choose(source, MODEL_NAMES, "model")} | tables
    model = str(keywords["model"])
    keywords |= preset_values(model, preset)
    keywords |= canonical(model, read_assignments(assignments), parameters_of(model), lenient=True)
    return keywords | given(**settings)


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def print_values(values: Mapping[str, Any]) -> None:
    """Print a line for each value that has a meaning."""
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
    from leverage_abm.common.names import normalise

    return {key: value for key, value in table.items() if normalise(key) not in chosen} | {**chosen}
