"""The picture of a stress test of real balance sheets: two rows of panels for each policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from leverage_abm.common.lines import draw_markets
from leverage_abm.common.style import BLUE, GREY, INK, ORANGE, RED, look, new_figure, short_text
from leverage_abm.common.wording import percent
from leverage_abm.models.parameters.population import bank_name

_MOST_BANKS, _LONGEST_NAME = 12, 26
_AT_95_PERCENT = 1.96


@look()
def plot_losses(
    policies: Mapping[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]], title: str
) -> Figure:
    """Draw each policy's losses, its markets' prices and its banks."""
    figure = new_figure(14, 1 + 8.6 * len(policies), title)
    grid = figure.subplots(2 * len(policies), 2, height_ratios=[1, 1.25] * len(policies))
    for panels, (name, (table, prices, banks)) in zip(
        grid.reshape(-1, 4), policies.items(), strict=True
    ):
        _draw_system(
            panels[0],
            table,
            f"{short_text(name)}: the system's loss" if name else "The system's loss",
        )
        draw_markets(panels[1], prices["response"].unstack("market", sort=False))
        panels[1].set(
            title="Prices", xlabel="steps since the shock", ylabel="against the run with no shock"
        )
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
        panels[1].locator_params(axis="x", integer=True)
        _draw_losses(panels[2], banks)
        _draw_systemicness(panels[3], banks)
    return figure


def _bars(
    axes: Axes, labels: list[str], means: pd.Series, errors: pd.Series, colours: object
) -> None:
    places = np.arange(len(labels))
    axes.barh(places, means, xerr=_AT_95_PERCENT * errors.fillna(0), color=colours, ecolor=INK)
    axes.set_yticks(places, labels, fontsize=10)
    axes.set_ylim(max(len(labels), 4) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=5)


def _draw_system(axes: Axes, table: pd.DataFrame, title: str) -> None:
    """The table's first six rows are the loss, its three parts, and the loss at two depths."""
    rows = table.iloc[:6]
    labels = ["in all", *(name.removeprefix("loss ") for name in rows.index[1:])]
    _bars(
        axes, labels, rows["mean"], rows["standard_error"], [INK, BLUE, ORANGE, ORANGE, GREY, GREY]
    )
    bars: Any = axes.containers[-1]
    axes.bar_label(bars, fmt="{:.2%}", padding=4, fontsize=10)
    axes.set(title=title, xlabel="part of all equity, with 95% intervals", xmargin=0.18)


def _names(banks: pd.DataFrame) -> list[str]:
    return [short_text(bank_name(label), _LONGEST_NAME) for label in banks.index]


def _draw_losses(axes: Axes, banks: pd.DataFrame) -> None:
    shown = banks.nlargest(_MOST_BANKS, "loss")
    _bars(axes, _names(shown), shown["loss"], shown["loss_error"], ORANGE)
    axes.containers[-1].set_label("in all")
    axes.barh(np.arange(len(shown)), shown["direct_loss"], 0.45, color=BLUE, label="direct")
    for place, share in enumerate(shown["shocked"]):
        if share > 0:
            axes.annotate(
                f" fails in {percent(share)} of runs",
                (shown["loss"].iloc[place], place),
                va="center",
                color=RED,
                size=9,
            )
    failing = int((banks["shocked"] > 0).sum())
    title = f"Banks that lose most; {failing:,} of {len(banks):,} ever fail"
    axes.set(title=title, xlabel="part of the bank's equity", xmargin=0.35 if failing else 0.05)
    axes.legend(loc="lower right", fontsize=10)


def _draw_systemicness(axes: Axes, banks: pd.DataFrame) -> None:
    shown = banks.dropna(subset="systemicness").nlargest(_MOST_BANKS, "systemicness")
    _bars(axes, _names(shown), shown["systemicness"], shown["systemicness_error"], BLUE)
    axes.set(title="Banks whose sales hurt most", xlabel="systemicness: part of all equity")
