"""A session's settings in the page's address, so that a reload or a link brings them back."""

import base64
import json
import zlib
from typing import Any
from urllib.parse import parse_qsl, urlencode

from leverage_abm.dashboard import stability_map
from leverage_abm.dashboard.experiments import EXPERIMENTS, INTRODUCTIONS
from leverage_abm.dashboard.live_run import MOST_STEPS, WINDOW
from leverage_abm.dashboard.policy import name_of, offered_rules, without
from leverage_abm.dashboard.session import (
    AFTERMATH,
    SEED,
    SIZES,
    SPEEDS,
    USUAL_CHOICES,
    USUAL_SHOCKS,
    VIEWS,
    Session,
    check_page_limits,
)
from leverage_abm.files.output import plain
from leverage_abm.parameters import (
    AGENTS,
    HOLDINGS,
    MODEL_NAMES,
    Parameter,
    choose,
    known_parameters,
    normalise,
    resolve,
)
from leverage_abm.runs import Scenario
from leverage_abm.support.errors import InputError

_MOST_BYTES = 2_000_000
_LISTS = ("banks", "markets", "changes", "shocks")


def address_of(session: Session) -> str:
    """The query. It leaves out what is at its default."""
    model, values, events = session.run.model, session.values, {}
    if not session.waiting():  # otherwise it is that of the run which Reset would start
        values = model.start_parameters
        events = {"changes": list(map(list, model.changes.items())), "shocks": model.past_shocks}
    known = known_parameters(session.model, values)
    values = {name: value for name, value in values.items() if value != known[name].default}
    if not session.has_own_banks() and values.get("markets") == resolve(HOLDINGS, {})["markets"]:
        values = without({"banks", "markets"}, values)
    values |= {name: listed for name, listed in events.items() if listed}
    values |= {name: _pack(values[name]) for name in _LISTS if name in values}
    if "rule" in values:
        values["rule"] = name_of(values["rule"])
    if session.experiment:
        values = {"experiment": session.experiment}
    unmarked = USUAL_CHOICES | {"shock_size": USUAL_SHOCKS[session.shock_kind]}
    unmarked |= {"shock_kind": next(iter(session.shock_kinds()), session.shock_kind)}
    choices = {n: getattr(session, n) for n, one in unmarked.items() if getattr(session, n) != one}
    return urlencode({"model": session.model, "seed": session.seed, **values, **choices})


def open_session(query: str | None) -> Session:
    """A bad address gives the usual page, with a message."""
    session = Session(None)
    try:
        _restore(session, query or "")
    except InputError as error:
        session.close()
        session = Session()
        session.messages = [f"The address cannot be used, so the page starts afresh. {error}"]
    return session


def _pack(listed: list[Any]) -> bytes:
    """Written out, a long list would be more than a server takes in an address."""
    return base64.urlsafe_b64encode(zlib.compress(json.dumps(plain(listed)).encode()))


def _open_run(session: Session, model: str, given: dict[str, Any]) -> None:
    try:
        changes = dict(given.pop("changes", ()))
    except (TypeError, ValueError):
        raise InputError("Its list of changes is damaged. Copy the whole link.") from None
    events = {"changes": changes, "shocks": given.pop("shocks", [])}
    if "rule" in given:
        given["rule"] = offered_rules()[choose(given["rule"], offered_rules(), "rule")]
    check_page_limits(values := resolve(model, given))
    checked = Scenario.checked(
        model, values, steps=MOST_STEPS, record_every=0, record_banks=False, **events
    )
    moments = [*checked.changes, *(shock["step"] for shock in checked.shocks)]
    steps = max([WINDOW - 1, *(moment + AFTERMATH for moment in moments)])
    events = {"changes": checked.changes, "shocks": checked.shocks}
    session.load(model, given, INTRODUCTIONS[model], steps, **events)


def _restore(session: Session, query: str) -> None:
    given: dict[str, Any] = {}
    for key, text in parse_qsl(query, keep_blank_values=True):
        if given.setdefault(normalise(key), text) != text:
            raise InputError(f"It gives {key[:40]} twice. Keep one.")
    model = choose(given.pop("model", AGENTS), MODEL_NAMES, "model")
    session.seed = SEED.check(given.pop("seed", session.seed))
    experiment = given.pop("experiment", None)
    chosen = {name: given.pop(name) for name in USUAL_CHOICES if name in given}
    given |= {name: _unpack(name, given[name]) for name in _LISTS if name in given}
    if experiment is None:
        _open_run(session, model, given)
    elif given:
        raise InputError("It has both an experiment and values. Keep one.")
    else:
        session.start_experiment(choose(experiment, EXPERIMENTS, "experiment"))

    axes = {name for one in MODEL_NAMES for name in stability_map.axes_of(one)}
    measures = {name for one in MODEL_NAMES for name in stability_map.measures_of(one)}
    allowed: dict[str, Any] = {
        "speed": SPEEDS,
        "view": VIEWS,
        "shock_market": session.shock_markets(),
    }
    allowed["shock_kind"] = session.shock_kinds() or SIZES
    for name, choices in (allowed | {"across": axes, "up": axes, "measure": measures}).items():
        if name in chosen:
            setattr(session, name, choose(chosen[name], sorted(choices), f"value of {name}"))
    size = chosen.get("shock_size", USUAL_SHOCKS[session.shock_kind])
    session.shock_size = SIZES[session.shock_kind].check(size)
    if "beside" in chosen:
        session.show_beside(Parameter(False, name="beside").check(chosen["beside"]))


def _unpack(name: str, text: str) -> list[Any]:
    """Never a file's name: an address must not make the server read one."""
    try:
        if text.lstrip().startswith("["):
            listed = json.loads(text)
        else:
            packed = base64.urlsafe_b64decode(text)
            listed = json.loads(zlib.decompressobj().decompress(packed, _MOST_BYTES))
    except (ValueError, zlib.error, RecursionError):
        listed = None
    if not isinstance(listed, list):
        raise InputError(f"Its list of {name} is damaged. Copy the whole link, or upload a file.")
    return listed
