"""A scenario file, banks or markets from the browser, read as the command line reads it."""

import os
import re
import tempfile
import warnings
from pathlib import Path, PureWindowsPath

from leverage_abm.dashboard.live_run import WINDOW
from leverage_abm.dashboard.policy import OWN_RULES, without
from leverage_abm.dashboard.session import LIVE, Session
from leverage_abm.files.banks import names_a_file, read_banks
from leverage_abm.files.markets import is_a_table_of_markets, read_markets
from leverage_abm.parameters import AGENTS, HOLDINGS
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
            (_load_scenario if suffix in (".toml", ".json") else _load_table)(session, path, name)
            session.view, told = LIVE, session.messages
        except InputError as error:
            told = [f"Error: {error}"]
        told += [f"Warning: {one.message}" for one in caught if one.category is UserWarning]
    told = [message.replace(os.fspath(path), name) for message in told]
    session.messages = [message.replace(folder + os.sep, "") for message in told]


def _load_table(session: Session, path: Path, name: str) -> None:
    """Banks and markets may come in either order, so the banks' file is kept, to read again."""
    uploads = dict(session.uploads)
    if is_a_table_of_markets(path):
        uploads["markets"] = session.bank_files[name.lower()] = read_markets(path)
        if "banks" not in uploads:
            session.uploads, session.messages = uploads, [f"Now upload the banks that hold {name}."]
            return
        name, suffix, content = uploads["banks"]
        path = path.with_name(f"banks{suffix}")
        path.write_bytes(content)
    else:
        uploads["banks"] = name, path.suffix, path.read_bytes()

    banks = read_banks(path, markets=uploads.get("markets"))
    model = HOLDINGS if any("holdings" in bank for bank in banks) else AGENTS
    values = without({"n_banks", "markets"}, session.values) if session.model == model else {}
    values |= {"banks": banks} | ({"markets": uploads.get("markets")} if model == HOLDINGS else {})
    with blaming(name):
        session.load(model, values, f"The {len(banks)} banks of {name}.", WINDOW - 1)
    session.bank_files[name.lower()], session.uploads = banks, uploads
    if model == AGENTS and not session.run.can_step:
        session.messages.append(
            "If the file has a column for each market that the banks hold, upload a table of those "
            "markets too. The banks then open in the model holdings, as they stand."
        )


def _load_scenario(session: Session, path: Path, name: str) -> None:
    keywords = read_scenario_alone(path)
    for key in ("banks", "markets"):
        if names_a_file(keywords.get(key)):  # a page reads no file of the server's
            wanted = PureWindowsPath(keywords[key]).name
            if wanted.lower() not in session.bank_files:
                raise InputError(f"{name} takes its {key} from {wanted}. Upload that file first.")
            keywords[key] = session.bank_files[wanted.lower()]
    if isinstance(rule := keywords.get("rule"), str):
        keywords["rule"] = OWN_RULES.get(rule, rule)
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
