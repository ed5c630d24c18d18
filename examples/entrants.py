"""Failed banks are replaced by entrants that copy the memory of the most profitable bank.

Which memory survives?  python examples/entrants.py
"""

import numpy as np
from matplotlib.figure import Figure

from leverage_abm import LeverageCycleModel, sweep

MEMORIES = np.geomspace(3, 100, 8)  # in steps, which is about 1 / risk_decay
START = {"banks": [{"risk_decay": 1 / memory} for memory in MEMORIES], "on_default": "liquidate"}


class WithEntrants(LeverageCycleModel):
    def advance(self):
        newly_failed = [at for at, step in self.failures.items() if step == self.last_step]
        for position in newly_failed if self.banks else ():  # with none left, the run ends
            best = max(self.banks, key=lambda one: one.equity / one.initial_equity)
            self.add_bank(risk_decay=best.risk_decay, initial_leverage=1.0)
            self.all_banks[position].remove()
        super().advance()

    def observe(self):
        memories = [1 / bank.risk_decay for bank in self.banks]
        return super().observe() | {"memory": np.exp(np.log(memories).mean())}


def last_memory(run):
    """The geometric mean over the banks, at the run's last step. It is 17.3 at the start."""
    return run.series["memory"].iloc[-1]


def study(riskiness=(0.1, 0.2, 0.3), seeds=40, steps=1500, **values):
    """Means with 95% intervals, over the runs that neither fail nor run away."""
    grid = {"riskiness": riskiness}
    runs = sweep(WithEntrants, grid, seeds, steps, measures=[last_memory], **START, **values)
    runs["failed"] = (runs["outcome"] != "completed") | runs["ran_away"]
    groups = runs.assign(last_memory=runs["last_memory"].mask(runs["failed"])).groupby("riskiness")
    table = groups[["last_memory", "defaults", "failed"]].mean()
    return table.assign(reach=1.96 * groups["last_memory"].sem())


def picture(table):
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(table.index, table["last_memory"], table["reach"], marker="o", label="at the end")
    axes.axhline(np.exp(np.log(MEMORIES).mean()), color="grey", ls="--", label="at the start")
    axes.set(xlabel="riskiness", ylabel="the banks' memory, in steps")
    axes.set_title(f"Means with 95% intervals. Up to {table['failed'].max():.0%} of runs fail.")
    axes.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    print((table := study()).round(2).to_string())
    picture(table).savefig("entrants.png")
