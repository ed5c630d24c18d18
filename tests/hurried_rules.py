"""Rules as a hurried economist writes them. Each must compile, and agree with its Python form."""

import math
from argparse import Namespace
from math import sqrt

import numpy as np
from scipy.stats import norm

from leverage_abm import Parameter, Rule

WEIGHTS = [0.5, 0.3, 0.2]
args = Namespace(cap=4.0)


def smooth(old, new, weight=0.2):
    return (1 - weight) * old + weight * new


def volatility_of(bank):
    return sqrt(bank.risk)


class Counting(Rule):
    def setup(self, bank):
        self.total, self.count, self.late = 0, 0, 0
        self.ring = np.zeros(4)

    def update(self, bank):
        self.total += 0.3
        self.ring[self.count] = abs(bank.last_return)
        self.count = (self.count + 1) % 4
        if bank.step > 12:
            self.late += 0.25

    def perceived_risk(self, bank):
        return bank.risk * (1 + 0.01 * self.total + 0.1 * self.late) + max(self.ring) ** 2


class Rolled(Rule):
    n = Parameter(6)

    def __init__(self):
        self.calm = True

    def setup(self, b):
        self.returns = np.ones(self.n) * math.sqrt(b.risk)
        self.older = self.returns * 2

    def update(self, b):
        self.returns, self.older = np.append(self.older[1:], b.last_return), self.returns
        self.calm = np.std(self.returns) < 0.05

    def perceived_risk(self, b):
        return np.mean(self.returns**2) + b.risk if self.calm else 2 * b.risk


class Helped(Rule):
    SCALE = 0.9
    mode = Parameter("soft", choices=("soft", "hard"))

    def setup(self, bank):
        self.z = norm.ppf(0.99)
        self.vol = volatility_of(bank)

    def update(self, bank):
        self.vol = smooth(self.vol, volatility_of(bank), weight=WEIGHTS[1])

    @property
    def var(self):
        return self.z * self.vol

    @staticmethod
    def capped(x):
        return np.clip(x, 0.1, args.cap)

    def scaled(self, x, by=1.0):
        return x * by

    def target_leverage(self, bank):
        wanted = self.scaled(bank.riskiness / self.var * self.z, by=self.SCALE)
        return self.capped(self.scaled(wanted)) if self.mode == "soft" else 1


class Explicit(Counting):
    def update(self, bank):
        Counting.update(self, bank)

    def target_leverage(self, bank):
        usual = super(Explicit, self).target_leverage(bank)  # noqa: UP008
        return 0.5 * (usual + Rule.target_leverage(self, bank))


class Grid(Rule):
    def setup(self, bank):
        self.table = np.zeros((3, 2))
        self.hits = np.zeros(3, dtype=bool)
        self.tally = np.zeros(2, dtype=int)

    def update(self, bank):
        self.table[bank.step % 3, 1] = bank.last_return
        self.hits[bank.step % 3] = bank.last_return < 0
        self.tally[int(bank.last_return > 0)] += 1

    def target_leverage(self, bank):
        losses = sum([self.table[i, 1] ** 2 for i in range(3) if self.hits[i]])
        return super().target_leverage(bank) * math.exp(-losses - 0.001 * self.tally[0])


class Quantile(Rule):
    def setup(self, bank):
        self.past = np.linspace(-2, 2, 20) * np.sqrt(bank.risk)

    def update(self, bank):
        self.past[:-1] = self.past[1:]
        self.past[-1] = bank.last_return

    def perceived_risk(self, bank):
        return (np.percentile(self.past, 5) / 1.645) ** 2 + 0.5 * bank.risk


class Sample(Quantile):
    def perceived_risk(self, bank):
        return 0.3 * (np.var(self.past, ddof=1) + np.std(self.past, ddof=1) ** 2 + bank.risk)


class Constant(Rule):
    def target_leverage(self, bank):
        return 2


class Cooling(Rule):
    pause = Parameter(3, live=True)

    def setup(self, bank):
        self.until, self.peak = -1, bank.equity

    def update(self, bank):
        if bank.equity < 0.99 * self.peak and bank.step > self.until:
            self.until = bank.step + self.pause
        self.peak = max(self.peak, bank.equity)

    def target_leverage(self, bank):
        if bank.step <= self.until:
            return min(bank.leverage, super().target_leverage(bank))
        return round(super().target_leverage(bank), 3)


class Mixed(Cooling, Counting):
    def setup(self, bank):
        Cooling.setup(self, bank)
        Counting.setup(self, bank)

    def update(self, bank):
        super().update(bank)
        super(Cooling, self).update(bank)


class Strikes(Rule):
    def setup(self, bank):
        self.losses = np.array([0, 0, 0, 0])

    def update(self, bank):
        self.losses[1:] = self.losses[:-1]
        self.losses[0] = 1.0 if bank.step > 8 and bank.step % 3 else 0.0

    def target_leverage(self, bank):
        strikes = int(self.losses.sum())
        if strikes > 0:
            return super().target_leverage(bank) * (0.9 + 0.1 * 2**-strikes + pow(10, -strikes - 1))
        elif strikes == 0:
            return super().target_leverage(bank)


class Shifted(Rule):
    def setup(self, bank):
        self.returns = np.zeros(5)

    def update(self, bank):
        self.returns[:-1] = self.returns[1:]
        self.returns[-1] = bank.last_return

    def perceived_risk(self, bank):
        tails = (self.returns**4).mean()
        tails **= 0.5
        return bank.risk + self.returns.std(ddof=1) ** 2 + tails


ALL = (
    *(Counting, Rolled, Helped, Explicit, Grid, Quantile, Sample, Constant, Cooling, Mixed),
    *(Strikes, Shifted),
)
