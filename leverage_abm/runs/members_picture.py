"""Funds, write-offs, and banks that enter or leave, in the picture of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leverage_abm.common.style import (
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    legend_above,
    look,
    short_text,
)

_COLOURS = (GREEN, PURPLE, SKY)  # the banks' lines have the others
_MOST_LINES = 200


@look()
def mark_members(
    figure: Figure,
    banks: pd.DataFrame,
    investors: pd.DataFrame,
    failed_funds: Mapping[str, int],
    loans: pd.DataFrame,
) -> None:
    panels = {axes.get_label(): axes for axes in figure.axes}
    leverage, equity = panels["leverage"], panels["equity"]
    if len(investors):
        equities = investors["equity"].unstack(sort=False)
        has_debt = (investors["debt"] != 0).groupby("name", sort=False).any()
        leverages = investors["leverage"].unstack(sort=False).loc[:, has_debt]
        _draw_each(equity, equities, "other investors")
        _draw_each(leverage, leverages, "funds")
        if leverages.notna().any(axis=None):
            leverage.set_ylim(
                0, max(leverage.get_ylim()[1], 1.25 * np.nanquantile(leverages, 0.998))
            )
        calls = investors.index[investors["margin_call"]].unique("step")
        _mark(equity, calls, 0.04, "|", ORANGE, "margin call")
        _mark(equity, list(failed_funds.values()), 0.93, "x", RED, "a fund fails")
    if len(banks):
        steps = banks.index.to_frame(index=False).assign(
            failed=banks["failed"].to_numpy(), is_there=banks["assets"].notna().to_numpy()
        )
        spans = steps[steps["is_there"]].groupby("bank", sort=False)["step"].agg(["min", "max"])
        has_failed = steps.groupby("bank", sort=False)["failed"].any().reindex(spans.index)
        _mark(leverage, spans["min"][spans["min"] > steps["step"].min()], 0.04, "^", GREEN, "entry")
        _mark(
            leverage,
            spans["max"][(spans["max"] < steps["step"].max()) & ~has_failed],
            0.84,
            "v",
            PURPLE,
            "exit",
        )
    write_offs = loans.index[loans["written_off"] > 0].unique("step")
    _mark(equity, write_offs, 0.82, "D", PURPLE, "a loan is written off")
    for axes in (leverage, equity):
        legend_above(axes)


def _draw_each(axes: Axes, lines: pd.DataFrame, crowd: str) -> None:
    if lines.shape[1] > len(_COLOURS):
        axes.plot(lines.iloc[:, :_MOST_LINES], color=GREEN, linewidth=0.7, alpha=0.6)
        axes.plot([], [], color=GREEN, label=crowd)
        return
    for (name, line), colour in zip(lines.items(), _COLOURS, strict=False):
        axes.plot(line, color=colour, linewidth=1, label=f" {short_text(name, 12)}")


def _mark(axes: Axes, steps: Any, height: float, marker: str, colour: str, label: str) -> None:
    if len(steps):
        across = axes.get_xaxis_transform()
        axes.scatter(
            steps,
            np.full(len(steps), height),
            transform=across,
            marker=marker,
            color=colour,
            zorder=5,
            label=label,
        )
