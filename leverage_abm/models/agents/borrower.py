"""The one balance sheet with debt, which banks and funds share: its failure and its winding up."""

import math

import numpy as np

from leverage_abm.models.agents.investor import Investor


class Borrower(Investor):
    """An investor with debt, to which each clearing adds its `planned_borrowing`.

    Attributes:
        owed_on_loans: the part of its `debt` that it owes to other agents.
        failed: whether a row has shown it with no equity.
    """

    failed = False
    can_borrow = True

    @property
    def outside_debt(self) -> float:
        return self.debt - self.owed_on_loans

    @property
    def assets_with_loans(self) -> float:
        return self.assets + self.lent_out

    @property
    def equity(self) -> float:
        return self.assets + self.lent_out - self.debt

    @property
    def leverage(self) -> float:
        equity = self.equity
        return (self.assets + self.lent_out) / equity if equity else math.inf

    def plan_to_borrow(self, amount: float) -> None:
        """Set `planned_borrowing`. To shrink, it repays its outside debt, and never its loans."""
        if self.owed_on_loans:
            amount = max(amount, -max(self.outside_debt, 0.0))
        self.planned_borrowing = amount

    def settle(self, assets: float, shares: np.ndarray, borrowed: float) -> None:
        super().settle(assets, shares, borrowed)
        self.debt += borrowed

    def fail(self) -> None:
        """Decide nothing more, and offer every share at the next clearing."""
        self.failed = True
        self.offer_everything()

    def loss_of_outsiders(self) -> float:
        """What creditors outside the model lose, at present prices. All lose the same part."""
        loss, outside = max(0.0, -self.equity), max(self.outside_debt, 0.0)
        return loss * outside / (outside + self.owed_on_loans) if self.owed_on_loans else loss

    def wind_up(self) -> None:
        """Repay debt from the sale. Debt left is the creditors' loss, cash left the owners'."""
        repaid = min(self.cash, self.outside_debt)
        self.receive(-repaid)
        self.debt -= repaid
        super().wind_up()
