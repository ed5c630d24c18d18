"""The page. `leverage-abm serve` and server.py both show it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import solara

from leverage_abm.analysis import find_cycles
from leverage_abm.dashboard import stability_map
from leverage_abm.dashboard.charts import live_charts
from leverage_abm.dashboard.controls import Control, Controls
from leverage_abm.dashboard.experiments import EXPERIMENTS
from leverage_abm.dashboard.privacy import keep_to_this_machine
from leverage_abm.dashboard.session import SPEEDS, Session
from leverage_abm.dashboard.widgets import Download, Ticker, button, chart
from leverage_abm.parameters import MODEL_NAMES, SETTINGS, VARIABLE
from leverage_abm.plots.style import BLUE

keep_to_this_machine()
# Solara's advice on embedding the page in another site has no bearing on a local one.
warnings.filterwarnings("ignore", message="Cookies with samesite")

# Wraps a change to the session as an event handler that also draws the page again.
Act = Callable[..., Callable[..., None]]

_STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
_FRAME_MILLISECONDS = 80
_SEED = replace(SETTINGS["seed"], meaning="")
_LIVE, _MAP = "Live run", "Stability map"


def _toolbar(session: Session, act: Act, on_set: Any) -> None:
    stopped = not session.run.can_step
    with solara.Div(classes=["bar", "toolbar"]):
        solara.HTML("h1", "The leverage cycle")
        solara.ToggleButtonsSingle(
            session.model, list(MODEL_NAMES), on_value=act(session.select_model), dense=True
        )
        with solara.Div(classes=["bar"]):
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
        Control(_SEED, session.seed, waiting, session.errors.get("seed", ""), on_set)


def _headline(rows: pd.DataFrame) -> dict[str, str]:
    prices = rows["price"]
    return {
        "price": f"{prices.iloc[-1]:.3g}",
        "leverage": f"{rows['leverage'].iloc[-1]:.3g}" if rows["leverage"].iloc[-1] > 0 else "–",
        "CV": f"{prices.std(ddof=0) / prices.mean():.3f}",
        "falls of 10%": str(len(find_cycles(prices))),
    }


def _figures(session: Session, rows: pd.DataFrame, pinned: pd.DataFrame | None) -> None:
    model = session.run.model
    figures = {"step": f"{model.last_step:,}", **_headline(rows)}
    if model.parameters.get("n_banks", 1) > 1:
        figures["banks failed"] = str(len(model.failures))
    beside = {} if pinned is None or pinned.empty else _headline(pinned)
    with solara.Div(classes=["figures"]):
        for name, value in figures.items():
            with solara.Div(classes=["figure", f"figure-{name.split()[0].lower()}"]):
                solara.Text(value, classes=["value"])
                solara.Text(f"pinned {beside[name]}" if name in beside else "", classes=["pinned"])
                solara.Text(name, classes=["name"])
        solara.Text("CV and falls: of the price in view.", classes=["help"])


def _live_view(session: Session) -> None:
    ending, rows = session.run.ending(), session.run.series()
    notices = [ending] if ending else []
    if session.round_off:
        notices.append("At this risk decay, round-off decides when the 2D map crashes.")
    with solara.Div():
        solara.Text(session.story, classes=["story"])
        for notice in notices:
            solara.Text(notice, classes=["notice"])
    if rows.empty:
        return
    pinned = session.pinned.series().loc[rows.index[0] :] if session.pinned else None
    with solara.Div(classes=["live"]):
        _figures(session, rows, pinned)
        for name, option in live_charts(session.run, rows, pinned).items():
            chart(name, option)


@solara.component
def _MapView(values: dict[str, Any], on_cell: Callable[[dict[str, Any]], None]) -> None:
    across, up = solara.use_reactive("riskiness"), solara.use_reactive("risk_decay")

    def compute() -> pd.DataFrame:
        return stability_map.compute_cells(across.value, up.value, values)

    result = solara.use_thread(compute, [across.value, up.value, values], intrusive_cancel=False)

    def run_cell(data: list[float]) -> None:
        cells: pd.DataFrame = result.value
        cell = cells.iloc[int(data[3])]
        on_cell(values | {name: float(cell[name]) for name in cells.columns[:2]})

    with solara.Div(classes=["map"]):
        with solara.Div(classes=["bar"]):
            solara.Select("Across", list(stability_map.AXES), across, dense=True)
            solara.Select("Up", list(stability_map.AXES), up, dense=True)
        solara.Text(
            f"The price's CV in the variable-equity model, over {stability_map.SEEDS} seeds of "
            f"{stability_map.STEPS:,} steps. Dark is calm. Click a cell to run it.",
            classes=["story"],
        )
        if result.state == solara.ResultState.ERROR:
            solara.Text(str(result.error), classes=["notice"])
        elif result.state == solara.ResultState.FINISHED:
            chart("map", stability_map.map_chart(result.value), run_cell)
        else:
            solara.Text("Running the sweep. The first one also compiles the engine.")
            solara.ProgressLinear(True)


@solara.component
def Page() -> None:
    session = solara.use_memo(Session, [])  # one for each tab
    solara.use_effect(lambda: session.close, [])
    frame, set_frame = solara.use_state(0)
    view, set_view = solara.use_state(_LIVE)

    def act(change: Callable[..., None], *fixed: Any) -> Callable[..., None]:
        def handle(*arguments: Any) -> None:
            change(*fixed, *arguments)
            set_frame(lambda count: count + 1)

        return handle

    def show_live(change: Callable[..., None], *arguments: Any) -> None:
        change(*arguments)
        set_view(_LIVE)

    def run_cell(values: dict[str, Any]) -> None:
        session.load(VARIABLE, values, "The cell that you clicked.", stability_map.STEPS)

    on_set = solara.use_memo(lambda: act(session.set), [])
    on_cell = solara.use_memo(lambda: act(show_live, run_cell), [])

    with solara.Div(classes=["dashboard"]):
        _toolbar(session, act, on_set)
        Controls(session.model, dict(session.values), session.waiting(), session.errors, on_set)
        with solara.Div(classes=["stage"]):
            with solara.Div(classes=["bar"]):
                solara.Text("Experiments", classes=["help"])
                for name in EXPERIMENTS:
                    button(name, act(show_live, session.start_experiment, name), rounded=True)
            with solara.Div(classes=["view"]):
                if view == _LIVE:
                    _live_view(session)
                else:
                    _MapView(dict(session.values) if session.model == VARIABLE else {}, on_cell)
            with solara.Div(classes=["bar"]):
                solara.ToggleButtonsSingle(view, [_LIVE, _MAP], on_value=set_view, dense=True)
                if session.pinned:
                    button("Unpin", act(session.unpin))
                else:
                    button("Pin this run", act(session.pin))
                Download("Series", "series.csv", session.series_file)
                Download("Scenario", "scenario.toml", session.scenario_file)
        tick = act(lambda _: session.next_frame())
        Ticker(playing=session.playing, frame=frame, interval=_FRAME_MILLISECONDS, event_tick=tick)


@solara.component
def Layout(children: list[Any]) -> None:
    with solara.Div():
        solara.Title("The leverage cycle")
        solara.Style(_STYLE)
        solara.Div(children=children)
