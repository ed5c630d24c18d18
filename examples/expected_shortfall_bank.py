"""A bank that judges risk by expected shortfall on a rolling window."""

from collections import deque

import numpy as np
from scipy.stats import norm

from leverage_abm import Bank, Parameter, simulate


class ShortfallBank(Bank):
    window = Parameter(40, "the steps that the bank remembers", at_least=10)
    tail = Parameter(0.1, "the share of the worst losses to average", above=0, below=0.5)

    def setup(self):
        self.history = deque(maxlen=self.window)
        self.gaussian_shortfall = norm.pdf(norm.ppf(self.tail)) / self.tail

    def update_risk(self, returns):
        super().update_risk(returns)  # the portfolio choice still needs the covariance
        self.history.append(returns)

    def perceived_risk(self):
        if len(self.history) < self.window:
            return super().perceived_risk()
        gains = np.sort(np.array(self.history) @ self.mix)
        shortfall = gains.mean() - gains[: max(1, round(self.tail * self.window))].mean()
        return (shortfall / self.gaussian_shortfall) ** 2


if __name__ == "__main__":
    print(simulate("agents", seed=1, bank_class=ShortfallBank, window=60).summary)
