"""The page's building blocks. Each .vue file is the browser's half of one."""

import json
from collections.abc import Callable
from typing import Any

import solara

from leverage_abm.dashboard.charts import Option


@solara.component_vue("ticker.vue")
def Ticker(playing: bool, frame: int, interval: int, event_tick: Callable[[int], None]) -> None: ...


@solara.component_vue("chart.vue")
def _Chart(name: str, option: str, event_pick: Callable[[Any], None]) -> None: ...


def chart(name: str, option: Option, on_pick: Callable[[Any], None] = lambda data: None) -> None:
    _Chart(name=name, option=json.dumps(option), event_pick=on_pick).key(name)


def button(label: str, on_click: Callable[..., None] | None = None, **more: Any) -> Any:
    return solara.Button(label, on_click, **{"small": True, "outlined": True} | more)


@solara.component_vue("download.vue")
def _Download(
    label: str,
    filename: str,
    content: str,
    event_request: Callable[[Any], None],
    event_saved: Callable[[Any], None],
) -> None: ...


@solara.component
def Download(label: str, filename: str, make: Callable[[], str]) -> None:
    """A button that makes a file when it is pressed, and keeps no copy."""
    content, set_content = solara.use_state("")
    _Download(
        label=label,
        filename=filename,
        content=content,
        event_request=lambda _: set_content(make()),
        event_saved=lambda _: set_content(""),
    )
