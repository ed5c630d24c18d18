"""Pictures of the analysis's tables."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leverage_abm.common.style import (
    BLUE,
    CATEGORY_COLOURS,
    GREY,
    INK,
    LARGEST_DRAWN,
    ORANGE,
    RED,
    as_text,
    legend_above,
    look,
    new_figure,
)
from leverage_abm.runs.sweeps.drawing import axis_label


@look()
def plot_bifurcation(table: pd.DataFrame) -> Figure:
    parameter, _, column = table.columns
    if (
        table[parameter].dtype.kind not in "fi"
        or not (table[parameter].abs() < LARGEST_DRAWN).all()
    ):
        table = table.assign(**{parameter: table[parameter].map(as_text)})
    figure = new_figure(10, 6)
    axes = figure.subplots()
    axes.plot(table[parameter], table[column], ".", ms=2, mew=0, color=INK, rasterized=True)
    for regime in ("bankrupt", "diverged"):
        failed = table[parameter][table["regime"] == regime]
        if len(failed):
            strip = axes.get_xaxis_transform()
            colour = CATEGORY_COLOURS[regime]
            axes.plot(
                failed, [0.02] * len(failed), "s", color=colour, transform=strip, label=regime
            )
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    axes.set(title="Bifurcation diagram", xlabel=axis_label(parameter), ylabel=f"peaks of {column}")
    return figure


def draw_ceiling(axes: Axes, table: pd.DataFrame) -> None:
    axes.plot(table["cyclicality"], table["ceiling"], "o-", ms=4, label="lowest that fails")
    survivors = table["highest_survivor"]
    axes.plot(table["cyclicality"], survivors, "+", color=ORANGE, label="highest that survives")
    axes.set(xlabel=axis_label("cyclicality"), ylabel=axis_label("riskiness"), yscale="log")
    axes.set_title("The leverage ceiling")
    axes.legend()


@look()
def plot_ceiling(table: pd.DataFrame) -> Figure:
    figure = new_figure(8, 5.5)
    draw_ceiling(figure.subplots(), table)
    return figure


@look()
def plot_eigenvalues(values: np.ndarray) -> Figure:
    figure = new_figure(7, 6)
    axes = figure.subplots()
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color=GREY, label="modulus 1")
    axes.plot(values.real, values.imag, "o", color=BLUE, label="eigenvalue")
    axes.set(title="Eigenvalues", xlabel="real part", ylabel="imaginary part")
    axes.set_aspect("equal", adjustable="datalim")
    legend_above(axes)
    return figure


@look()
def plot_exponents(exponents: np.ndarray) -> Figure:
    figure = new_figure(8, 5)
    axes, ranks = figure.subplots(), np.arange(1, len(exponents) + 1)
    heights = np.where(np.isfinite(exponents), exponents, 0)
    bars = axes.bar(ranks, heights, color=BLUE)
    axes.bar_label(bars, ["undefined" if np.isnan(x) else f"{x:.2g}" for x in exponents], padding=3)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_yscale("symlog", linthresh=0.01)
    axes.set(xticks=ranks, xlabel="rank", ylabel="growth of a small gap in a step")
    axes.set(title="Lyapunov exponents: one clearly above 0 means chaos", ymargin=0.12)
    return figure


@look()
def plot_cycles(prices: pd.Series, cycles: pd.DataFrame) -> Figure:
    figure = new_figure(13, 5)
    axes = figure.subplots()
    dated = isinstance(prices.index, pd.DatetimeIndex)
    times, values = prices.index if dated else np.arange(len(prices)), prices.to_numpy()
    axes.plot(times, values, color=BLUE, linewidth=1)
    for name, marker, colour in (("peak", "v", RED), ("trough", "^", INK)):
        axes.plot(times[cycles[name]], values[cycles[name]], marker, color=colour, label=name)
    axes.set(title=f"Crashes: {len(cycles)}", xlabel="date" if dated else "row")
    axes.set_ylabel(as_text(prices.name))
    legend_above(axes)
    return figure
