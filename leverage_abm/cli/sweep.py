"""`leverage-abm sweep`"""

from pathlib import Path
from typing import Any

import click

from leverage_abm.cli import options


@click.command()
@click.argument("file", type=click.Path(path_type=Path), metavar="FILE.toml")
@options.out_option("By default results/FILE. The same command resumes in the same folder.")
@click.option("--grid", multiple=True, metavar="NAME=A,B,C", help="Values to try. May be repeated.")
@options.seeds_option
@options.crash_size_option
@options.rule_option
@options.bank_class_option
@options.banks_option
@options.workers_option
@click.option("--engine", metavar="NAME", help="auto (the default), mesa or compiled.")
@options.scheduler_option
@click.option("--measure", metavar="NAME", help="What sweep.png shows (cv). It joins the table.")
def sweep(
    file: Path, out: Path | None, measure: str | None, grid: tuple[str, ...], **settings: Any
) -> None:
    """Run a model over a grid of parameters, and write a table and a picture of each measure.

    With --grid or --seeds, FILE may be any scenario file.
    """
    from leverage_abm.common.saving.output import csv_pieces, replace_if_extended, write_beside
    from leverage_abm.common.style import render
    from leverage_abm.models.measures.choice import name_of, read_measure
    from leverage_abm.models.measures.summary import ran_away
    from leverage_abm.models.parameters import canonical, parameters_of
    from leverage_abm.models.parameters.holdings import are_made_up
    from leverage_abm.registry import model_class
    from leverage_abm.runs import sweeps
    from leverage_abm.runs.sweeps.drawing import plot_sweep

    source, tables = file / "summary.json" if file.is_dir() else file, options.pop_tables(settings)
    keywords = sweeps.read_sweep(source, any_scenario=bool(grid or settings["seeds"]), **tables)
    keywords |= options.given(**settings)
    model = model_class(keywords["model"])
    known, lists = parameters_of(model.name), options.read_assignments(grid, "--grid")
    for name, values in canonical(model.name, lists, known, lenient=True).items():
        keywords.pop(name, None)
        keywords["grid"] = canonical(model.name, keywords["grid"], known, lenient=True)
        keywords["grid"][name] = values.split(",")
    listed = keywords.get("measures", [])
    listed = listed if isinstance(listed, list) else [listed]
    names = [measure or "cv", *listed]
    own = names if "bank_class" in tables else ()  # the sweep checks those that a class may give
    shown, *others = (name_of(read_measure(name, model, own)) for name in names)
    keywords["measures"] = list(dict.fromkeys([*others, shown]))
    folder = out or options.RESULTS / options.short_name(file)
    table = sweeps.sweep(**keywords, out=folder)
    counts = table["outcome"].mask(ran_away(table), "ran away").value_counts().items()
    has_own = "banks" in keywords["grid"] or not are_made_up(keywords.get("banks"))
    whose = " of made-up banks" if model.has_markets and not has_own else ""
    click.echo(
        f"{len(table):,} runs{whose}: {', '.join(f'{count:,} {name}' for name, count in counts)}."
    )
    # The table comes first, so that no trouble with the picture can cost it.
    written = [write_beside(folder / "results.csv", csv_pieces(table))]
    written = [replace_if_extended(folder / "results.csv", written[0])]
    for name in dict.fromkeys([shown, *others]):
        picture = render(plot_sweep(table, f"{file.stem} ({model.name})", name), "png")
        stem = "sweep" if name == shown else f"sweep-{name}"
        written.append(write_beside(folder / f"{stem}.png", picture))
    click.echo(f"Wrote {', '.join(path.name for path in written)} in {folder}")
