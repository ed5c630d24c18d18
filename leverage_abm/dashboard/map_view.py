"""The page's stability map, which is coarse at first and grows finer."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import solara

from leverage_abm.dashboard import stability_map
from leverage_abm.dashboard.controls import overridden
from leverage_abm.dashboard.session import LIVE, USUAL_CHOICES, Session
from leverage_abm.dashboard.widgets import Act, chart


@solara.component
def MapView(
    session: Session, act: Act, model: str, values: dict[str, Any], chosen: dict[str, str]
) -> None:
    axes = list(stability_map.axes_of(model))
    offered = {"across": axes, "up": axes, "measure": stability_map.measures_of(model)}
    # Another model may lack what was chosen.
    chosen = {n: chosen[n] if chosen[n] in offered[n] else str(USUAL_CHOICES[n]) for n in offered}
    question = (chosen["across"], chosen["up"], values, model, chosen["measure"])

    def compute() -> Iterator[Any]:
        for cells, seeds in stability_map.refine(*question):
            yield question, cells, seeds

    result = solara.use_thread(compute, list(question), intrusive_cancel=False)
    latest: Any = result.value or (None, None, 0)
    asked, cells, seeds = latest

    def run_cell(data: list[float]) -> None:
        cell = {name: float(cells[name].iloc[int(data[3])]) for name in cells.columns[:2]}
        session.load(model, values | cell, "The cell that you clicked.", stability_map.STEPS)
        session.view = LIVE

    with solara.Div(classes=["map"]):
        with solara.Div(classes=["bar"]):
            for name, choices in offered.items():
                choose = act(partial(setattr, session), name)
                solara.Select(name.capitalize(), choices, chosen[name], choose, dense=True)
        for name in (chosen["across"], chosen["up"]):
            if "does nothing" in overridden(name, values):
                solara.Text(
                    f"The axis {name} changes nothing: each bank has its own.", classes=["notice"]
                )
        if result.state == solara.ResultState.ERROR:
            solara.Text(str(result.error), classes=["notice"])
            return
        is_final = result.state == solara.ResultState.FINISHED
        solara.ProgressLinear(not is_final)
        if asked != question:
            solara.Text("Running the sweep. The first one also compiles the engine.")
            return
        solara.Text(
            f"The mean {chosen['measure']} of the {model} model, over {seeds} "
            f"seed{'s' * (seeds > 1)} of {stability_map.STEPS:,} steps. Dark is low. "
            + ("Click a cell to run it." if is_final else "A finer map is on its way."),
            classes=["story"],
        )
        option = stability_map.marked(stability_map.map_chart(cells), cells, values)
        chart("map", option, act(run_cell))
