"""A session in the page's address, so that a reload or a link brings back what is on the screen."""

import base64
import json
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, urlencode

from leverage_abm.dashboard import sale, stability_map
from leverage_abm.dashboard.experiments import EXPERIMENTS
from leverage_abm.dashboard.live_run import MOST_STEPS, WINDOW
from leverage_abm.dashboard.models import offered_models, parameters_for, values_of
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
from leverage_abm.parameters import Parameter, choose, normalise
from leverage_abm.parameters.declaration import HOLDINGS
from leverage_abm.parameters.holdings import checked_markets
from leverage_abm.runs.scenario import Scenario
from leverage_abm.support.errors import InputError

_MOST_BYTES = 2_000_000
LONGEST = 60_000  # letters, which is about what the server takes
_LISTS = ("banks", "markets", "changes", "shocks")
_TABLES = ("banks", "markets", "next_markets")
_WAITING, _OWN, _AS_UPLOADED = "next_", "own_", "own"
_STEP = Parameter(0, name="step", at_least=0, at_most=MOST_STEPS)


def address_of(session: Session) -> str:
    return f"{query_of(session)}&step={step_of(session)}"


def step_of(session: Session) -> int:
    return session.goal or session.run.model.steps


def query_of(session: Session) -> str:
    """All but the step, which changes far more often. It leaves out what is at its default."""
    run = session.run
    query = {"model": session.model, "seed": run.model.seed}
    if session.experiment:
        query["experiment"] = session.experiment
    else:
        query |= _of_a_run(session, run.model.start_parameters, **run.events())
    shown = session.values | {"seed": session.seed}
    query |= {_WAITING + name: shown[name] for name in session.waiting()}
    unmarked = USUAL_CHOICES | {"shock_size": USUAL_SHOCKS[session.shock_kind]}
    unmarked |= {"shock_kind": next(iter(session.shock_kinds()), session.shock_kind)}
    query |= {n: getattr(session, n) for n, one in unmarked.items() if getattr(session, n) != one}
    if pinned := session.pinned_scenario:
        own = _of_a_run(session, pinned.parameters, pinned.changes, pinned.shocks)
        query["pin"] = _pack([own | {"seed": pinned.seed}])
    query |= {_OWN + n: _pack(one) for n in _TABLES if (one := getattr(session.tables, n))}
    state = _sale_state(session.sale)
    if state != _sale_state(sale.Sale(session.tables)):
        query["sale"] = _pack(state)
    return urlencode(query)


def _sale_state(own: sale.Sale) -> list[Any]:
    return [own.settings, own.buying, own.goal, own.is_reversed]


def _of_a_run(
    session: Session, values: Mapping[str, Any], changes: Any, shocks: Any
) -> dict[str, Any]:
    known = parameters_for(session.model, values)
    query = {name: value for name, value in values.items() if value != known[name].default}
    if query.get("banks"):
        # The tables that the address has anyway, or that the model has by default, stand only once.
        for given in ({}, session.tables.as_values()):
            if _has_tables(session.model, values, given):
                query = without({"banks", "markets", "n_banks"}, query) | (
                    {"banks": _AS_UPLOADED} if given else {}
                )
                break
    query |= {"changes": list(map(list, changes.items())), "shocks": shocks}
    query = {
        name: _pack(one) if isinstance(one, list) else one
        for name, one in query.items()
        if one != []
    }
    return query | ({"rule": name_of(query["rule"])} if "rule" in query else {})


def _has_tables(model: str, values: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            found = values_of(model, given)
    except InputError:
        return False
    return all(found.get(name) == values.get(name) for name in ("banks", "markets"))


def open_session(query: str | None) -> Session:
    """A bad address gives the usual page, with a message."""
    session = Session(None)
    try:
        with warnings.catch_warnings(action="ignore"):  # an upload has shown them
            _restore(session, query or "")
    except InputError as error:
        session.close()
        session = Session()
        session.messages = [f"The address cannot be used, so the page starts afresh. {error}"]
    return session


def _pack(listed: list[Any]) -> str:
    """Written out, a long list would be more than a server takes in an address."""
    text = json.dumps(plain(listed), separators=(",", ":"))
    return base64.urlsafe_b64encode(zlib.compress(text.encode())).decode()


def _restore(session: Session, query: str) -> None:
    given: dict[str, Any] = {}
    for key, text in parse_qsl(query, keep_blank_values=True):
        if given.setdefault(normalise(key), text) != text:
            raise InputError(f"It gives {key[:40]} twice. Keep one.")
    if "lost" in given:
        raise InputError("The tables were too large for it. Upload them again.")
    model = choose(given.pop("model", next(iter(offered_models()))), offered_models(), "model")
    session.seed = SEED.check(given.pop("seed", session.seed))
    step = _STEP.check(given.pop("step")) if "step" in given else None
    experiment, pin = given.pop("experiment", None), given.pop("pin", None)
    chosen = {name: given.pop(name) for name in USUAL_CHOICES if name in given}
    _restore_tables(session, given)
    waiting = {
        key.removeprefix(_WAITING): given.pop(key)
        for key in list(given)
        if key.startswith(_WAITING)
    }
    if experiment is None:
        scenario = _scenario_in(session, model, given, session.seed)
        moments = [*scenario.changes, *(shock["step"] for shock in scenario.shocks)]
        usual = max([WINDOW - 1, *(moment + AFTERMATH for moment in moments)])
        session.load(
            model,
            scenario.parameters,
            "",
            usual if step is None else step,
            changes=scenario.changes,
            shocks=scenario.shocks,
        )
    elif given:
        raise InputError("It has both an experiment and values. Keep one.")
    else:
        session.start_experiment(
            choose(experiment, EXPERIMENTS, "experiment"), WINDOW - 1 if step is None else step
        )
    if pin:
        [own] = _entries("pin", pin, 1)
        session.pin(
            _scenario_in(session, session.model, own, SEED.check(own.pop("seed", session.seed)))
        )
    session.seed = SEED.check(waiting.pop("seed", session.seed))
    session.values = values_of(session.model, session.values | _without_files(waiting))
    if session.has_own_banks() and not session.tables.banks:  # so later uploads combine with them
        session.tables.banks, session.tables.markets = (
            session.values["banks"],
            session.values.get("markets"),
        )
    _restore_choices(session, chosen)


def _without_files(values: dict[str, Any]) -> dict[str, Any]:
    if named := values.keys() & {*_LISTS, "rule"}:
        raise InputError(f"{min(named)} cannot wait for Reset. Leave it out.")
    return values


def _entries(name: str, text: Any, count: int | None = None) -> list[dict[str, Any]]:
    listed = _unpack(name, str(text))
    if not all(isinstance(one, dict) for one in listed) or count not in (None, len(listed)):
        raise InputError(f"Its list of {name} is damaged. Copy the whole link.")
    return listed


def _restore_tables(session: Session, given: dict[str, Any]) -> None:
    tables = session.tables
    for name in _TABLES:
        if _OWN + name in given:
            setattr(tables, name, _entries(name, given.pop(_OWN + name)))
    for markets in filter(None, (tables.markets, tables.next_markets)):
        checked_markets(markets, [])
    if tables.have_holdings:
        session.systems[HOLDINGS] = tables.as_values()
    if "sale" in given:
        state = _unpack("sale", given.pop("sale"))
        if len(state) != 4 or not isinstance(state[0], dict):
            raise InputError("Its fire sale is damaged. Copy the whole link.")
        session.sale.take(state[0])
        if session.sale.setting:
            for name, value in zip(("buying", "goal"), state[1:3], strict=True):
                session.sale.set(name, value)
        session.sale.is_reversed = state[3] is True


def _scenario_in(session: Session, model: str, given: dict[str, Any], seed: int) -> Scenario:
    uploaded = {}
    if given.get("banks") == _AS_UPLOADED:
        del given["banks"]
        uploaded = session.tables.as_values()
    given = {normalise(key): value for key, value in given.items()}
    given |= {name: _unpack(name, str(given[name])) for name in _LISTS if name in given} | uploaded
    try:
        changes = dict(given.pop("changes", ()))
    except (TypeError, ValueError):
        raise InputError("Its list of changes is damaged. Copy the whole link.") from None
    events = {"changes": changes, "shocks": given.pop("shocks", [])}
    if "rule" in given:
        given["rule"] = offered_rules()[choose(given["rule"], offered_rules(), "rule")]
    check_page_limits(values := values_of(model, given))
    checked = Scenario.checked(
        offered_models()[model],
        values,
        steps=MOST_STEPS,
        seed=seed,
        record_every=0,
        record_banks=False,
        **events,
    )
    return replace(checked, record_every=1)


def _restore_choices(session: Session, chosen: dict[str, str]) -> None:
    axes = {name for one in offered_models() for name in stability_map.axes_of(one)}
    measures = {name for one in offered_models() for name in stability_map.measures_of(one)}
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
