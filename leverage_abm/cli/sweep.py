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
def sweep(file: Path, out: Path | None, **settings: str | None) -> None:
    """Run a model over a grid of parameters, and write a table and a picture."""
    from leverage_abm import sweeps
    from leverage_abm.files.output import csv_pieces, write_beside
    from leverage_abm.plots.style import render
    from leverage_abm.plots.sweeps import plot_sweep

    keywords = sweeps.read_sweep(file) | options.given(**settings)
    folder = out or options.RESULTS / file.stem
    table = sweeps.sweep(**keywords, out=folder)
    counts = table["outcome"].value_counts().items()
    click.echo(f"{len(table):,} runs: {', '.join(f'{count:,} {name}' for name, count in counts)}.")
    # The table comes first, so that no trouble with the picture can cost it.
    written = write_beside(folder / "results.csv", csv_pieces(table))
    picture = plot_sweep(table, f"{file.stem} ({keywords['model']})")
    drawn = write_beside(folder / "sweep.png", render(picture, "png"))
    click.echo(f"Wrote {written.name}, {drawn.name} in {folder}")
