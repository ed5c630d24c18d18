"""What becomes of the loans of those who are wound up."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from leverage_abm.models.agents.investor import Borrower, Investor


def recovery_rates(own_money: np.ndarray, debts: np.ndarray, claims: np.ndarray) -> np.ndarray:
    """The part of its debts that each debtor pays, by Eisenberg and Noe's clearing.

    It is the greatest r with rᵢ = min(1, (own_moneyᵢ + Σⱼ claimsᵢⱼ·rⱼ) / debtsᵢ), where claimsᵢⱼ is
    what j owes i. Each pass solves for those known to default, and finds who else then does.
    """
    rates, defaults = np.ones(len(debts)), np.zeros(len(debts), bool)
    while (more := ~defaults & (own_money + claims.dot(rates) < debts * (1 - 1e-12))).any():
        defaults |= more
        system = np.diag(debts[defaults]) - claims[np.ix_(defaults, defaults)]
        sure = own_money[defaults] + claims[np.ix_(defaults, ~defaults)].sum(axis=1)
        rates[defaults] = np.linalg.solve(system, sure).clip(0, 1)
    return rates


def _recoveries(book: Any, leaving: Sequence[Any]) -> dict[Any, float]:
    """Return the part of its debts that each of these pays, if all are wound up at present prices.

    All creditors of a borrower get the same part. A loan to one who stays is sold at face value.
    """
    debtors = [one for one in leaving if one.can_borrow and one.debt > min(one.outside_debt, 0)]
    places = {debtor: place for place, debtor in enumerate(debtors)}
    # An outside debt below 0 is a deposit.
    money = np.array([one.assets + max(-one.outside_debt, 0) for one in debtors])
    debts = np.array([one.owed_on_loans + max(one.outside_debt, 0) for one in debtors])
    linked = {one for one in debtors if one.loans or one.owed_on_loans}
    if not linked:
        return dict(zip(debtors, (money / debts).clip(None, 1).tolist(), strict=True))
    claims = np.zeros((len(debtors), len(debtors)))
    for loan in book.open:
        if loan.lender in places and loan.borrower in places:
            claims[places[loan.lender], places[loan.borrower]] += loan.amount
        elif loan.lender in places:
            money[places[loan.lender]] += loan.amount
    return dict(zip(debtors, recovery_rates(money, debts, claims).tolist(), strict=True))


def expected_losses(book: Any, failed: Sequence[Any]) -> tuple[float, dict[Any, float]]:
    """Return what outsiders lose, and what is lost on each loan, if these are wound up now."""
    rates = _recoveries(book, failed)
    of_outsiders = sum((1 - rate) * max(one.outside_debt, 0) for one, rate in rates.items())
    loans = (loan for loan in book.open if loan.borrower in rates)
    return of_outsiders, {loan: (1 - rates[loan.borrower]) * loan.amount for loan in loans}


def settle_loans(book: Any, sellers: Sequence[Investor]) -> None:
    """Close each loan of these investors, who have sold everything."""
    leaving, rates = set(sellers), _recoveries(book, sellers)
    loans = [loan for loan in book.open if loan.lender in leaving or loan.borrower in leaving]
    for loan in loans:
        amount, borrower = loan.amount, loan.borrower
        recovered = rates.get(borrower, 1.0) * amount
        book.change(loan, -amount)
        loan.lender.cash += recovered
        if borrower in leaving:
            borrower.cash -= recovered
        else:
            borrower.debt += amount  # it now owes that to outsiders
        if recovered < amount:
            loan._written_off = amount - recovered
            book.written_off.append(loan)
    # What a failed borrower did not pay stays in its debt, whoever it was owed to.
    for loan in loans:
        loan.borrower.debt += loan.written_off
        loan.borrower._owed_on_loans += loan.written_off


def loss_of_outsiders(borrower: Borrower) -> float:
    """Return what creditors outside the model have lost on a borrower that is wound up."""
    return max(borrower.outside_debt, 0.0)
