"""The picture of one run."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from leverage_abm.measures.regimes import FIXED_POINT_CV
from leverage_abm.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    RED,
    legend_above,
    look,
    new_figure,
)
from leverage_abm.plots.style import evenly_spread as evenly_spread

_MOST_LINES = 200  # more would only add ink
_MAP_WINDOW = 500


@look()
def plot_agents(
    series: pd.DataFrame, banks: pd.DataFrame | None, failures: list[int], title: str
) -> Figure:
    """The seven panels of the paper's figure 3. `failures` holds the step of each."""
    figure = new_figure(13.3, 7.5, title)
    layout = [
        ["price", "price"],
        ["leverage", "dividend"],
        ["variance", "yield"],
        ["equity", "weight"],
    ]
    panels = figure.subplot_mosaic(layout, height_ratios=[1.4, 1.15, 1, 1])  # type: ignore[arg-type]
    by_stock = {
        "price": ("Stock prices", "price"),
        "dividend": ("Dividends", "dividend"),
        "variance": ("Perceived risk", "variance"),
        "yield": ("Dividend yields", "yield"),
        "weight": ("Banks' portfolio weights", "weight"),
    }
    for quantity, (heading, unit) in by_stock.items():
        stocks = series.filter(regex=rf"^{quantity}_\d+$").iloc[:, :_MOST_LINES]
        if stocks.shape[1] <= len(PALETTE):
            for number, column in enumerate(stocks):
                panels[quantity].plot(stocks[column], label=f"stock {number}", linewidth=1.1)
        else:
            _plot_crowd(panels[quantity], stocks, "each stock")
            panels[quantity].plot(stocks.mean(axis=1), color=INK, label="mean")
        panels[quantity].set(title=heading, ylabel=unit)
    if (series["variance_0"] > 0).any():
        panels["variance"].set_yscale("log")

    _plot_leverage(panels["leverage"], series, banks, failures)
    panels["equity"].plot(series["equity"], color=INK, label="banks")
    panels["equity"].plot(series["trader_equity"], color=GREY, label="noise trader")
    panels["equity"].set(title="Equity", ylabel="equity")
    for name, axes in panels.items():
        axes.margins(x=0.005)
        if name in ("price", "leverage", "equity"):
            legend_above(axes)
        if name in ("equity", "weight"):
            axes.set_xlabel("step")
        elif name != "price":
            axes.tick_params(labelbottom=False)
    figure.align_ylabels()
    return figure


def mark_steps(axes: Axes, steps: list[int], colour: str, label: str = "") -> None:
    """Dashed lines, as one artist: thousands of separate ones would take many seconds."""
    if steps:
        lines = [[(step, 0), (step, 1)] for step in steps]
        style: dict[str, Any] = {"colors": colour, "linestyles": "--", "linewidths": 1, "zorder": 1}
        marks = LineCollection(lines, transform=axes.get_xaxis_transform(), label=label, **style)
        axes.add_collection(marks, autolim=False)


def _plot_crowd(axes: Axes, columns: pd.DataFrame, label: str) -> None:
    faintness = min(0.7, 2 / np.sqrt(columns.shape[1]))
    axes.plot(columns.index, columns.to_numpy(), color=BLUE, linewidth=0.6, alpha=faintness)
    axes.plot([], [], color=BLUE, linewidth=0.8, label=label)


def _plot_leverage(
    axes: Axes, series: pd.DataFrame, banks: pd.DataFrame | None, failures: list[int]
) -> None:
    # Leverage has no meaning once equity is gone, and a marker stands for it.
    total = series["leverage"].where(series["equity"] > 0)
    each = None if banks is None else banks["leverage"].mask(banks["failed"]).unstack()
    if each is not None and each.shape[1] > 1:
        count = each.shape[1]
        shown = evenly_spread(count, _MOST_LINES)
        label = "each bank" if len(shown) == count else f"{len(shown)} of the banks"
        _plot_crowd(axes, each.iloc[:, shown], label)
        axes.plot(total, color=INK, label="all")
        if each.notna().any(axis=None):
            # The spike before a failure would flatten everything else.
            axes.set_ylim(0, 1.25 * max(np.nanquantile(each, 0.998), total.quantile(0.998)))
    else:
        axes.plot(series["target_leverage"], color=GREY, label="target")
        axes.plot(total, color=INK, label="actual")
    if failures:
        axes.scatter(
            failures,
            np.full(len(failures), 0.93),
            transform=axes.get_xaxis_transform(),
            marker="x",
            color=RED,
            zorder=5,
            clip_on=False,
            label="failure" if len(failures) == 1 else f"{len(failures)} failures",
        )
    axes.set(title="Leverage", ylabel="leverage")


@look()
def plot_map(series: pd.DataFrame, title: str) -> Figure:
    """A map's series, and its phase plot."""
    figure = new_figure(13.3, 7.5, title)
    panels = figure.subplot_mosaic(
        [["price", "phase"], ["leverage", "phase"], ["risk", "phase"]], width_ratios=[3, 2]
    )
    # Thousands of steps would blur the cycles into a band.
    which, shown = "last", series.iloc[-_MAP_WINDOW:]
    if shown["price"].std() < FIXED_POINT_CV * shown["price"].mean():
        # At a fixed point the end holds only round-off, which would be magnified into cycles.
        which, shown = "first", series.iloc[:_MAP_WINDOW]
    window = f", {which} {len(shown)} rows" if len(shown) < len(series) else ""
    panels["price"].plot(shown["price"])
    panels["price"].set(title=f"Price{window}", ylabel="price")
    if "target_leverage" in series:
        panels["leverage"].plot(shown["target_leverage"], color=GREY, label="target")
    panels["leverage"].plot(shown["leverage"], color=INK, label="actual")
    panels["leverage"].set(title="Leverage", ylabel="leverage")
    legend_above(panels["leverage"])
    panels["risk"].plot(shown["risk"], color=ORANGE)
    panels["risk"].set(title="Perceived risk", ylabel="variance", xlabel="step")
    if (shown["risk"] > 0).any():
        panels["risk"].set_yscale("log")

    if "equity" in series:
        plot_phase(panels["phase"], series["leverage"], series["price"])
        panels["phase"].set(xlabel="leverage", ylabel="price")
    else:
        plot_phase(panels["phase"], series["risk"], series["risk"].shift())
        panels["phase"].set(xlabel="perceived risk", ylabel="perceived risk one step earlier")
    panels["phase"].set_title("Phase plot, whole run")
    figure.align_ylabels()
    return figure


def plot_phase(axes: Axes, across: pd.Series, up: pd.Series) -> None:
    size = 2.5 if len(across) > 500 else 6
    axes.plot(across, up, ".", markersize=size, markeredgewidth=0, alpha=0.7, rasterized=True)
