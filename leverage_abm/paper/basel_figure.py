"""Figure 14: the Basel map, and the claims of its paper's abstract."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from leverage_abm.analysis.cycles import cycle_statistics
from leverage_abm.common.style import INK, RED, new_figure
from leverage_abm.models.measures.regimes import over_seeds
from leverage_abm.models.parameters import BASEL, parameters_of
from leverage_abm.paper.claims import BASEL_ABSTRACT, Claim, Exhibit, check, stack
from leverage_abm.paper.lab import Lab, by_seed
from leverage_abm.registry import MODELS
from leverage_abm.runs import Run
from leverage_abm.runs.sweeps.drawing import axis_label, draw_heat_map

_YEARS = MODELS[BASEL].years_a_step or 1
_CRASH = 0.15
_LEVERAGE, _SMALL, _LARGE = 5.8, 1e-5, 0.27  # the sizes are the bank's assets over the trader's
_STRONG_NOISE = {"noise_reaction": 0.04, "noise_persistence": 0.95}
_SLOPES = (-0.5, -0.4, -0.3, -0.2, -0.1, 0.0, 0.1, 0.2)
_SPEEDS = (0.95, 0.5, 0.1)
_LEVEL = "leverage at the fixed point"


def _years(runs: list[Run], fall: float = _CRASH) -> np.ndarray:
    return _YEARS * by_seed(runs, lambda rows: cycle_statistics(rows["price"], fall)["period"])


def _regions(lab: Lab, **start: Any) -> pd.DataFrame:
    levels = {_LEVEL: lab.axis(30), "cyclicality": lab.closed_axis(-0.5, 0.5)}
    cells = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    floor = parameters_of(BASEL)["risk_floor"].default
    sets = cells[["cyclicality"]].assign(riskiness=cells[_LEVEL] / floor ** cells["cyclicality"])
    table = lab.sweep(BASEL, sets, trader_noise=0, **start)
    return over_seeds(table.assign(**{_LEVEL: cells[_LEVEL]}), list(levels))


def _tuned_risk(lab: Lab, size: float, **policy: Any) -> dict[str, Any]:
    """The shortfall of a policy at the usual leverage and the given size. A failure is infinite."""
    slope = policy.get("cyclicality", parameters_of(BASEL)["cyclicality"].default)
    ends = sorted(_LEVERAGE / risk**slope for risk in (1e-5, 1e-2))
    equity = size * 2 * parameters_of(BASEL)["fundamental_price"].default / _LEVERAGE
    bounds = {"riskiness": (ends[0] / 2, 2 * ends[1]), "initial_equity": (equity / 4, 3 * equity)}
    targets = {"mean_target_leverage": _LEVERAGE, "mean_relative_size": size}
    seeds = lab.effort.seeds
    found = lab.tune(BASEL, bounds, targets, seeds=seeds // 2, initial_leverage=_LEVERAGE, **policy)
    runs = lab.sweep(BASEL, {}, seeds=seeds, measures=["shortfall"], **found.parameters)
    shortfall = runs["shortfall"].fillna(np.inf).median() if found.met else np.nan
    return {"size": size, **found.parameters, "shortfall": shortfall}


def _draw_risk(axes: Axes, table: pd.DataFrame, across: str, label: str = "") -> None:
    shown = table["shortfall"].replace(np.inf, np.nan)
    axes.plot(table[across], shown, "o-", label=label)
    if len(lost := table[across][shown.isna()]):
        edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": RED}
        axes.plot(lost, [0.95] * len(lost), "x", label="not tuned, or ruined", **edge)
    axes.set(xlabel=axis_label(across), ylabel="median shortfall")


def figure_14(lab: Lab) -> Exhibit:
    noisy, calm = lab.ensemble(BASEL), lab.run(BASEL, trader_noise=0)
    near, far = _regions(lab, initial_risk=0), _regions(lab)
    small, large = (
        pd.DataFrame(_tuned_risk(lab, size, cyclicality=b, **noise) for b in _SLOPES)
        for size, noise in ((_SMALL, _STRONG_NOISE), (_LARGE, {}))
    )
    speeds = pd.DataFrame(_tuned_risk(lab, _LARGE, adjustment_speed=s) for s in _SPEEDS)
    untuned = lab.sweep(
        BASEL, {"adjustment_speed": _SPEEDS}, seeds=lab.effort.seeds, measures=["shortfall"]
    )
    untuned = untuned["shortfall"].fillna(np.inf).groupby(untuned["adjustment_speed"]).median()

    figure = new_figure(13, 9)
    (prices, regions), (by_slope, by_speed) = figure.subplots(2, 2)
    prices.plot(calm.series["price"].loc[:600].rename(lambda step: step * _YEARS), color=INK)
    prices.plot(noisy[0].series["price"].loc[:600].rename(lambda step: step * _YEARS))
    prices.legend(["without noise", "with noise"], loc="upper left", ncols=2)
    prices.set(title="The cycle", xlabel="years", ylabel="price", ylim=(None, 40))
    draw_heat_map(regions, near)
    regions.set_title("Without noise, from the fixed point")
    _draw_risk(by_slope, small, "cyclicality", "small bank, strong noise")
    _draw_risk(by_slope, large, "cyclicality", "large bank, weak noise")
    by_slope.set(title="Risk by policy, at equal leverage", ylim=(0, None))
    by_slope.legend()
    _draw_risk(by_speed, speeds, "adjustment_speed")
    by_speed.set(title="Risk by speed, at equal leverage", ylim=(0, None))

    shares, stable = near["regime"].value_counts(normalize=True), near["regime"] == "fixed point"
    returns = far["regime"] == "fixed point"
    best_small, best_large = (
        table.dropna(subset="shortfall").sort_values("shortfall")["cyclicality"].head(1).mean()
        for table in (small, large)
    )
    claims = [
        Claim(
            "basel-period",
            "With realistic parameters, a boom and its crash take 10 to 15 years.",
            [
                check("years between falls of 15%, with noise", _years(noisy), above=10, below=15),
                check("years between falls of 10%, with noise", _years(noisy, 0.1)),
                check("years between falls of 20%, with noise", _years(noisy, 0.2)),
                check("years between falls of 15%, without noise", _years([calm])[0]),
            ],
            "The period depends on what counts as a crash. Without noise, round-off helps to time "
            "it.",
        ),
        Claim(
            "basel-regions",
            "There are a stable, a cycling and an unstable region.",
            [
                check(f"share of the map: {name}", shares.get(name, 0), above=0)
                for name in ("fixed point", "cycles", "diverged")
            ],
        ),
        Claim(
            "basel-stable-region",
            "In the stable region the market always reaches the fixed point.",
            [
                check(
                    "share of the stable cells that reach it from the default start",
                    returns[stable].mean(),
                    above=0.99,
                ),
                check(
                    "share of the stable cells with b = −0.5 that reach it from the default start",
                    returns[stable & (near["cyclicality"] == -0.5)].mean(),
                ),
            ],
            "A cell is stable if a run that starts next to the fixed point stays there. The "
            "default start has a perceived risk of 0.01.",
        ),
        Claim(
            "basel-slower",
            "Slower adjustment to the target cuts the bank's risk sharply.",
            [
                check(
                    "shortfall at a speed of 0.1 over 0.95, at equal leverage and size",
                    speeds["shortfall"].iloc[-1] / speeds["shortfall"].iloc[0],
                    below=0.5,
                ),
                check(
                    "shortfall at a speed of 0.1 over 0.95, at equal α",
                    untuned[0.1] / untuned[0.95],
                ),
            ],
            "At equal riskiness α, a slower bank sees less risk and so takes more leverage.",
        ),
        Claim(
            "basel-best-policy",
            "Value-at-Risk is best for a small bank in a noisy market, and nearly constant "
            "leverage for a large bank.",
            [
                check("best b, small bank and strong noise", best_small, below=-0.25),
                check("best b, large bank and weak noise", best_large, above=-0.25, below=0.25),
            ],
            "Value-at-Risk is b = −0.5, and constant leverage is b = 0.",
        ),
    ]
    caption = (
        "The model of C. Aymanns, F. Caccioli, J. D. Farmer and V. Tan, “Taming the Basel leverage "
        "cycle” (arXiv 1507.04136). We have read only its abstract, and test only that. In the "
        "lower panels, riskiness and equity are tuned to a mean target leverage of "
        f"{_LEVERAGE}, and to assets of {_SMALL:g} or {_LARGE} times the trader's. "
        "Shortfall is the bank's mean loss in its worst twentieth of steps."
    )
    parts = {"from the fixed point": near, "from the default start": far, "speeds": speeds}
    data = stack("panel", parts | {"policies": pd.concat([small, large])})
    return Exhibit("The Basel map", caption, figure, data, claims, BASEL_ABSTRACT)
