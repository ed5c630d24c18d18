"""The parameter controls, made from the declaration."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import solara

from leverage_abm.dashboard.widgets import button
from leverage_abm.parameters import Parameter, parameters_of
from leverage_abm.parameters.declaration import SHOCK_SIZES
from leverage_abm.parameters.listing import grouped
from leverage_abm.plots.style import RED

Setter = Callable[[str, Any], None]

_IN_VIEW = ("riskiness", "max_leverage", "cyclicality", "risk_decay", "policy_strength")


@solara.component_vue("control.vue")
def _Field(
    name: str,
    label: str,
    symbol: str,
    help: str,
    text: str,
    choices: list[str],
    slider: list[float] | None,
    optional: bool,
    note: str,
    waiting: bool,
    error: str,
    event_commit: Callable[[str], None],
) -> None: ...


@solara.component
def Control(parameter: Parameter, value: Any, waiting: bool, error: str, on_set: Setter) -> None:
    _Field(
        name=parameter.name,
        label=parameter.name.replace("_", " ").capitalize(),
        symbol=parameter.symbol,
        help=parameter.meaning[:1].upper() + parameter.meaning[1:],
        text=str(value).lower().removesuffix(".0"),
        choices=["true", "false"] if parameter.kind is bool else list(parameter.choices),
        slider=parameter.slider and list(parameter.slider),
        optional=parameter.optional,
        note="press Reset" if waiting else "" if parameter.live else "needs Reset",
        waiting=waiting,
        error=error,
        event_commit=lambda text: on_set(parameter.name, text),
    )


@solara.component
def ShockControl(
    kind: str, size: float, error: str, stopped: bool, on_set: Setter, on_shock: Callable[[], None]
) -> None:
    kinds = Parameter(kind, name="shock_kind", choices=tuple(SHOCK_SIZES), live=True)
    with solara.Div(classes=["shock"]):
        Control(kinds, kind, False, "", on_set)
        Control(
            replace(SHOCK_SIZES[kind], name="shock_size", live=True), size, False, error, on_set
        )
        button("Shock", on_shock, disabled=stopped, outlined=False, color=RED, dark=not stopped)


@solara.component
def Controls(
    model: str, values: dict[str, Any], waiting: list[str], errors: dict[str, str], on_set: Setter
) -> None:
    """It is drawn again only when an argument changes, so it costs a frame nothing."""
    known = {n: one for n, one in parameters_of(model).items() if one.kind not in (list, type)}

    def control(name: str) -> Any:
        problem = errors.get(name, "")
        return Control(known[name], values[name], name in waiting, problem, on_set).key(name)

    in_view = [control(name) for name in _IN_VIEW if name in known]
    folded = [
        solara.v.Html(
            tag="details",
            children=[
                solara.v.Html(tag="summary", children=[group]),
                *(control(m.name) for m in members),
            ],
        ).key(group)
        for group, members in grouped([one for n, one in known.items() if n not in _IN_VIEW])
    ]
    solara.Div(children=[*in_view, *folded], classes=["controls"])
