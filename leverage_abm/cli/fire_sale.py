"""`leverage-abm fire-sale`"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from leverage_abm.cli import options
from leverage_abm.cli.studies import carry_out
from leverage_abm.common.errors import InputError
from leverage_abm.empirical.fire_sales.inputs import METHODS, USUAL_FALL

_FILE = click.Path(path_type=Path)
_SCENARIOS = {"price_fall", "yield_rise", "path", "replay"}


@click.command("fire-sale")
@click.argument("file", required=False, type=_FILE, metavar="[FILE.toml]")
@options.banks_option
@click.option(
    "--price-fall",
    multiple=True,
    metavar="[MARKET=]X",
    help="The part by which prices fall. May be repeated.",
)
@click.option(
    "--yield-rise",
    multiple=True,
    metavar="[MARKET=]BP",
    help="The rise in yields, in basis points. May be repeated.",
)
@click.option(
    "--path", type=_FILE, metavar="FILE", help="A row for each day, of changes since the start."
)
@click.option("--path-sheet", metavar="NAME", help="Its sheet, in a workbook.")
@click.option("--path-decimal", type=click.Choice([".", ","]), help="Its decimal mark.")
@click.option(
    "--prices", type=_FILE, metavar="FILE", help="Daily prices, with a column for each market."
)
@click.option(
    "--yields", type=_FILE, metavar="FILE", help="Daily yields in percent, in the same form."
)
@click.option("--yields-sheet", metavar="NAME", help="Their sheet, if --prices is given too.")
@click.option("--sheet", metavar="NAME", help="The sheet of the prices or yields.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Their decimal mark.")
@click.option("--day-first/--month-first", default=None, help="How to read 04/03/2021.")
@click.option(
    "--estimate", metavar="FIRST:LAST", help="The days that give volatilities (the last 250)."
)
@click.option("--replay", metavar="FIRST:LAST", help="The days whose prices are the scenario.")
@click.option("--method", metavar="NAME", help=f"One of {', '.join(METHODS)}.")
@click.option(
    "--purchases",
    multiple=True,
    metavar="MARKET=X",
    help="What a central bank buys. May be repeated.",
)
@click.option(
    "--frozen", multiple=True, metavar="BANK", help="A bank that sells nothing. May be repeated."
)
@click.option(
    "--sell-first",
    multiple=True,
    metavar="MARKET",
    help="A market that is sold first. May be repeated.",
)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="Any setting. May be repeated.",
)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="[LABEL:]NAME=VALUE,...",
    help="A further row, like min_ratio=0.025 or purchases.Spain=5000. May be repeated.",
)
@options.rules_option
@click.option(
    "--until", metavar="GOAL=X", help="A reverse test: loss=0.1, failures=2 or below_minimum=5."
)
@click.option(
    "--among", multiple=True, metavar="BANK", help="A bank that counts for it. By default all."
)
@click.option(
    "--rescue", is_flag=True, help="Find the capital or the purchases that stop the sales."
)
@options.out_option()
@options.overwrite_option
def fire_sale(
    file: Path | None,
    assignments: tuple[str, ...],
    rescue: bool,
    rules: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Stress real banks: what a shock costs them, once their own sales have moved prices.

    With no tables it runs made-up banks, for which every price falls by 5% unless you give
    a shock. Each --rule is a further case.
    `leverage-abm parameters fire-sale` lists the settings.
    """
    from leverage_abm import studies
    from leverage_abm.common.documents import read_document
    from leverage_abm.common.names import normalise
    from leverage_abm.common.reading import accepted_words
    from leverage_abm.empirical.fire_sales.own_cases import with_rules

    chosen = _settings(assignments, "--set") | _from_options(given)
    keywords: dict[str, Any] = {}
    if file:
        file = file / "scenario.toml" if file.is_dir() else file
        keywords = studies.read_study(file, "fire-sale")
        rescue = rescue or any(
            normalise(key) == "rescue" and one is True for key, one in read_document(file).items()
        )
    if chosen.keys() & {*_SCENARIOS, "until"}:  # it replaces the file's
        dropped = {*_SCENARIOS, *(["cases"] if "until" in chosen else ["until", "among", "window"])}
        keywords = {key: value for key, value in keywords.items() if key not in dropped}
    if "accept" in chosen:
        chosen["accept"] = [*accepted_words(keywords.get("accept")), *chosen["accept"]]
    keywords |= chosen | {"cases": keywords.get("cases", {}) | chosen.get("cases", {})}
    if rules and ("until" in keywords or rescue):
        raise InputError("--rule is a further case of a fire sale. Leave out --until and --rescue.")
    named = {name: one.get("rule") for name, one in options.read_policies(rules, ()).items()}
    keywords["cases"] = with_rules(keywords["cases"], named)
    keywords = {key: value for key, value in keywords.items() if value != {} or key != "cases"}
    if "until" in keywords and rescue:
        raise InputError("--until finds a shock, and --rescue needs one. Give one of them.")
    if "until" in keywords:
        return carry_out(studies.reverse_stress, studies.ReverseStress, keywords, out, overwrite)
    if not keywords.keys() & _SCENARIOS:
        keywords |= _usual_shock(keywords)
    if rescue:
        return carry_out(studies.rescue, studies.Rescue, keywords, out, overwrite)
    return carry_out(studies.fire_sale, studies.FireSale, keywords, out, overwrite)


def _usual_shock(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the made-up banks' shock. A user's banks must have one of their own."""
    from leverage_abm.empirical.fire_sales.setting import Setting
    from leverage_abm.models.parameters.holdings import are_made_up

    given = {key: value for key, value in keywords.items() if key != "cases"}
    banks = Setting.checked(given.pop("banks", None), given.pop("markets", None), given).asked[
        "banks"
    ]
    if banks.given & {"loss", "outflow", "hidden_loss"}:
        return {}
    if are_made_up(banks.entries):
        return {"price_fall": USUAL_FALL}
    raise InputError(
        "Your banks have no shock. Give one, like --price-fall 0.05, --yield-rise 100 or "
        "--replay FIRST:LAST; or give their table a column loss or outflow."
    )


def _from_options(given: dict[str, Any]) -> dict[str, Any]:
    keywords = options.pop_tables(given)
    for name in ("price_fall", "yield_rise", "purchases"):
        given[name] = options.one_or_by_name(given[name], name)
    for name in ("estimate", "replay"):
        if given[name] is not None:
            if given[name].count(":") != 1:
                raise InputError(f"--{name} takes FIRST:LAST, like 2020-02-20:2020-03-20.")
            given[name] = given[name].split(":")
    given |= {name: list(given[name]) or None for name in ("frozen", "among", "sell_first")}
    given["until"] = given["until"] and options.read_assignments([given["until"]], "--until")
    if len(cases := dict(map(_case, given["cases"]))) < len(given["cases"]):
        raise InputError("Two --case options have the same label. Give each its own.")
    given["cases"] = cases or None
    return keywords | options.given(**given)


def _case(text: str) -> tuple[str, dict[str, Any]]:
    label, colon, changes = text.partition(":")
    if not colon or "=" in label:
        label, changes = text, text
    return label.strip(), _settings(changes.split(","), "--case")


def _settings(assignments: Iterable[str], flag: str) -> dict[str, Any]:
    """purchases.Spain=5 sets the purchases of one market."""
    from leverage_abm.common.names import normalise

    settings: dict[str, Any] = {}
    for name, value in options.read_assignments(assignments, flag).items():
        key, dot, market = name.partition(".")
        if (key := normalise(key)) in settings and not (dot and isinstance(settings[key], dict)):
            raise InputError(f"{flag} gives {key} twice. Keep one.")
        if dot:
            settings.setdefault(key, {})[market] = value
        else:
            settings[key] = (
                value.split(":") if key in ("estimate", "replay", "sell_first") else value
            )
    return settings
