"""Who takes part in a model's market: those who join it, and those who fail or leave."""

import inspect
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.parameter import Parameter, own_parameters
from leverage_abm.common.subclasses import has_own, needs_arguments
from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.borrower import Borrower
from leverage_abm.models.agents.extension import Extensible
from leverage_abm.models.agents.fund import Fund
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.labels import Labels
from leverage_abm.models.agents.recoveries import settle_loans
from leverage_abm.models.agents.status import STAYING, Status
from leverage_abm.models.parameters.population import bank_labels, bank_name

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel

_ASSETS = Parameter(0.0, name="An investor's assets", at_least=0)
_WEIGHT = Parameter(0.0, name="An investor's stock_weight", at_least=0, at_most=1)


class Roster:
    """The keeper of each investor's `market_status`, and of the lists that follow from it.

    Attributes:
        active_banks: the banks in the totals of a row: those that have traded, and are not gone.
        recorded_banks: the banks that have a row. A failed one keeps its own, unless it is removed.
        extra_investors: the funds and other investors of the user's own that have a row.
    """

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self.labels = Labels(bank_labels(model.parameters))
        self.active_banks: list[Bank] = []
        self.recorded_banks: list[Bank] = []
        self.extra_investors: list[Investor] = []
        self._deciding: list[Investor] = []  # the extra investors that the model asks to decide
        self._is_outdated = True  # the lists must be made again after the next clearing
        self._settled_loss = 0.0  # of the creditors of those who are gone
        self._rng: np.random.Generator | None = None

    def label_of(self, investor: Investor) -> Any:
        """What the run's tables call the investor."""
        if isinstance(investor, Bank):
            return self.labels.of_banks[investor.position]
        if not investor.table_label:
            stem = str(getattr(investor, "name", "") or type(investor).__name__)
            is_trader = investor is self.model.trader
            investor.table_label = self.labels.take_numbered("trader" if is_trader else stem)
        return investor.table_label

    def describe(self, investor: Investor) -> str:
        """The investor as a message names it, such as "bank 2 (CappedBank)"."""
        label, cls = self.label_of(investor), type(investor).__name__
        name = bank_name(label) if isinstance(investor, Bank) else label
        return name if cls in ("Bank", label) else f"{name} ({cls})"

    # Joining.

    def admit(self) -> list[Investor]:
        """Bring the investors created since the last call into the market, and return the extra."""
        model, created = self.model, list(self.model.newcomers)
        model.newcomers.clear()
        self._is_outdated = True
        for bank in (one for one in created if isinstance(one, Bank)):
            if bank not in model.all_banks[bank.position : bank.position + 1]:
                raise InputError(
                    "A bank made by hand would not trade. List it instead, as in banks="
                    f'[{{}}, {{"bank_class": {type(bank).__name__}}}], or call model.add_bank.'
                )
        extra = [one for one in created if not isinstance(one, Bank) and one is not model.trader]
        for one in extra:
            self._admit_extra(one)
        return extra

    def _admit_extra(self, one: Investor) -> None:
        model = self.model
        with blaming(type(one).__name__):
            _ASSETS.check(one.assets)
            _WEIGHT.check(one.stock_weight)
        one.mix = one.checked_mix(one.mix, len(model.market.prices))
        one.cash = one.assets - one.shares.dot(model.market.prices)
        unset = {n: p for n, p in own_parameters(type(one)).items() if n not in vars(one)}
        one.adopt_own_parameters({n: model.parameters.get(n, p.default) for n, p in unset.items()})
        self.label_of(one)
        self.extra_investors.append(one)
        is_listed = one in model.investors
        if not is_listed:
            model.investors.append(one)
        # Models written for release 0.2 list an investor themselves, and move it in their own step.
        if isinstance(one, Fund) or not (is_listed and has_own(type(model), "advance", "step")):
            self._deciding.append(one)

    # Acting.

    def call_steps(self) -> None:
        """Call `step` on the banks, the trader and the regulator, and set up whoever is new."""
        model = self.model
        self._set_up_newcomers()
        if not model.has_users_classes:
            return  # our own agents' steps do nothing
        for one in [one for one in model.investors if _has_own_step(one)]:
            if one in model.banks:
                one.step()
        for agent in (model.trader, model.regulator):
            if _has_own_step(agent):
                agent.step()
        self._set_up_newcomers()

    def _set_up_newcomers(self) -> None:
        if self.model.newcomers:
            for investor in self.admit():
                investor.setup()

    def decide(self) -> None:
        """Let each extra investor take its step, and choose its portfolio and its borrowing."""
        for one in list(self._deciding):
            if one.market_status in STAYING:  # another's step may have removed it
                one.step()
            if one.market_status not in STAYING:
                continue
            size = len(self.model.market.prices)
            noise = [self._noise(size)] if _takes_noise(type(one).portfolio_weights) else []
            one.mix = one.checked_mix(one.portfolio_weights(*noise), size)
            with blaming(type(one).__name__):
                _WEIGHT.check(one.stock_weight)
            if isinstance(one, Fund):
                one.plan_borrowing()

    def _noise(self, size: int) -> np.ndarray:
        """Normal draws from a stream of their own, so that the model's stay as they were."""
        self._rng = self._rng or self.model.rng.spawn(1)[0]
        return self._rng.standard_normal(size)

    # Failing and leaving.

    def dismiss(self, investor: Investor) -> None:
        """Have a removed investor sell everything, and end its rows once it has."""
        if investor is self.model.trader:
            raise InputError(
                f"{type(investor).__name__} is the trader, without whom nobody buys what banks "
                "sell, so it cannot be removed. To shrink it, use a shock's trader_outflow."
            )
        investor.is_removed = self._is_outdated = True
        if investor.market_status is not Status.GONE:
            self._sell_off(investor)

    def _sell_off(self, investor: Investor) -> None:
        investor.offer_everything()
        investor.market_status, self._is_outdated = Status.SELLING, True
        self.model.banks.discard(investor)

    def note_failures(self) -> bool:
        """Sell off the banks and funds that have no equity, and say whether any is a bank."""
        banks = [bank for bank in self.active_banks if bank.row.failed]
        if not (banks or self._deciding or self.model.failures or self.model.failed_funds):
            return False
        funds = [
            one
            for one in self._deciding
            if isinstance(one, Fund) and one.market_status in STAYING and one.equity <= 0
        ]
        failing: list[Borrower] = [*banks, *funds]
        for borrower in failing:
            self._note_failure(borrower)
            self._sell_off(borrower)
        if self.model.failures or self.model.failed_funds:
            expected = sum(one.loss_of_outsiders() for one in failing)
            self.model.creditor_loss = self._settled_loss + expected
        return bool(banks)

    def _note_failure(self, borrower: Borrower) -> None:
        borrower.fail()
        if isinstance(borrower, Bank):
            self.model.failures[borrower.position] = self.model.steps
        else:
            self.model.failed_funds[borrower.table_label] = self.model.steps

    def after_clearing(self) -> None:
        """Make the entrants active, and wind up those who have sold everything."""
        for one in (self.model.trader, *self.extra_investors):
            if not isinstance(one, Borrower):
                one.planned_borrowing = 0.0
        if self._is_outdated or self.model.newcomers:
            self.recorded_banks = list(filter(_keeps_its_row, self.recorded_banks))
            self.extra_investors = list(filter(_keeps_its_row, self.extra_investors))
            self.count_entrants()
            self._wind_up_sellers()

    def count_entrants(self) -> None:
        """Make those who have entered active, and give the banks among them a row."""
        model = self.model
        for one in model.investors:
            if one.market_status is Status.ENTERING:
                one.market_status = Status.ACTIVE
        self.active_banks = [one for one in model.investors if isinstance(one, Bank)]
        newest = self.recorded_banks[-1].position if self.recorded_banks else -1
        self.recorded_banks += [bank for bank in self.active_banks if bank.position > newest]

    def _wind_up_sellers(self) -> None:
        model = self.model
        sellers = [one for one in model.investors if one.market_status is Status.SELLING]
        self._is_outdated = bool(sellers)  # their last row is still to come
        if not sellers:
            return
        if model.loan_book.open:
            settle_loans(model.loan_book, sellers)
        for one in sellers:
            one.wind_up()
            if isinstance(one, Borrower) and one.debt > 0:
                self._settled_loss += one.loss_of_outsiders()
                if not one.failed:
                    self._note_failure(one)
        model.investors = [one for one in model.investors if not one.wound_up]
        self.active_banks = [bank for bank in self.active_banks if not bank.wound_up]
        self._deciding = [one for one in self._deciding if not one.wound_up]


def _keeps_its_row(investor: Investor) -> bool:
    return not (investor.is_removed and investor.wound_up)


@lru_cache(maxsize=256)
def _takes_noise(portfolio_weights: Any) -> bool:
    """A second NoiseTrader does, and so may an investor written for release 0.4."""
    return "noise" in inspect.signature(portfolio_weights).parameters


def _has_own_step(agent: Extensible) -> bool:
    step = type(agent).step
    return step is not Extensible.step and not needs_arguments(step)
