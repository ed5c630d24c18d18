"""Investors of a user's own, beside the model's banks and its trader."""

import inspect
from typing import TYPE_CHECKING

import numpy as np

from leverage_abm.agents.bank import Bank
from leverage_abm.agents.investor import Investor
from leverage_abm.parameters import Parameter, own_parameters
from leverage_abm.support.errors import InputError

if TYPE_CHECKING:
    from leverage_abm.agents.model import LeverageCycleModel

_ASSETS = Parameter(0.0, name="An investor's assets", at_least=0)
_WEIGHT = Parameter(0.0, name="An investor's stock_weight", at_least=0, at_most=1)


class FurtherInvestors:
    """They draw on random numbers of their own, so the model's are the same without them."""

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self.members: list[Investor] = []
        self._rng: np.random.Generator | None = None

    def admit(self) -> list[Investor]:
        """Bring the investors created since the last call into the market, and give them."""
        model = self.model
        known = {*model.all_banks, model.trader}
        new = [one for one in model.newcomers if one not in known]
        model.newcomers.clear()
        for one in new:
            if isinstance(one, Bank):
                raise InputError(
                    "A bank made by hand would not trade. List it instead, as in "
                    f'banks=[{{}}, {{"bank_class": {type(one).__name__}}}].'
                )
            _ASSETS.check(one.assets)
            one.mix = one.checked_mix(one.mix, len(model.market.prices))
            one.cash = one.assets - one.shares.dot(model.market.prices)
            unset = {n: p for n, p in own_parameters(type(one)).items() if n not in vars(one)}
            one.adopt_own_parameters(
                {n: model.parameters.get(n, p.default) for n, p in unset.items()}
            )
            # A subclass that lists an investor itself, and has its own step, also moves it itself.
            if not (one in model.investors and _has_own_step(model)):
                self.members.append(one)
            if one not in model.investors:
                model.investors.append(one)
        return new

    def decide(self) -> None:
        for one in self.members:
            one.step()
            size, choose = len(self.model.market.prices), one.portfolio_weights
            noise = [self._noise(size)] if "noise" in inspect.signature(choose).parameters else []
            one.mix = one.checked_mix(choose(*noise), size)
            _WEIGHT.check(one.stock_weight)

    def _noise(self, size: int) -> np.ndarray:
        self._rng = self._rng or self.model.rng.spawn(1)[0]
        return self._rng.standard_normal(size)


def _has_own_step(model: "LeverageCycleModel") -> bool:
    methods = (type(model).advance, type(model).step)
    return any(not method.__module__.startswith("leverage_abm.") for method in methods)
