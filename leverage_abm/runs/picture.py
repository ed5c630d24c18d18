"""The picture of one run."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from leverage_abm.common.lines import MOST_LINES, draw_crowd, draw_markets
from leverage_abm.common.style import (
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    evenly_spread,
    legend_above,
    look,
    new_figure,
    short_text,
)
from leverage_abm.models.measures.regimes import FIXED_POINT_CV

_MOST_NAMES = 4
_MAP_WINDOW = 500


@look()
def plot_agents(
    series: pd.DataFrame,
    banks: pd.DataFrame | None,
    failures: list[int],
    title: str,
    failed_banks: Sequence[int | str] = (),
    types: Mapping[str, Any] | None = None,
) -> Figure:
    """The market on the left, and each stock on the right. `failures` holds the step of each."""
    figure = new_figure(13.3, 8.2, title)
    layout = [["index", "price"], ["leverage", "dividend"], ["risk", "yield"], ["equity", "weight"]]
    panels = figure.subplot_mosaic(
        layout,  # type: ignore[arg-type]
        height_ratios=[1.3, 1.2, 1, 1],
        width_ratios=[1.3, 1],
        sharex=True,
    )
    by_stock = {
        "price": "Stock prices",
        "dividend": "Dividends",
        "yield": "Dividend yields",
        "weight": "Banks' portfolio weights",
    }
    for quantity, heading in by_stock.items():
        stocks = series.filter(regex=rf"^{quantity}_\d+$").iloc[:, :MOST_LINES]
        if stocks.shape[1] <= _MOST_NAMES:
            for number, column in enumerate(stocks):
                panels[quantity].plot(stocks[column], label=f"stock {number}", linewidth=1.1)
        else:
            draw_crowd(panels[quantity], stocks, "each stock")
            panels[quantity].plot(stocks.mean(axis=1), color=INK, label="mean")
        panels[quantity].set(title=heading, ylabel=quantity)

    panels["index"].plot(series["price"], color=INK)
    panels["index"].set(title="Price index: the sum of the stocks' prices", ylabel="price")
    if series["price"].std() < FIXED_POINT_CV * (level := series["price"].mean()):
        panels["index"].set_ylim(0, 2 * level)  # or round-off would fill the panel
    _plot_risk(panels["risk"], series["risk"], INK)
    _plot_leverage(panels["leverage"], series, banks, failures, types or {})
    _name_failures(panels["leverage"], failures, failed_banks)
    panels["equity"].plot(series["equity"], color=INK, label="banks")
    panels["equity"].plot(series["trader_equity"], color=GREY, label="noise trader")
    panels["equity"].set(title="Equity", ylabel="equity")
    for name, axes in panels.items():
        axes.margins(x=0.005)
        if name in ("price", "leverage", "equity"):
            legend_above(axes)
        if name in ("equity", "weight"):
            axes.set_xlabel("step")
    figure.align_ylabels()
    return figure


@look()
def plot_holdings(
    series: pd.DataFrame,
    banks: pd.DataFrame | None,
    failures: list[int],
    title: str,
    failed_banks: Sequence[int | str] = (),
    types: Mapping[str, Any] | None = None,
) -> Figure:
    """The markets' prices, and the banks. `failures` holds the step of each."""
    figure = new_figure(13.3, 8.2, title)
    (prices, leverage), (risk, equity) = figure.subplots(2, 2, sharex=True)
    draw_markets(prices, series.filter(regex="^price_").rename(columns=lambda name: name[6:]))
    prices.set(title="Prices", ylabel="price over its start")
    _plot_leverage(leverage, series, banks, failures, types or {})
    _name_failures(leverage, failures, failed_banks)
    legend_above(leverage)
    _plot_risk(risk, series["risk"], INK)
    equity.plot(series["equity"], color=INK, label="banks")
    equity.set(title="Equity", ylabel="equity", xlabel="step")
    risk.set_xlabel("step")
    leverage.set_label("leverage")
    equity.set_label("equity")
    return figure


def _plot_risk(axes: Axes, risk: pd.Series, colour: str) -> None:
    axes.plot(risk, color=colour)
    axes.set(title="Perceived risk", ylabel="variance")
    if (risk > 0).any():
        axes.set_yscale("log")


def _name_failures(axes: Axes, steps: list[int], banks: Sequence[int | str]) -> None:
    named = sorted(pair for pair in zip(steps, banks, strict=False) if isinstance(pair[1], str))
    if named:
        shown = [f"{short_text(name)} ({step:,})" for step, name in named[:_MOST_NAMES]]
        more = f" and {len(named) - len(shown):,} more" if len(named) > len(shown) else ""
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        text = textwrap.fill(f"Failed (at step): {', '.join(shown)}{more}", 80)
        axes.text(
            0.01, 0.86, text, transform=axes.transAxes, va="top", color=RED, size=9, bbox=backing
        )


def mark_steps(axes: Axes, steps: Sequence[float], colour: str, label: str = "") -> None:
    """Dashed lines, as one artist: thousands of separate ones would take many seconds."""
    if steps:
        lines = [[(step, 0), (step, 1)] for step in steps]
        style: dict[str, Any] = {"colors": colour, "linestyles": "--", "linewidths": 1, "zorder": 1}
        marks = LineCollection(lines, transform=axes.get_xaxis_transform(), label=label, **style)
        axes.add_collection(marks, autolim=False)


@look()
def mark_events(figure: Figure, changes: list[int], shocks: list[int], step_length: float) -> None:
    """Mark changes and shocks in each panel over time, with a key below the figure."""
    keys = {}
    for axes in (axes for axes in figure.axes if axes.get_label() != "phase"):
        first, last = axes.get_xlim()
        for label, steps, colour in (
            ("change of parameters", changes, GREY),
            ("shock", shocks, PURPLE),
        ):
            if times := [s * step_length for s in steps if first <= s * step_length <= last]:
                mark_steps(axes, times, colour)
                keys[label] = Line2D([], [], color=colour, linestyle="--", label=label)
    if keys:
        figure.legend(handles=list(keys.values()), loc="outside lower center", ncols=2)


def _plot_leverage(
    axes: Axes,
    series: pd.DataFrame,
    banks: pd.DataFrame | None,
    failures: list[int],
    types: Mapping[str, Any],
) -> None:
    # Leverage has no meaning once equity is gone, and a marker stands for it.
    total = series["leverage"].where(series["equity"] > 0)
    each = None if banks is None else banks["leverage"].mask(banks["failed"]).unstack()
    if each is not None and each.shape[1] > 1:
        count = each.shape[1]
        shown = evenly_spread(count, MOST_LINES)
        label = "each bank" if len(shown) == count else f"{len(shown)} of the banks"
        kinds = pd.Index([types.get(name, "others") for name in each])[shown]
        if types and kinds.nunique() <= len(PALETTE):
            for kind, colour in zip(kinds.unique(), PALETTE, strict=False):
                # The space keeps a legend from leaving out a name that starts with "_".
                members = each.iloc[:, shown[kinds == kind]]
                draw_crowd(axes, members, f" {short_text(kind, 12)}", colour)
        else:
            draw_crowd(axes, each.iloc[:, shown], label)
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
def plot_map(series: pd.DataFrame, title: str, years_a_step: float | None = None) -> Figure:
    """A map's series, and its phase plot."""
    series = series.set_axis(series.index * (years_a_step or 1))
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
    if "equity" in series and (ruined := series["equity"] <= 0).iloc[:-1].any():
        # Leverage has no meaning there, and its spikes would flatten the rest.
        series = series.assign(leverage=series["leverage"].mask(ruined))
        shown = series.loc[shown.index]
        mark_steps(panels["leverage"], list(shown.index[ruined[shown.index]]), RED, "no equity")
    if "target_leverage" in series:
        panels["leverage"].plot(shown["target_leverage"], color=GREY, label="target")
    panels["leverage"].plot(shown["leverage"], color=INK, label="actual")
    panels["leverage"].set(title="Leverage", ylabel="leverage")
    legend_above(panels["leverage"])
    _plot_risk(panels["risk"], shown["risk"], ORANGE)
    panels["risk"].set_xlabel("years" if years_a_step else "step")

    if "equity" in series:
        across = "target_leverage" if series["leverage"].isna().any() else "leverage"
        plot_phase(panels["phase"], series[across], series["price"])
        panels["phase"].set(xlabel=across.replace("_", " "), ylabel="price")
    else:
        plot_phase(panels["phase"], series["risk"], series["risk"].shift())
        panels["phase"].set(xlabel="perceived risk", ylabel="perceived risk one step earlier")
    panels["phase"].set_title("Phase plot, whole run")
    figure.align_ylabels()
    return figure


def plot_phase(axes: Axes, across: pd.Series, up: pd.Series) -> None:
    size = 2.5 if len(across) > 500 else 6
    axes.plot(across, up, ".", markersize=size, markeredgewidth=0, alpha=0.7, rasterized=True)
