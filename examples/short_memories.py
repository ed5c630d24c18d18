"""How many banks with a short memory keep the cycle going, and does imitation end it?

python examples/short_memories.py
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leverage_abm import BankArray, Parameter, sweep, tune

SHORT, LONG = 0.2, 0.005  # as risk_decay: memories of about 5 and 200 steps
BANKS = [
    {"name": "short", "count": 10, "share": 0.5, "risk_decay": SHORT},
    {"name": "long", "count": 10, "risk_decay": LONG},
]
MARKET = {"banks": BANKS, "redistribution": 0.05, "on_default": "liquidate", "progress": False}


class Imitators(BankArray):
    chance = Parameter(0.01, "of copying the most profitable bank", at_least=0, at_most=1)
    horizon = Parameter(50.0, "the steps over which profits are judged", at_least=1)

    def setup(self):
        self.before, self.profit = self.equity, np.zeros_like(self.equity)

    def step(self):
        self.profit += (self.equity / self.before - 1 - self.profit) / self.horizon
        # The coming transfer from the trader is no profit of the bank's.
        self.before = self.equity + self.redistribution * (self.initial_equity - self.equity)
        best = np.where(self.active, self.profit, -np.inf).argmax(axis=1, keepdims=True)
        copied = np.take_along_axis(self.risk_decay, best, axis=1)
        self.risk_decay = np.where(self.rng.random() < self.chance, copied, self.risk_decay)

    def summarise(self):
        is_short = self.active & (self.risk_decay == SHORT)
        return {"short_at_end": is_short.sum(axis=1) / self.active.sum(axis=1)}


def summed_up(runs, by, names):
    """Means with their 95% intervals, over the runs that neither fail nor run away."""
    failed = (runs["outcome"] != "completed") | runs["ran_away"]
    groups = runs[~failed].groupby(by)[names]
    table = groups.mean().join(1.96 * groups.sem(), rsuffix=" ±")
    return table.join(failed.groupby(runs[by]).sum().rename("failed"), how="right")


def by_share(shares=(0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1), leverage=2.0, seeds=200, **values):
    """Crashes by the short memories' share of equity, with riskiness tuned to one mean leverage."""
    given, sets = MARKET | {"steps": 1500} | values, []
    for share in shares:
        fixed = given | {"short.share": share, "seeds": range(seeds, seeds + 40)}
        found = tune("agents", {"riskiness": (0.005, 0.3)}, {"mean_leverage": leverage}, **fixed)
        sets.append({"short.share": share, "riskiness": found.parameters["riskiness"]})
    runs = sweep("agents", pd.DataFrame(sets), seeds, measures=["crash_rate"], **given)
    table = summed_up(runs, "short.share", ["crash_rate", "cv", "mean_leverage"])
    return table.assign(riskiness=[one["riskiness"] for one in sets])


def with_imitation(riskiness, chances=(0, 0.002, 0.01, 0.05), seeds=200, **values):
    """From an even split: who is left at the end, and the crashes in the second half."""
    given = MARKET | {"steps": 3000, "burn_in": 0.5, "riskiness": riskiness} | values
    grid, measures = {"chance": chances}, ["crash_rate"]
    runs = sweep("agents", grid, seeds, measures=measures, bank_class=Imitators, **given)
    return summed_up(runs, "chance", ["short_at_end", "crash_rate", "mean_leverage"])


def picture(shares, imitation):
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    left.errorbar(shares.index, shares["crash_rate"], shares["crash_rate ±"], marker="o")
    left.set(xlabel="share of equity with a short memory", ylabel="falls of 20% in 1,000 steps")
    left.set_title("Fixed memories, at equal mean leverage")
    labels = [f"{c:g}\n{row.short_at_end:.0%} end short" for c, row in imitation.iterrows()]
    right.bar(labels, imitation["crash_rate"], yerr=imitation["crash_rate ±"])
    right.set(xlabel="chance of copying in a step", title="Imitation, from an even split")
    return figure


if __name__ == "__main__":
    print((shares := by_share()).round(3).to_string())
    print((imitation := with_imitation(shares.loc[0.5, "riskiness"])).round(3).to_string())
    picture(shares, imitation).savefig("short-memories.png")
