"""The page. `leverage-abm serve` and server.py both show it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import solara

from leverage_abm.common.errors import InputError
from leverage_abm.common.style import BLUE
from leverage_abm.common.wording import format_sentence
from leverage_abm.dashboard.address import (
    UNUSABLE,
    go_to,
    open_session,
    query_of,
    redo,
    step_of,
    undo,
    undoably,
)
from leverage_abm.dashboard.charts import chart_names
from leverage_abm.dashboard.controls import Control, Controls, ShockControl
from leverage_abm.dashboard.experiments import EXPERIMENTS
from leverage_abm.dashboard.inbox_view import InboxView, upload_buttons
from leverage_abm.dashboard.live_view import LiveView, Screen
from leverage_abm.dashboard.map_view import MapView
from leverage_abm.dashboard.models import offered_models
from leverage_abm.dashboard.packing import is_only_in_memory
from leverage_abm.dashboard.policy import has_policy
from leverage_abm.dashboard.privacy import keep_to_this_machine
from leverage_abm.dashboard.sale_view import SaleControls, SaleView
from leverage_abm.dashboard.session import LIVE, SALE, SEED, SPEEDS, VIEWS, Session
from leverage_abm.dashboard.uploads import forget
from leverage_abm.dashboard.widgets import Act, Address, Download, Ticker, button
from leverage_abm.models.parameters.population import bank_count

keep_to_this_machine()
# Solara's advice on embedding the page in another site has no bearing on a local one.
warnings.filterwarnings("ignore", message="Cookies with samesite")

_STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
_FRAME_MILLISECONDS = 33
_UNKEPT = (
    "The folder for your tables cannot be written to, so they last only until the server stops. "
    "Download the scenario or the study file, or set LEVERAGE_ABM_TABLES to another folder."
)

# A part is drawn again only when an argument changes. So each takes `shown`, the values of the
# session that it shows, and costs a frame nothing.


@solara.component
def _Toolbar(session: Session, act: Act, shown: Any) -> None:
    stopped = not session.run.can_step
    with solara.Div(classes=["bar", "toolbar"]):
        solara.HTML("h1", "The leverage cycle")
        solara.ToggleButtonsSingle(
            session.view, list(VIEWS), on_value=act(session.show), dense=True, classes=["views"]
        )
        with solara.Div(classes=["bar"]):
            for label, move, by in (("Undo", undo, -1), ("Redo", redo, 1)):
                history = session.history
                button(label, act(move), disabled=history.place + by not in history.addresses)
        if session.view == SALE:
            return
        solara.ToggleButtonsSingle(
            session.model,
            list(offered_models()),
            on_value=act(session.select_model),
            dense=True,
            classes=["models"],
        )
        with solara.Div(classes=["bar", "transport"]):
            button(
                "Pause" if session.playing else "Play",
                act(session.play, not session.playing),
                disabled=stopped,
                outlined=False,
                color=BLUE,
                classes=["play"],
            )
            button("Step", act(session.step), disabled=stopped or session.playing)
            button("Reset", act(session.reset))
        set_speed = act(setattr, session, "speed")
        solara.ToggleButtonsSingle(session.speed, list(SPEEDS), on_value=set_speed, dense=True)
        waiting = "seed" in session.waiting()
        Control(SEED, session.seed, waiting, session.errors.get("seed", ""), act(session.set))


@solara.component
def _Sidebar(session: Session, act: Act, shown: Any) -> None:
    on_set = solara.use_memo(lambda: act(session.set), [])
    with solara.Div(classes=["sidebar"]):
        if kinds := session.shock_kinds():
            error, stopped = session.errors.get("shock_size", ""), not session.run.can_step
            shock = (session.shock_kind, session.shock_size, error, stopped)
            choices: Any = (
                tuple(kinds),
                session.shock_market,
                tuple(session.shock_markets()),
                session.shock_bank,
                tuple(session.shock_banks()),
            )
            ShockControl(*shock, on_set, act(session.shock), *choices)
        if session.has_own_banks():
            label = format_sentence(
                "Drop the list of {count:# bank|# banks}", count=bank_count(session.values)
            )
            button(label, act(session.drop_banks))
        if session.beside or has_policy(session.values):
            label = "Hide the run beside it" if session.beside else "Run beside no rule or limit"
            button(label, act(session.show_beside, not session.beside), classes=["beside"])
        values = dict(session.values)
        Controls(session.model, values, session.waiting(), session.errors, on_set).key("controls")


@solara.component
def _Experiments(session: Session, act: Act, shown: Any) -> None:
    with solara.Div(classes=["bar", "experiments"]):
        solara.Text("Experiments", classes=["help"])
        for name in EXPERIMENTS:
            marks = ["active"] if name == session.experiment else []
            button(name, act(session.start_experiment, name), rounded=True, classes=marks)


@solara.component
def _Footer(session: Session, act: Act, shown: Any) -> None:
    with solara.Div(classes=["bar", "footer"]):
        if session.pinned:
            button("Unpin", act(session.unpin))
        else:
            button("Pin this run", act(session.pin))
        Download("Series", "series.csv", session.series_job)
        Download("Scenario", "scenario.toml", session.scenario_file)
        with solara.Div(classes=["bar", "uploads"]).key("uploads"):
            upload_buttons(session, act)


@solara.component
def _Places(session: Session, act: Act, shown: Any) -> None:
    """The fire sale's two files."""
    with solara.Div(classes=["bar", "places"]):
        upload_buttons(session, act)
        if session.sale.tables.files():
            button("Back to the made-up banks", act(session.drop_tables))


def _notices(address: str) -> list[str]:
    return [_UNKEPT] if is_only_in_memory(address) else []


def _events(session: Session) -> int:
    return len(session.run.model.changes) + len(session.run.model.past_shocks)


def _beside_the_charts(session: Session) -> Any:
    """Return all that a step can change on the page, other than the charts."""
    run = session.run
    return (
        _events(session),
        session.story,
        dict(session.values),
        run.start_advice(),
        run.model.ran_away,
        run.on_failures(),
        run.on_companions(),
        run.has_several_banks and len(run.model.all_banks),
        chart_names(run),
    )


@solara.component
def Page() -> None:
    query = solara.use_router().search
    session = solara.use_memo(lambda: open_session(query), [])  # one for each tab
    edits, set_edits = solara.use_state(0)
    frames, set_frames = solara.use_state(0)
    frame, last_query = edits + frames, solara.use_ref("")

    def new_act(change: Callable[..., None], *fixed: Any) -> Callable[..., None]:
        def handle(*arguments: Any) -> None:
            try:
                if change in (undo, redo, go_to, forget):
                    change(session, *(arguments[0] if arguments else ()))
                else:
                    control = arguments[0] if len(arguments) == 2 else None  # its name, and a value
                    undoably(
                        session, lambda: change(*fixed, *arguments), last_query.current, control
                    )
            except InputError as error:  # such as a rule of the user's that cannot start
                session.messages = [f"Error: {error}"]
            set_edits(lambda count: count + 1)

        return handle

    screen, ticker = solara.use_memo(Screen, []), solara.use_ref(cast(Any, None))
    in_address = solara.use_ref(cast(Any, None))

    def next_frame(_: int) -> None:
        before = _beside_the_charts(session)
        session.next_frame()
        if session.playing and screen.widgets and _beside_the_charts(session) == before:
            screen.show_frame(session)
            in_address.current.step = screen.step
            ticker.current.frame = -abs(ticker.current.frame) - 1  # any new number asks for more
        else:
            set_frames(lambda count: count + 1)

    act = solara.use_memo(lambda: new_act, [])
    address = solara.use_memo(lambda: query_of(session), [edits, _events(session)])
    last_query.current = address
    history = session.history
    is_kept = any(message.startswith(UNUSABLE) for message in session.messages)
    shown = (
        address,
        session.playing,
        session.run.can_step,
        session.view,
        history.place,
        history.actions,
    )
    shown_too = (
        *shown,
        session.waiting(),
        dict(session.values),
        dict(session.errors),
        session.run.has_several_banks and len(session.run.model.all_banks),
    )
    with solara.Div(classes=["dashboard"]):
        _Toolbar(session, act, shown_too)
        if session.view == SALE:
            with solara.Div(classes=["sidebar"]):
                SaleControls(session, act, edits)
        else:
            _Sidebar(session, act, shown_too)
        with solara.Div(classes=["stage"]):
            if session.view != SALE:
                _Experiments(session, act, session.experiment)
            else:
                _Places(session, act, shown)
            with solara.Div(classes=["messages"]):
                for message in session.messages + _notices(address):
                    solara.Text(message, classes=["notice", "message"])
            if session.inbox:
                InboxView(session, act, edits)
            if session.view == LIVE:
                LiveView(session, act, frame, screen).key("live")
            elif session.view == SALE:
                SaleView(session, act, edits)
            else:
                chosen = {name: getattr(session, name) for name in ("across", "up", "measure")}
                MapView(session, act, session.model, dict(session.values), chosen)
            if session.view != SALE:
                _Footer(session, act, shown).key("footer")
        tick = solara.use_memo(lambda: next_frame, [])
        ticking = Ticker(
            playing=session.playing, frame=frame, interval=_FRAME_MILLISECONDS, event_tick=tick
        )
        addressing = Address(
            query="" if is_kept else address,
            place=history.place,
            actions=history.actions,
            event_moved=act(go_to),
            step=step_of(session),
            playing=session.playing,
        )

    def find_widgets() -> None:
        ticker.current, in_address.current = map(solara.get_widget, (ticking, addressing))

    solara.use_effect(find_widgets, [])
    # A frame may have set the step past Solara.
    solara.use_effect(lambda: setattr(in_address.current, "step", step_of(session)))


@solara.component
def Layout(children: list[Any]) -> None:
    with solara.Div():
        solara.Title("The leverage cycle")
        solara.Style(_STYLE)
        solara.Div(children=children)
