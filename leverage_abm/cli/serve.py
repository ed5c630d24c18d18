"""`leverage-abm serve`"""

import os
import socket
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import click

from leverage_abm.cli import options
from leverage_abm.common.errors import InputError
from leverage_abm.models.parameters import SETTINGS

_HOST = "127.0.0.1"


@click.command()
@click.argument("source", required=False, metavar="[MODEL | FILE]")
@options.set_option
@options.bank_class_option
@click.option("--port", type=click.IntRange(1, 65535), default=8765, show_default=True)
@click.option("--open/--no-open", "open_browser", default=True, help="Open the page in a browser.")
@click.option(
    "--rule",
    "rules",
    multiple=True,
    metavar="FILE.py:Name",
    help="A rule of your own for the page to offer. May be repeated.",
)
@click.option(
    "--model",
    "models",
    multiple=True,
    metavar="FILE.py:Name",
    help="A model of your own, on which the page opens. May be repeated.",
)
def serve(
    port: int, open_browser: bool, rules: tuple[str, ...], models: tuple[str, ...], **opening: Any
) -> None:
    """Start the live dashboard, for this machine only. Ctrl-C stops it.

    It opens on the MODEL or the scenario FILE, with the values of --set.
    """
    if not (find_spec("solara") and find_spec("ipyvuetify")):
        raise InputError(
            'The dashboard needs the viz extra. In the project\'s folder: pip install ".[viz]"'
        )
    _offer(rules)
    _offer_models(models)
    _open_on(**opening)
    with socket.socket() as probe:
        if sys.platform != "win32":  # there the option would let two servers share a port
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, port))
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be used: {error.strerror}. Choose another with --port."
            ) from None

    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "false"
    from solara.__main__ import cli as solara_command

    arguments = ["run", "leverage_abm.dashboard.page", "--host", _HOST, "--port", str(port)]
    arguments += ["--production", "--no-check-version", "--open" if open_browser else "--no-open"]
    with suppress(click.Abort):  # Ctrl-C is how a server is meant to end
        solara_command(arguments, standalone_mode=False)


def _offer(rules: tuple[str, ...]) -> None:
    from leverage_abm.dashboard.policy import OWN_RULES, offered_rules
    from leverage_abm.rules.loading import load_rule

    for rule in map(load_rule, rules):
        if isinstance(rule, type):  # the page has the built-in ones already
            if rule.__name__.lower() in map(str.lower, offered_rules()):
                raise InputError(f"Two rules are called {rule.__name__}. Rename one.")
            OWN_RULES[rule.__name__] = rule


def _offer_models(models: tuple[str, ...]) -> None:
    from leverage_abm.dashboard.models import OWN_MODELS, offered_models
    from leverage_abm.models.base import CycleModel
    from leverage_abm.rules.loading import load_class

    for text in models:
        model = load_class(text, CycleModel, "model", "LeverageCycleModel")
        if model.__name__.lower() in map(str.lower, offered_models()):
            raise InputError(f"Two models are called {model.__name__}. Rename one.")
        OWN_MODELS[model.__name__] = model


def _open_on(source: str | None, assignments: tuple[str, ...], bank_class: str | None) -> None:
    from leverage_abm.dashboard.live_run import MOST_STEPS, LiveRun
    from leverage_abm.dashboard.models import BANK_CLASSES, OPENING, OWN_MODELS, offered_models
    from leverage_abm.dashboard.policy import OWN_RULES
    from leverage_abm.dashboard.session import SEED, check_page_limits
    from leverage_abm.models.parameters.tables import as_lists
    from leverage_abm.runs import Scenario

    usual = next(iter(offered_models().values())).name
    keywords = options.read_source(source or usual, assignments, bank_class=bank_class)
    if isinstance(cls := keywords.get("bank_class"), type):
        BANK_CLASSES[cls.__name__] = cls
    if isinstance(rule := keywords.get("rule"), str):
        keywords["rule"] = OWN_RULES.get(rule, rule)
    name = str(keywords.pop("model"))
    label = next((label for label, own in OWN_MODELS.items() if own.name == name), name)
    settings: dict[str, Any] = {
        key: keywords.pop(key) for key in ("seed", "preset", "changes", "shocks") if key in keywords
    }
    values = {key: one for key, one in keywords.items() if key not in SETTINGS}
    settings = {"seed": SEED.default, "steps": MOST_STEPS, "record_every": 0} | settings
    scenario = Scenario.checked(
        offered_models()[label], as_lists(values, model=name)[0], **settings
    )
    check_page_limits(scenario.parameters)
    LiveRun(scenario)  # a mistake shows here, and not in the browser
    if source or assignments or bank_class:
        OPENING[label] = scenario
