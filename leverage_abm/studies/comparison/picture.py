"""The picture of a comparison: a row of panels for each model, and a column for each measure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from leverage_abm.common.display import is_far
from leverage_abm.common.style import BLUE, GREY, INK, PALETTE, RED, look, new_figure, short_text
from leverage_abm.common.wording import percent, times
from leverage_abm.runs.sweeps.drawing import measure_label

_COLOURS = {"better": BLUE, "worse": RED, "no clear difference": GREY}
_MARKERS = "osD^v"


@look()
def plot_comparison(
    table: pd.DataFrame,
    frontier: pd.DataFrame | None,
    backtest: pd.DataFrame | None,
    settings: Mapping[str, Any],
) -> Figure:
    """Draw a panel for each measure, and with a `frontier` a second one to the right.

    With a `backtest`, a last row has each policy's cost.
    """
    models, measures = list(table["model"].unique()), list(table["measure"].unique())
    columns = len(measures) * (1 if frontier is None else 2)
    height = max(0.9 + 0.24 * table["policy"].nunique(), 0 if frontier is None else 3.6)
    has_costs = backtest is not None and (len(backtest) > 2 or "fixed" in settings["policies"])
    terms = (
        f"at equal {settings['equal'].replace('_', ' ')}"
        if settings["equal"]
        else "with nothing tuned"
    )
    title = f"Each policy less no policy, {terms}: 95% intervals, {len(settings['seeds']):,} seeds"
    figure = new_figure(
        max(2 + 4.6 * columns, 9.5), 1.6 + height * (len(models) + has_costs), title
    )
    layout = figure.add_gridspec(len(models) + has_costs, 1)
    grid = [
        layout[row].subgridspec(1, columns).subplots(squeeze=False)[0] for row in range(len(models))
    ]
    if backtest is not None and has_costs:
        _draw_costs(layout[-1].subgridspec(1, 2).subplots(), backtest, settings["backtest"])

    for panels, model in zip(grid, models, strict=True):
        for place, measure in enumerate(measures):
            rows = table[(table["model"] == model) & (table["measure"] == measure)]
            _draw_differences(panels[place], rows, named=place == 0)
            if frontier is not None:
                own = frontier[(frontier["model"] == model) & (frontier["measure"] == measure)]
                _draw_frontiers(
                    panels[len(measures) + place],
                    own,
                    list(rows["policy"]),
                    settings["equal"],
                    measure,
                )
        scenario = settings["models"][model]
        crash = f", falls of {100 * scenario['crash_size']:g}%" if "crash_size" in scenario else ""
        panels[0].set_title(
            f"{short_text(model, 32)}: {scenario['steps']:,} steps{crash}", fontsize=12
        )

    keys = [
        Line2D([], [], color=colour, marker="o", label=word) for word, colour in _COLOURS.items()
    ]
    keys.append(
        Line2D(
            [],
            [],
            color=INK,
            marker="o",
            mfc="white",
            ls="",
            label="a check breaks it",
        )
    )
    if frontier is not None:
        keys += [
            Line2D([], [], **_style(at), label=f" {short_text(name)}")
            for at, name in enumerate(table["policy"].unique())
        ]
    figure.legend(handles=keys, loc="outside lower center", ncols=4 if frontier is None else 6)
    return figure


def _draw_differences(axes: Axes, rows: pd.DataFrame, named: bool) -> None:
    baseline, policies = rows.iloc[0], rows.iloc[1:]
    beside = axes.get_yaxis_transform()
    for place, row in enumerate(policies.itertuples()):
        remarks = [f"{percent(row.failed)} fail"] if row.failed > 0 else []
        level = getattr(row, "level", np.nan)
        if level < baseline.get("level", np.nan):
            remarks.append(f"both at {level:.2g}")
        elif is_far(ratio := row.mean_assets / baseline["mean_assets"]):
            remarks.append(f"assets ×{times(ratio)}")
        if colour := _COLOURS.get(row.verdict):
            axes.hlines(place, row.low, row.high, color=colour, linewidth=2)
            axes.plot(
                row.difference,
                place,
                "o",
                color=colour,
                mfc=colour if getattr(row, "robust", row.holds_longer) else "white",
                ms=7,
            )
        else:
            remarks.insert(0, "not comparable")
        axes.text(
            0.995,
            place,
            "; ".join(remarks),
            transform=beside,
            ha="right",
            va="center",
            size=9,
            color=INK,
        )

    axes.axvline(0, color=INK, linewidth=0.8)
    low, high = axes.get_xlim()
    axes.set_xlim(low, high + 0.4 * (high - low))  # room for the remarks
    axes.set_yticks(
        np.arange(len(policies)),
        [short_text(n, 28) if named else "" for n in policies["policy"]],
        fontsize=10,
    )
    axes.set_ylim(len(policies) - 0.4, -0.6)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)
    axes.locator_params(axis="x", nbins=5)
    usual = f"{baseline['mean']:.3g}" if np.isfinite(baseline["mean"]) else "no value"
    failed = f", and {percent(baseline['failed'])} fail" if baseline["failed"] > 0 else ""
    axes.set_xlabel(
        f"{measure_label(baseline['measure'])}; no policy: {usual}{failed}", fontsize=10
    )


def _draw_costs(panels: Any, backtest: pd.DataFrame, settings: Mapping[str, Any]) -> None:
    rows = backtest.iloc[1:]
    labels = {"sale_change": "forced sales", "loss_change": "the worst losses"}
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        axes.barh(np.arange(len(rows)), rows[column].fillna(0), 0.6, color=GREY)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel(f"{label}, against the paper's rule", fontsize=10)
        axes.set(yticks=[], ylim=(len(rows) - 0.4, -0.6))
    names = [
        short_text(name, 28) + (" (not measured)" if why else "")
        for name, why in rows["problem"].items()
    ]
    panels[0].set_yticks(np.arange(len(rows)), names, fontsize=10)
    panels[0].set_title(f"Backtest on {short_text(settings['history'], 32)}", fontsize=12)


def _style(place: int) -> dict[str, Any]:
    """The baseline is the first."""
    colour = PALETTE[(place - 1) % len(PALETTE)] if place else INK
    return {
        "color": colour,
        "marker": _MARKERS[max(place - 1, 0) // len(PALETTE) % len(_MARKERS)],
        "ms": 5,
    }


def _draw_frontiers(
    axes: Axes, rows: pd.DataFrame, policies: list[str], equal: str, measure: str
) -> None:
    for place, policy in enumerate(policies):
        own = rows[rows["policy"] == policy]
        axes.plot(own["reached"], own["mean"], **_style(place))
        axes.vlines(own["reached"], own["low"], own["high"], color=_style(place)["color"])
        failing = own[own["failed"] > 0]
        axes.plot(failing["reached"], failing["mean"], "x", color=INK, ms=10)
    remarks = ["× some runs fail"] if (rows["failed"] > 0).any() else []
    if missing := int(rows["reached"].isna().sum()):
        remarks.append(f"{missing} points cannot be reached")
    axes.set_title("; ".join(remarks), fontsize=9, weight="normal", loc="right")
    axes.set_xlabel(measure_label(equal), fontsize=10)
    axes.set_ylabel(measure_label(measure), fontsize=10)
