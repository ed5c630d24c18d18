"""Loans and payments between the agents of a model."""

import math
import numbers
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.models.agents.investor import Borrower, Investor
from leverage_abm.models.agents.recoveries import recovery_rates
from leverage_abm.models.attributes import read_only

_ROUNDING = 1 + 1e-12


class Loan:
    """Money that a bank or a fund owes to another investor. `lend` makes one.

    Attributes:
        lender, borrower: the two agents.
        amount: what is still owed. It is 0 once the loan is repaid, or either side is wound up.
        rate: the interest of one step, as a part of the amount.
        written_off: what the lender lost when the borrower was wound up.
    """

    __slots__ = ("_amount", "_borrower", "_lender", "_rate", "_written_off")
    lender = read_only("lender", "Repay the loan, and make another with lend.")
    borrower = read_only("borrower", "Repay the loan, and make another with lend.")
    amount = read_only("amount", "Use lend to add to it, or repay.")
    written_off = read_only("written_off", "It is set when the borrower is wound up.")

    def __init__(self, lender: Investor, borrower: Borrower, rate: float) -> None:
        self._lender, self._borrower, self.rate = lender, borrower, rate
        self._amount = self._written_off = 0.0

    @property
    def rate(self) -> float:
        return self._rate

    @rate.setter
    def rate(self, rate: float) -> None:
        if not (_is_number(rate) and -1 < rate <= 1):
            raise InputError(
                f"A loan's rate is the interest of one step, such as 0.001 for 0.1%, and not "
                f"{rate!r:.40}. It must be above -1 and at most 1."
            )
        self._rate = float(rate)

    def repay(self, amount: float | None = None) -> None:
        """Pay back this much, by default all that is still owed."""
        amount = self._amount if amount is None else _checked_money(amount, "repay")
        if amount > self._amount * _ROUNDING:
            raise InputError(f"repay was given {amount:.6g}, but only {self._amount:.6g} is owed.")
        if self._amount:
            _check_payer(self.borrower, amount, "repay")
            amount = min(amount, self._amount)
            _move(self.borrower, self.lender, amount)
            self.lender.model.loan_book.change(self, -amount)

    def __repr__(self) -> str:
        sides = f"{_name(self.lender)} to {_name(self.borrower)}"
        return f"<Loan of {self._amount:.6g} from {sides}, at {self.rate:g} a step>"


class LoanBook:
    """A model's open loans, in the order in which they were made.

    Attributes:
        written_off: the loans written off since the last row was recorded.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.open: dict[Loan, None] = {}
        self.written_off: list[Loan] = []
        self._made, self._taken = Counter[Investor](), Counter[Investor]()
        self.version = 0  # it rises whenever a loan is opened or closed

    def lend(self, lender: Investor, borrower: Any, amount: Any, rate: Any) -> Loan:
        self._check_other_side(lender, borrower, "lend to")
        if not getattr(borrower, "can_borrow", False):
            raise InputError(
                f"{_name(borrower)} has no debt, so it cannot borrow. Lend to a Bank or a Fund."
            )
        if borrower.is_leaving:
            raise InputError(f"{_name(borrower)} has failed or is leaving, so it cannot borrow.")
        loan = Loan(lender, borrower, rate)
        amount = _checked_money(amount, "lend")
        _check_payer(lender, amount, "lend")
        if amount:
            self.open[loan] = None
            self._count(loan, 1)
            _move(lender, borrower, amount)
            self.change(loan, amount)
        return loan

    def pay(self, payer: Investor, other: Any, amount: Any) -> None:
        self._check_other_side(payer, other, "pay")
        amount = _checked_money(amount, "pay")
        _check_payer(payer, amount, "pay")
        _move(payer, other, amount)

    def _check_other_side(self, one: Investor, other: Any, verb: str) -> None:
        if not isinstance(other, Investor) or other.model is not self.model:
            raise InputError(
                f"{_name(one)} can only {verb} a bank, fund or other investor of its own model, "
                f"such as model.all_banks[1], and not {other!r:.40}."
            )
        if other is one:
            raise InputError(f"{_name(one)} cannot {verb} itself. Choose another agent.")
        if other.wound_up:
            raise InputError(
                f"{_name(one)} cannot {verb} {_name(other)}, which has left the market. Choose "
                "from model.banks, which has the banks that remain."
            )

    def change(self, loan: Loan, amount: float) -> None:
        """Add to what is owed on a loan, in both sides' books. No cash moves."""
        loan._amount += amount
        loan.lender._loans += amount
        loan.borrower._owed_on_loans += amount
        loan.borrower.debt += amount
        if loan._amount <= 0:
            del self.open[loan]
            self._count(loan, -1)

    def _count(self, loan: Loan, change: int) -> None:
        """Count each side's loans, so that the last one leaves exactly 0 and no rounding error."""
        self.version += 1
        self._made[loan.lender] += change
        self._taken[loan.borrower] += change
        if not self._made[loan.lender]:
            loan.lender._loans = 0.0
        if not self._taken[loan.borrower]:
            loan.borrower._owed_on_loans = 0.0

    def pay_interest(self) -> None:
        """Pay a step's interest. Whoever is short pays each the same part, and owes the rest."""
        due, owed = [], defaultdict[Investor, float](float)
        for loan in self.open:
            if (interest := loan._rate * loan._amount) and not loan._borrower.is_leaving:
                sides = loan._borrower, loan._lender
                payer, payee = sides if interest > 0 else sides[::-1]
                due.append((loan, payer, payee, abs(interest)))
                owed[payer] += abs(interest)
        parts = _parts_paid(due, owed)
        for loan, payer, payee, interest in due:
            if payer in parts:
                self.change(loan, math.copysign((1 - parts[payer]) * interest, loan._rate))
                interest *= parts[payer]
            payer.cash -= interest
            payee.cash += interest


def _parts_paid(due: list[Any], owed: Mapping[Investor, float]) -> dict[Investor, float]:
    """Return the part of its interest that each can pay who may be short, with what it receives."""
    short = [payer for payer, total in owed.items() if total > payer.assets]
    if not short:
        return {}
    places = {payer: place for place, payer in enumerate(short)}
    money, claims = np.array([max(one.assets, 0.0) for one in short]), np.zeros((len(short),) * 2)
    for _, payer, payee, interest in due:
        if payee in places and payer in places:
            claims[places[payee], places[payer]] += interest
        elif payee in places:
            money[places[payee]] += interest
    parts = recovery_rates(money, np.array([owed[one] for one in short]), claims)
    return dict(zip(short, parts.tolist(), strict=True))


def _move(payer: Investor, payee: Investor, amount: float) -> None:
    payer.cash -= amount
    payee.cash += amount


def _name(investor: Investor) -> str:
    return investor.model.roster.describe(investor)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _checked_money(amount: Any, verb: str) -> float:
    if not (_is_number(amount) and amount >= 0):
        raise InputError(f"{verb} needs an amount of 0 or more, not {amount!r:.40}.")
    return float(amount)


def _check_payer(payer: Investor, amount: float, verb: str) -> None:
    if payer.is_leaving:
        raise InputError(
            f"{_name(payer)} has failed or left, so it cannot {verb}. Its creditors are paid when "
            "it is wound up. Check `failed` first, or choose from model.banks."
        )
    if amount > max(payer.assets, 0) * _ROUNDING:
        raise InputError(
            f"{_name(payer)} cannot {verb} {amount:.6g} at step {payer.model.steps:,}: it has only "
            f"{payer.assets:.6g} in cash and shares. Use min(amount, its assets)."
        )
