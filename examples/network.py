"""Banks on a graph lend to their neighbours, and one of them is hit.

Do loans carry the failure further than prices alone, and does a denser network help?
python examples/network.py
"""

from copy import deepcopy
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leverage_abm import LeverageCycleModel, Parameter, Run

BANKS, FIRST, WINDOW, HORIZON = 12, 100, 60, 5
MOMENTS = ("at the top of a boom", "just after a crash")


class Network(LeverageCycleModel):
    """Twelve banks lend to their neighbours. Shock one of them by 300%, and see who loses."""

    n_banks, on_default, redistribution = BANKS, "liquidate", 0.05
    neighbours = Parameter(2, "the banks that each bank lends to", at_least=0)
    exposure = Parameter(1.0, "a bank's loans, as a multiple of its first equity", at_least=0)

    def start(self):
        super().start()
        graph = nx.random_regular_graph(self.neighbours, len(self.banks), seed=self.random)
        for one, other in graph.to_directed().edges:
            lender, borrower = self.all_banks[one], self.all_banks[other]
            lender.lend(borrower, self.exposure * lender.initial_equity / self.neighbours)


def advanced(model, steps):
    model = deepcopy(model)  # with the same random numbers ahead of it
    for _ in range(steps):
        model.step()
    return model


def moments_of(model):
    """The steps from now to the peak and to the trough of the deepest fall that lies ahead."""
    prices = advanced(model, WINDOW).datacollector.series()["price"].to_numpy()[model.steps :]
    trough = np.argmin(prices / np.maximum.accumulate(prices))
    return int(np.argmax(prices[: trough + 1])), int(trough)


def others_equity(model):
    return sum(max(bank.equity, 0) for bank in model.all_banks[1:])


def effect_of_hit(model, hit):
    """What happens to the other banks when bank 0 loses this part of its assets, and not else."""
    shocked, equity = deepcopy(model), others_equity(model)
    shocked.shock(equity_loss=hit * model.all_banks[0].leverage, banks=[0])
    shocked, spared = advanced(shocked, HORIZON), advanced(model, HORIZON)
    return {
        "loss": (others_equity(spared) - others_equity(shocked)) / equity,
        "failures": len(shocked.failures.keys() - {0}) - len(spared.failures.keys() - {0}),
        "written_off": Run.from_model(shocked).loans["written_off"].sum() / equity,
        "broke_down": "diverged" in (shocked.outcome, spared.outcome),
    }


def study(neighbours=(0, 1, 2, 4, 11), seeds=40, hit=0.9, **values):
    """Each effect's mean over the seeds, and the reach of its 95% interval."""
    values = {"n_banks": BANKS, "on_default": "liquidate", "redistribution": 0.05} | values
    rows = []
    for count, seed in product(neighbours, range(seeds)):
        model = advanced(Network(seed=seed, neighbours=count, **values), FIRST)
        if advanced(model, WINDOW).failures:
            raise SystemExit(f"With seed {seed}, banks fail before any is hit. Lower riskiness.")
        for moment, steps in zip(MOMENTS, moments_of(model), strict=True):
            effect = effect_of_hit(advanced(model, steps), hit)
            rows.append({"moment": moment, "neighbours": count} | effect)
    groups = pd.DataFrame(rows).groupby(["moment", "neighbours"])
    return groups.agg(["mean", ("reach", lambda values: 1.96 * values.sem())])


def picture(table):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    titles = {"loss": "Their loss, as a part of their equity", "failures": "Their failures"}
    for axes, (column, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for moment in MOMENTS:
            rows = table.loc[moment][column]
            axes.errorbar(rows.index, rows["mean"], rows["reach"], marker="o", label=moment)
        axes.set(title=title, xticks=rows.index, xlabel="neighbours of each bank; 0 is no loans")
    axes.legend(title="the hit comes")
    figure.suptitle(f"The other {BANKS - 1} banks, {HORIZON} steps after one is hit")
    return figure


if __name__ == "__main__":
    print((table := study()).round(3).to_string())
    picture(table).savefig("network.png")
