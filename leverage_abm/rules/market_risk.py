"""Built-in rules from Basel's capital for market risk. A VaR is a multiple of a volatility."""

import math
from statistics import NormalDist

import numpy as np

from leverage_abm.rules.estimates import Rolling, replace_oldest, window_of
from leverage_abm.rules.rule import BankView, Rule

_AT_99_PERCENT = NormalDist().inv_cdf(0.99)
# By the number of exceptions in 250 days (12 CFR 217.204).
_MULTIPLIERS = (3.0, 3.0, 3.0, 3.0, 3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)


class Backtested(Rule):
    """The larger of today's VaR and 3 to 4 times its recent mean, by how often losses beat it."""

    window = window_of(250, "the steps in which exceptions count")
    mean_window = window_of(60, "the steps over which VaR is averaged")

    def setup(self, bank: BankView) -> None:
        self.volatility = math.sqrt(bank.risk)
        self.volatilities = np.full(self.mean_window, self.volatility)
        self.total = self.mean_window * self.volatility
        self.exceptions, self.count, self.seen = np.zeros(self.window), 0.0, 0

    def update(self, bank: BankView) -> None:
        beaten = 1.0 if -bank.last_return > _AT_99_PERCENT * self.volatility else 0.0
        self.count = replace_oldest(self.exceptions, self.count, self.seen, beaten)
        self.volatility = math.sqrt(bank.risk)
        self.total = replace_oldest(self.volatilities, self.total, self.seen, self.volatility)
        self.seen += 1

    def perceived_risk(self, bank: BankView) -> float:
        multiplier = _MULTIPLIERS[min(int(self.count), len(_MULTIPLIERS) - 1)]
        return max(bank.risk, (multiplier * self.total / self.mean_window) ** 2)


class Stressed(Rolling):
    """Today's VaR, plus that of the worst window so far."""

    def setup(self, bank: BankView) -> None:
        super().setup(bank)
        self.worst = 0.0

    def update(self, bank: BankView) -> None:
        super().update(bank)
        if self.seen >= self.window:  # the start's risk has left the window
            self.worst = max(self.worst, self.total / self.window)

    def perceived_risk(self, bank: BankView) -> float:
        stressed = self.worst if self.seen >= self.window else bank.risk
        return (math.sqrt(bank.risk) + math.sqrt(stressed)) ** 2
