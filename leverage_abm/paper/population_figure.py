"""Figure 13, for the paper's open question: do banks that differ steady the market?"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.paper.claims import Claim, Exhibit, check, stack
from leverage_abm.paper.lab import Lab
from leverage_abm.parameters import AGENTS, parameters_of
from leverage_abm.plots.style import new_figure

_BANKS, _RING = 10, 6
_AS_SET, _MATCHED = "same riskiness", "same mean leverage"


class Dimension(NamedTuple):
    id: str
    axis: str
    levels: tuple[float, ...]  # from identical banks to the most different
    claim: str


_DIMENSIONS = (
    Dimension("riskiness", "spread of riskiness", (0, 0.3, 0.6, 0.9), "in riskiness"),
    Dimension("memory", "spread of memory", (0, 0.5, 1.0, 1.5), "in memory"),
    Dimension("portfolio", f"stocks a bank holds, of {_RING}", (6, 3, 2, 1), "in their stocks"),
)


def _population(dimension: str, level: float) -> dict[str, Any]:
    values: dict[str, Any] = {
        "banks": [{}] * _BANKS,
        "n_stocks": 3,
        "riskiness_spread": level if dimension == "riskiness" else 0,
        "risk_decay_spread": level if dimension == "memory" else 0,
    }
    if dimension == "portfolio":
        ring = [[(bank + k) % _RING for k in range(int(level))] for bank in range(_RING)]
        values |= {"banks": [{"stocks": stocks} for stocks in ring], "n_stocks": _RING}
    return values


def _run(lab: Lab, cases: pd.DataFrame, seeds: int) -> pd.DataFrame:
    """The runs of each case: a dimension, a level and a riskiness."""
    sets = pd.DataFrame(map(_population, cases["dimension"], cases["level"]))
    sets["riskiness"] = cases["riskiness"].to_numpy()
    table = lab.sweep(
        AGENTS, sets, seeds=seeds, steps=lab.effort.population_steps, on_default="liquidate"
    )
    labels = cases.loc[cases.index.repeat(seeds)].reset_index(names="case")
    return labels.join(table[["seed", "outcome", "cv", "synchrony", "mean_leverage", "defaults"]])


def _match_leverage(lab: Lab, cases: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """`cases` with the riskiness that gives each the mean leverage of its identical banks.

    A secant method on the logarithms, with a few seeds.
    """
    leverage = runs.groupby("case")["mean_leverage"].mean()
    wanted = leverage.groupby(cases["dimension"]).transform("first")
    cases = cases[cases["dimension"].duplicated()].copy()
    gap = np.log(wanted / leverage)[cases.index]
    move = gap.fillna(0)
    for _ in range(lab.effort.matching_rounds - 1):
        cases["riskiness"] *= np.exp(move)
        trial = _run(lab, cases, max(2, lab.effort.population_seeds // 5))
        new_gap = np.log(wanted / trial.groupby("case")["mean_leverage"].mean())[cases.index]
        elasticity = ((gap - new_gap) / move).clip(0.3, 1.5).fillna(1)
        # Where every trial failed, go half the way back.
        gap, move = new_gap, (new_gap / elasticity).fillna(-move.abs() / 2)
    cases["riskiness"] *= np.exp(move)
    return cases


def figure_13(lab: Lab) -> Exhibit:
    seeds = lab.effort.population_seeds
    cases = pd.DataFrame(
        [(one.id, level) for one in _DIMENSIONS for level in one.levels],
        columns=["dimension", "level"],
    ).assign(riskiness=parameters_of(AGENTS)["riskiness"].default)
    as_set = _run(lab, cases, seeds)
    matched = _run(lab, _match_leverage(lab, cases, as_set), seeds)
    identical = as_set[~as_set["case"].isin(matched["case"])]
    data = stack("comparison", {_AS_SET: as_set, _MATCHED: pd.concat([identical, matched])})
    data = data.drop(columns="case").assign(failed=data["outcome"] != "completed")

    figure = new_figure(13, 9.5)
    grid = figure.subplots(4, 3, sharex="col", sharey="row", height_ratios=[3, 3, 2, 2])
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
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

    caption = (
        f"Not in the paper. {_BANKS} banks, or {_RING} on a ring of {_RING} stocks; "
        f"failed banks are liquidated. Means and standard errors over {seeds} seeds of "
        f"{lab.effort.population_steps:,} steps. The dashed lines change α until mean leverage is "
        "that of identical banks. The upper three rows count only the runs that complete."
    )
    claims = [_claim(one, data[data["dimension"] == one.id]) for one in _DIMENSIONS]
    return Exhibit("Banks that differ", caption, figure, data, claims)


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
                "share of seeds with that ratio below 0.9 at equal mean leverage",
                at_equal < 0.9,
                above=0.9,
            ),
            check("CV ratio at equal mean leverage, if the run completes", at_equal),
            check("share of those runs that fail", matched["failed"]),
            check("mean leverage in that comparison, over identical banks'", leverage),
            check(
                "CV ratio at equal mean leverage, one level less different",
                milder["cv"] / same["cv"],
            ),
            check("synchrony of the most different banks", as_set["synchrony"]),
            check("failures among them", as_set["defaults"]),
        ],
        "In the second rule, a run that fails counts as not calmer.",
    )
