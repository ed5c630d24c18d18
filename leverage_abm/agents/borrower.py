"""The one balance sheet with debt, which banks and funds share: its failure and its winding up."""

import math

import numpy as np

from leverage_abm.agents.investor import Investor


class Borrower(Investor):
    """What it brings to a clearing as `planned_borrowing` becomes debt.

    Attributes:
        failed: whether a row has shown it with no equity.
    """

    debt = 0.0
    failed = False

    @property
    def equity(self) -> float:
        return self.assets - self.debt

    @property
    def leverage(self) -> float:
        equity = self.equity
        return self.assets / equity if equity else math.inf

    def settle(self, assets: float, shares: np.ndarray, borrowed: float) -> None:
        super().settle(assets, shares, borrowed)
        self.debt += borrowed

    def fail(self) -> None:
        """Decide nothing more, and offer every share at the next clearing."""
        self.failed = True
        self.offer_everything()

    def loss_of_outsiders(self) -> float:
        """What its creditors lose, at present prices."""
        return max(0.0, -self.equity)

    def wind_up(self) -> None:
        """Repay debt from the sale. Debt left is the creditors' loss, cash left the owners'."""
        repaid = min(self.cash, self.debt)
        self.receive(-repaid)
        self.debt -= repaid
        super().wind_up()
