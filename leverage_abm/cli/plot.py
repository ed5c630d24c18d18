"""`leverage-abm plot`"""

from pathlib import Path

import click


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--measure", metavar="NAME", help="What a sweep's picture shows (cv).")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .png, .pdf or .svg file. By default FOLDER/plot.png. No file is replaced.",
)
def plot(folder: Path, measure: str | None, out: Path | None) -> None:
    """Draw a saved run, sweep or study again."""
    import pandas as pd

    from leverage_abm.common.errors import InputError
    from leverage_abm.common.saving.output import write_beside
    from leverage_abm.common.style import render
    from leverage_abm.runs.sweeps import plot_sweep
    from leverage_abm.studies.loading import load

    path = (out or folder / "plot.png").expanduser()
    path = path if path.suffix and not path.is_dir() else path / "plot.png"
    if (kind := path.suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise InputError(f"{path.name} is not a picture's name. End it in .png, .pdf or .svg.")
    saved = load(folder)
    if isinstance(saved, pd.DataFrame):
        figure = plot_sweep(saved, measure or "cv", folder.resolve().name)
    elif measure:
        raise InputError(f"--measure is for sweeps, and {folder} holds none. Leave it out.")
    else:
        figure = saved.plot()
    click.echo(f"Wrote {write_beside(path, render(figure, kind))}")
