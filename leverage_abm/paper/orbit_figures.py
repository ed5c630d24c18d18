"""Figures 4, 5 and 12: single orbits of the two maps."""

import pandas as pd

from leverage_abm.analysis import eigenvalues
from leverage_abm.common.style import GREY, INK, legend_above, new_figure
from leverage_abm.models.parameters import CONSTANT, VARIABLE
from leverage_abm.paper.claims import (
    CHAOS,
    STRONG_CORRELATION,
    Claim,
    Exhibit,
    check,
    near,
    stack,
)
from leverage_abm.paper.lab import Lab, by_seed, log_returns, settled
from leverage_abm.runs.picture import plot_phase


def figure_4(lab: Lab) -> Exhibit:
    run = lab.run(CONSTANT, steps=lab.effort.orbit_steps)
    rows = run.series.assign(previous_risk=run.series["risk"].shift())
    keep = 1 - run.parameters["risk_decay"]
    figure = new_figure(13, 4.6)
    prices, phase, logs = figure.subplots(1, 3, width_ratios=[1.5, 1, 1])
    prices.plot(rows["price"].iloc[-400:])
    prices.set(title="Price", xlabel="step", ylabel="price")
    prices.locator_params(axis="x", nbins=4)
    for axes, scale in ((phase, "linear"), (logs, "log")):
        span = rows["risk"].quantile([0, 1])
        axes.plot(span, span / keep, color=GREY, linewidth=0.8, label="slope 1/(1 − δ)")
        plot_phase(axes, rows["risk"], rows["previous_risk"])
        axes.set(xlabel="risk z₁", ylabel="risk a step earlier z₂", xscale=scale, yscale=scale)
        axes.set_title(f"Phase plot, {scale} axes")
        axes.legend(loc="upper left")

    falling = rows[rows["risk"] < rows["previous_risk"]]
    slope, rank = falling["previous_risk"] / falling["risk"], falling["risk"].rank(pct=True)
    fast, slow = eigenvalues(CONSTANT, [1e-9, 1e-9 / keep], **run.parameters).real
    claims = [
        Claim(
            "2d-chaos",
            "The constant-equity map's cycle is chaotic.",
            [
                check("largest Lyapunov exponent", lab.largest_exponent(CONSTANT), above=CHAOS),
                check("the same at δ = 0.25", lab.largest_exponent(CONSTANT, risk_decay=0.25)),
                check("CV of the price", run.summary["cv"]),
            ],
        ),
        Claim(
            "2d-approach",
            "The orbit nears the origin on the line of slope 1/(1 − δ).",
            [
                near("z₂/z₁, farthest tenth of the descent", slope[rank > 0.9].median(), 1 / keep),
                near("z₂/z₁, nearest tenth of the descent", slope[rank <= 0.1].median(), 1 / keep),
                check("lowest risk that the orbit reaches", rows["risk"].min()),
            ],
            "The slope is 1/(1 − δ) only where the boom's own squared return is small beside risk.",
        ),
        Claim(
            "2d-eigenvalues",
            "Along that line the eigenvalues tend to 1 − δ and −∞.",
            [
                near("the small eigenvalue at z₁ = 1e-9", slow, keep, 0.001),
                check("the large one", fast, below=-1e6),
            ],
        ),
    ]
    caption = (
        f"δ = {1 - keep:g}: the last 400 steps, and all {run.scenario.steps:,} in phase space."
    )
    return Exhibit("The constant-equity map", caption, figure, rows.reset_index(), claims)


def figure_5(lab: Lab) -> Exhibit:
    noisy, calm = lab.ensemble(VARIABLE), lab.run(VARIABLE, trader_noise=0)
    shown = {"deterministic": calm, "noisy": noisy[0]}
    figure = new_figure(13, 7.5)
    grid = figure.subplots(2, 3, width_ratios=[1.6, 1, 1])
    for (series, phase, changes), (kind, run) in zip(grid, shown.items(), strict=True):
        rows = settled(run)
        series.plot(rows["price"].iloc[-500:], label="price")
        series.plot(rows["leverage"].iloc[-500:], color=INK, label="leverage")
        series.set(title=kind.capitalize(), xlabel="step", ylabel="price, leverage")
        legend_above(series)
        plot_phase(phase, rows["leverage"], rows["price"])
        phase.set(xlabel="leverage", ylabel="price")
        plot_phase(changes, log_returns(rows["leverage"]), log_returns(rows["assets"]))
        changes.set(xlabel="Δ log leverage", ylabel="Δ log assets")
        for axes in (phase, changes):
            axes.locator_params(axis="x", nbins=4)

    def together(rows: pd.DataFrame) -> float:
        return log_returns(rows["assets"]).corr(log_returns(rows["leverage"]))

    exponent, at_higher_riskiness = (
        lab.largest_exponent(VARIABLE, trader_noise=0, **extra)
        for extra in ({}, {"riskiness": 0.3})
    )
    claims = [
        Claim(
            "5d-strange-attractor",
            "Without noise the variable-equity map is on a strange attractor.",
            [
                check("largest Lyapunov exponent", exponent, above=CHAOS),
                check("largest Lyapunov exponent at α = 0.3", at_higher_riskiness),
            ],
            "An exponent of 0 is a regular cycle. The second row tests how general the chaos is.",
        ),
        Claim(
            "assets-move-with-leverage",
            "Assets and leverage change together.",
            [
                check(f"correlation of log changes, {kind}", values, above=STRONG_CORRELATION)
                for kind, values in (
                    ("deterministic", by_seed([calm], together)[0]),
                    ("noisy", by_seed(noisy, together)),
                )
            ],
        ),
    ]
    data = stack("case", {kind: run.series.reset_index() for kind, run in shown.items()})
    caption = (
        "The defaults, without and with the trader's noise: 500 steps, then 4,000 in each cloud."
    )
    return Exhibit("The variable-equity map", caption, figure, data, claims)


def figure_12(lab: Lab) -> Exhibit:
    shown = {
        "ξ = 1.2": lab.run(VARIABLE, trader_noise=0),
        "ξ = 0": lab.run(VARIABLE, trader_noise=0, redistribution=0),
    }
    figure = new_figure(12, 6)
    leverage, equity = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    for order, (label, run) in enumerate(shown.items()):
        leverage.plot(run.series["leverage"], label=label, linewidth=0.9, zorder=3 - order)
        equity.plot(run.series["equity"], linewidth=0.9, zorder=3 - order)
    leverage.set(title="Leverage", ylabel="leverage")
    equity.set(title="The bank's equity", xlabel="step", ylabel="equity")
    legend_above(leverage)

    def change(rows: pd.DataFrame, column: str, how: str) -> float:
        return rows[column].iloc[-500:].agg(how) / rows[column].iloc[:500].agg(how)

    drained = shown["ξ = 0"].series
    noisy = [change(r.series, "equity", "mean") for r in lab.ensemble(VARIABLE, redistribution=0)]
    claim = Claim(
        "redistribution",
        "Without redistribution the bank's equity drains away, and the cycle grows.",
        [
            check(
                "mean equity, last 500 steps over first",
                change(drained, "equity", "mean"),
                below=0.9,
            ),
            check(
                "peak leverage, last 500 steps over first",
                change(drained, "leverage", "max"),
                above=1.1,
            ),
            check("with noise, mean equity, last 500 steps over first", noisy),
        ],
    )
    tables = {label: run.series.reset_index() for label, run in shown.items()}
    caption = "The variable-equity map without noise, with and without redistribution."
    return Exhibit("Redistribution", caption, figure, stack("case", tables), [claim])
