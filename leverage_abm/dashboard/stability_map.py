"""A measure over two parameters, from the sweep engine, as a chart to click on."""

import math
import os
import time
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from leverage_abm.dashboard.charts import Option, axis
from leverage_abm.measures.built_in import headline_measures
from leverage_abm.measures.regimes import over_seeds
from leverage_abm.parameters import VARIABLE, parameters_of
from leverage_abm.plots.style import HEAT, RED
from leverage_abm.plots.sweeps import CELL_COLOURS, axis_label, regimes_to_draw, suits_log_scale
from leverage_abm.registry import MODELS
from leverage_abm.support.errors import InputError
from leverage_abm.sweeps import sweep

POINTS, SEEDS, STEPS = 41, 4, 2000
_STAGES = ((6, 1), (21, 2), (POINTS, SEEDS))  # points along an axis, and seeds
_LONGEST_STAGE_SECONDS = 120


def axes_of(model: str) -> dict[str, Any]:
    """The parameters that the map can vary, with their sliders."""
    known = parameters_of(model)
    return {name: one.slider for name, one in known.items() if one.slider and one.kind is float}


def measures_of(model: str) -> list[str]:
    return ["cv", "mean_leverage", "peak_leverage", *headline_measures(MODELS[model])]


AXES = axes_of(VARIABLE)


def compute_cells(
    across: str,
    up: str,
    values: dict[str, Any],
    model: str = VARIABLE,
    measure: str = "cv",
    points: int = POINTS,
    seeds: int = SEEDS,
) -> pd.DataFrame:
    """Each parameter runs over the range of its slider. The others keep their `values`."""
    if across == up:
        raise InputError("Choose two different parameters.")
    axes = axes_of(model)
    grid = {n: {"start": axes[n][0], "stop": axes[n][1], "count": points} for n in (across, up)}
    fixed = {name: value for name, value in values.items() if name not in grid}
    workers = max(1, (os.cpu_count() or 1) - 1)  # one core stays free for the page
    table = sweep(
        model, grid, seeds, STEPS, measures=[measure], workers=workers, progress=False, **fixed
    )
    return over_seeds(table, list(grid), measure)


def refine(*question: Any) -> Iterator[tuple[pd.DataFrame, int]]:
    """Ever finer cells for the arguments of `compute_cells`, each with its number of seeds."""
    seconds_a_run = 0.0
    for stage, (points, seeds) in enumerate(_STAGES):
        runs, began = points * points * seeds, time.perf_counter()
        # The first stage's time may be that of compiling.
        if stage > 1 and runs * seconds_a_run > _LONGEST_STAGE_SECONDS:
            return
        cells = compute_cells(*question, points, seeds)  # type: ignore[call-arg]
        seconds_a_run = (time.perf_counter() - began) / runs
        yield cells, seeds


def map_chart(cells: pd.DataFrame) -> Option:
    """A cell's data is its column, its row, its level on the scale, and its position in `cells`."""
    measure, points = cells.columns[2], math.isqrt(len(cells))
    regimes = regimes_to_draw(cells)

    def category_axis(name: str, gap: int) -> Option:
        labels = [f"{value:.3g}" for value in cells[name].unique()]
        spaced = {"interval": max(points // 4 - 1, 0), "hideOverlap": True}
        return axis(axis_label(name), gap, type="category", data=labels, axisLabel=spaced)

    series, colours = [], []
    for number, (regime, values) in enumerate(cells[measure].groupby(regimes)):
        low, high = values.min(), values.max()
        levels = values.fillna(0).clip(0, 0)
        scale: Option = {"seriesIndex": number, "dimension": 2}
        if regime == "cycles":
            levels = np.log10(values) if suits_log_scale(measure, low, high) else values
            shades = [to_hex(shade) for shade in mpl.colormaps[HEAT].resampled(9)(range(9))]
            scale |= {"min": levels.min(), "max": levels.max() + 1e-9, "inRange": {"color": shades}}
            scale |= {"text": [f"{high:.3g}", f"{low:.3g}"]}
            scale |= {"right": 0, "top": "middle", "itemHeight": 200, "hoverLink": False}
        else:
            scale |= {"show": False, "inRange": {"color": [CELL_COLOURS[regime]] * 2}}
        colours.append(scale)
        data = [[*divmod(at, points), level, at] for at, level in levels.items()]
        series.append(
            {"type": "heatmap", "name": regime, "data": data, "color": CELL_COLOURS.get(regime)}
        )
    failed = [one["name"] for one in series if one["color"]]
    some = cells.index[(cells["failed"] > 0) & regimes.isin(["cycles", "fixed point"])]
    if len(some):
        failed.append("some runs failed")
        marks = {"type": "scatter", "name": failed[-1], "symbolSize": 5, "silent": True}
        series.append(marks | {"data": [divmod(at, points) for at in some], "color": RED})
    return {
        "animation": False,
        "grid": {"left": 72, "right": 62, "top": 32, "bottom": 50},
        "legend": {"data": failed, "selectedMode": False},
        "xAxis": category_axis(cells.columns[0], 30),
        "yAxis": category_axis(cells.columns[1], 54),
        "visualMap": colours,
        "series": [one | {"progressive": 0} for one in series],
    }


def marked(option: Option, cells: pd.DataFrame, present: dict[str, Any]) -> Option:
    """With round numbers on axes of their own, and a ring at the `present` values."""
    names, points = cells.columns[:2], math.isqrt(len(cells))
    for side, name, position in zip(("xAxis", "yAxis"), names, ("bottom", "left"), strict=True):
        low, high = cells[name].min(), cells[name].max()
        half_cell, of_cells = (high - low) / (points - 1) / 2, option[side]
        numbers = axis(of_cells["name"], of_cells["nameGap"], position=position, splitNumber=6)
        numbers |= {"min": low - half_cell, "max": high + half_cell, "splitLine": {"show": False}}
        numbers["axisLabel"] = {"showMinLabel": False, "showMaxLabel": False}
        option = option | {side: [of_cells | {"show": False}, numbers]}
    here = [present[name] for name in names]
    ring = {"type": "scatter", "name": "the present values", "xAxisIndex": 1, "yAxisIndex": 1}
    ring |= {"data": [] if None in here else [here], "symbolSize": 16, "silent": True, "z": 9}
    ring["itemStyle"] = {"color": "#fff", "borderColor": "#000", "borderWidth": 3, "opacity": 1}
    legend = option["legend"] | {"data": [*option["legend"]["data"], ring["name"]]}
    return option | {"series": [*option["series"], ring], "legend": legend}
