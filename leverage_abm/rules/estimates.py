"""Built-in rules that estimate risk in another way. Each states it as a Gaussian variance."""

import math
from statistics import NormalDist

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.rules.rule import BankView, Rule


def window_of(steps: int, meaning: str = "the steps that the bank remembers") -> Parameter:
    return Parameter(
        steps, meaning, at_least=2, at_most=1_000_000, slider=(10, max(steps, 500), 10)
    )


def replace_oldest(values: np.ndarray, total: float, seen: int, newest: float) -> float:
    """Put `newest` into a ring that has taken `seen` values, and give the ring's new total."""
    place = seen % len(values)
    total += newest - values[place]
    values[place] = newest
    # Summing afresh once a round keeps round-off from building up.
    return values.sum() if place == len(values) - 1 else max(total, 0.0)


class Fixed(Rule):
    """The risk of the start, for ever. It ignores risk, and shows what reacting to it is worth."""

    def setup(self, bank: BankView) -> None:
        self.first = bank.risk

    def perceived_risk(self, bank: BankView) -> float:
        return self.first


class Rolling(Rule):
    """The variance of a window of returns, taken around 0."""

    window = window_of(250)

    def setup(self, bank: BankView) -> None:
        self.squares = np.full(self.window, bank.risk)
        self.total, self.seen = self.window * bank.risk, 0

    def update(self, bank: BankView) -> None:
        self.total = replace_oldest(self.squares, self.total, self.seen, bank.last_return**2)
        self.seen += 1

    def perceived_risk(self, bank: BankView) -> float:
        return self.total / self.window


class LongFloor(Rolling):
    """The built-in estimate, but never below the variance of a long window."""

    window = window_of(2500)

    def setup(self, bank: BankView) -> None:
        # Only returns that the bank has seen count. The start's risk would stay for years.
        self.squares = np.zeros(self.window)
        self.total, self.seen = 0.0, 0

    def perceived_risk(self, bank: BankView) -> float:
        return max(bank.risk, self.total / min(max(self.seen, 1), self.window))


class Historical(Rule):
    """Expected shortfall: the mean of a window's worst losses."""

    window = window_of(250)
    tail = Parameter(
        0.025,
        "the part of the window that counts as worst",
        above=0,
        at_most=0.5,
        slider=(0.005, 0.25, 0.005),
    )

    def setup(self, bank: BankView) -> None:
        # 2.5% of 250 losses are 6.25, so the seventh counts for a quarter.
        self.size = max(round(self.tail * self.window, 9), 1.0)
        count = math.ceil(self.size)
        normal, tail = NormalDist(), self.size / self.window
        self.gaussian_shortfall = normal.pdf(normal.inv_cdf(tail)) / tail

        # The window starts with losses that give the start's risk, spread evenly through it.
        self.worst = np.full(count, math.sqrt(bank.risk) * self.gaussian_shortfall)
        self.losses = np.zeros(self.window)
        self.losses[np.arange(1, count + 1) * self.window // count - 1] = self.worst
        self.shortfall, self.seen = self.worst[0], 0

    def update(self, bank: BankView) -> None:
        place, loss = self.seen % self.window, -bank.last_return
        leaving, self.losses[place] = self.losses[place], loss
        self.seen += 1
        if leaving >= self.worst[-1]:
            for rank in range(len(self.worst)):
                self.worst[rank] = -math.inf
            for remembered in self.losses:
                self.rank(remembered)
        else:
            self.rank(loss)
        too_much = (len(self.worst) - self.size) * self.worst[-1]
        self.shortfall = (self.worst.sum() - too_much) / self.size

    def rank(self, loss: float) -> None:
        """Let a loss in among the worst, which stand in order from the largest."""
        place = len(self.worst) - 1
        if loss > self.worst[place]:
            while place > 0 and self.worst[place - 1] < loss:
                self.worst[place] = self.worst[place - 1]
                place -= 1
            self.worst[place] = loss

    def perceived_risk(self, bank: BankView) -> float:
        return (max(self.shortfall, 0.0) / self.gaussian_shortfall) ** 2


class Garch(Rule):
    """GARCH(1,1), whose long-run variance is that of all returns so far."""

    reaction = Parameter(
        0.1, "the weight of the newest squared return", at_least=0, below=1, slider=(0.0, 0.3, 0.01)
    )
    persistence = Parameter(
        0.85, "the weight of the last variance", at_least=0, below=1, slider=(0.0, 0.98, 0.01)
    )

    def setup(self, bank: BankView) -> None:
        if self.reaction + self.persistence > 1:
            raise InputError("reaction and persistence must sum to 1 at most. Lower one of them.")
        self.variance, self.total, self.seen = bank.risk, 0.0, 0

    def update(self, bank: BankView) -> None:
        square = bank.last_return**2
        self.total += square
        self.seen += 1
        constant = max(1 - self.reaction - self.persistence, 0.0) * self.total / self.seen
        self.variance = constant + self.reaction * square + self.persistence * self.variance

    def perceived_risk(self, bank: BankView) -> float:
        return self.variance
