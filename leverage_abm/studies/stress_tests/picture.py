"""The picture of a stress test: a row of panels for each policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from leverage_abm.common.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    look,
    new_figure,
    short_text,
)

_MOST_BANKS = 12


@look()
def plot_stress(
    policies: Mapping[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]], title: str
) -> Figure:
    """Draw each policy's responses, its runs and its banks."""
    figure = new_figure(14, 1.2 + 4.2 * len(policies), title)
    grid = figure.subplots(len(policies), 3, squeeze=False, width_ratios=[1.2, 1.2, 1])
    for (fan, thirds, failures), (name, (response, runs, banks)) in zip(
        grid, policies.items(), strict=True
    ):
        _draw_fan(fan, response, runs)
        _draw_thirds(thirds, response, runs)
        _draw_failures(failures, banks)
        fan.set_title(f"{short_text(name)}: price response" if name else "Price response")
        for axes in (fan, thirds):
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.set(xlabel="steps since the shock", xlim=(0, len(response) - 1))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    for column in grid.T[:2]:
        ends = [axes.get_ylim() for axes in column]
        for axes in column:
            axes.set_ylim(np.min(ends), np.max(ends))
    widest = max((axes.get_xlim()[1] for axes in grid.T[2] if axes.axison), default=1)
    for axes in grid.T[2]:
        axes.set_xlim(0, widest)
    return figure


def _draw_fan(axes: Axes, response: pd.DataFrame, runs: pd.DataFrame) -> None:
    levels = response.T.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).T
    for low, high, alpha in ((0.05, 0.95, 0.15), (0.25, 0.75, 0.35)):
        label = f"{high - low:.0%} of runs"
        axes.fill_between(
            levels.index, levels[low], levels[high], color=BLUE, alpha=alpha, lw=0, label=label
        )
    axes.plot(levels[0.5], color=BLUE, label="median")
    axes.plot(response.mean(axis=1), color=INK, linewidth=2, label="mean")
    axes.set_ylabel("shocked over unshocked price, less 1")
    axes.legend(loc="upper left", ncols=2, fontsize=10)
    before = int((~runs["reached_shock"]).sum())
    after = int(response.iloc[-1].isna().sum()) - before
    if before or after:
        note = f"Of {len(runs):,} pairs, {before:,} fail before the shock"
        note += f"\nand {after:,} drop out after it"
        corner: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "va": "bottom"}
        axes.text(0.98, 0.02, note, color=RED, fontsize=10, **corner)


def _draw_thirds(axes: Axes, response: pd.DataFrame, runs: pd.DataFrame) -> None:
    for third, colour in (("lowest", SKY), ("middle", BLUE), ("highest", ORANGE)):
        leverage = runs["leverage"][runs["third"] == third]
        if len(leverage):
            chosen = response[leverage.index]
            mean, error = chosen.mean(axis=1), chosen.sem(axis=1)
            label = f"{third} third: {leverage.min():.3g} to {leverage.max():.3g}"
            axes.plot(mean, color=colour, linewidth=2, label=label)
            axes.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
    axes.set(title="By leverage at the shock", ylabel="mean response, ± its standard error")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=10)
    elif runs["reached_shock"].any():
        text = "Every run has the same\nleverage at the shock."
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", backgroundcolor="white")


def _draw_failures(axes: Axes, banks: pd.DataFrame) -> None:
    failing = banks[banks.max(axis=1) > 0].sort_values("shocked", ascending=False, kind="stable")
    shown = failing.iloc[:_MOST_BANKS]
    part = f", {len(shown)} of {len(failing):,}" if len(shown) < len(failing) else ""
    axes.set_title(f"Banks that fail{part}")
    if not len(shown):
        text = (
            "No bank fails after the shock."
            if banks.notna().any(axis=None)
            else "No run reaches the shock."
        )
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center")
        axes.set_axis_off()
        return
    places = np.arange(len(shown))
    axes.barh(places - 0.2, shown["shocked"], 0.4, color=RED, label="with the shock")
    axes.barh(places + 0.2, shown["unshocked"], 0.4, color=GREY, label="without")
    names = [short_text(name if isinstance(name, str) else f"bank {name}") for name in shown.index]
    axes.set_yticks(places, names)
    axes.set(xlabel="share of runs", ylim=(max(len(shown), 4) + 1, -0.7))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="lower right", fontsize=10)
