"""The picture of a sweep's table: a line for one swept parameter, a heat map for two."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from leverage_abm.measures.regimes import FIXED_POINT_CV as FIXED_POINT_CV
from leverage_abm.measures.regimes import over_seeds as over_seeds
from leverage_abm.measures.regimes import regimes as regimes
from leverage_abm.parameters import MODEL_NAMES, parameters_of
from leverage_abm.plots.style import BLUE, CATEGORY_COLOURS, HEAT, as_text, look, new_figure

CV_LABEL = "CV of the price"


def axis_label(name: str) -> str:
    for model in MODEL_NAMES:
        parameter = parameters_of(model).get(name)
        if parameter and parameter.symbol:
            return f"{name} {parameter.symbol}"
    return as_text(name)


@look()
def plot_sweep(table: pd.DataFrame, title: str = "") -> Figure:
    """The CV of the price against the first one or two parameters that vary in `table`."""
    swept = list(table.columns[: table.columns.get_loc("seed")])
    varied = [name for name in swept if table[name].nunique(dropna=False) > 1] or swept
    if len(varied) > 2:
        title += f"\npooled over {', '.join(varied[2:])}"
    figure = new_figure(9, 6.2, title.strip())
    axes = figure.subplots()
    if len(varied) < 2:
        draw_line(axes, table, varied[0] if varied else "seed")
    else:
        draw_heat_map(axes, over_seeds(table, varied[:2]))
    return figure


def _place(axes: Axes, axis: str, values: pd.Series) -> pd.Series:
    """Label an axis, choose its scale, and give each of `values` a coordinate on it."""
    axes.set(**{f"{axis}label": axis_label(str(values.name))})
    if values.dtype.kind in "fi" and values.notna().all():
        levels = np.unique(values)
        if len(levels) > 2 and levels[0] > 0 and levels[-1] >= 20 * levels[0]:
            gaps, log_gaps = np.diff(levels), np.diff(np.log(levels))
            if log_gaps.std() / log_gaps.mean() < gaps.std() / gaps.mean():
                axes.set(**{f"{axis}scale": "log"})
                return values
        if len(levels) <= 6:
            getattr(axes, f"set_{axis}ticks")(levels)
        return values
    codes, names = pd.factorize(values.map(lambda value: "none" if pd.isna(value) else str(value)))
    labels = [as_text(name if len(name) < 25 else name[:22] + "…") for name in names]
    getattr(axes, f"set_{axis}ticks")(range(len(names)), labels)
    return pd.Series(codes, index=values.index)


def draw_line(axes: Axes, table: pd.DataFrame, name: str) -> None:
    places = _place(axes, "x", table[name])
    cv = table["cv"].groupby(places)
    mean = cv.mean()
    axes.plot(mean, marker="o", markersize=4, color=BLUE, label="mean of the completed runs")
    if cv.size().max() > 1:
        band = (cv.quantile(0.1), cv.quantile(0.9))
        axes.fill_between(
            mean.index, *band, color=BLUE, alpha=0.2, lw=0, label="10% to 90% of them"
        )
    edges = _edges(mean.index.to_numpy(float), axes.get_xscale())
    below = np.zeros(len(mean))
    for outcome, colour in CATEGORY_COLOURS.items():
        share = (table["outcome"] == outcome).groupby(places).mean().to_numpy()
        if share.any():
            axes.stairs(
                below + share,
                edges,
                baseline=below,
                fill=True,
                color=colour,
                alpha=0.6,
                zorder=0,
                transform=axes.get_xaxis_transform(),
                label=f"{outcome} (share of runs)",
            )
            below = below + share
    axes.set(ylabel=CV_LABEL, ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.figure.legend(loc="outside lower center", ncols=2)


def _edges(levels: np.ndarray, scale: str) -> np.ndarray:
    if len(levels) == 1:
        return levels[0] + np.array([-0.5, 0.5]) * (abs(levels[0]) or 1)
    if scale == "log":
        return np.exp(_edges(np.log(levels), "linear"))
    padded = np.concatenate([[2 * levels[0] - levels[1]], levels, [2 * levels[-1] - levels[-2]]])
    return (padded[:-1] + padded[1:]) / 2


def draw_heat_map(
    axes: Axes,
    cells: pd.DataFrame,
    limits: Any = None,
    bar: bool = True,
    legend: bool = True,
) -> None:
    """Colour the `cells` of `over_seeds` by CV where they cycle, and by regime elsewhere."""
    across, up = cells.columns[:2]
    cells = cells.assign(x=_place(axes, "x", cells[across]), y=_place(axes, "y", cells[up]))
    cells["cv"] = cells["cv"].where(cells["regime"] == "cycles")
    across_levels, up_levels = np.unique(cells["x"]), np.unique(cells["y"])
    is_grid = len(across_levels) * len(up_levels) <= 2 * len(cells)

    def paint(values: pd.Series, **colours: Any) -> Any:
        if not is_grid:
            shown = values.notna()
            return axes.scatter(cells["x"][shown], cells["y"][shown], c=values[shown], **colours)
        grid = cells.assign(value=values).pivot(index="y", columns="x", values="value")
        edges = _edges(across_levels, axes.get_xscale()), _edges(up_levels, axes.get_yscale())
        return axes.pcolormesh(*edges, grid.to_numpy(float), rasterized=True, **colours)

    if cells["cv"].notna().any():
        lowest, highest = limits or (cells["cv"].min(), cells["cv"].max())
        painted = paint(cells["cv"], cmap=HEAT, norm=LogNorm(lowest, highest))
        if bar:
            scale = axes.figure.colorbar(painted, ax=axes, label=f"{CV_LABEL} (log scale)")
            multiples = (1, 2, 3, 5, 7) if highest < 30 * lowest else (1,)
            scale.locator, scale.formatter = LogLocator(subs=multiples), FormatStrFormatter("%.3g")
            scale.minorformatter = NullFormatter()
    patches = []
    for regime, colour in CATEGORY_COLOURS.items():
        inside = cells["regime"] == regime
        if inside.any():
            paint(inside.astype(float).where(inside), cmap=ListedColormap([colour]))
            patches.append(Patch(facecolor=colour, edgecolor="grey", label=regime))
    if patches and legend:
        axes.figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))
