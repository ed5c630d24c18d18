"""Figures 2, 3 and 11: the agent model."""

import time

import numpy as np
import pandas as pd

from leverage_abm.analysis import cycle_statistics, find_cycles
from leverage_abm.common.style import new_figure
from leverage_abm.models.parameters import AGENTS
from leverage_abm.paper.claims import STRONG_CORRELATION, Check, Claim, Exhibit, check, stack
from leverage_abm.paper.lab import Lab, by_seed, log_returns
from leverage_abm.runs import Run

_CRASH = 0.2  # the usual mark of a bear market


def _stock_cv(rows: pd.DataFrame) -> float:
    return rows["price_0"].std(ddof=0) / rows["price_0"].mean()


def _cycle_checks(runs: list[Run], passive: list[Run]) -> list[Check]:
    def boom_to_bust(rows: pd.DataFrame) -> float:
        return cycle_statistics(rows["price"], _CRASH)["boom_to_bust"]

    skew = by_seed(runs, lambda rows: log_returns(rows["price"]).skew())
    # A passive bank's index is constant, so only single stocks can be compared.
    cv, passive_cv = by_seed(runs, _stock_cv), by_seed(passive, _stock_cv)
    return [
        check("CV of one stock, over the passive bank's", cv / passive_cv, above=2),
        check("skew of the index's returns", skew, below=-1),
        check("length of booms over busts (falls of 20%)", by_seed(runs, boom_to_bust), above=2),
        check("CV of one stock", cv),
        check("CV of the index", by_seed(runs, "cv")),
    ]


def _mean_correlation(columns: pd.DataFrame) -> float:
    return columns.corr().to_numpy()[np.triu_indices(columns.shape[1], 1)].mean()


def _sawtooth_checks(lab: Lab, passive: Run) -> list[Check]:
    """A sawtooth has many small rises and few large falls, and so a negative skew."""
    indifferent = lab.run(AGENTS, manage_leverage=False, choice_intensity=0)
    late, without = (run.series.loc[1000:] for run in (passive, indifferent))
    held = passive.parameters["stock_weight"] * late["assets"] * late["weight_0"] / late["price_0"]
    where = "passive bank, seed 0, after step 1,000"
    return [
        check(f"{where}: its share of stock 0", held.mean()),
        check(f"{where}: skew of stock 0's returns", log_returns(late["price_0"]).skew()),
        check(f"{where}: skew with choice_intensity 0", log_returns(without["price_0"]).skew()),
    ]


def figure_2(lab: Lab) -> Exhibit:
    passive, active = lab.ensemble(AGENTS, manage_leverage=False), lab.ensemble(AGENTS)
    shown = {"passive": passive[0].series, "active": active[0].series}
    figure = new_figure(11, 6)
    panels = figure.subplots(2, sharex=True, sharey=True)
    for axes, (kind, series) in zip(panels, shown.items(), strict=True):
        axes.plot(series["price_0"])
        axes.set(title=f"{kind.capitalize()} bank", ylabel="price of stock 0")
    panels[1].set_xlabel("step")

    claim = Claim(
        "active-management",
        "Managing leverage makes slow booms and sudden crashes, which a passive bank does not.",
        [
            *_cycle_checks(active, passive),
            check("CV of one stock, passive bank", by_seed(passive, _stock_cv)),
            *_sawtooth_checks(lab, passive[0]),
        ],
        "The passive bank's late sawtooth is no leverage cycle: its index never moves. This bank "
        "slowly takes the trader's wealth, and comes to hold nearly all of one stock. That stock "
        "then looks calm, so the portfolio rule buys more of it, until the buying itself raises "
        "its risk. With a choice_intensity of 0 the rule ignores risk, and the sawtooth is gone.",
    )
    data = stack("bank", {kind: rows[["price_0"]].reset_index() for kind, rows in shown.items()})
    caption = "The agent model at its defaults, twice with seed 0."
    return Exhibit("A passive and an active bank", caption, figure, data, [claim])


def figure_3(lab: Lab) -> Exhibit:
    runs = lab.ensemble(AGENTS)

    def stocks(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.filter(regex=r"^price_\d+$")

    def risk_rank_at_peaks(rows: pd.DataFrame) -> float:
        peaks = find_cycles(rows["price"], _CRASH)["peak"]
        return 100 * rows["risk"].rank(pct=True).iloc[peaks].mean()

    with_price = by_seed(runs, lambda rows: rows["price"].corr(rows["leverage"]))
    with_risk = by_seed(runs, lambda rows: rows["risk"].rank().corr(rows["leverage"].rank()))
    levels = by_seed(runs, lambda rows: _mean_correlation(stocks(rows)))
    returns = by_seed(runs, lambda rows: _mean_correlation(stocks(rows).apply(log_returns)))
    at_peaks = by_seed(runs, risk_rank_at_peaks)
    claims = [
        Claim(
            "prices-follow-leverage",
            "Prices move with leverage.",
            [
                check("correlation of index and leverage", with_price, above=STRONG_CORRELATION),
                check("mean leverage", by_seed(runs, "mean_leverage")),
                check("peak leverage", by_seed(runs, "peak_leverage")),
            ],
        ),
        Claim(
            "leverage-falls-with-risk",
            "Leverage falls as perceived risk rises.",
            [
                check(
                    "rank correlation of leverage and perceived risk",
                    with_risk,
                    below=-STRONG_CORRELATION,
                )
            ],
        ),
        Claim(
            "stocks-move-together",
            "The stocks move together.",
            [
                check("mean correlation of price levels", levels, above=STRONG_CORRELATION),
                check("mean correlation of returns", returns, above=STRONG_CORRELATION),
            ],
            "Levels test the cycle that the stocks share, and returns their moves step by step.",
        ),
        Claim(
            "calm-before-the-crash",
            "Risk looks lowest just before a crash.",
            [
                check(
                    "percentile of perceived risk at the peak before a 20% fall", at_peaks, below=25
                )
            ],
        ),
    ]
    caption = "The agent model at its defaults, with seed 0."
    data = runs[0].series.reset_index()
    return Exhibit("The full model", caption, runs[0].plot(), data, claims)


def figure_11(lab: Lab) -> Exhibit:
    def seconds(rule: str) -> float:
        began = time.process_time()
        lab.run(AGENTS, steps=300, portfolio_rule=rule, engine="mesa")
        return time.process_time() - began

    runs = lab.ensemble(AGENTS, portfolio_rule="optimal")
    slowdown = np.median([seconds("optimal") / seconds("sharpe") for _ in range(3)])
    claims = [
        Claim(
            "optimal-portfolio-cycles",
            "The cycles remain when the bank optimises its portfolio.",
            _cycle_checks(runs, lab.ensemble(AGENTS, manage_leverage=False)),
        ),
        Claim(
            "optimal-portfolio-cost",
            "Optimising makes the model about 20 times slower.",
            [check("processor time over the sharpe rule's, rounded", round(slowdown), above=10)],
            "This is a claim about a program. Ours optimises by non-negative least squares.",
        ),
    ]
    caption = "As figure 3, with the optimal portfolio."
    data = runs[0].series.reset_index()
    return Exhibit("The optimal portfolio", caption, runs[0].plot(), data, claims)
