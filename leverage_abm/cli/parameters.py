"""`leverage-abm parameters`"""

import click

from leverage_abm.cli import options


@click.command(epilog=options.MODEL_HELP)
@click.argument("model", default="agents")
@click.option("--markdown", is_flag=True, help="All models in Markdown, as in the docs.")
def parameters(model: str, markdown: bool) -> None:
    """List a model's parameters, with their defaults and ranges; or a study's settings.

    The studies are backtest and fire-sale.
    """
    from leverage_abm.cli.listing import BACKTEST, FIRE_SALE, as_markdown, as_text
    from leverage_abm.common.names import choose
    from leverage_abm.models.parameters import MODEL_NAMES

    click.echo(
        as_markdown()
        if markdown
        else as_text(choose(model, [*MODEL_NAMES, BACKTEST, FIRE_SALE], "model"))
    )
