"""Who takes part in a model's market: those who join it, and those who fail or leave."""

import inspect
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from leverage_abm.agents.bank import Bank
from leverage_abm.agents.borrower import Borrower
from leverage_abm.agents.fund import Fund
from leverage_abm.agents.investor import Investor
from leverage_abm.parameters import Parameter, normalise
from leverage_abm.parameters.parameter import own_parameters
from leverage_abm.parameters.population import bank_labels
from leverage_abm.support.errors import InputError, blaming

if TYPE_CHECKING:
    from leverage_abm.agents.model import LeverageCycleModel

_ASSETS = Parameter(0.0, name="An investor's assets", at_least=0)
_WEIGHT = Parameter(0.0, name="An investor's stock_weight", at_least=0, at_most=1)


class Roster:
    """Further investors draw on random numbers of their own, so the model's stay as they were.

    Attributes:
        bank_labels: what tables call each bank, by position.
        counted: the banks in the totals of a row: those that have traded, and are not wound up.
        recorded: the banks that have a row. A failed one keeps its own, unless it is removed.
        further: the investors of the user's own that are recorded, with their labels.
        deciding: those of them whose decisions the model asks for.
    """

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self.bank_labels: list[Any] = list(bank_labels(model.parameters))
        self.counted: list[Bank] = []
        self.recorded: list[Bank] = []
        self.further: dict[Investor, str] = {}
        self.deciding: list[Investor] = []
        self._taken = set(map(normalise, self.bank_labels))
        self._named: dict[Investor, str] = {}
        self._entering: list[Bank] = []
        self._selling: list[Investor] = []
        self._removed: list[Investor] = []
        self._rng: np.random.Generator | None = None

    def name(self, investor: Investor, name: Any) -> str:
        self._named[investor] = self._take(str(name).strip(), type(investor).__name__)
        return self._named[investor]

    def _take(self, label: Any, who: str) -> Any:
        if normalise(label) in self._taken or label == "":
            raise InputError(
                f"{who}: the name {label!r} is in use, or empty. Give it one of its own."
            )
        self._taken.add(normalise(label))
        return label

    def _free(self, stem: str) -> str:
        names = (stem if number == 1 else f"{stem} {number}" for number in itertools.count(1))
        return self._take(next(one for one in names if normalise(one) not in self._taken), stem)

    # Joining.

    def label_bank(self, name: str | None, cls: type) -> None:
        position = len(self.bank_labels)
        if name is not None:
            self.bank_labels.append(self._take(name, cls.__name__))
        elif isinstance(self.bank_labels[0], int) and str(position) not in self._taken:
            self.bank_labels.append(self._take(position, cls.__name__))
        else:
            self.bank_labels.append(self._free(f"bank {position}"))

    def enter(self, bank: Bank) -> None:
        self._entering.append(bank)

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
                    f'banks=[{{}}, {{"bank_class": {type(one).__name__}}}], or call model.add_bank.'
                )
            with blaming(type(one).__name__):
                _ASSETS.check(one.assets)
                _WEIGHT.check(one.stock_weight)
            one.mix = one.checked_mix(one.mix, len(model.market.prices))
            one.cash = one.assets - one.shares.dot(model.market.prices)
            unset = {n: p for n, p in own_parameters(type(one)).items() if n not in vars(one)}
            one.adopt_own_parameters(
                {n: model.parameters.get(n, p.default) for n, p in unset.items()}
            )
            self.further[one] = self._named.pop(one, "") or self._free(
                str(getattr(one, "name", "") or type(one).__name__)
            )
            # A subclass that lists an investor itself, and has its own step, also moves it itself.
            is_moved = one in model.investors and _has_own_step(model) and not isinstance(one, Fund)
            if not (is_moved or one in self._selling):
                self.deciding.append(one)
            if one not in model.investors:
                model.investors.append(one)
        return new

    def decide(self) -> None:
        for one in list(self.deciding):
            if one not in self._selling:  # another's step may have removed it
                one.step()
            if one in self._selling:
                continue
            size, choose = len(self.model.market.prices), one.portfolio_weights
            noise = [self._noise(size)] if "noise" in inspect.signature(choose).parameters else []
            one.mix = one.checked_mix(choose(*noise), size)
            with blaming(type(one).__name__):
                _WEIGHT.check(one.stock_weight)
            if isinstance(one, Fund):
                one.plan_borrowing()

    def _noise(self, size: int) -> np.ndarray:
        self._rng = self._rng or self.model.rng.spawn(1)[0]
        return self._rng.standard_normal(size)

    # Failing and leaving.

    def dismiss(self, investor: Investor) -> None:
        if investor is self.model.trader:
            raise InputError(
                f"{type(investor).__name__} is the trader, without whom nobody buys what banks "
                "sell, so it cannot be removed. To shrink it, use a shock's trader_outflow."
            )
        if investor not in self._removed:
            self._removed.append(investor)
        if not investor.wound_up:
            self.sell_off(investor)

    def sell_off(self, investor: Investor) -> None:
        investor.offer_everything()
        self.model.banks.discard(investor)
        self.deciding = [one for one in self.deciding if one is not investor]
        if investor not in self._selling:
            self._selling.append(investor)

    def failing_funds(self) -> list[Fund]:
        return [one for one in self.deciding if isinstance(one, Fund) and one.equity <= 0]

    def after_clearing(self) -> list[Borrower]:
        """Count the entrants, and wind up the sellers. It gives leavers that could not repay."""
        for one in (self.model.trader, *self.further):
            if not isinstance(one, Borrower):
                one.planned_borrowing = 0.0
        if not (self._entering or self._selling or self._removed):
            return []
        self.count_entrants()
        self._forget([one for one in self._removed if one.wound_up])
        sold = [one for one in self._selling if one in self.model.investors]
        for one in sold:
            one.wind_up()
        self._selling = [one for one in self._selling if not one.wound_up]
        self.counted = [bank for bank in self.counted if not bank.wound_up]
        self.model.investors = [one for one in self.model.investors if one not in sold]
        return [
            one for one in sold if isinstance(one, Borrower) and one.debt > 0 and not one.failed
        ]

    def count_entrants(self) -> None:
        self.counted += self._entering
        self.recorded += self._entering
        self._entering = []

    def _forget(self, gone: list[Investor]) -> None:
        """They have had their last row."""
        self.recorded = [bank for bank in self.recorded if bank not in gone]
        self.further = {one: label for one, label in self.further.items() if one not in gone}
        self._removed = [one for one in self._removed if one not in gone]


def _has_own_step(model: "LeverageCycleModel") -> bool:
    methods = (type(model).advance, type(model).step)
    return any(not method.__module__.startswith("leverage_abm.") for method in methods)
