"""The page's live run: its story, its headline figures and its charts."""

import json
import re
from collections import defaultdict
from typing import Any

import pandas as pd
import solara

from leverage_abm.analysis.cycles import find_cycles
from leverage_abm.common.wording import figure, share
from leverage_abm.dashboard.address import step_of
from leverage_abm.dashboard.charts import chart_names, colours_of, companions_of, live_charts
from leverage_abm.dashboard.feed import Feed
from leverage_abm.dashboard.live_run import LiveRun
from leverage_abm.dashboard.session import Session
from leverage_abm.dashboard.widgets import Act, Banks, Figures, button, chart
from leverage_abm.models.agents.feedback import mending_values
from leverage_abm.runs.notes import RAN_AWAY

_FEWEST_ROWS = 20  # on each side of an event, for a CV to be worth showing
_FIGURES, _BANKS = "figures", "banks"


def _cv(prices: pd.Series) -> str:
    return f"{prices.std(ddof=0) / prices.mean():.3f}"


def _headline(rows: pd.DataFrame, event: int | None) -> dict[str, str]:
    prices, leverage = rows["price"], rows["leverage"].iloc[-1]
    spreads = {"CV": _cv(prices)}
    if event is not None:
        spreads = {"CV before": _cv(prices.loc[:event]), "CV after": _cv(prices.loc[event + 1 :])}
    return {
        "price": f"{prices.iloc[-1]:.3g}",
        "leverage": f"{leverage:.3g}" if leverage > 0 else "–",
        **spreads,
        "falls of 10%": str(len(find_cycles(prices))),
    }


def figures_of(run: LiveRun, rows: pd.DataFrame, pinned: pd.DataFrame | None) -> list[list[str]]:
    """Return each headline figure's name, its value, and its value in the runs beside it."""
    model = run.model
    events = [*model.changes, *(shock["step"] for shock in model.past_shocks)]
    first, last = rows.index[0] + _FEWEST_ROWS, rows.index[-1] - _FEWEST_ROWS
    event = max((step for step in events if first <= step <= last), default=None)
    figures = {"step": f"{model.last_step:,}", **_headline(rows, event)}
    if model.years_a_step:
        figures["years"] = f"{model.last_step * model.years_a_step:,.1f}"
    if run.has_several_banks:
        figures["banks failed"] = str(len(model.failures))
    if model.failed_funds:
        figures["funds failed"] = str(len(model.failed_funds))
    beside = {
        label.replace("no rule or limit", "without"): _headline(other, event)
        for label, other in companions_of(run, rows.index[0], pinned).items()
        if not other.empty and other.index[-1] == rows.index[-1]  # one that has ended has none
    }
    if model.has_markets:
        figures["loss of equity"] = share(run.losses()[1])
        if run.plain and "without" in beside:
            beside["without"]["loss of equity"] = share(run.plain.losses()[1])
    return [
        [
            name,
            value,
            "\n".join(f"{label} {own[name]}" for label, own in beside.items() if name in own),
        ]
        for name, value in figures.items()
    ]


def table_of_banks(run: LiveRun) -> str:
    """Return each bank's present state, as JSON text."""
    model, rows = run.model, []
    has_loans, lost = bool(model.loan_book.version), defaultdict[int, float](float)
    for loan in model.loan_book.written_off:
        lost[id(loan.lender)] += loan.written_off
    for bank, name, colour in zip(model.all_banks, run.bank_names(), colours_of(run), strict=True):
        state = (
            f"failed at {model.failures[bank.position]:,}"
            if bank.failed
            else "left"
            if bank.is_leaving
            else "active"
        )
        loans = [bank.loans, bank.owed_on_loans, lost[id(bank)]] if has_loans else []
        leverage = "–" if bank.is_leaving else f"{bank.leverage:.3g}"
        rows.append([colour, name, state, leverage, *map(figure, [bank.equity, *loans])])
    headings = ["bank", "state", "leverage", "equity", *["lent", "owes", "wrote off"] * has_loans]
    return json.dumps({"headings": headings, "rows": rows})


class Screen:
    """What the browser has of the live view, and the widgets that carry it there."""

    def __init__(self) -> None:
        self.feeds = defaultdict[str, Feed](Feed)
        self.figures: list[list[str]] = []
        self.banks = ""
        self.step = 0  # that of the figures
        self.widgets: dict[str, Any] = {}

    def clear(self) -> None:
        self.feeds.clear()
        self.widgets.clear()
        self.figures = []

    def work_out(self, session: Session, rows: pd.DataFrame) -> None:
        """Prepare the charts. To save time, a frame in play has the prices and one part more."""
        run, names = session.run, chart_names(session.run)
        pinned = session.pinned.series().loc[rows.index[0] :] if session.pinned else None
        turns = [name for side in (*names[2:], _FIGURES) for name in (names[1], side)]
        due = {names[0], turns[session.pace.frames % len(turns)], *(names - self.feeds.keys())}
        due = due if session.playing and self.figures else {*names, _FIGURES}
        if _FIGURES in due:
            self.figures, self.step = figures_of(run, rows, pinned), step_of(session)
            self.banks = table_of_banks(run) if run.has_several_banks else ""
        for name, option in live_charts(run, rows, pinned, due - {_FIGURES}).items():
            self.feeds[name].send(option, whole=not session.playing)

    def show_frame(self, session: Session) -> None:
        """Straight to the widgets. Solara would walk through the whole page, at twice the cost."""
        self.work_out(session, session.run.series())
        self.widgets[_FIGURES].figures = self.figures
        if self.banks:
            self.widgets[_BANKS].table = self.banks
        for name in chart_names(session.run):
            self.widgets[name].option = self.feeds[name].message


@solara.component
def _Words(
    story: str, notices: list[str], has_ended: bool, may_mend: bool, session: Session, act: Act
) -> None:
    with solara.Div(classes=["words"]):
        solara.Text(story, classes=["story"])
        if notices:
            with solara.Div(classes=["notice", *(["ending"] if has_ended else [])]):
                solara.Text(" ".join(notices))
                if may_mend:
                    button("Use these values", act(session.mend))


@solara.component
def LiveView(session: Session, act: Act, frame: int, screen: Screen | None = None) -> None:
    drawn = solara.use_memo(lambda: screen or Screen(), [])
    solara.use_effect(lambda: drawn.clear, [])
    run, rows = session.run, session.run.series()
    advice = run.start_advice()
    on_its_way = f"On the way to step {session.goal:,}. Pause stops here." if session.goal else ""
    said = (
        on_its_way,
        run.ending(),
        run.on_failures(),
        run.on_companions(),
        RAN_AWAY * run.model.ran_away,
        advice,
    )
    notices = [text for text in said if text]
    may_mend = bool(advice and mending_values(run.model.start_parameters))
    elements = {}
    with solara.Div(classes=["view"]):
        story = session.story if run.can_step else re.sub(r"Press Play[^.]*\.", "", session.story)
        _Words(story, notices, not run.can_step, may_mend, session, act)
        if not rows.empty:
            drawn.work_out(session, rows)
            with solara.Div(
                classes=["live", f"live-{run.model.name}", *["with-banks"] * run.has_several_banks]
            ):
                elements[_FIGURES] = Figures(figures=drawn.figures)
                if drawn.banks:
                    elements[_BANKS] = Banks(table=drawn.banks).key(_BANKS)
                for name in chart_names(run):
                    elements[name] = _Fed(name, drawn.feeds[name].message, drawn, act).key(name)

    def find_widgets() -> None:
        drawn.widgets = {name: solara.get_widget(one) for name, one in elements.items()}

    solara.use_effect(find_widgets)


@solara.component
def _Fed(name: str, message: str, drawn: Screen, act: Act) -> None:
    start_afresh = solara.use_memo(lambda: act(lambda _: drawn.feeds.pop(name, None)), [name])
    chart(name, message, on_lost=start_afresh)
