"""A measure over two parameters, from the sweep engine, as a chart to click on."""

import math
import os
import time
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from leverage_abm.common.errors import InputError
from leverage_abm.common.style import HEAT, RED
from leverage_abm.common.subclasses import is_ours
from leverage_abm.common.wording import percent
from leverage_abm.dashboard.charts import Option, axis
from leverage_abm.dashboard.models import OWN_MODELS, offered_models, parameters_for, values_of
from leverage_abm.models.measures.built_in import headline_measures
from leverage_abm.models.measures.regimes import over_seeds
from leverage_abm.models.parameters import VARIABLE
from leverage_abm.models.parameters.validation import check_together
from leverage_abm.runs.sweeps import sweep
from leverage_abm.runs.sweeps.design import read_design
from leverage_abm.runs.sweeps.drawing import (
    CELL_COLOURS,
    axis_label,
    regimes_to_draw,
    suits_log_scale,
)

POINTS, SEEDS, STEPS = 41, 4, 2000
_STAGES = ((6, 1), (21, 2), (POINTS, SEEDS))  # points along an axis, and seeds
_LONGEST_STAGE_SECONDS = 120
_SHADES = 9
NOT_ALLOWED = "values not allowed"
_COLOURS = CELL_COLOURS | {NOT_ALLOWED: "#ffffff"}
warnings.filterwarnings("ignore", ".* changed nothing", module=__name__)  # the page says so


def axes_of(model: str) -> dict[str, Any]:
    """The parameters that the map can vary, with their sliders."""
    known = parameters_for(model, {})
    return {name: one.slider for name, one in known.items() if one.slider and one.kind is float}


def measures_of(model: str) -> list[str]:
    return ["cv", "mean_leverage", "peak_leverage", *headline_measures(offered_models()[model])]


def compute_cells(
    across: str,
    up: str,
    values: dict[str, Any],
    model: str = VARIABLE,
    measure: str = "cv",
    points: int = POINTS,
    seeds: int = SEEDS,
) -> pd.DataFrame:
    """Run the map. Each parameter covers its slider's range, and its present value.

    The others keep their `values`. A cell whose values do not go together is not run.
    """
    if across == up:
        raise InputError("Choose two different parameters.")
    ranges = {name: _values_along(model, name, values, points) for name in (across, up)}
    cells = pd.MultiIndex.from_product(list(ranges.values()), names=list(ranges)).to_frame(
        index=False
    )
    fixed = {name: value for name, value in values.items() if name not in ranges}
    cls, usual = offered_models()[model], values_of(model, values)
    problems = [_problem_in(cls, usual | cell) for cell in cells.to_dict("records")]
    if all(problems):
        raise InputError(problems[0])
    # One core stays free for the page. A model of the user's runs in this process.
    workers = max(1, (os.cpu_count() or 1) - 1) if is_ours(cls) else 1
    allowed = cells[[not problem for problem in problems]]
    table = sweep(
        cls, allowed, seeds, STEPS, measures=[measure], workers=workers, progress=False, **fixed
    )
    cells = cells.merge(over_seeds(table, list(ranges), measure), how="left", on=list(ranges))
    return cells.fillna({"regime": NOT_ALLOWED, "failed": 0})


def _values_along(model: str, name: str, values: dict[str, Any], points: int) -> list[float]:
    ends = [*axes_of(model)[name][:2], *([] if values.get(name) is None else [values[name]])]
    return read_design({name: {"start": min(ends), "stop": max(ends), "count": points}}, 1).columns[
        name
    ]


def _problem_in(model: Any, values: dict[str, Any]) -> str:
    try:
        check_together(model.name, values)
        model.check_values(values, STEPS)
    except InputError as error:
        return str(error)
    return ""


def refine(
    across: str, up: str, values: dict[str, Any], model: str, measure: str
) -> Iterator[tuple[pd.DataFrame, int]]:
    """Ever finer cells from `compute_cells`, each with its number of seeds."""
    # With a built-in model, the first stage's time may be that of compiling.
    seconds_a_run, first_to_judge = 0.0, 1 if model in OWN_MODELS else 2
    for stage, (points, seeds) in enumerate(_STAGES):
        runs, began = points * points * seeds, time.perf_counter()
        if stage >= first_to_judge and runs * seconds_a_run > _LONGEST_STAGE_SECONDS:
            return
        cells = compute_cells(across, up, values, model, measure, points, seeds)
        seconds_a_run = (time.perf_counter() - began) / runs
        yield cells, seeds


def _scale(measure: str, low: float, high: float) -> Option:
    """A shade for each of some ranges, with its numbers beside it."""
    is_log = suits_log_scale(measure, low, high)
    edges = (np.geomspace if is_log else np.linspace)(
        low, high, _SHADES + 1 if high > low else 2
    ).tolist()
    shades = mpl.colormaps[HEAT].resampled(_SHADES)
    pieces = [
        {
            "gte": first,
            "lte": last,
            "color": to_hex(shades(at)),
            "label": f"{first:.2g} – {last:.2g}",
        }
        for at, (first, last) in enumerate(pairwise(edges))
    ]
    pieces[0]["gte"], pieces[-1]["lte"] = low - 1e-9, high + 1e-9
    title = ["log scale" if is_log else "", ""]
    look = {
        "right": 0,
        "top": "middle",
        "itemGap": 0,
        "itemSymbol": "rect",
        "itemHeight": 22,
        "itemWidth": 12,
    }
    return look | {
        "type": "piecewise",
        "pieces": pieces,
        "text": title,
        "showLabel": True,
        "selectedMode": False,
        "textStyle": {"fontSize": 11},
    }


def _cell_in_words(cell: dict[str, Any]) -> str:
    *values, (measure, value) = list(cell.items())[:3]
    lines = [f"{name} {one:.3g}" for name, one in values]
    lines.append(f"{measure} {value:.3g}" if cell["regime"] == "cycles" else cell["regime"])
    return "\n".join(
        lines + ([f"{percent(cell['failed'])} of the runs fail"] if cell["failed"] else [])
    )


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
            levels, scale = values, scale | _scale(measure, low, high)
        else:
            scale |= {"show": False, "inRange": {"color": [_COLOURS[regime]] * 2}}
        colours.append(scale)
        data = [[*divmod(at, points), level, at] for at, level in levels.items()]
        series.append(
            {"type": "heatmap", "name": regime, "data": data, "color": _COLOURS.get(regime)}
        )
    failed = [one["name"] for one in series if one["color"]]
    some = cells.index[(cells["failed"] > 0) & regimes.isin(["cycles", "fixed point"])]
    if len(some):
        failed.append("some runs failed")
        marks = {"type": "scatter", "name": failed[-1], "symbolSize": 5, "silent": True}
        series.append(marks | {"data": [divmod(at, points) for at in some], "color": RED})
    return {
        "animation": False,
        "grid": {"left": 72, "right": 112, "top": 32, "bottom": 50},
        "legend": {"data": failed, "selectedMode": False, "type": "scroll"},
        "tooltip": {"renderMode": "richText", "confine": True},
        "hover": list(map(_cell_in_words, cells.assign(regime=regimes).to_dict("records"))),
        "xAxis": category_axis(cells.columns[0], 30),
        "yAxis": category_axis(cells.columns[1], 54),
        "visualMap": colours,
        "series": [one | {"progressive": 0} for one in series],
    }


def marked(option: Option, cells: pd.DataFrame, present: dict[str, Any]) -> Option:
    """Return the chart with round numbers on its axes, and a ring at the `present` values."""
    names, points = cells.columns[:2], math.isqrt(len(cells))
    for side, name, position in zip(("xAxis", "yAxis"), names, ("bottom", "left"), strict=True):
        low, high = cells[name].min(), cells[name].max()
        half_cell, of_cells = (high - low) / (points - 1) / 2, option[side]
        numbers = axis(of_cells["name"], of_cells["nameGap"], position=position, splitNumber=6)
        numbers |= {"min": low - half_cell, "max": high + half_cell, "splitLine": {"show": False}}
        numbers["axisLabel"] = {"showMinLabel": False, "showMaxLabel": False}
        option = option | {side: [of_cells | {"show": False}, numbers]}
    here = [cells[name].max() if present[name] is None else present[name] for name in names]
    unset = "".join(f"; {name} is none, off the edge" for name in names if present[name] is None)
    ring = {
        "type": "scatter",
        "name": f"the present values{unset}",
        "xAxisIndex": 1,
        "yAxisIndex": 1,
    }
    ring |= {"data": [here], "symbolSize": 16, "silent": True, "z": 9}
    ring["itemStyle"] = {"color": "#fff", "borderColor": "#000", "borderWidth": 3, "opacity": 1}
    legend = option["legend"] | {"data": [*option["legend"]["data"], ring["name"]]}
    return option | {"series": [*option["series"], ring], "legend": legend}
