"""Figure 13, for the paper's open question: do banks that differ steady the market?"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from leverage_abm.common.style import new_figure
from leverage_abm.models.measures.regimes import over_seeds
from leverage_abm.models.measures.summary import has_failed
from leverage_abm.models.parameters import AGENTS, parameters_of
from leverage_abm.paper.claims import Claim, Exhibit, check, stack
from leverage_abm.paper.lab import Lab
from leverage_abm.runs.sweeps.drawing import draw_heat_map

_BANKS, _RING, _MAP_RING = 10, 6, 10
_AS_ONE = 0.5  # below this synchrony, banks no longer move as one
_MATCHING = {"riskiness": (0.01, 0.2)}
_KEPT = ["riskiness", "seed", "outcome", "ran_away", "cv", "synchrony", "mean_leverage", "defaults"]
_MEASURES = ["crash_rate"]
_AS_SET, _MATCHED = "same riskiness", "same mean leverage"


class Dimension(NamedTuple):
    id: str
    axis: str
    levels: tuple[float, ...]  # from identical banks to the most different
    claim: str


_DIMENSIONS = (
    Dimension("riskiness", "spread of riskiness", (0, 0.3, 0.6, 0.9), "in riskiness"),
    Dimension("memory", "spread of memory", (0, 0.5, 1.0, 1.5), "in memory"),
    Dimension("portfolio", "number of stocks a bank holds", (6, 3, 2, 1), "in their stocks"),
)


def _ring(banks: int, held: int) -> dict[str, Any]:
    """Return banks that each hold the next few stocks from their own place in a ring."""
    ring = [[(bank + k) % banks for k in range(held)] for bank in range(banks)]
    return {"banks": [{"stocks": stocks} for stocks in ring], "n_stocks": banks}


def _population(dimension: str, level: float) -> dict[str, Any]:
    if dimension == "portfolio":
        return _ring(_RING, int(level))
    spread = "riskiness_spread" if dimension == "riskiness" else "risk_decay_spread"
    return {"n_banks": _BANKS, spread: level}


def _compare(lab: Lab, dimension: Dimension) -> pd.DataFrame:
    """The runs at each level: with the usual riskiness, and with identical banks' leverage."""
    seeds, usual = lab.effort.population_seeds, parameters_of(AGENTS)["riskiness"].default
    tables: list[pd.DataFrame] = []
    for level in dimension.levels:
        values = _population(dimension.id, level) | _settings(lab)
        measured = values | {"seeds": seeds, "measures": _MEASURES}
        as_set = matched = lab.sweep(AGENTS, {"riskiness": [usual]}, **measured)
        if tables:
            target = {"mean_leverage": tables[0]["mean_leverage"].mean()}
            found = lab.tune(AGENTS, _MATCHING, target, seeds=max(seeds // 5, 4), **values)
            grid = {"riskiness": [found.parameters["riskiness"]]}
            matched = lab.sweep(AGENTS, grid, **measured)
        kept = [*_KEPT, *_MEASURES]
        both = stack("comparison", {_AS_SET: as_set[kept], _MATCHED: matched[kept]})
        tables.append(both.assign(dimension=dimension.id, level=level))
    return pd.concat(tables).assign(failed=has_failed)


def _settings(lab: Lab) -> dict[str, Any]:
    return {"steps": lab.effort.population_steps, "on_default": "liquidate"}


def _synchrony_map(lab: Lab) -> pd.DataFrame:
    """Map synchrony. `overlap` is the part of a bank's stocks that another holds too."""
    spreads = np.linspace(0, 2, 1 + lab.effort.grid // 10).round(12)
    seeds, tables = max(lab.effort.population_seeds // 5, 4), []
    for held in range(1, _MAP_RING + 1):
        values = _ring(_MAP_RING, held) | _settings(lab)
        table = lab.sweep(AGENTS, {"risk_decay_spread": spreads}, seeds=seeds, **values)
        tables.append(table.assign(overlap=(held - 1) / (_MAP_RING - 1)))
    return over_seeds(pd.concat(tables), ["overlap", "risk_decay_spread"], "synchrony")


def _draw_map(axes: Axes, cells: pd.DataFrame) -> None:
    draw_heat_map(axes, cells, limits=(0, 1))
    surface = cells.pivot(index="risk_decay_spread", columns="overlap", values="synchrony")
    axes.contour(surface.columns, surface.index, surface, [_AS_ONE], colors="white")
    axes.set(xlabel="overlap of portfolios", ylabel="spread of memory")
    axes.set_title(f"Synchrony; white line at {_AS_ONE}")


def _map_claim(cells: pd.DataFrame) -> Claim:
    surface = cells.pivot(index="risk_decay_spread", columns="overlap", values="synchrony")
    same_memory, same_stocks = surface.iloc[0], surface.iloc[:, -1]
    apart = surface < _AS_ONE
    return Claim(
        "synchrony-map",
        "Banks that differ enough in memory or in stocks stop moving as one (the paper's guess).",
        [
            check("lowest synchrony with the same stocks", same_stocks.min(), below=_AS_ONE),
            check("lowest synchrony with the same memory", same_memory.min(), below=_AS_ONE),
            check(
                f"with the same stocks, least spread of memory for synchrony below {_AS_ONE}",
                same_stocks.index[apart.iloc[:, -1]].min(),
            ),
            check(
                f"with the same memory, greatest overlap for synchrony below {_AS_ONE}",
                same_memory.index[apart.iloc[0]].max(),
            ),
            check(
                f"at a spread of memory of 2, greatest overlap for synchrony below {_AS_ONE}",
                surface.columns[apart.iloc[-1]].max(),
            ),
            check("share of the map's runs that fail", cells["failed"].mean()),
        ],
        "A threshold is undefined where the map never gets that low.",
    )


def figure_13(lab: Lab) -> Exhibit:
    seeds, cells = lab.effort.population_seeds, _synchrony_map(lab)
    data = pd.concat([_compare(lab, one) for one in _DIMENSIONS], ignore_index=True)

    figure = new_figure(13, 14)
    halves = figure.add_gridspec(2, height_ratios=[9.5, 4.8])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    _draw_map(lower.subplots(), cells)
    grid = upper.subplots(4, 3, sharex="col", sharey="row", height_ratios=[3, 3, 2, 2])
    rows = {
        "cv": "CV of the index",
        "synchrony": "synchrony",
        "mean_leverage": "mean leverage",
        "failed": "share of runs\nthat fail",
    }
    for column, dimension in zip(grid.T, _DIMENSIONS, strict=True):
        for comparison, marker in ((_AS_SET, "o-"), (_MATCHED, "s--")):
            chosen = data[(data["dimension"] == dimension.id) & (data["comparison"] == comparison)]
            for axes, name in zip(column, rows, strict=True):
                values = chosen.groupby("level")[name]
                mean = values.mean()
                axes.errorbar(mean.index, mean, values.sem(), fmt=marker, label=comparison)
        column[-1].set(xlabel=dimension.axis, xticks=dimension.levels)
        column[0].set_title(f"Banks differ {dimension.claim}")
    grid[0, 2].invert_xaxis()
    for axes, label in zip(grid[:, 0], rows.values(), strict=True):
        axes.set(ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
    upper.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

    caption = (
        f"Not in the paper. {_BANKS} banks, or {_RING} on a ring of {_RING} stocks; "
        f"failed banks are liquidated. Means and standard errors over {seeds} seeds of "
        f"{lab.effort.population_steps:,} steps. The dashed lines change α until mean leverage is "
        "that of identical banks, or as near as it comes before most runs fail. "
        "The upper three rows count only the runs that complete. "
        f"The map has {_MAP_RING} banks on a ring of {_MAP_RING} stocks, and a fifth of the seeds. "
        "Overlap is the part of a bank's stocks that another holds too. Synchrony is 1 when all "
        "banks' leverage moves as one."
    )
    claims = [_claim(one, data[data["dimension"] == one.id]) for one in _DIMENSIONS]
    data = stack("panel", {"lines": data, "map": cells})
    return Exhibit("Banks that differ", caption, figure, data, [*claims, _map_claim(cells)])


def _claim(dimension: Dimension, data: pd.DataFrame) -> Claim:
    indexed = data.set_index(["comparison", "level", "seed"]).sort_index()
    same, as_set, matched, milder = (
        indexed.loc[comparison].loc[dimension.levels[place]]
        for comparison, place in ((_AS_SET, 0), (_AS_SET, -1), (_MATCHED, -1), (_MATCHED, -2))
    )
    leverage = matched["mean_leverage"] / same["mean_leverage"]
    at_equal = matched["cv"] / same["cv"]
    return Claim(
        f"diverse-{dimension.id}",
        f"Banks that differ {dimension.claim} make the market more stable (the paper's guess).",
        [
            check("CV, most different banks over identical", as_set["cv"] / same["cv"], below=0.9),
            check(
                "at equal mean leverage, share of seeds whose CV falls by a tenth or more",
                at_equal < 0.9,
                above=0.9,
            ),
            check(
                "at equal mean leverage, CV of the most different banks over identical", at_equal
            ),
            check(
                "at equal mean leverage, share of the most different banks' runs that fail",
                matched["failed"],
            ),
            check("crashes in 1,000 steps, identical banks", same["crash_rate"]),
            check(
                "at equal mean leverage, crashes in 1,000 steps, most different banks",
                matched["crash_rate"],
            ),
            check("matched mean leverage, most different banks over identical", leverage),
            check(
                f"at equal mean leverage, CV over identical banks' where the {dimension.axis} "
                f"is {dimension.levels[-2]:g}",
                milder["cv"] / same["cv"],
            ),
            check("synchrony of the most different banks", as_set["synchrony"]),
            check("failures in a run of the most different banks", as_set["defaults"]),
        ],
        "Stable here means a low CV, as in the paper. That need not mean fewer crashes, so their "
        "rate stands beside it. In the second rule, a run that fails counts as not calmer. The "
        "ratios leave it out.",
    )
