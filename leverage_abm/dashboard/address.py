"""A session in the page's address, so that a reload or a link brings back what is on the screen."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, urlencode

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.dashboard import stability_map
from leverage_abm.dashboard.experiments import EXPERIMENTS
from leverage_abm.dashboard.live_run import MOST_STEPS, WINDOW
from leverage_abm.dashboard.models import (
    BANK_CLASSES,
    OPENING,
    first_model,
    offered_models,
    opening_values,
    parameters_for,
    values_of,
)
from leverage_abm.dashboard.packing import pack, unpack
from leverage_abm.dashboard.policy import name_of, offered_rules, without
from leverage_abm.dashboard.sale import GOALS, REVERSE_KEYS, Sale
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
from leverage_abm.dashboard.tables import BANKS, MARKETS, Tables
from leverage_abm.models.parameters import canonical
from leverage_abm.runs.scenario import Scenario

_LISTS = ("banks", "markets", "changes", "shocks")
_WAITING, _VALUE = "next_", "value_"
_OWN_KEYS = (*USUAL_CHOICES, "model", "step", "experiment", "pin", "sale")
_OWN_PREFIXES = (_WAITING, _VALUE, "own_")
_DRAG_SECONDS = 0.4  # moves of one control that follow within this are one action
UNUSABLE = "The address cannot be used, so the page starts afresh."
_STEP = Parameter(0, name="step", at_least=0, at_most=MOST_STEPS)


def address_of(session: Session) -> str:
    return f"{query_of(session)}&step={step_of(session)}"


def step_of(session: Session) -> int:
    return session.goal or session.run.model.steps


def query_of(session: Session) -> str:
    """Return the address without the step, and without what is at its default."""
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
        query["pin"] = pack([own | {"seed": pinned.seed}])
    for key, tables in (("own_run", session.tables), ("own_sale", session.sale.tables)):
        query |= {key: tables.packed} if tables.files() else {}
    if (state := _sale_state(session.sale)) != _sale_state(Sale()):
        query["sale"] = pack(
            state, is_private=bool(session.sale.tables.files() or state[0].get("path"))
        )
    return urlencode(query)


def _sale_state(sale: Sale) -> list[Any]:
    goal = sale.goal if sale.goal in GOALS else sale.goals[sale.goal]
    return [sale.chosen, sale.buying, goal, sale.is_reversed]


def _of_a_run(
    session: Session, values: Mapping[str, Any], changes: Any, shocks: Any
) -> dict[str, Any]:
    usual, known = opening_values(session.model), parameters_for(session.model, values)
    query = {
        n: one
        for n, one in values.items()
        if one != usual.get(n, "" if "." in n else known[n].default)
    }
    query = without({"n_banks"}, query) if values.get(BANKS) else query
    query |= {"changes": list(map(list, changes.items())), "shocks": shocks}
    query |= {name: name_of(query[name]) for name in ("rule", "bank_class") if name in query}
    return {
        _key_of(name): pack(one, name in (BANKS, MARKETS)) if isinstance(one, list) else one
        for name, one in query.items()
        if one != []
    }


def _key_of(name: str) -> str:
    """A parameter's key in the address. A rule's may be called `speed`, as one of the page's is."""
    return _VALUE + name if name in _OWN_KEYS or name.startswith(_OWN_PREFIXES) else name


def undoably(
    session: Session, change: Callable[[], None], query: str = "", control: Any = None
) -> None:
    """Make a change. If that leads to another address, `undo` can take it back."""
    query, run, history = query or query_of(session), session.run, session.history
    before = f"{query}&step={step_of(session)}"
    change()
    if query_of(session) != query or session.run is not run:
        is_one_drag = (
            control
            and history.last[0] == control
            and time.monotonic() < history.last[1] + _DRAG_SECONDS
        )
        if not is_one_drag:
            earlier = {at: one for at, one in history.addresses.items() if at < history.place}
            history.addresses = earlier | {history.place: before}
            history.place, history.actions = history.place + 1, history.actions + 1
        history.last = control, time.monotonic()
        session.messages = [one for one in session.messages if not one.startswith(UNUSABLE)]


def go_to(session: Session, place: int, address: str = "") -> None:
    """Open the address at a place in the history. The browser may know one that we do not."""
    history = session.history
    if place != history.place and (address := history.addresses.get(place, address)):
        history.addresses[history.place], history.place = address_of(session), place
        history.last = None, 0.0
        kept = {"history": history, "inbox": session.inbox, "systems": session.systems}
        vars(session).update(vars(open_session(address)), **kept)


def undo(session: Session) -> None:
    go_to(session, session.history.place - 1)


def redo(session: Session) -> None:
    go_to(session, session.history.place + 1)


def open_session(query: str | None) -> Session:
    """A bad address gives the usual page, with a message, and stays as it is until an action."""
    if not query:
        return Session()
    try:
        _restore(session := Session(None), query)
    except InputError as error:
        session = Session()
        session.messages = [f"{UNUSABLE} {error}"]
    return session


def _restore(session: Session, query: str) -> None:
    given: dict[str, Any] = {}
    for key, text in parse_qsl(query, keep_blank_values=True):
        if given.setdefault(normalise(key), text) != text:
            raise InputError(f"It gives {key[:40]} twice. Keep one.")
    model = choose(given.pop("model", first_model()), offered_models(), "model")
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
        scenario = _scenario_in(model, given, session.seed)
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
        seed = SEED.check(own.pop("seed", session.seed))
        session.pin(_scenario_in(session.model, own, seed))
    session.seed = SEED.check(waiting.pop("seed", session.seed))
    session.values = values_of(session.model, session.values | _without_files(waiting))
    _restore_choices(session, chosen)


def _without_files(values: dict[str, Any]) -> dict[str, Any]:
    if named := values.keys() & {*_LISTS, "rule", "bank_class"}:
        raise InputError(f"{min(named)} cannot wait for Reset. Leave it out.")
    return values


def _entries(name: str, text: Any, count: int | None = None) -> list[dict[str, Any]]:
    listed = unpack(name, str(text))
    if not all(isinstance(one, dict) for one in listed) or count not in (None, len(listed)):
        raise InputError(f"Its list of {name} is damaged. Copy the whole link.")
    return listed


def _restore_tables(session: Session, given: dict[str, Any]) -> None:
    """Restore both views' tables, and the fire sale's settings."""
    sale = Sale()
    if "own_run" in given:
        session.tables = Tables.unpacked(unpack("tables", given.pop("own_run")))
    if "own_sale" in given:
        sale = Sale(Tables.unpacked(unpack("tables", given.pop("own_sale"))))
    session.sale = sale
    if "sale" in given:
        state = unpack("sale", given.pop("sale"))
        if len(state) != 4 or not isinstance(state[0], dict):
            raise InputError("Its fire sale is damaged. Copy the whole link.")
        sale.chosen, buying, goal, is_reversed = state
        if sale.plain:
            sale.set("buying", buying)
            if isinstance(goal, dict):
                sale.reverse_until({key: goal[key] for key in REVERSE_KEYS if key in goal})
            else:
                sale.set("goal", goal)
        sale.is_reversed = is_reversed is True


def _scenario_in(model: str, given: dict[str, Any], seed: int) -> Scenario:
    given = {normalise(key).removeprefix(_VALUE): value for key, value in given.items()}
    given |= {
        name: unpack(name, str(given[name])) for name in _LISTS if given.get(name, "None") != "None"
    }
    try:
        changes = dict(given.pop("changes", ()))
    except (TypeError, ValueError):
        raise InputError("Its list of changes is damaged. Copy the whole link.") from None
    events = {"changes": changes, "shocks": given.pop("shocks", [])}
    if "rule" in given:
        given["rule"] = offered_rules()[choose(given["rule"], offered_rules(), "rule")]
    if "bank_class" in given:
        given["bank_class"] = BANK_CLASSES[choose(given["bank_class"], BANK_CLASSES, "bank class")]
    usual = opening_values(model) if model in OPENING else {}
    known = parameters_for(model, usual | given)
    given = canonical(offered_models()[model].name, given, known)
    dropped = [n for n in usual if n == "n_banks" or "." in n] if BANKS in given else []
    usual = {name: one for name, one in usual.items() if name in known and name not in dropped}
    check_page_limits(values := values_of(model, usual | given))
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
        "shock_bank": session.shock_banks(),
    }
    allowed["shock_kind"] = session.shock_kinds() or SIZES
    for name, choices in (allowed | {"across": axes, "up": axes, "measure": measures}).items():
        if name in chosen:
            setattr(session, name, choose(chosen[name], sorted(choices), f"value of {name}"))
    size = chosen.get("shock_size", USUAL_SHOCKS[session.shock_kind])
    session.shock_size = SIZES[session.shock_kind].check(size)
    if "beside" in chosen:
        session.show_beside(Parameter(False, name="beside").check(chosen["beside"]))
