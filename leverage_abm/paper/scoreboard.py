"""Figure 15: each policy against none, at equal mean leverage, in three models."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leverage_abm.paper.claims import OURS, Check, Claim, Exhibit, check, stack
from leverage_abm.paper.lab import Lab, by_seed
from leverage_abm.parameters import AGENTS, BASEL, VARIABLE, parameters_of
from leverage_abm.plots.style import BLUE, GREY, INK, RED, new_figure

_HELD = "agent model with equity held"
# At its default riskiness the 5D map has no crashes to prevent, so it takes that of figure 9.
_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "agent model": (AGENTS, {}),
    "5D map": (VARIABLE, {"riskiness": 0.5}),
    "Basel map": (BASEL, {}),
    _HELD: (AGENTS, {"redistribution": 0.05}),
}
_NONE = "no policy"
_MEASURES = {
    "crash_rate": "crashes in 1,000 steps",
    "max_drawdown": "largest drawdown",
    "failed": "share of runs that fail",
}
_MORE = {"cv": "CV", "volatility": "volatility", "mean_leverage": "mean leverage"}


class Policy(NamedTuple):
    """`setting` gives the parameter's value from its default and the mean leverage."""

    id: str
    parameter: str
    setting: Callable[[Any, float], float]
    note: str


def _halved(usual: float, leverage: float) -> float:
    return usual / 2


_GROWTH = (
    "In the maps the trader resets the bank's equity in every step. In the agent model the bank "
    "keeps its gains, so a policy that lets a boom last longer also lets the bank grow, and the "
    "rarer crash is no smaller. With its equity held, the agent model agrees with the maps."
)
_OVERSHOOT = (
    "The regulator acts a step late and overshoots. It trades the slow cycle for fast swings, "
    "which are shallower, but of which more count as crashes. They show as a high volatility "
    "beside the CV."
)
_POLICIES = {
    "a tight leverage limit": Policy("tight", "max_leverage", lambda _, mean: 1.5 * mean, ""),
    "a loose leverage limit": Policy("loose", "max_leverage", lambda _, mean: 3 * mean, _GROWTH),
    "a longer memory": Policy("memory", "risk_decay", _halved, _GROWTH),
    "slower adjustment": Policy(
        "slower",
        "adjustment_speed",
        _halved,
        f"{_GROWTH} The Basel map's price gains little, though its bank's own losses fall "
        "(figure 14).",
    ),
    "less pro-cyclical leverage": Policy("cyclicality", "cyclicality", _halved, _GROWTH),
    "the regulator": Policy("regulator", "policy_strength", lambda *_: 3.0, _OVERSHOOT),
}


def _runs(lab: Lab, model: str, values: dict[str, Any]) -> pd.DataFrame:
    measures = ["crash_rate", "max_drawdown", "volatility"]
    table = lab.sweep(model, {}, seeds=lab.effort.population_seeds, measures=measures, **values)
    table["failed"] = (table["outcome"] != "completed").astype(float)
    riskiness = values.get("riskiness", parameters_of(model)["riskiness"].default)
    return table[["seed", *_MEASURES, *_MORE]].assign(riskiness=riskiness)


def _scores(lab: Lab, model: str, fixed: dict[str, Any]) -> pd.DataFrame:
    tables, known = {_NONE: _runs(lab, model, fixed)}, parameters_of(model)
    leverage = tables[_NONE]["mean_leverage"].mean()
    for name, policy in _POLICIES.items():
        if policy.parameter in known:
            value = policy.setting(known[policy.parameter].default, leverage)
            values = fixed | {policy.parameter: value, "seeds": lab.effort.seeds}
            found = lab.tune(
                model, {"riskiness": (0.005, 5)}, {"mean_leverage": leverage}, **values
            )
            tables[name] = _runs(lab, model, found.parameters)
    return stack("policy", tables)


def _change(runs: pd.DataFrame, model: str, policy: str, measure: str) -> Check:
    """Passes if the measure falls by two standard errors, or if failures do not rise so much."""
    by_policy = runs[runs["model"] == model].pivot(index="seed", columns="policy", values=measure)
    change = by_policy[policy] - by_policy[_NONE]
    margin = 2 * np.nan_to_num(change.sem())
    statistic = f"{model}: change in {_MEASURES[measure]}"
    if model == _HELD or (measure == "failed" and not change.any()):
        return check(statistic, change)
    return check(statistic, change, below=margin if measure == "failed" else -margin)


def _claim(runs: pd.DataFrame, name: str) -> Claim:
    models = runs["model"][runs["policy"] == name].unique()
    # The table shows failures. They need a rule only where there are any.
    measures = [one for one in _MEASURES if one != "failed" or runs[one].any()]
    checks = [_change(runs, model, name, measure) for model in models for measure in measures]
    text = f"At equal leverage, {name} gives fewer and smaller crashes in every model."
    return Claim(f"scoreboard-{_POLICIES[name].id}", text, checks, _POLICIES[name].note)


def _limit_claim(lab: Lab) -> Claim:
    """The experiment that a newcomer tries first, at equal riskiness and not equal leverage."""

    def runs(**values: Any) -> Any:
        return lab.ensemble(AGENTS, **values)

    def peak_feedback(rows: pd.DataFrame) -> float:
        return rows["feedback"].max()

    def growth(rows: pd.DataFrame) -> float:
        return rows["equity"].iloc[-1] / rows["equity"].iloc[0]

    free, six, three = runs(), runs(max_leverage=6), runs(max_leverage=3)
    held = runs(max_leverage=6, redistribution=0.05)
    return Claim(
        "limit-alone",
        "A leverage limit calms the agent model at any level, if nothing else changes.",
        [
            check(
                "CV with a limit of 3 over none",
                by_seed(three, "cv") / by_seed(free, "cv"),
                below=1,
            ),
            check(
                "CV with a limit of 6 over none", by_seed(six, "cv") / by_seed(free, "cv"), below=1
            ),
            check(
                "share of runs that fail with a limit of 6", [r.outcome != "completed" for r in six]
            ),
            check("highest feedback with no limit", by_seed(free, peak_feedback)),
            check("highest feedback with a limit of 6", by_seed(six, peak_feedback)),
            check("CV with no limit", by_seed(free, "cv")),
            check("CV with a limit of 6", by_seed(six, "cv")),
            check("CV with a limit of 6 and a redistribution of 0.05", by_seed(held, "cv")),
            check("growth factor of the bank's equity with no limit", by_seed(free, growth)),
            check("growth factor of the bank's equity with a limit of 3", by_seed(three, growth)),
        ],
        "A limit spares the bank the early crash that would have cut it back. It keeps its gains, "
        "and can grow until the feedback passes 1 and a bubble feeds on itself. A little "
        "redistribution holds its size down, and then the limit works as in the maps. Under a "
        "limit of 3 the bank slowly takes the trader's wealth, so part of that CV is a trend.",
    )


def _draw(means: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    figure = new_figure(13, 11.5)
    grid = figure.subplots(len(_MODELS), len(_MEASURES), sharey="row")
    for row, model in zip(grid, _MODELS, strict=True):
        for axes, (measure, label) in zip(row, _MEASURES.items(), strict=True):
            values, error = means.loc[model, measure], errors.loc[model, measure]
            gap, margin = values - values[_NONE], 2 * np.hypot(error, error[_NONE])
            colours = np.select([gap < -margin, gap > margin], [BLUE, RED], GREY)
            bars = axes.barh(values.index, values, xerr=error, color=colours)
            axes.bar_label(bars, fmt="{:.3g}", padding=3, fontsize=10)
            axes.axvline(values[_NONE], color=INK, linewidth=0.8)
            axes.set(xlabel=label, xlim=(0, 1 if measure == "failed" else 1.2 * values.max()))
        row[0].invert_yaxis()
        row[0].set_title(model[0].upper() + model[1:])
    return figure


def figure_15(lab: Lab) -> Exhibit:
    runs = stack("model", {name: _scores(lab, *given) for name, given in _MODELS.items()})
    labels = _MEASURES | _MORE
    by_case = runs.groupby(["model", "policy"], sort=False)
    means, errors = by_case[list(labels)].mean(), by_case[list(labels)].sem()
    table = means.map("{:.3g}".format) + errors.map(" ± {:.1g}".format).where(errors > 0, "")
    table["riskiness"] = by_case["riskiness"].first().map("{:.3g}".format)
    caption = (
        "Not in either paper. Under each policy, riskiness is tuned until mean leverage is that "
        "with no policy. The tight limit is 1.5 times that mean, and the loose one 3 times. The "
        "longer memory halves risk_decay, slower adjustment halves adjustment_speed, less "
        "pro-cyclical leverage halves cyclicality, and the regulator has a strength of 3. The 5D "
        "map starts from a riskiness of 0.5. The last row, with a redistribution of 0.05, counts "
        "towards no verdict. A crash is a fall of 20%, and a drawdown is a fall from the highest "
        f"price so far. Means and standard errors over {lab.effort.population_seeds} seeds; a run "
        "that fails counts as a failure and in no other mean. Blue is better than no policy, and "
        "red worse, by more than two standard errors."
    )
    claims = [*(_claim(runs, name) for name in _POLICIES), _limit_claim(lab)]
    table = table.rename(columns=labels).reset_index()
    return Exhibit("A policy scoreboard", caption, _draw(means, errors), runs, claims, OURS, table)
