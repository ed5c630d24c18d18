"""Many series on one pair of axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from leverage_abm.common.style import BLUE, PALETTE, short_text

MOST_LINES = 200  # more would only add ink


def draw_crowd(axes: Axes, columns: pd.DataFrame, label: str, colour: str = BLUE) -> None:
    faintness = min(0.7, 2 / np.sqrt(columns.shape[1]))
    axes.plot(columns.index, columns.to_numpy(), color=colour, linewidth=0.6, alpha=faintness)
    axes.plot([], [], color=colour, linewidth=0.8, label=label)


def draw_markets(axes: Axes, markets: pd.DataFrame) -> None:
    """Draw a line for each column, with a legend if there are few enough to tell apart."""
    if markets.shape[1] > 2 * len(PALETTE):
        draw_crowd(axes, markets.iloc[:, :MOST_LINES], "each market")
    else:
        for place, name in enumerate(markets):
            style = "-" if place < len(PALETTE) else "--"
            axes.plot(
                markets[name], linestyle=style, linewidth=1.5, label=f" {short_text(name, 18)}"
            )
    axes.legend(fontsize=9, ncols=2)
