"""The page's building blocks. Each .vue file is the browser's half of one."""

import base64
import json
from collections.abc import Callable
from typing import Any

import solara

from leverage_abm.dashboard.charts import Option

# Wraps a change to the session as an event handler that also draws the page again.
Act = Callable[..., Callable[..., None]]


@solara.component_vue("ticker.vue")
def Ticker(playing: bool, frame: int, interval: int, event_tick: Callable[[int], None]) -> None: ...


@solara.component_vue("chart.vue")
def _Chart(
    name: str, option: str, event_pick: Callable[[Any], None], event_lost: Callable[[Any], None]
) -> None: ...


def chart(
    name: str,
    option: Option | str,
    on_pick: Callable[[Any], None] = lambda data: None,
    on_lost: Callable[[Any], None] = lambda data: None,
) -> None:
    """Show a chart. `on_lost` is called when a message of its `Feed` has gone astray."""
    text = option if isinstance(option, str) else json.dumps(option)
    _Chart(name=name, option=text, event_pick=on_pick, event_lost=on_lost).key(name)


@solara.component_vue("figures.vue")
def Figures(figures: list[list[str]]) -> None: ...


@solara.component_vue("banks.vue")
def Banks(table: str) -> None: ...


def button(label: str, on_click: Callable[..., None] | None = None, **more: Any) -> Any:
    return solara.Button(label, on_click, **{"small": True, "outlined": True} | more)


@solara.component_vue("download.vue")
def _Download(
    label: str,
    filename: str,
    content: str,
    is_base64: bool,
    problem: str,
    event_request: Callable[[Any], None],
    event_saved: Callable[[Any], None],
) -> None: ...


@solara.component
def Download(
    label: str, filename: str, make: Callable[[], str | Callable[[], str]], is_base64: bool = False
) -> None:
    """A button that makes a file when it is pressed, and keeps no copy.

    `make` gives the text, or a function that works it out in a thread while the page goes on.
    """
    pending, set_pending = solara.use_state(list[str | Callable[[], str]]())

    def finish() -> str:
        [job] = pending or [""]
        return job() if callable(job) else job

    made = solara.use_thread(finish, pending or [None], intrusive_cancel=False)
    _Download(
        label=label,
        filename=filename,
        content=(pending and made.state == solara.ResultState.FINISHED and made.value) or "",
        is_base64=is_base64,
        problem=str(made.error) if made.state == solara.ResultState.ERROR else "",
        event_request=lambda _: set_pending([make()]),
        event_saved=lambda _: set_pending([]),
    )


@solara.component_vue("address.vue")
def Address(
    query: str,
    step: int,
    playing: bool,
    place: int,
    actions: int,
    event_moved: Callable[[list[Any]], None],
) -> None: ...


@solara.component_vue("upload.vue")
def _Upload(kind: str, limit: int, event_received: Callable[[dict[str, Any]], None]) -> None: ...


def upload_button(kind: str, limit: int, on_file: Callable[[str, bytes | None], None]) -> None:
    """A file over the `limit` is not sent, and `on_file` gets None."""

    def received(file: dict[str, Any]) -> None:
        content = file["content"]
        on_file(file["name"], None if content is None else base64.b64decode(content))

    _Upload(kind=kind, limit=limit, event_received=received)
