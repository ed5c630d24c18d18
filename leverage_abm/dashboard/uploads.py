"""A scenario file or a list of banks from the browser, read as the command line reads it."""

import os
import re
import tempfile
import warnings
from pathlib import Path, PureWindowsPath

from leverage_abm.dashboard.experiments import INTRODUCTIONS
from leverage_abm.dashboard.live_run import WINDOW
from leverage_abm.dashboard.session import LIVE, Session
from leverage_abm.files.banks import names_a_file, read_banks
from leverage_abm.parameters import AGENTS
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import KEYS_OF_ONE_RUN, read_scenario_alone
from leverage_abm.support.errors import InputError, blaming

MOST_BYTES = 2_000_000
_SETTINGS = (*KEYS_OF_ONE_RUN, "steps", "preset", "burn_in", "engine", "changes", "shocks")


def upload(session: Session, name: str, content: bytes | None) -> None:
    """`content` is None for a file that is too large. A bad file changes nothing."""
    name = PureWindowsPath(name).name[-100:]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        suffix = re.sub(r"[^.\w]", "", Path(name).suffix, flags=re.ASCII).lower()
        path = Path(folder, f"upload{suffix}")
        try:
            if content is None or len(content) > MOST_BYTES:
                raise InputError(
                    f"{name} is over this page's limit of {MOST_BYTES // 10**6} MB. "
                    "Run it with `leverage-abm run`."
                )
            path.write_bytes(content)
            (_load_scenario if suffix in (".toml", ".json") else _load_banks)(session, path, name)
            session.view, told = LIVE, session.messages
        except InputError as error:
            told = [f"Error: {error}"]
        told += [f"Warning: {one.message}" for one in caught if one.category is UserWarning]
    session.messages = [message.replace(os.fspath(path), name) for message in told]


def _load_banks(session: Session, path: Path, name: str) -> None:
    banks = read_banks(path)
    kept = session.values if session.model == AGENTS else {}
    story = f"The {len(banks)} banks of {name}. {INTRODUCTIONS[AGENTS]}"
    with blaming(name):
        session.load(AGENTS, kept | {"banks": banks, "n_banks": len(banks)}, story, WINDOW - 1)
    session.bank_files[name.lower()] = banks


def _load_scenario(session: Session, path: Path, name: str) -> None:
    keywords = read_scenario_alone(path)
    if names_a_file(keywords.get("banks")):  # a page reads no file of the server's
        wanted = PureWindowsPath(keywords["banks"]).name
        if wanted.lower() not in session.bank_files:
            raise InputError(f"{name} takes its banks from {wanted}. Upload that file first.")
        keywords["banks"] = session.bank_files[wanted.lower()]
    model, seed = keywords.pop("model"), session.seed
    settings = {n: keywords.pop(n) for n in _SETTINGS if n in keywords}
    settings.setdefault("seed", seed)
    settings["record_banks"] = False
    scenario = Scenario.checked(model, keywords, **settings)
    events = {"changes": scenario.changes, "shocks": scenario.shocks}
    try:
        session.seed = scenario.seed
        session.load(model, scenario.parameters, f"The scenario {name}.", scenario.steps, **events)
    except InputError:
        session.seed = seed
        raise
    if scenario.engine == "compiled":
        session.messages.append(
            "This page runs the Mesa engine. The file's compiled run parts from it by round-off."
        )
