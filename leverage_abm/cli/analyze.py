"""`leverage-abm analyze`"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from leverage_abm.cli import options
from leverage_abm.common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


_FIXED_SEED: dict[str, Any] = {"seed": 0}


@click.group()
def analyze() -> None:
    """Study the dynamics at your own parameters.

    Each analysis takes a MODEL (by default variable-equity) or a scenario FILE, prints a table,
    and writes it as CSV with a picture.
    """


def _analysis(function: Callable[..., None]) -> click.Command:
    """Make a subcommand, with the arguments that all of them take."""
    source = click.argument("source", default="variable-equity", metavar="[MODEL | FILE]")
    out = options.out_option("By default results/analysis. No file in it is replaced.")
    return analyze.command()(source(options.set_option(options.rule_option(out(function)))))


def _keywords(
    source: str, assignments: tuple[str, ...], without: tuple[str, ...] = (), **settings: Any
) -> dict[str, Any]:
    """Return the keywords of `simulate`, without the settings that an analysis ignores."""
    keywords = options.read_source(source, assignments, **settings)
    if keywords.pop("changes", None):
        raise InputError(f"{source} schedules changes, and this analysis needs fixed parameters.")
    if keywords.pop("shocks", None):
        raise InputError(f"{source} has shocks, and this analysis needs an undisturbed model.")
    unused = ("engine", "record_every", "record_banks", *without)
    return {name: value for name, value in keywords.items() if name not in unused}


def _write(name: str, out: Path | None, table: "pd.DataFrame", figure: "Figure | None") -> None:
    from leverage_abm.common.saving.output import check_is_folder, csv_bytes, write_beside
    from leverage_abm.common.style import render

    folder = out or options.RESULTS / "analysis"
    check_is_folder(folder)
    written = [write_beside(folder / f"{name}.csv", csv_bytes(table))]
    if figure:
        written.append(write_beside(folder / f"{name}.png", render(figure, "png")))
    click.echo(f"Wrote {', '.join(path.name for path in written)} in {folder}")


def _print(table: "pd.DataFrame") -> None:
    click.echo(table.to_string(index=False, float_format="{:.4g}".format, max_rows=40))


@_analysis
@options.steps_option
@options.seed_option
def lyapunov(source: str, assignments: tuple[str, ...], out: Path | None, **settings: Any) -> None:
    """A map's Lyapunov exponents. One above 0 means chaos."""
    import pandas as pd

    from leverage_abm import analysis
    from leverage_abm.analysis.pictures import plot_exponents

    exponents = analysis.lyapunov(**_keywords(source, assignments, **settings))
    table = pd.DataFrame({"rank": range(1, len(exponents) + 1), "exponent": exponents})
    _print(table)
    _write("lyapunov", out, table, plot_exponents(exponents))


@_analysis
@click.option("--state", multiple=True, metavar="FIELD=VALUE", help="The rest are as at step 0.")
def jacobian(
    source: str,
    assignments: tuple[str, ...],
    out: Path | None,
    state: tuple[str, ...],
    rule: str | None,
) -> None:
    """A map's Jacobian at a state, and its eigenvalues."""
    import pandas as pd

    from leverage_abm import analysis
    from leverage_abm.analysis.pictures import plot_eigenvalues

    keywords = _keywords(source, assignments, without=("steps", "seed", "burn_in"), rule=rule)
    keywords["state"] = options.read_assignments(state, "--state")
    matrix = analysis.jacobian(**keywords).reset_index(names="next")
    values = analysis.eigenvalues(**keywords)
    table = pd.DataFrame({"real": values.real, "imaginary": values.imag, "modulus": abs(values)})
    _print(matrix)
    _write("jacobian", out, matrix, None)
    click.echo("\nEigenvalues")
    _print(table)
    _write("eigenvalues", out, table, plot_eigenvalues(values))


@_analysis
@click.option("--over", default="riskiness", show_default=True, help="The parameter to vary.")
@click.option("--start", metavar="X", required=True, help="Its first value.")
@click.option("--stop", metavar="X", required=True, help="Its last value.")
@click.option("--count", metavar="N", default="300", show_default=True, help="How many values.")
@click.option("--column", default="price", show_default=True, help="The series to show.")
@options.steps_option
@options.seed_option
def bifurcation(
    source: str, assignments: tuple[str, ...], out: Path | None, over: str, **settings: Any
) -> None:
    """The long-run peaks of a series, against one parameter."""
    from leverage_abm import analysis
    from leverage_abm.analysis.pictures import plot_bifurcation
    from leverage_abm.models.parameters import canonical, parameters_of

    values = {part: settings.pop(part) for part in ("start", "stop", "count")}
    keywords = _keywords(source, assignments, **settings)
    [name] = canonical(
        str(keywords["model"]), {over: None}, parameters_of(str(keywords["model"])), lenient=True
    )
    keywords.pop(name, None)
    table = analysis.bifurcation(parameter=name, values=values, **keywords)
    peaks = table.groupby([table.columns[0], "regime"], sort=False)[table.columns[-1]]
    _print(peaks.agg(lowest_peak="min", highest_peak="max").reset_index())
    _write("bifurcation", out, table, plot_bifurcation(table))


@_analysis
@options.steps_option
@options.seed_option
def regime(source: str, assignments: tuple[str, ...], out: Path | None, **settings: Any) -> None:
    """Whether a run ends at a fixed point, cycles, goes bankrupt or diverges."""
    import pandas as pd

    from leverage_abm import analysis
    from leverage_abm.runs import simulate

    run = simulate(**_FIXED_SEED | options.read_source(source, assignments, **settings))
    row = {"regime": analysis.regime(run), "seed": run.seed, **run.summary}
    options.print_values(row)
    _write("regime", out, pd.DataFrame([row]), run.plot())


@_analysis
@click.option("--start", metavar="B", default="-0.5", show_default=True, help="First cyclicality.")
@click.option("--stop", metavar="B", default="0.5", show_default=True, help="Last cyclicality.")
@click.option("--count", metavar="N", default="11", show_default=True, help="How many.")
@click.option("--lowest", metavar="X", help="The lowest riskiness to try (0.01).")
@click.option("--highest", metavar="X", help="The highest riskiness to try (1000).")
@click.option("--points", metavar="N", help="How many to try between them (500).")
@click.option("--seeds", metavar="N", help="How many seeds must survive (1).")
@options.steps_option
def ceiling(source: str, assignments: tuple[str, ...], out: Path | None, **settings: Any) -> None:
    """The lowest riskiness at which a run fails, against cyclicality."""
    from leverage_abm import analysis
    from leverage_abm.analysis.pictures import plot_ceiling

    slopes: Any = {part: settings.pop(part) for part in ("start", "stop", "count")}
    keywords = _keywords(source, assignments, ("seed", "riskiness", "cyclicality"), **settings)
    table = analysis.leverage_ceiling(cyclicality=slopes, progress=True, **keywords)
    _print(table)
    _write("ceiling", out, table, plot_ceiling(table))


@_analysis
@options.price_file_options
@options.accept_option
@click.option("--threshold", metavar="X", help="The fall that counts as a crash (0.1).")
@options.steps_option
@options.seed_option
def cycles(
    source: str,
    assignments: tuple[str, ...],
    out: Path | None,
    column: str | None,
    threshold: Any,
    decimal: str | None,
    day_first: bool | None,
    sheet: str | None,
    duration: str | None,
    accept: tuple[str, ...],
    **settings: Any,
) -> None:
    """Crashes, their depth and period, and booms against busts.

    FILE may also be a CSV file or a workbook of any prices.
    """
    from leverage_abm import analysis
    from leverage_abm.analysis.pictures import plot_cycles
    from leverage_abm.common.display import paragraph
    from leverage_abm.common.names import choose
    from leverage_abm.common.reading import in_words
    from leverage_abm.empirical.readers.prices import read_series
    from leverage_abm.runs import simulate

    if Path(source).suffix.lower() in ("", ".toml", ".json"):
        keywords = options.read_source(source, assignments, **settings)
        keywords |= {"record_every": 1, "record_banks": False}
        run = simulate(**_FIXED_SEED | keywords)
        click.echo(f"The {run.headline()}.")
        prices = run.series[choose(column or "price", run.series.columns, "column")]
    elif assignments or options.given(**settings):
        raise InputError(
            "--set, --steps and --seed are for a model. Leave them out with a CSV file."
        )
    else:
        how: dict[str, Any] = {"decimal": decimal, "day_first": day_first, "sheet": sheet}
        prices = read_series(source, column, duration, accept, **how)
        click.echo(paragraph(f"Read {in_words(prices.attrs['reading'])}"))
    rule = options.given(threshold=threshold)
    options.print_values(analysis.cycle_statistics(prices, **rule))
    table = analysis.find_cycles(prices, **rule)
    _write("cycles", out, table, plot_cycles(prices, table))
