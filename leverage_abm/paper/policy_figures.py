"""Figures 8, 9 and 10: the regulator's rule, and leverage limits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.style import BLUE, GREY, INK, legend_above, new_figure
from leverage_abm.models.measures.regimes import over_seeds
from leverage_abm.models.parameters import VARIABLE
from leverage_abm.paper.claims import Claim, Exhibit, check, near, stack
from leverage_abm.paper.lab import Lab, by_seed, log_returns
from leverage_abm.runs.sweeps.drawing import CV_LABEL, axis_label, draw_heat_map


def figure_8(lab: Lab) -> Exhibit:
    grid = {"policy_strength": lab.closed_axis(0, 7), "policy_decay": lab.closed_axis(0, 0.7)}
    cells = over_seeds(lab.sweep(VARIABLE, grid, trader_noise=0), list(grid))
    figure = new_figure(8.5, 6)
    draw_heat_map(figure.subplots(), cells)

    no_policy, best = cells["cv"][cells["policy_strength"] == 0].median(), cells["cv"].min()
    strong = cells[(cells["policy_strength"] > 3.5) & (cells["policy_decay"] > 0.35)]
    claims = [
        Claim(
            "policy-band",
            "A band of policies cuts the CV by an order of magnitude.",
            [
                check("CV with no policy over the lowest CV", no_policy / best, above=10**0.5),
                check("CV with no policy", no_policy),
            ],
            "The rule asks for a ratio that is nearer to 10 than to 1, on a log scale.",
        ),
        Claim(
            "policy-overreaction",
            "Stronger policies undo the gain.",
            [
                check(
                    "median CV in the upper right quarter, over no policy's",
                    strong["cv"].median() / no_policy,
                    above=0.5,
                ),
                check("share of the upper right quarter that fails", strong["cv"].isna().mean()),
            ],
        ),
    ]
    caption = "The variable-equity map without noise, at α = 0.1."
    return Exhibit("The regulator's rule", caption, figure, cells, claims)


def figure_9(lab: Lab) -> Exhibit:
    def pair(**keywords: Any) -> list[list[Any]]:
        return [
            lab.ensemble(VARIABLE, riskiness=0.5, policy_strength=s, **keywords) for s in (0, 3)
        ]

    def ratio(statistic: str | Callable[[pd.DataFrame], float], **keywords: Any) -> np.ndarray:
        free, ruled = pair(**keywords)
        return by_seed(ruled, statistic) / by_seed(free, statistic)

    shown = {f"θ = {runs[0].parameters['policy_strength']:g}": runs[0].series for runs in pair()}
    figure = new_figure(12, 6)
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for (price, leverage), (label, rows) in zip(grid.T, shown.items(), strict=False):
        price.plot(rows["price"].iloc[-500:])
        price.set(title=label, ylabel="price")
        leverage.plot(rows["leverage"].iloc[-500:], color=INK)
        leverage.set(xlabel="step", ylabel="leverage")

    volatility = ratio(lambda rows: log_returns(rows["price"]).std())
    probes: dict[str, dict[str, Any]] = {
        "a burn-in of 80%": {"burn_in": 0.8},
        "a start at risk 1": {"initial_risk": 1.0},
        "σ₀ = 0.001": {"risk_floor": 0.001},
    }
    claims = [
        Claim(
            "policy-trade-off",
            "The rule makes the cycles smaller, at the cost of more fast noise.",
            [
                check("CV, with the rule over without", ratio("cv"), below=0.95),
                check("volatility of returns, with the rule over without", volatility, above=1.05),
            ],
        ),
        Claim(
            "policy-keeps-means",
            "The rule leaves the mean price and mean leverage as they were.",
            [
                near("mean price, with the rule over without", ratio("mean_price"), 1),
                near("mean leverage, with the rule over without", ratio("mean_leverage"), 1),
                check(
                    "median perceived risk, with the rule over without",
                    ratio(lambda rows: rows["risk"].median()),
                ),
                check(
                    "mean riskiness in force, with the rule over without",
                    ratio(lambda rows: rows["effective_riskiness"].mean()),
                ),
                *(
                    check(
                        f"mean leverage, with the rule over without, given {label}",
                        ratio("mean_leverage", **probe),
                    )
                    for label, probe in probes.items()
                ),
            ],
            "Leverage can shift through the riskiness that the rule sets, or through the risk "
            "that the bank perceives in the rule's own fast noise. The rows without a rule tell "
            "these apart, and test the burn-in, the start and a floor.",
        ),
    ]
    data = stack("case", {label: rows.reset_index() for label, rows in shown.items()})
    caption = (
        "The variable-equity map with noise, at α = 0.5 and δ_α = 0.2: the last 500 steps of seed "
        "0."
    )
    return Exhibit("With and without the rule", caption, figure, data, claims)


def figure_10(lab: Lab) -> Exhibit:
    limits = np.union1d(np.geomspace(2, 1000, lab.effort.grid).round(6), [5, 100])
    table = lab.sweep(VARIABLE, {"max_leverage": limits}, seeds=lab.effort.seeds, riskiness=0.2)
    cv, peak = (
        table.pivot(index="seed", columns="max_leverage", values=name)
        for name in ("cv", "peak_leverage")
    )
    shown = {
        f"λₘ = {limit}": lab.run(VARIABLE, riskiness=0.2, max_leverage=limit).series.iloc[-500:]
        for limit in (3, 10, 100)
    }

    figure = new_figure(13, 6)
    panels = figure.subplot_mosaic([["series", "cv"], ["series", "peak"]], width_ratios=[1.4, 1])
    for label, rows in shown.items():
        panels["series"].plot(rows["price"], label=label)
    panels["series"].set(title="Price under three limits", xlabel="step", ylabel="price")
    legend_above(panels["series"])
    for name, values, label in (("cv", cv, CV_LABEL), ("peak", peak, "peak leverage")):
        band = values.quantile(0.1), values.quantile(0.9)
        panels[name].fill_between(limits, *band, color=BLUE, alpha=0.2, linewidth=0)
        panels[name].plot(values.mean())
        panels[name].set(xscale="log", xlabel=axis_label("max_leverage"), ylabel=label)
    binding = limits[limits <= peak.max(axis=None)]
    panels["peak"].plot(binding, binding, "--", color=GREY, label="the limit")
    panels["peak"].legend(loc="lower right")
    panels["cv"].set_title("Mean, and 10% to 90% of the seeds")

    claim = Claim(
        "leverage-limit",
        "A leverage limit damps the cycle, until it is too high to bind.",
        [
            check("CV at λₘ = 5 over λₘ = 1,000", cv[5] / cv[1000], below=0.5),
            near("CV at λₘ = 100 over λₘ = 1,000", cv[100] / cv[1000], 1),
            check("peak leverage at λₘ = 5", peak[5]),
            check("peak leverage at λₘ = 1,000", peak[1000]),
        ],
    )
    means = table.groupby("max_leverage")[["cv", "peak_leverage"]].mean().reset_index()
    prices = {label: rows[["price"]].reset_index() for label, rows in shown.items()}
    data = stack("panel", {"means": means, **prices})
    return Exhibit(
        "Leverage limits", "The variable-equity map with noise, at α = 0.2.", figure, data, [claim]
    )
