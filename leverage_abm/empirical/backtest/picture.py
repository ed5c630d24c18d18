"""The picture of a backtest: leverage under the price, both sides of each policy, and size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leverage_abm.common.style import (
    GREY,
    INK,
    PALETTE,
    look,
    new_figure,
    plain_log_ticks,
    short_text,
)

_MOST_LINES, _MARKERS = 3, "osD^v"


@look()
def plot_backtest(
    table: pd.DataFrame,
    leverage: pd.DataFrame,
    sizes: pd.DataFrame,
    prices: pd.Series,
    unit: str,
    title: str,
) -> Figure:
    """The first two rows of `table` are the paper's rule and fixed leverage."""
    figure = new_figure(12, 9.5, title)
    panels = figure.subplot_mosaic("PP;LL;TS", height_ratios=(1, 1.5, 2.6))
    baseline, fixed, *others = table.index
    styles = {baseline: (INK, "o", "the paper's rule"), fixed: (GREY, "s", "fixed leverage")}
    for at, name in enumerate(others):
        label = short_text(name) + (" (no equal capital)" if table["problem"][name] else "")
        styles[name] = (
            PALETTE[at % len(PALETTE)],
            _MARKERS[at // len(PALETTE) % len(_MARKERS)],
            label,
        )

    panels["P"].plot(prices, color=INK, linewidth=0.8)
    panels["P"].set(title="Price", yscale="log")
    panels["P"].tick_params(labelbottom=False)
    panels["L"].sharex(panels["P"])
    drawn = [baseline, fixed, *(others if len(others) <= _MOST_LINES else [])]
    for name in drawn:
        panels["L"].plot(leverage[name], color=styles[name][0], linewidth=0.7)
    panels["L"].set(title="Leverage, at equal capital", yscale="log", xlabel=prices.index.name)
    for axes, values in ((panels["P"], prices), (panels["L"], leverage[drawn].to_numpy())):
        _label_log_axis(axes, np.nanmax(values) / np.nanmin(values))

    for name, (colour, marker, label) in styles.items():
        point = table.loc[[name]]
        panels["T"].plot(
            point["forced_sale"], point["tail_loss"], marker, color=colour, ms=9, label=f" {label}"
        )
        own = sizes[sizes["policy"] == name].replace(np.inf, np.nan)
        panels["S"].plot(own["size"], own["tail_loss"], marker=marker, color=colour)
    panels["S"].axhline(table["tail_loss"][fixed], color=GREY)
    panels["T"].set(title="Both sides: lower left is better", xlabel="forced sales, of holdings")
    panels["S"].set(
        title="When many follow the rule", xlabel="their holdings, of the market's depth"
    )
    for axes in (panels["T"], panels["S"]):
        axes.set_ylabel(f"loss on the worst {unit}, of equity")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda part, _: f"{100 * part:g}%")
    figure.legend(
        loc="outside lower center",
        ncols=6 if len(styles) > 5 else len(styles),
        fontsize=10,
        handletextpad=0,
    )
    return figure


def _label_log_axis(axes: Axes, span: float) -> None:
    if span < 4:  # too narrow for a tick at each 1, 2 and 5
        axes.set_yscale("linear")
    else:
        plain_log_ticks(axes.yaxis, span)
