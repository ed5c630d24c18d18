"""A rule that judges risk by expected shortfall on a rolling window."""

import numpy as np
from scipy.stats import norm

from leverage_abm import Parameter, Rule, simulate


class Shortfall(Rule):
    window = Parameter(40, "the steps that the bank remembers", at_least=10)
    tail = Parameter(0.1, "the share of the worst losses to average", above=0, below=0.5)

    def setup(self, bank):
        self.gains = np.zeros(self.window)
        self.variance = bank.risk
        self.gaussian_shortfall = norm.pdf(norm.ppf(self.tail)) / self.tail

    def update(self, bank):
        self.gains[bank.step % self.window] = bank.last_return
        self.variance = bank.risk
        if bank.step >= self.window:
            worst = np.sort(self.gains)[: max(1, round(self.tail * self.window))]
            self.variance = ((self.gains.mean() - worst.mean()) / self.gaussian_shortfall) ** 2

    def perceived_risk(self, bank):
        return self.variance


if __name__ == "__main__":
    print(simulate("agents", seed=1, rule=Shortfall, window=60).summary)
