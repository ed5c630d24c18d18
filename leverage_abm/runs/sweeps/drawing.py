"""The picture of a sweep's table: a line for one swept parameter, a heat map for two."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, PercentFormatter

from leverage_abm.common.names import choose
from leverage_abm.common.style import (
    BLUE,
    CATEGORY_COLOURS,
    HEAT,
    INK,
    LARGEST_DRAWN,
    RED,
    SKY,
    as_text,
    evenly_spread,
    look,
    new_figure,
)
from leverage_abm.common.wording import percent
from leverage_abm.models.measures.regimes import FIXED_POINT_CV as FIXED_POINT_CV
from leverage_abm.models.measures.regimes import over_seeds as over_seeds
from leverage_abm.models.measures.regimes import regimes as regimes
from leverage_abm.models.measures.regimes import sound_values
from leverage_abm.models.measures.summary import has_failed, ran_away
from leverage_abm.models.parameters import MODEL_NAMES, parameters_of

CV_LABEL = "CV of the price"
_MEASURE_LABELS = {
    "cv": "price's standard deviation over its mean (CV)",
    "volatility": "volatility: standard deviation of a step's return",
    "skew": "skew of returns",
    "kurtosis": "excess kurtosis of returns",
    "tail_loss": "mean loss in the worst 5% of steps",
    "shortfall": "bank's mean loss in the worst 5% of steps",
    "max_drawdown": "largest fall from a peak (1 is all)",
    "crash_rate": "crashes in 1,000 steps",
    "stock_crash_rate": "a single stock's crashes in 1,000 steps",
    "equity_drawdown": "largest fall of the banks' equity (1 is all)",
    "crash_depth": "mean depth of a crash (1 is all)",
    "mean_leverage": "mean leverage (assets over equity)",
    "peak_leverage": "highest leverage (assets over equity)",
    "mean_assets": "banks' mean assets (money)",
    "mean_price": "mean price",
    "defaults": "banks that fail",
    "creditor_loss": "creditors' loss (money)",
    "last_step": "last step of the run",
    "ran_away": "share of runs that run away",
    "synchrony": "correlation of banks' leverage",
}
_NO_VALUE = "no finite value"
CELL_COLOURS = CATEGORY_COLOURS | {_NO_VALUE: RED}


def axis_label(name: str) -> str:
    for model in MODEL_NAMES:
        parameter = parameters_of(model).get(name)
        if parameter and parameter.symbol:
            return f"{name.replace('_', ' ')} {parameter.symbol}"
    return as_text(name.replace("_", " "))


def measure_label(name: str) -> str:
    return _MEASURE_LABELS.get(name) or as_text(name.replace("_", " "))


@look()
def plot_sweep(table: pd.DataFrame, title: str = "", measure: str = "cv") -> Figure:
    """A measure against the first one or two parameters that vary in a sweep's `table`."""
    place = table.columns.get_loc("seed")
    numbers = [name for name in table.columns[place + 1 :] if table[name].dtype.kind in "fib"]
    measure = choose(measure, numbers, "measure")
    swept = list(table.columns[:place])
    varied = [name for name in swept if table[name].nunique(dropna=False) > 1] or swept
    if len(varied) > 2:
        title += f"\npooled over {', '.join(varied[2:])}"
    figure = new_figure(9, 6.2, title.strip())
    if len(varied) >= 2:
        axes = figure.subplots()
        draw_heat_map(axes, over_seeds(table, varied[:2], measure))
        cells = [table[name] for name in varied[:2]]
        errors = sound_values(table, measure).groupby(cells, dropna=False, sort=False).sem()
        if errors.notna().any():
            note = f"A cell's standard error: median {errors.median():.2g}, most {errors.max():.2g}"
            axes.set_title(note, fontsize=10, weight="normal")
    else:
        draw_line(figure.subplots(), table, varied[0] if varied else "seed", measure)
    return figure


def _place(axes: Axes, axis: str, values: pd.Series) -> pd.Series:
    """Label an axis, choose its scale, and give each of `values` a coordinate on it."""
    axes.set(**{f"{axis}label": axis_label(str(values.name))})
    if values.dtype.kind in "fi" and (values.abs() < LARGEST_DRAWN).all():
        levels = np.unique(values)
        if len(levels) > 2 and levels[0] > 0 and levels[-1] >= 20 * levels[0]:
            gaps, log_gaps = np.diff(levels), np.diff(np.log(levels))
            if log_gaps.std() / log_gaps.mean() < gaps.std() / gaps.mean():
                axes.set(**{f"{axis}scale": "log"})
                return values
        if len(levels) <= 6:
            getattr(axes, f"set_{axis}ticks")(levels)
        return values
    codes, levels = pd.factorize(values, sort=values.dtype.kind == "f", use_na_sentinel=False)
    names = [
        "none" if pd.isna(v) else f"{v:.4g}" if isinstance(v, float) else str(v) for v in levels
    ]
    shown = evenly_spread(len(names), 12)
    labels = [as_text(names[at] if len(names[at]) < 25 else names[at][:22] + "…") for at in shown]
    getattr(axes, f"set_{axis}ticks")(shown, labels)
    return pd.Series(codes, index=values.index)


def draw_line(axes: Axes, table: pd.DataFrame, name: str, measure: str = "cv") -> None:
    """The measure's mean, and below it in a panel of their own the runs that lack one."""
    places = _place(axes, "x", table[name])
    values = sound_values(table, measure)
    values = values.where(values.abs() < LARGEST_DRAWN)
    by_place = values.groupby(places)
    mean = by_place.mean()
    label = "mean of the runs with a value" if values.isna().any() else "mean"
    axes.plot(mean, marker="o", markersize=4, color=BLUE, label=label)
    if by_place.size().max() > 1:
        band = (by_place.quantile(0.1), by_place.quantile(0.9))
        axes.fill_between(
            mean.index, *band, color=BLUE, alpha=0.2, lw=0, label="10% to 90% of runs"
        )
        reach = 1.96 * by_place.sem()
        axes.vlines(
            mean.index, mean - reach, mean + reach, color=INK, label="95% interval of the mean"
        )
    axes.set_ylabel(measure_label(measure))
    if not values.min() < 0:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])

    kinds = {outcome: table["outcome"] == outcome for outcome in CATEGORY_COLOURS}
    kinds["ran away"] = (table["outcome"] == "completed") & ran_away(table)
    lacking = "no crash" if measure == "crash_depth" else "completed, with no finite value"
    kinds[lacking] = values.isna() & ~has_failed(table)
    shares = {
        kind: rows.groupby(places).mean().to_numpy() for kind, rows in kinds.items() if rows.any()
    }
    if shares:
        place: Any = axes.get_subplotspec()
        rows = place.subgridspec(2, 1, height_ratios=[3.5, 1])
        axes.set_subplotspec(rows[0])
        panel = axes.figure.add_subplot(rows[1], sharex=axes)
        panel.set(xlabel=axes.get_xlabel(), ylabel="share of runs", ylim=(0, 1))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel("")
        axes.tick_params(labelbottom=False)
        edges, below = _edges(mean.index.to_numpy(float), axes.get_xscale()), np.zeros(len(mean))
        for kind, share in shares.items():
            colour = CATEGORY_COLOURS.get(kind, SKY if kind == "no crash" else RED)
            panel.stairs(below + share, edges, baseline=below, fill=True, color=colour)
            axes.fill_between([], [], color=colour, label=kind)
            below = below + share
    axes.legend(loc="best", frameon=True, framealpha=0.7)


def _edges(levels: np.ndarray, scale: str) -> np.ndarray:
    if len(levels) == 1:
        return levels[0] + np.array([-0.5, 0.5]) * (abs(levels[0]) or 1)
    if scale == "log":
        return np.exp(_edges(np.log(levels), "linear"))
    padded = np.concatenate([[2 * levels[0] - levels[1]], levels, [2 * levels[-1] - levels[-2]]])
    return (padded[:-1] + padded[1:]) / 2


def regimes_to_draw(cells: pd.DataFrame) -> pd.Series:
    """Return each cell's key of CELL_COLOURS, or "cycles" where its measure shows."""
    measure, regime = cells.columns[2], cells["regime"]
    if measure != "cv":  # at a fixed point the CV is round-off, but other measures stand
        regime = regime.replace("fixed point", "cycles")
    return regime.mask((regime == "cycles") & ~(cells[measure].abs() < LARGEST_DRAWN), _NO_VALUE)


def suits_log_scale(measure: str, lowest: float, highest: float) -> bool:
    return lowest > 0 and (measure == "cv" or highest > 30 * lowest)


def draw_heat_map(
    axes: Axes,
    cells: pd.DataFrame,
    limits: Any = None,
    bar: bool = True,
    legend: bool = True,
) -> None:
    """Colour the `cells` of `over_seeds` by their measure, or by regime where it has no meaning.

    A cross marks a cell whose colour leaves out some of its runs, which failed.
    """
    across, up, measure = cells.columns[:3]
    regime = regimes_to_draw(cells)
    values = cells[measure].where(regime == "cycles")
    cells = cells.assign(x=_place(axes, "x", cells[across]), y=_place(axes, "y", cells[up]))
    across_levels, up_levels = np.unique(cells["x"]), np.unique(cells["y"])
    is_grid = len(across_levels) * len(up_levels) <= 2 * len(cells)

    def paint(values: pd.Series, **colours: Any) -> Any:
        if not is_grid:
            shown = values.notna()
            return axes.scatter(cells["x"][shown], cells["y"][shown], c=values[shown], **colours)
        grid = cells.assign(value=values).pivot(index="y", columns="x", values="value")
        edges = _edges(across_levels, axes.get_xscale()), _edges(up_levels, axes.get_yscale())
        return axes.pcolormesh(*edges, grid.to_numpy(float), rasterized=True, **colours)

    if values.notna().any():
        lowest, highest = limits or (values.min(), values.max())
        on_log = suits_log_scale(measure, lowest, highest)
        painted = paint(values, cmap=HEAT, norm=(LogNorm if on_log else Normalize)(lowest, highest))
        if bar:
            label = f"{measure_label(measure)}, log scale" if on_log else measure_label(measure)
            scale = axes.figure.colorbar(painted, ax=axes, label=label)
            if on_log:
                scale.locator = LogLocator(subs=(1, 2, 3, 5, 7) if highest < 30 * lowest else (1,))
                scale.formatter, scale.minorformatter = FormatStrFormatter("%.3g"), NullFormatter()
    keys: list[Any] = []
    for name, colour in CELL_COLOURS.items():
        if (inside := regime == name).any():
            paint(inside.astype(float).where(inside), cmap=ListedColormap([colour]))
            keys.append(Patch(facecolor=colour, edgecolor="grey", label=name))
    marked = cells[(cells.get("failed", 0) > 0) & regime.isin(["cycles", "fixed point"])]
    if len(marked):
        size = np.clip(220 / max(len(across_levels), len(up_levels)), 1.5, 8)
        cross: dict[str, Any] = {"marker": "x", "linestyle": "none", "color": RED}
        axes.plot(marked["x"], marked["y"], markersize=size, markeredgewidth=size / 4, **cross)
        label = f"some runs failed (up to {percent(marked['failed'].max())})"
        keys.append(Line2D([], [], label=label, **cross))
    if keys and legend:
        axes.figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 4))
