"""A session's settings in the page's address, so that a reload or a link brings them back."""

import base64
import json
import zlib
from typing import Any
from urllib.parse import parse_qsl, urlencode

from leverage_abm.dashboard import stability_map
from leverage_abm.dashboard.experiments import EXPERIMENTS, INTRODUCTIONS
from leverage_abm.dashboard.live_run import WINDOW
from leverage_abm.dashboard.session import SEED, SPEEDS, USUAL_CHOICES, USUAL_SHOCKS, VIEWS, Session
from leverage_abm.parameters import AGENTS, MODEL_NAMES, choose, normalise, parameters_of
from leverage_abm.parameters.declaration import SHOCK_SIZES
from leverage_abm.support.errors import InputError

_MOST_BYTES = 2_000_000


def address_of(session: Session) -> str:
    """The query. It leaves out what is at its default."""
    usual = {name: one.default for name, one in parameters_of(session.model).items()}
    values = {name: value for name, value in session.values.items() if value != usual[name]}
    if values.get("banks"):
        # Written out, a long list would be more than a server takes in an address.
        values["banks"] = base64.urlsafe_b64encode(
            zlib.compress(json.dumps(values["banks"]).encode())
        )
    if session.experiment:
        values = {"experiment": session.experiment}
    unmarked = USUAL_CHOICES | {"shock_size": USUAL_SHOCKS[session.shock_kind]}
    choices = {n: getattr(session, n) for n, one in unmarked.items() if getattr(session, n) != one}
    return urlencode({"model": session.model, "seed": session.seed, **values, **choices})


def open_session(query: str | None) -> Session:
    """A bad address gives the usual page, with a message."""
    session = Session()
    try:
        if query:
            _restore(session, query)
    except InputError as error:
        session.close()
        session = Session()
        session.messages = [f"The address cannot be used, so the page starts afresh. {error}"]
    return session


def _restore(session: Session, query: str) -> None:
    given: dict[str, Any] = {}
    for key, text in parse_qsl(query, keep_blank_values=True):
        if given.setdefault(normalise(key), text) != text:
            raise InputError(f"It gives {key[:40]} twice. Keep one.")
    model = choose(given.pop("model", AGENTS), MODEL_NAMES, "model")
    session.seed = SEED.check(given.pop("seed", session.seed))
    experiment = given.pop("experiment", None)
    chosen = {name: given.pop(name) for name in USUAL_CHOICES if name in given}
    if "banks" in given:
        given["banks"] = _unpack(given["banks"])
    if experiment is None:
        session.load(model, given, INTRODUCTIONS[model], WINDOW - 1)
    elif given:
        raise InputError("It has both an experiment and values. Keep one.")
    else:
        session.start_experiment(choose(experiment, EXPERIMENTS, "experiment"))

    axes = {name for one in MODEL_NAMES for name in stability_map.axes_of(one)}
    measures = {name for one in MODEL_NAMES for name in stability_map.measures_of(one)}
    allowed: dict[str, Any] = {"speed": SPEEDS, "view": VIEWS, "shock_kind": SHOCK_SIZES}
    for name, choices in (allowed | {"across": axes, "up": axes, "measure": measures}).items():
        if name in chosen:
            setattr(session, name, choose(chosen[name], sorted(choices), f"value of {name}"))
    size = chosen.get("shock_size", USUAL_SHOCKS[session.shock_kind])
    session.shock_size = SHOCK_SIZES[session.shock_kind].check(size)


def _unpack(text: str) -> Any:
    """Never a file's name: an address must not make the server read one."""
    if text.lstrip().startswith("["):
        return text
    try:
        banks = json.loads(
            zlib.decompressobj().decompress(base64.urlsafe_b64decode(text), _MOST_BYTES)
        )
    except (ValueError, zlib.error, RecursionError):
        banks = None
    if not isinstance(banks, list):
        raise InputError("Its list of banks is damaged. Copy the whole link, or upload the banks.")
    return banks
