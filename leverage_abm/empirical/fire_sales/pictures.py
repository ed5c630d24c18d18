"""The pictures of a fire sale, of a reverse stress test and of a rescue."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leverage_abm.common.lines import draw_markets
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
from leverage_abm.common.wording import figure as as_figure
from leverage_abm.common.wording import share, short

_MOST_ROWS, _MOST_MARKETS, _LONGEST_NAME = 12, 10, 36
_MONEY = "{x:,.10g}"
_HARMS = {
    "loss": "loss, as a part of equity",
    "failures": "banks that fail",
    "below_minimum": "banks newly below the minimum",
}


def _in_percent(part: float, place: Any) -> str:
    return f"{round(100 * part, 6) + 0.0:g}%"


def _rows(axes: Axes, names: Iterable[Any]) -> np.ndarray:
    """Name the rows from the top, and give their places."""
    labels = [short_text(name, _LONGEST_NAME) for name in names]
    axes.set_yticks(range(len(labels)), labels, fontsize=11)
    axes.set_ylim(max(len(labels), 5) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)
    return np.arange(len(labels))


def _bars(axes: Axes, values: pd.Series, colours: Any, labels: Iterable[str], nothing: str) -> None:
    if not values.any():
        axes.text(0.5, 0.5, nothing, ha="center", transform=axes.transAxes, color=GREY)
        axes.set(xticks=[], yticks=[])
        return
    bars = axes.barh(_rows(axes, values.index), values, color=colours)
    axes.bar_label(bars, list(labels), padding=3, fontsize=10)
    axes.set_xmargin(0.22)
    axes.xaxis.set_major_formatter(_MONEY)


@look()
def plot_fire_sale(
    cases: pd.DataFrame,
    banks: pd.DataFrame,
    markets: pd.DataFrame,
    prices: pd.DataFrame,
    title: str,
) -> Figure:
    """Draw each case's loss `of_equity`, and the `banks` from the hardest hit down."""
    figure = new_figure(14, 9.6, title)
    (by_case, ratios), (sellers, paths) = figure.subplots(2, 2)

    losses = cases["of_equity"].head(_MOST_ROWS)
    _bars(
        by_case,
        losses,
        [BLUE, *[SKY] * (len(losses) - 1)],
        map(share, losses),
        "No bank sells in any case.",
    )
    by_case.set(title="The fire-sale loss", xlabel="part of all equity")
    if losses.any():
        by_case.xaxis.set_major_formatter(_in_percent)

    _draw_ratios(ratios, banks.head(_MOST_ROWS))

    sold = banks["sold"][banks["sold"] > 0].sort_values(ascending=False)
    largest = sold.head(_MOST_ROWS)
    _bars(sellers, largest, ORANGE, map(as_figure, largest), "No bank sells.")
    more = f": the {len(largest)} largest of {len(sold):,}" if len(sold) > len(largest) else ""
    sellers.set(title=f"Who sells{more}", xlabel="money, at starting prices")

    _draw_prices(paths, markets, prices)
    return figure


def _draw_ratios(axes: Axes, banks: pd.DataFrame) -> None:
    is_weighted = banks.get("binds", pd.Series("", banks.index)) == "risk-weighted"
    places = _rows(
        axes, (f"{short(name, 30)} *" if own else name for name, own in is_weighted.items())
    )
    axes.hlines(places, banks["lowest_ratio"], banks["ratio_before"], color=GREY, linewidth=2)
    axes.plot(banks["ratio_before"], places, "o", color=BLUE, label="before")
    axes.plot(banks["lowest_ratio"], places, "o", color=RED, label="at its lowest")
    axes.vlines(banks["min_ratio"], places - 0.5, places + 0.5, color=INK, label="minimum")
    if (failed := (banks["failed"] > 0).to_numpy()).any():
        axes.plot(
            banks["lowest_ratio"][failed], places[failed], "x", color=INK, ms=10, label="fails"
        )
    axes.set(
        title="The hardest hit",
        xlabel="equity over assets" + (" (* risk-weighted)" if is_weighted.any().item() else ""),
    )
    axes.xaxis.set_major_formatter(_in_percent)
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.4, -0.16), ncols=4, handletextpad=0.2, columnspacing=1
    )


def _draw_prices(axes: Axes, markets: pd.DataFrame, prices: pd.DataFrame) -> None:
    moved = (prices - 1).abs().max().nlargest(_MOST_MARKETS).index
    more = f": the {len(moved)} that move most" if len(markets) > len(moved) else ""
    if len(prices) > 1:
        draw_markets(axes, prices[moved] - 1)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=10, handlelength=1.4)
        axes.set(title=f"Prices{more}", xlabel="day", ylabel="change since the start")
        axes.yaxis.set_major_formatter(_in_percent)
        axes.locator_params(axis="x", integer=True)
        return
    places, rows = _rows(axes, moved), markets.loc[moved]
    axes.barh(places, rows["scenario_fall"], color=BLUE, label="the scenario")
    axes.barh(places, rows["sales_fall"], left=rows["scenario_fall"], color=ORANGE, label="sales")
    axes.set(title=f"Falls of prices{more}")
    axes.xaxis.set_major_formatter(_in_percent)
    axes.legend()


@look()
def plot_reverse_stress(
    falls: Mapping[str, float],
    real: Mapping[str, Any],
    curve: pd.DataFrame,
    goal: str,
    level: float,
    title: str,
) -> Figure:
    """Draw the falls that were found, beside any worst `real` window."""
    figure = new_figure(13, 5.6, title)
    by_market, way = figure.subplots(1, 2)
    largest = pd.Series(falls, dtype=float).sort_values(ascending=False, key=abs).head(_MOST_ROWS)
    _bars(
        by_market,
        largest,
        BLUE,
        map(share, largest),
        "No fall is needed." if falls else "No falls are enough.",
    )
    by_market.set(title="The nearest falls", xlabel="fall of the price")
    if largest.any():
        by_market.xaxis.set_major_formatter(_in_percent)
        if real:
            own = [real["price_fall"][name] for name in largest.index]
            by_market.plot(own, range(len(own)), "D", color=ORANGE, label=f"real: {real['days']}")
            by_market.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14))

    style: dict[str, Any] = {
        "drawstyle": "default" if goal == "loss" else "steps-post",
        "linewidth": 2,
    }
    style["marker"] = "o" if len(curve) == 1 else ""
    way.plot(curve["distance"], curve["harm"], color=RED, label="with fire sales", **style)
    way.plot(
        curve["distance"],
        curve["with_no_sales"],
        color=BLUE,
        linestyle="--",
        label="with none",
        **style,
    )
    way.axhline(level, color=INK, linewidth=1, label="the goal")
    way.set(
        title="On the way there" if falls else "As all prices fall alike",
        xlabel="distance, in standard deviations",
        ylabel=_HARMS[goal],
    )
    if goal == "loss":
        way.yaxis.set_major_formatter(_in_percent)
    else:
        way.locator_params(axis="y", integer=True)
    way.legend()
    return figure


@look()
def plot_rescue(curve: pd.DataFrame, capital: pd.Series, title: str) -> Figure:
    figure = new_figure(13, 5.6, title)
    left, needs = figure.subplots(1, 2)
    for (name, rows), colour in zip(curve.groupby("instrument"), (BLUE, ORANGE), strict=True):
        left.plot(rows["budget"], rows["fire_sale_loss"], color=colour, linewidth=2, label=name)
    left.set(title="The fire-sale loss that is left", xlabel="budget, in money", ylabel="money")
    left.set_ylim(bottom=0)
    left.locator_params(axis="x", nbins=5)
    left.xaxis.set_major_formatter(_MONEY)
    left.yaxis.set_major_formatter(_MONEY)
    left.legend()
    largest = capital[capital > 0].nlargest(_MOST_ROWS)
    _bars(needs, largest, BLUE, map(as_figure, largest), "No bank is short.")
    needs.set(title="Who needs the capital", xlabel="money")
    return figure
