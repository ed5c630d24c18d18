"""Figures 6 and 7: where in parameter space the variable-equity map is stable."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from leverage_abm.analysis.pictures import draw_ceiling
from leverage_abm.common.style import CATEGORY_COLOURS, GREY, new_figure
from leverage_abm.models.measures.regimes import FIXED_POINT_CV, over_seeds
from leverage_abm.models.parameters import VARIABLE
from leverage_abm.paper.claims import Check, Claim, Exhibit, check, stack
from leverage_abm.paper.lab import Lab
from leverage_abm.runs.sweeps.drawing import (
    CV_LABEL,
    axis_label,
    draw_heat_map,
)

_STABLE_CV = 10**-1.5
_BEST_MEMORY = 0.04
_STARTS: dict[str, dict[str, Any]] = {
    "default start": {},
    "start at risk 1": {"initial_risk": 1.0},
    "start at risk 1, 50,000 steps": {"initial_risk": 1.0, "steps": 50_000},
    "no burn-in": {"burn_in": 0.0},
    "σ₀ = 0.0001": {"risk_floor": 1e-4},
}


def figure_6(lab: Lab) -> Exhibit:
    grid = {"riskiness": lab.axis(0.7), "risk_decay": lab.axis(0.5)}
    table = lab.sweep(VARIABLE, grid, seeds=lab.effort.seeds)
    cells = over_seeds(table, list(grid))
    decays = [0.001, 0.002, 0.003, 0.005, 0.01, 0.02, _BEST_MEMORY, 0.08, 0.15, 0.3, 0.5]
    probes = {
        label: lab.sweep(VARIABLE, {"risk_decay": decays}, seeds=lab.effort.seeds, **start)
        for label, start in _STARTS.items()
    }

    figure = new_figure(13, 5.4)
    heat, lines = figure.subplots(1, 2)
    draw_heat_map(heat, cells)
    surface = cells.pivot(index="risk_decay", columns="riskiness", values="cv")
    heat.contour(surface.columns, surface.index, surface, [_STABLE_CV], colors="white")
    heat.set_title("Mean CV; white line at 0.032")
    for (label, probe), dashes in zip(probes.items(), ("-", "-", "--", ":", "-."), strict=True):
        lines.plot(probe.groupby("risk_decay")["cv"].mean(), dashes, linewidth=2, label=label)
    lines.axvline(_BEST_MEMORY, color=GREY, linewidth=1)
    lines.set(title="The best memory, at α = 0.1", xlabel=axis_label("risk_decay"))
    lines.set(xscale="log", ylabel=CV_LABEL)
    lines.legend(loc="upper right", frameon=True)

    def trend(name: str, among: str = "riskiness > 0", above: float | None = None) -> Check:
        by_seed = table.query(among).groupby([name, "seed"])["cv"].mean().unstack()
        correlations = by_seed.rank().corrwith(by_seed.index.to_series().rank())
        where = "the whole map" if above else among
        return check(f"rank correlation of mean CV with {name}: {where}", correlations, above=above)

    def upturn(label: str, above: float | None = None) -> Check:
        cv = probes[label].pivot(index="seed", columns="risk_decay", values="cv")
        statistic = f"CV at δ = 0.005 over δ = 0.04: {label}"
        return check(statistic, cv[0.005] / cv[_BEST_MEMORY], above=above)

    stable = cells[cells["cv"] < _STABLE_CV]
    widest = stable.groupby("risk_decay").size().idxmax() if len(stable) else np.nan
    claims = [
        Claim(
            "cv-rises",
            "Volatility rises with riskiness α and with δ.",
            [
                trend("riskiness", above=0.9),
                trend("risk_decay", above=0.9),
                trend("risk_decay", "riskiness <= 0.15"),
                trend("risk_decay", "riskiness >= 0.5"),
            ],
        ),
        Claim(
            "stable-region",
            "The CV is below 10^−1.5 only for α up to about 0.15.",
            [
                check(
                    "share of stable cells with α ≤ 0.15",
                    (stable["riskiness"] <= 0.15).mean(),
                    above=0.9,
                ),
                check("largest α of a stable cell", stable["riskiness"].max(), below=0.2),
                check(
                    "largest α of a stable cell with δ ≥ 0.02",
                    stable["riskiness"][stable["risk_decay"] >= 0.02].max(),
                ),
            ],
        ),
        Claim(
            "best-memory",
            "Stability is best at δ ≈ 0.04, and falls again for longer memories.",
            [
                check("δ at which the stable region is widest", widest, above=0.02, below=0.08),
                upturn("default start", above=1),
                *(upturn(label) for label in list(_STARTS)[1:]),
            ],
            "A ratio above 1 is the paper's upturn. If it needs a start far from equilibrium, and "
            "goes in longer runs, it is a transient that outlasts the burn-in.",
        ),
    ]
    means = {label: over_seeds(probe, ["risk_decay"]) for label, probe in probes.items()}
    data = stack("panel", {"map": cells, **means})
    caption = (
        "The variable-equity map with noise. The right panel, which is ours, varies the start and "
        "the run."
    )
    return Exhibit("Riskiness and memory", caption, figure, data, claims)


def figure_7(lab: Lab) -> Exhibit:
    grid = {"riskiness": lab.axis(300), "cyclicality": lab.closed_axis(-0.5, 0.5)}
    maps = {}
    for floor in (0.0, 0.01):
        table = lab.sweep(VARIABLE, grid, trader_noise=0, risk_floor=floor)
        cells = over_seeds(table, list(grid))
        maps[f"σ₀ = {floor:g}"] = cells.assign(mean_leverage=table["mean_leverage"])
    bare, floored = maps.values()
    ceilings = lab.ceiling(np.linspace(-0.5, 0.5, 21).round(12), trader_noise=0)

    figure = new_figure(14, 5.4)
    panels = figure.subplots(1, 3, width_ratios=[1, 1, 0.9])
    cycling = pd.concat([cells["cv"][cells["regime"] == "cycles"] for cells in maps.values()])
    for axes, (label, cells) in zip(panels, maps.items(), strict=False):
        limits = (cycling.min(), cycling.max())
        draw_heat_map(axes, cells, limits=limits, bar=cells is bare, legend=False)
        axes.set_title(label)
    draw_ceiling(panels[2], ceilings)
    names = ("fixed point", "bankrupt", "diverged")
    patches = [Patch(facecolor=CATEGORY_COLOURS[n], edgecolor=GREY, label=n) for n in names]
    figure.legend(handles=patches, loc="outside lower center", ncols=3)

    def still(cells: pd.DataFrame) -> pd.DataFrame:
        return cells[(cells["cyclicality"] > 0) & (cells["regime"] == "fixed point")]

    def in_market(cells: pd.DataFrame) -> float:
        return (still(cells)["mean_leverage"] >= 1).mean()

    # Both banks have a target of 5 where risk is 0.
    counter, pro = (
        lab.run(VARIABLE, trader_noise=0, risk_floor=0.01, cyclicality=b, riskiness=riskiness)
        for b, riskiness in ((0.5, 50), (-0.5, 0.5))
    )
    ceiling = ceilings.set_index("cyclicality")["ceiling"]
    counts = bare["regime"].value_counts()
    claims = [
        Claim(
            "four-regions",
            "There are four regions: a fixed point, cycles, bankruptcy and divergence.",
            [
                check(f"share of the map: {name}", counts.get(name, 0) / len(bare), above=0)
                for name in ("cycles", *names)
            ],
        ),
        Claim(
            "ceiling-rises",
            "The riskiness at which the market first fails rises with b.",
            [
                check(
                    "rank correlation of the ceiling with b",
                    ceiling.rank().corr(ceiling.index.to_series()),
                    above=0.9,
                ),
                *(check(f"ceiling at b = {b:g}", ceiling[b]) for b in (-0.5, -0.25, 0, 0.25, 0.5)),
            ],
        ),
        Claim(
            "counter-cyclical-stability",
            "Counter-cyclical leverage can stabilise the market.",
            [
                check(
                    "fixed points among the cells with b > 0",
                    len(still(bare)) / (bare["cyclicality"] > 0).sum(),
                    above=0,
                ),
                check(
                    "share of the fixed points with b > 0 that have leverage of 1 or more",
                    in_market(bare),
                    above=0.5,
                ),
                check(
                    "median leverage at the fixed points with b > 0",
                    still(bare)["mean_leverage"].median(),
                ),
                check(
                    "with σ₀ = 0.01, share of the fixed points with b > 0 and leverage ≥ 1",
                    in_market(floored),
                ),
                check("CV with σ₀ = 0.01, leverage 5 and b = 0.5", counter.summary["cv"]),
                check("CV with σ₀ = 0.01, leverage 5 and b = −0.5", pro.summary["cv"]),
            ],
            "At a fixed point risk is 0, so with b > 0 and σ₀ = 0 the target is 0 too: the bank "
            "has left the market. A floor keeps it in. The last two rows ask whether that floor "
            f"steadies a pro-cyclical bank too. A CV below {FIXED_POINT_CV:g} is a fixed point.",
        ),
    ]
    data = stack("panel", {**maps, "ceiling": ceilings})
    caption = (
        "The variable-equity map without noise. The left panel is the paper's; the ceiling is for "
        "σ₀ = 0."
    )
    return Exhibit("Riskiness and cyclicality", caption, figure, data, claims)
