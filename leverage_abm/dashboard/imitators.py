"""The banks of the experiment on imitation. A command takes this file as its --bank-class."""

import numpy as np

from leverage_abm.common.parameter import Parameter
from leverage_abm.models.bank_arrays.bank_array import BankArray


class Imitators(BankArray):
    chance = Parameter(
        0.01,
        "of copying the memory of the most profitable bank, in a step",
        at_least=0,
        at_most=1,
        live=True,
        slider=(0.0, 0.05, 0.001),
    )

    def setup(self) -> None:
        self.before = self.profit = np.zeros_like(self.equity)

    def step(self) -> None:
        gain = np.where(self.before > 0, self.equity / self.before - 1, 0)
        self.profit, self.before = self.profit + 0.02 * (gain - self.profit), self.equity
        best = np.where(self.active, self.profit, -np.inf).argmax(axis=1, keepdims=True)
        copied = np.take_along_axis(self.risk_decay, best, axis=1)
        self.risk_decay = np.where(self.rng.random() < self.chance, copied, self.risk_decay)

    def observe(self) -> dict[str, np.ndarray]:
        return {"memory": 1 / self.risk_decay}
