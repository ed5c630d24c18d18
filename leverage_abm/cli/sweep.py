"""`leverage-abm sweep`"""

from pathlib import Path

import click

from leverage_abm.cli import options


@click.command()
@click.argument("file", type=click.Path(path_type=Path), metavar="FILE.toml")
@options.out_option("By default results/FILE. The same command resumes in the same folder.")
@click.option("--workers", metavar="N", help="Processes or threads. By default one a core.")
@click.option("--engine", metavar="NAME", help="auto (the default), mesa or compiled.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to send the runs to.")
@click.option("--measure", metavar="NAME", help="What sweep.png shows (cv). It joins the table.")
def sweep(file: Path, out: Path | None, measure: str | None, **settings: str | None) -> None:
    """Run a model over a grid of parameters, and write a table and a picture of each measure."""
    from leverage_abm import sweeps
    from leverage_abm.files.output import csv_pieces, write_beside
    from leverage_abm.measures.choice import name_of, read_measure
    from leverage_abm.plots.style import render
    from leverage_abm.plots.sweeps import plot_sweep
    from leverage_abm.registry import model_class

    keywords = sweeps.read_sweep(file) | options.given(**settings)
    model = model_class(keywords["model"])
    listed = keywords.get("measures", [])
    listed = listed if isinstance(listed, list) else [listed]
    shown, *others = (name_of(read_measure(name, model)) for name in [measure or "cv", *listed])
    keywords["measures"] = list(dict.fromkeys([*others, shown]))
    folder = out or options.RESULTS / file.stem
    table = sweeps.sweep(**keywords, out=folder)
    counts = table["outcome"].value_counts().items()
    click.echo(f"{len(table):,} runs: {', '.join(f'{count:,} {name}' for name, count in counts)}.")
    # The table comes first, so that no trouble with the picture can cost it.
    written = [write_beside(folder / "results.csv", csv_pieces(table))]
    for name in dict.fromkeys([shown, *others]):
        picture = render(plot_sweep(table, f"{file.stem} ({model.name})", name), "png")
        stem = "sweep" if name == shown else f"sweep-{name}"
        written.append(write_beside(folder / f"{stem}.png", picture))
    click.echo(f"Wrote {', '.join(path.name for path in written)} in {folder}")
