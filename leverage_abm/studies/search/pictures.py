"""The pictures of the studies that search within bounds: tune, optimise and sensitivity."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leverage_abm.common.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    as_text,
    look,
    new_figure,
    plain_log_ticks,
)
from leverage_abm.runs.sweeps.drawing import axis_label, measure_label

_STAR: dict[str, Any] = {
    "marker": "*",
    "ms": 18,
    "color": ORANGE,
    "mec": INK,
    "ls": "",
    "zorder": 5,
}


def _draw_trials(
    axes: Axes, trials: pd.DataFrame, across: str, up: str, in_logs: Collection[str] = ()
) -> None:
    """A setting with no value at all is a tick on the lower edge."""
    failing = trials["failed"] > 0
    allowed = trials.get("feasible", ~failing) & ~failing
    kinds = {
        "tried": (allowed, ".", BLUE),
        "misses a constraint": (~allowed & ~failing, ".", GREY),
        "some runs fail": (failing & trials[up].notna(), "x", RED),
    }
    for label, (rows, marker, colour) in kinds.items():
        if rows.any():
            axes.plot(
                trials[across][rows],
                trials[up][rows],
                marker,
                color=colour,
                ms=5,
                alpha=0.7,
                label=label,
            )
    if len(lost := trials[across][trials[up].isna()].dropna()):
        edge = axes.get_xaxis_transform()
        axes.plot(
            lost, [0.02] * len(lost), "|", color=RED, transform=edge, label="no value: runs fail"
        )
    axes.set(xlabel=axis_label(across), ylabel=measure_label(up))
    if across in in_logs:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, trials[across].max() / trials[across].min())
    if 0 < 30 * trials[up].min() < trials[up].max():
        axes.set_yscale("log")


def _one_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)


def _panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    figure = new_figure(max(8, 4.6 * columns), 1.5 + 3.7 * rows, title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


@look()
def plot_tuning(
    trials: pd.DataFrame,
    found: Mapping[str, float],
    table: pd.DataFrame,
    in_logs: Collection[str],
    met: bool,
) -> Figure:
    pairs = [(measure, name) for measure in table.index for name in found]
    figure, panels = _panels(
        len(pairs), "The targets are met" if met else "The targets are not met"
    )
    for axes, (measure, name) in zip(panels, pairs, strict=True):
        _draw_trials(axes, trials, name, measure, in_logs)
        axes.axhline(table["target"][measure], color=INK, linestyle="--", label="target")
        axes.plot(found[name], table["mean"][measure], label="found" if met else "nearest", **_STAR)
    _one_legend(figure)
    return figure


@look()
def plot_optimum(trials: pd.DataFrame, table: pd.DataFrame, settings: Mapping[str, Any]) -> Figure:
    measure, limits = (
        settings["measure"],
        [*settings["at_least"].items(), *settings["at_most"].items()],
    )
    constrained = [name for name in dict(limits) if name != measure]
    names = [*constrained, *settings["bounds"]]
    figure, panels = _panels(len(names), f"The search for the lowest {measure}")
    for axes, name in zip(panels, names, strict=True):
        _draw_trials(axes, trials, name, measure, settings["in_logs"])
        axes.plot(*table["best"][[name, measure]], label="best, on fresh seeds", **_STAR)
        default: dict[str, Any] = _STAR | {"marker": "s", "ms": 9, "color": SKY}
        axes.plot(*table["default"][[name, measure]], label="default policy", **default)
        if name in constrained:
            sound = trials[trials["failed"] == 0].sort_values(
                name, ascending=name not in settings["at_least"]
            )
            axes.step(
                sound[name],
                sound[measure].cummin(),
                where="post",
                color=INK,
                label="best found at each limit",
            )
            for limit in (value for limited, value in limits if limited == name):
                axes.axvline(limit, color=INK, linestyle="--", label="the constraint")
            axes.set_title("The trade-off")
            if lost := int(trials[name].isna().sum()):
                axes.set_title(
                    f"{lost:,} settings have no value",
                    loc="right",
                    color=RED,
                    fontsize=10,
                    weight="normal",
                )
    _one_legend(figure)
    return figure


@look()
def plot_sensitivity(
    indices: pd.DataFrame, noise: float, samples: pd.DataFrame, measure: str
) -> Figure:
    figure = new_figure(13, max(5, 2.5 + 0.5 * len(indices)), f"What moves {measure}")
    bars, scatter = figure.subplots(1, 2)
    ranked, places = indices.sort_values("total"), np.arange(len(indices))
    for kind, shift, colour, label in (
        ("total", 0.2, BLUE, "with the others (total)"),
        ("first_order", -0.2, SKY, "alone (first order)"),
    ):
        bars.barh(places + shift, ranked[kind], 0.4, color=colour, label=label)
        bars.hlines(places + shift, ranked[f"{kind}_low"], ranked[f"{kind}_high"], color=INK)
    bars.axvline(noise, color=RED, linestyle="--", label="noise of the seeds")
    bars.set_yticks(places, map(as_text, ranked.index))
    bars.set(xlabel="share of the variance, with 95% intervals", title="Sobol indices")
    _draw_trials(scatter, samples.iloc[:1000], ranked.index[-1], measure)
    scatter.set_title("Against the parameter that matters most")
    _one_legend(figure)
    return figure
