"""`leverage-abm reproduce`"""

from pathlib import Path

import click

from leverage_abm.cli import options


@click.command()
@click.argument("figures", nargs=-1, metavar="[FIGURE]...")
@click.option("--quick", is_flag=True, help="A rough preview, whose verdicts can differ.")
@options.out_option()
@options.overwrite_option
@click.option(
    "--page",
    type=click.Path(path_type=Path),
    metavar="FILE.md",
    help="Also write the report as a Markdown page, with small images.",
)
def reproduce(
    figures: tuple[str, ...], quick: bool, out: Path | None, overwrite: bool, page: Path | None
) -> None:
    """Draw the paper's figures, and test its claims.

    FIGURE is a number from 1 to 16. Figure 14, or "basel", is the Basel map. Figure 15, or
    "scoreboard", compares policies, and 16, or "rules", the built-in rules. With none, all are
    drawn, which takes a few minutes.
    """
    from leverage_abm.common.saving.output import new_folder
    from leverage_abm.paper import FULL, QUICK, Lab, make_figures, report
    from leverage_abm.paper.catalogue import figure_numbers

    numbers, effort = figure_numbers(figures), QUICK if quick else FULL
    options.check_out(out, report.file_names(numbers), overwrite)
    if page:
        report.check_page(page)

    exhibits = make_figures(Lab(effort), numbers)
    for number, exhibit in exhibits.items():
        for claim in exhibit.claims:
            click.echo(f"{number:>2}  {claim.verdict:<14} {claim.text}")
    click.echo(report.tally(exhibits))
    folder = out or new_folder(options.RESULTS / "paper")
    report.write_report(exhibits, effort, folder, overwrite)
    if page:
        report.write_page(exhibits, effort, page)
    click.echo(f"Wrote the figures and claims.json in {folder}. Open {folder / 'report.html'}")
