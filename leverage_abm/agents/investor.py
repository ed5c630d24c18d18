"""What the market needs of anyone who trades in it."""

from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
from numpy.typing import ArrayLike

from leverage_abm.agents.extension import Extensible
from leverage_abm.support.errors import InputError

if TYPE_CHECKING:
    from leverage_abm.agents.model import LeverageCycleModel


class Investor(Extensible, mesa.Agent):
    """A holder of cash and shares. Any that you create in a model trades in its market.

    Before each clearing, a further investor's `step` is called, and then `portfolio_weights`.

    Attributes:
        assets: cash plus shares, valued at the last clearing.
        stock_weight: the part of the assets that goes into stocks.
        mix: how that part is split over the stocks. It sums to 1.
        planned_borrowing: ΔB, the change of assets that the investor brings to the next clearing.
    """

    model: "LeverageCycleModel"

    def __init__(
        self,
        model: "LeverageCycleModel",
        assets: float,
        stock_weight: float,
        mix: ArrayLike | None = None,
    ) -> None:
        super().__init__(model)
        getattr(model, "newcomers", []).append(self)
        if mix is None:
            mix = np.full(model.parameters["n_stocks"], 1 / model.parameters["n_stocks"])
        mix = np.asarray(mix, dtype=float)
        self.assets = assets
        self.stock_weight = stock_weight
        self.mix = mix
        self.cash = (1 - stock_weight) * assets
        self.shares = np.zeros_like(mix)
        self.planned_borrowing = 0.0

    def portfolio_weights(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """A weight for each stock. By default it keeps its mix."""
        return self.mix

    def receive(self, amount: float) -> None:
        self.cash += amount
        self.assets += amount

    def settle(self, assets: float, shares: np.ndarray, borrowed: float) -> None:
        """Take up the holdings that the market cleared at."""
        self.assets = assets
        self.shares = shares
        self.cash = (1 - self.stock_weight) * assets

    def checked_mix(self, weights: ArrayLike, size: int) -> np.ndarray:
        """A user's weights as a mix. A wrong one would break the accounts without a sign."""
        mix = np.asarray(weights, dtype=float)
        if mix.shape != (size,) or (mix < 0).any() or mix.sum() == 0:
            raise InputError(
                f"{type(self).__name__}.portfolio_weights must return {size} weights, one for "
                f"each stock it may hold, none negative and not all 0. It returned {mix}."
            )
        return mix / mix.sum()
