"""The 5D map's stability over two parameters, from the sweep engine, as a chart to click on."""

import math
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.colors import to_hex

from leverage_abm.dashboard.charts import Option, axis
from leverage_abm.errors import InputError
from leverage_abm.measures.regimes import over_seeds
from leverage_abm.parameters import VARIABLE, parameters_of
from leverage_abm.plots.style import CATEGORY_COLOURS, HEAT, RED
from leverage_abm.plots.sweeps import axis_label
from leverage_abm.sweeps import sweep

AXES = {name: one.slider for name, one in parameters_of(VARIABLE).items() if one.slider}
POINTS, SEEDS, STEPS = 41, 4, 2000


def compute_cells(across: str, up: str, values: dict[str, Any]) -> pd.DataFrame:
    """Each parameter runs over the range of its slider. The others keep their `values`."""
    if across == up:
        raise InputError("Choose two different parameters.")
    grid = {n: {"start": AXES[n][0], "stop": AXES[n][1], "count": POINTS} for n in (across, up)}
    fixed = {name: value for name, value in values.items() if name not in grid}
    return over_seeds(sweep(VARIABLE, grid, SEEDS, STEPS, progress=False, **fixed), list(grid))


def map_chart(cells: pd.DataFrame) -> Option:
    """A cell's data is its column, its row, log₁₀ of its CV, and its position in `cells`."""

    def category_axis(name: str, gap: int) -> Option:
        labels = [f"{value:.3g}" for value in cells[name].unique()]
        return axis(axis_label(name), gap, type="category", data=labels, axisLabel={"interval": 4})

    series, colours = [], []
    for number, (regime, group) in enumerate(cells.groupby("regime")):
        levels = [math.log10(cv) if regime == "cycles" else 0 for cv in group["cv"]]
        places = group.index.tolist()
        data = [[*divmod(at, POINTS), level, at] for at, level in zip(places, levels, strict=True)]
        scale: Option = {"seriesIndex": number, "dimension": 2}
        if regime == "cycles":
            shades = [to_hex(shade) for shade in mpl.colormaps[HEAT].resampled(9)(range(9))]
            scale |= {"min": min(levels), "max": max(levels) + 1e-9, "inRange": {"color": shades}}
            scale |= {"text": [f"CV {10 ** max(levels):.2g}", f"CV {10 ** min(levels):.2g}"]}
            scale |= {"right": 0, "top": "middle", "itemHeight": 220, "hoverLink": False}
        else:
            scale |= {"show": False, "inRange": {"color": [CATEGORY_COLOURS[regime]] * 2}}
        colours.append(scale)
        colour = CATEGORY_COLOURS.get(regime)
        series.append({"type": "heatmap", "name": regime, "data": data, "color": colour})
    failed = [one["name"] for one in series if one["color"]]
    some = cells.index[(cells["failed"] > 0) & cells["regime"].isin(["cycles", "fixed point"])]
    if len(some):
        failed.append("some runs failed")
        marks = {"type": "scatter", "name": failed[-1], "symbolSize": 5, "silent": True}
        series.append(marks | {"data": [divmod(at, POINTS) for at in some], "color": RED})
    return {
        "animation": False,
        "grid": {"left": 72, "right": 90, "top": 32, "bottom": 50},
        "legend": {"data": failed, "selectedMode": False},
        "xAxis": category_axis(cells.columns[0], 30),
        "yAxis": category_axis(cells.columns[1], 52),
        "visualMap": colours,
        "series": [one | {"progressive": 0} for one in series],
    }
