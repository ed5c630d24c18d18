"""The `leverage-abm` command. Each command imports what it needs, so that help is quick."""

import atexit
import gc
import io
import sys
import warnings
from typing import Any

import click

from leverage_abm.cli.analyze import analyze
from leverage_abm.cli.backtest import backtest
from leverage_abm.cli.calibrate import calibrate
from leverage_abm.cli.compare import compare
from leverage_abm.cli.fire_sale import fire_sale
from leverage_abm.cli.parameters import parameters
from leverage_abm.cli.plot import plot
from leverage_abm.cli.reproduce import reproduce
from leverage_abm.cli.run import run
from leverage_abm.cli.serve import serve
from leverage_abm.cli.studies import optimise, sensitivity, stress, tune
from leverage_abm.cli.sweep import sweep
from leverage_abm.common.errors import InputError, SweepError, describe_os_error
from leverage_abm.common.letters import SPELL_OUT, printable
from leverage_abm.common.version import __version__

_JOBS = {
    "See the cycle": (run, serve, reproduce),
    "Test a rule in the models, on your prices and on your banks": (compare, backtest, fire_sale),
    "Study a model": (sweep, calibrate, stress, tune, optimise, sensitivity, analyze),
    "Look things up": (parameters, plot),
}


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    click.echo(f"Warning: {printable(str(message))}", err=True)


class _PlainErrors(click.Group):
    """The commands by job. What a user can cause becomes a short message and an exit status."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)  # for a report, which says how to repeat it
        return super().parse_args(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for job, commands in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(str(c.name), c.get_short_help_str(120)) for c in commands])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except KeyboardInterrupt as stop:
            click.echo(" ".join(["\nStopped.", *getattr(stop, "__notes__", [])]), err=True)
            ctx.exit(130)
        except InputError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(2)
        except SweepError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            raise click.ClickException(describe_os_error(error)) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer steps, banks or runs.") from None


@click.group(
    cls=_PlainErrors,
    commands=[one for commands in _JOBS.values() for one in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="leverage-abm")
def command() -> None:
    """The Aymanns-Farmer model of the leverage cycle. Start with `leverage-abm run`."""


def main() -> None:
    atexit.register(gc.freeze)  # or Python ends with half a second of collecting the libraries
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    command(prog_name="leverage-abm")
