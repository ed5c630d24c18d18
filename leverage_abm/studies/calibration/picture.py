"""The picture of a calibration: the data beside the fitted model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from leverage_abm.common.style import BLUE, INK, RED, legend_above, look, new_figure, short_text
from leverage_abm.models.measures.statistics import Returns, clustering, returns_of

_LAGS = 36


@look()
def plot_calibration(
    prices: pd.Series, examples: pd.DataFrame, statistics: pd.DataFrame, title: str
) -> Figure:
    """Draw the statistics, and any prices beside the model's `examples`, in columns."""
    if prices.empty:
        figure = new_figure(9, 6.2, title)
        _draw_statistics(figure.subplots(), statistics)
        return figure
    figure = new_figure(13.3, 10, title)
    layout = [
        ["price", "model price"],
        ["returns", "model returns"],
        ["distribution", "statistics"],
        ["clustering", "statistics"],
    ]
    panels = figure.subplot_mosaic(layout, height_ratios=[1, 0.8, 1.1, 1.1])  # type: ignore[arg-type]
    steps = np.arange(len(prices))
    data = returns_of(prices.to_numpy())
    model = returns_of(examples.to_numpy().T) if examples.shape[1] else None
    # A run of the model has no dates. On the data's calendar it would seem to predict them.
    times = prices.index if isinstance(prices.index, pd.DatetimeIndex) else steps
    for prefix, returns, across, colour in (("", data, times, INK), ("model ", model, steps, BLUE)):
        if returns:
            panels[f"{prefix}price"].plot(across, returns.levels[0], color=colour, lw=1)
            panels[f"{prefix}returns"].plot(across[1:], returns.values[0], color=colour, lw=0.6)
    panels["price"].set(title="The data, without their drift", ylabel="log price")
    panels["model price"].set(title="One random run of the model")
    panels["returns"].set(ylabel="log return")
    panels["model returns"].set(xlabel="step")
    for name in ("price", "returns"):
        limits = [*panels[name].get_ylim(), *panels[f"model {name}"].get_ylim()]
        for axes in (panels[name], panels[f"model {name}"]):
            axes.set(ylim=(min(limits), max(limits)), xmargin=0.005)
    _draw_distribution(panels["distribution"], data, model)
    _draw_clustering(panels["clustering"], data, model)
    _draw_statistics(panels["statistics"], statistics)
    for name in ("distribution", "clustering"):
        legend_above(panels[name])
    return figure


def _draw_distribution(axes: Axes, data: Returns, model: Returns | None) -> None:
    reach = 1.3 * np.abs(data.values).max()
    edges = np.linspace(-reach, reach, 50)
    if model:
        counts = np.histogram(model.values.clip(-reach, reach), edges)[0]
        axes.stairs(
            counts / model.values.size, edges, fill=True, color=BLUE, alpha=0.4, label="model"
        )
    shares = np.histogram(data.values, edges)[0] / data.values.size
    axes.plot(
        (edges[1:] + edges[:-1]) / 2,
        np.where(shares, shares, np.nan),
        "o",
        ms=4,
        color=INK,
        label="data",
    )
    axes.set(
        title="Distribution of returns", xlabel="log return", ylabel="share of steps", yscale="log"
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _draw_clustering(axes: Axes, data: Returns, model: Returns | None) -> None:
    lags = range(1, _LAGS + 1)
    if model:
        low, median, high = np.quantile(
            [clustering(model, lag) for lag in lags], [0.05, 0.5, 0.95], axis=1
        )
        axes.fill_between(lags, low, high, color=BLUE, alpha=0.25, lw=0, label="model, 90%")
        axes.plot(lags, median, color=BLUE)
    axes.plot(lags, [clustering(data, lag)[0] for lag in lags], "o", ms=4, color=INK, label="data")
    axes.set(
        title="Clustering of volatility", xlabel="steps apart", ylabel="correlation of |returns|"
    )


def _draw_statistics(axes: Axes, statistics: pd.DataFrame) -> None:
    centre, half = (
        (statistics["high"] + statistics["low"]) / 2,
        (statistics["high"] - statistics["low"]) / 2,
    )
    places = ((statistics["data"] - centre) / half).clip(-3.8, 3.8)
    rows = np.arange(len(statistics))
    axes.axvspan(-1, 1, color=BLUE, alpha=0.25, lw=0)
    axes.scatter(places, rows, c=np.where(statistics["inside"], INK, RED), zorder=3)
    labels = [
        f"{short_text(name)}\n{row.data:.3g}; model {row.low:.3g} to {row.high:.3g}"
        for name, row in statistics.iterrows()
    ]
    axes.set_yticks(rows, labels, fontsize=9)
    axes.set_xticks([-3.8, -1, 1, 3.8], ["far below", "5%", "95%", "far above"])
    axes.set(title="The data in the model's range", xlim=(-4.2, 4.2), ylim=(len(rows) - 0.5, -0.5))
