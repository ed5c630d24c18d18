"""Value funds with margin calls beside the bank, after Thurner, Farmer and Geanakoplos (2012).

What does their leverage do to the tails of returns?  python examples/value_funds.py
"""

from matplotlib.figure import Figure

from leverage_abm import Fund, LeverageCycleModel, Parameter, sweep

MEASURES = {"kurtosis": "excess kurtosis of returns", "tail_loss": "mean loss in the worst 5%"}


class ValueFund(Fund):
    """It borrows to buy when prices are below their usual level, and the more the bolder it is."""

    def target_leverage(self):
        return 1 + self.boldness * max(0.0, 1 - self.model.market.index / self.model.usual_price)


class WithFunds(LeverageCycleModel):
    limit = Parameter(6.0, "the leverage above which a fund gets a margin call", at_least=1)

    def start(self):
        super().start()
        self.usual_price = self.market.index
        for boldness in (10, 20, 40):
            fund = ValueFund(self, 2.0, 1.0, 0.5, self.limit, name=f"boldness {boldness}")
            fund.boldness = boldness


def study(limits=(1, 2, 5, 10), seeds=40, steps=1500, **values):
    """Means with 95% intervals, over the runs that neither fail nor run away."""
    runs = sweep(WithFunds, {"limit": limits}, seeds, steps, measures=list(MEASURES), **values)
    runs["failed"] = (runs["outcome"] != "completed") | runs["ran_away"]
    sound = runs[~runs["failed"]].groupby("limit")[list(MEASURES)]
    table = sound.mean().join(1.96 * sound.sem().add_suffix("_reach"))
    return table.join(runs.groupby("limit")[["failed", "defaults"]].mean(), how="right")


def picture(table):
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(f"Means with 95% intervals. Up to {table['failed'].max():.0%} of runs fail.")
    for axes, (name, words) in zip(figure.subplots(1, 2), MEASURES.items(), strict=True):
        axes.errorbar(table.index, table[name], table[f"{name}_reach"], marker="o")
        axes.set(xlabel="the funds' leverage limit", ylabel=words)
    return figure


if __name__ == "__main__":
    print((table := study(redistribution=0.05)).round(3).to_string())
    picture(table).savefig("value_funds.png")
