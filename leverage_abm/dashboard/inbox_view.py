"""The uploads that wait: what was read of each, the reader's questions, and the user's word."""

from typing import Any

import solara

from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reading import WORDS
from leverage_abm.common.reports.parts import Table
from leverage_abm.dashboard import uploads
from leverage_abm.dashboard.controls import Control
from leverage_abm.dashboard.session import SALE, Session
from leverage_abm.dashboard.tables import HOLDING, KINDS, MOST_BYTES, SCENARIO, Tables
from leverage_abm.dashboard.widgets import Act, button, upload_button
from leverage_abm.models.parameters.population import market_names

_OPEN = "automatic"
_MEANINGS = (
    *("name", "equity", "assets", "leverage", "equity_percent", "equity_ratio", HOLDING),
    *("cash", "loss", "outflow", "rwa", "cet1_ratio", "at_cost", "at_cost_amount"),
    *("hidden_loss", "runnable", "ignore"),
)


def upload_buttons(session: Session, act: Act) -> None:
    """A button for each kind of file, and beside it the name of the file in that place."""
    files = (session.sale.tables if session.view == SALE else session.tables).files()
    solara.Text("Upload", classes=["help"])
    for kind in KINDS:
        upload_button(kind, MOST_BYTES, act(uploads.receive, session, kind))
        if kind != SCENARIO and (session.view == SALE or kind in files):
            name = files[kind].name if kind in files else "none yet" if files else "made up"
            solara.Text(name, classes=["place", f"place-{kind}"]).key(kind)
    button("Forget kept tables", act(uploads.forget, session)).key("forget")


def _preview(table: Table) -> None:
    def row(tag: str, cells: list[str]) -> Any:
        return solara.v.Html(
            tag="tr", children=[solara.v.Html(tag=tag, children=[one]) for one in cells]
        )

    rows = [row("th", table.headings), *(row("td", cells) for cells in table.rows)]
    more = [solara.Text(f"and {table.more:,} more", classes=["help"])] if table.more else []
    solara.Div(children=[solara.v.Html(tag="table", children=rows), *more], classes=["preview"])


def _questions(session: Session, act: Act, upload: uploads.Upload) -> None:
    def ask(name: str, question: str, label: str, choices: Any, chosen: str | None) -> None:
        def on_set(_: str, choice: str) -> None:
            act(uploads.answer, session, upload.kind, question, "" if choice == _OPEN else choice)()

        parameter = Parameter(
            _OPEN, name=f"{upload.kind}-{name}", choices=(_OPEN, *choices), live=True
        )
        Control(parameter, chosen or _OPEN, False, "", on_set, label=label).key(name)

    with solara.Div(classes=["questions"]):
        if len(upload.sheets) > 1:
            for table in ("banks", "markets"):
                question = f"{table}_sheet"
                ask(
                    question,
                    question,
                    f"Sheet of {table}",
                    upload.sheets,
                    upload.file.answers.get(question),
                )
        ask("decimal", "decimal", "Decimal mark", ".,", upload.file.answers.get("decimal"))
        other = (session.sale.tables if upload.view == SALE else session.tables).markets
        markets = market_names(Tables(markets=other).lists)
        for place, title in enumerate(upload.titles):
            chosen = upload.file.answers.get("columns", {}).get(title)
            ask(f"column-{place}", f"column {title}", title, (*_MEANINGS, *markets), chosen)


@solara.component
def InboxView(session: Session, act: Act, edits: int) -> None:
    with solara.Div(classes=["inbox"]):
        for kind, upload in session.inbox.items():
            with solara.Div(classes=["upload", f"upload-{kind}"]).key(kind):
                solara.Text(f"{kind.capitalize()}: {upload.file.name}", classes=["heading"])
                if upload.reading:
                    solara.Text(upload.reading.words, classes=["read"])
                    for table in upload.reading.tables:
                        _preview(table)
                else:
                    solara.Text(
                        f"{upload.problem} Nothing on the page has changed.",
                        classes=["notice", "message"],
                    )
                accepted = upload.file.answers.get("accept", [])
                for word in dict.fromkeys([*accepted, *(word for _, _, word in upload.asked)]):
                    tick = act(uploads.answer, session, kind, f"accept {word}")
                    label = f"Accept {word}: {WORDS[word]}"
                    solara.Checkbox(label=label, value=word in accepted, on_value=tick).key(word)
                if kind != SCENARIO and upload.file.content is not None:
                    _questions(session, act, upload)
                with solara.Div(classes=["bar", "decision"]):
                    button(
                        "Use it",
                        act(uploads.use, session, kind),
                        disabled=not upload.reading,
                        outlined=False,
                        color="primary",
                    )
                    button("Discard it", act(uploads.discard, session, kind))
