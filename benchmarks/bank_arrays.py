"""A BankArray against the built-in banks, and as a Bank.  python benchmarks/bank_arrays.py"""

import warnings
from statistics import median

import numpy as np
from measuring import in_new_process, print_setting, seconds

from leverage_abm import Bank, BankArray, compare, sweep

ROUNDS, STEPS = 5, 1500
MARKET = {"n_banks": 20, "risk_decay_spread": 0.5, "redistribution": 0.05}


class WithStep(BankArray):
    """Each bank now and then copies the memory of the most profitable."""

    def setup(self):
        self.before, self.profit = self.equity, np.zeros_like(self.equity)

    def step(self):
        self.profit += 0.05 * (self.equity / self.before - 1 - self.profit)
        self.before = self.equity
        best = np.where(self.active, self.profit, -np.inf).argmax(axis=1, keepdims=True)
        copied = np.take_along_axis(self.risk_decay, best, axis=1)
        self.risk_decay = np.where(self.rng.random() < 0.02, copied, self.risk_decay)


class WithAll(WithStep):
    def portfolio_weights(self, yields, covariance):
        return super().portfolio_weights(yields, covariance) * np.exp(2 * self.estimator.mean)

    def target_leverage(self):
        return np.minimum(super().target_leverage(), 2 * self.leverage.mean(axis=1, keepdims=True))


class AsBank(Bank):
    """The baseline: the same idea, a bank at a time."""

    def setup(self):
        self.before, self.profit = self.equity, 0.0

    def step(self):
        self.profit += 0.05 * (self.equity / self.before - 1 - self.profit)
        self.before = self.equity
        if self.random.random() < 0.02:
            self.risk_decay = max(self.model.banks, key=lambda bank: bank.profit).risk_decay

    def portfolio_weights(self, yields, covariance):
        return super().portfolio_weights(yields, covariance) * np.exp(2 * self.estimator.mean)

    def target_leverage(self):
        banks = self.model.banks
        return min(super().target_leverage(), 2 * sum(one.leverage for one in banks) / len(banks))


def run(cls, runs, workers=1, **values):
    """Sweep riskiness, with up to 40 seeds for each value."""
    warnings.simplefilter("ignore")
    seeds, given = min(runs, 40), MARKET | values | {"bank_class": cls, "on_default": "liquidate"}
    grid = {"riskiness": np.linspace(0.05, 0.08, runs // seeds)}
    table = sweep("agents", grid, seeds, STEPS, workers=workers, progress=False, **given)
    assert table["last_step"].mean() > 0.99 * STEPS, "early ends would flatter the time"


def main():
    print_setting()
    classes = (None, WithStep, WithAll)
    for cls in (*classes, AsBank):
        run(cls, 1)
    print(f"\nAs a Bank: {seconds(run, AsBank, 2) / (2 * STEPS) * 1e6:.0f} µs a run's step")
    print("µs a run's step on one core: built-in; with a step; with a portfolio and a target too")
    for runs, banks, rounds in (8, 20, ROUNDS), (40, 20, ROUNDS), (640, 20, ROUNDS), (80, 200, 3):
        times = [[seconds(run, c, runs, n_banks=banks) for c in classes] for _ in range(rounds)]
        costs = [median(one) / (runs * STEPS) * 1e6 for one in zip(*times, strict=True)]
        print(f"  {runs:,} runs of {banks} banks:", *(f"{cost:.2f}" for cost in costs))
    for cls in classes:
        one, peak = in_new_process(run, cls, 16_000)
        two = seconds(run, cls, 16_000, workers=2)
        print(f"16,000 runs, {cls}: {one:.1f} s in {peak:.0f} MB; on two cores {two:.1f} s")
    policies = {"mine": {"bank_class": WithAll}}
    print(f"compare: {seconds(compare, {'agents': MARKET}, policies, progress=False):.0f} s")


if __name__ == "__main__":
    main()
