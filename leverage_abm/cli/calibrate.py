"""`leverage-abm calibrate`"""

import hashlib
import shutil
from functools import partial
from pathlib import Path
from typing import Any

import click

from leverage_abm.cli import options
from leverage_abm.cli.studies import (
    carry_out,
    free_the_bounded,
    read_keywords,
    study_options,
    vary_option,
)
from leverage_abm.common.errors import InputError
from leverage_abm.models.parameters import BASEL, MODEL_NAMES

_READING = ("column", "decimal", "day_first", "sheet", "duration")


@click.command()
@click.argument("file", type=click.Path(path_type=Path), metavar="PRICES | FILE.toml")
@click.option(
    "--model",
    metavar="MODEL",
    help=f"One of {', '.join(MODEL_NAMES)}, or a scenario file. By default {BASEL}.",
)
@options.period_options
@vary_option
@click.option("--statistic", multiple=True, metavar="NAME", help="One to fit. May be repeated.")
@click.option("--simulations", metavar="N", help="How many the first round has.")
@click.option("--steps", metavar="N", help="The length of a simulation, with its warm-up.")
@options.seed_option
@options.price_file_options
@options.banks_option
@study_options
def calibrate(
    file: Path,
    model: str | None,
    vary: tuple[str, ...],
    statistic: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Fit a model to a file of prices, and test whether it can make data like them.

    PRICES is a CSV file or a workbook. If a fit is stopped, the same command resumes it.
    """
    from leverage_abm import studies
    from leverage_abm.empirical.readers.prices import read_series

    if is_study := file.suffix.lower() == ".toml":
        if model:
            raise InputError(f"{file} sets the model. Leave --model out.")
    else:
        given["prices"] = file
    source = str(file) if is_study else model or BASEL
    keywords = read_keywords("calibrate", source, statistics=list(statistic) or None, **given)
    free_the_bounded(keywords, vary, given["assignments"])
    if "prices" not in keywords:
        raise InputError(f'{file} names no prices. Add a line like prices = "prices.csv".')
    options.check_out(out, studies.Calibration.file_names(), overwrite)
    reading = {name: keywords.pop(name) for name in _READING if name in keywords}
    keywords["prices"] = read_series(
        keywords["prices"], every=keywords.get("every"), accept=keywords.get("accept"), **reading
    )
    unfinished = (out or options.RESULTS) / f"unfinished-fit-{_digest(keywords)}"
    fit = partial(studies.calibrate, out=unfinished)
    carry_out(fit, studies.Calibration, keywords, out, overwrite)
    shutil.rmtree(unfinished, ignore_errors=True)


def _digest(keywords: dict[str, Any]) -> str:
    """Tells one fit's folder from another's. It may resume with other workers."""
    from leverage_abm.common.fingerprints import Fingerprint

    code = Fingerprint([keywords.get("rule"), keywords.get("bank_class")])
    keywords = keywords | {"rule": (code.values, code.bytecode), "bank_class": None}
    asked = sorted((n, repr(v)) for n, v in keywords.items() if n not in ("workers", "scheduler"))
    digest = hashlib.sha256(repr(asked).encode() + keywords["prices"].values.tobytes())
    return digest.hexdigest()[:8]
