"""What becomes of the loans of those who are wound up."""

from collections.abc import Sequence

import numpy as np

from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.loans import LoanBook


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


def settle_loans(book: LoanBook, sellers: Sequence[Investor]) -> None:
    """Close each loan of these investors, who have sold everything.

    All creditors of a borrower get the same part of their claim. A seller's loan to a borrower that
    stays passes to outsiders, who pay its face value.
    """
    leaving = set(sellers)
    loans = [loan for loan in book.open if loan.lender in leaving or loan.borrower in leaving]
    debtors = list(dict.fromkeys(loan.borrower for loan in loans if loan.borrower in leaving))
    places: dict[Investor, int] = {debtor: place for place, debtor in enumerate(debtors)}
    for loan in (loan for loan in loans if loan.borrower not in leaving):
        amount = loan.amount
        book.change(loan, -amount)
        loan.lender.receive(amount)
        loan.borrower.debt += amount
    loans = [loan for loan in loans if loan.borrower in leaving]

    claims = np.zeros((len(debtors), len(debtors)))
    for loan in loans:
        if loan.lender in places:
            claims[places[loan.lender], places[loan.borrower]] += loan.amount
    # An outside debt below 0 is a deposit.
    own_money = np.array([one.cash + max(-one.outside_debt, 0) for one in debtors])
    debts = np.array([one.owed_on_loans + max(one.outside_debt, 0) for one in debtors])
    rates = recovery_rates(own_money, debts, claims).tolist()

    for loan in loans:
        amount, borrower = loan.amount, loan.borrower
        recovered = rates[places[borrower]] * amount
        book.change(loan, -amount)
        borrower.receive(-recovered)
        loan.lender.receive(recovered)
        if recovered < amount:
            loan.written_off = amount - recovered
            book.written_off.append(loan)
    # What a failed borrower did not pay stays in its debt, whoever it was owed to.
    for loan in loans:
        loan.borrower.debt += loan.written_off
        loan.borrower.owed_on_loans += loan.written_off
