"""The capital requirements. Each is written once, and all that needs a capital test asks it.

A bank must keep  E ≥ k·(minimum × exposure + Value-at-Risk),  where k is its excuse.
"""

from functools import reduce
from typing import Any

import numpy as np

from leverage_abm.empirical.fire_sales.methods.arrays import Cases, is_short, safe_divide
from leverage_abm.empirical.fire_sales.methods.books import Books, Shares, total_of


class Requirement:
    """A subclass says what its exposure is, and names its inputs and its columns."""

    name: str  # in words
    minimum: str  # the input with the least ratio
    failure: str  # and that with the ratio at which a bank fails
    excuse: str  # the columns with k, and with the ratio at the start and at its lowest
    before: str
    lowest: str
    cash_weight: float  # the exposure in a unit of cash

    def applies(self, cases: Cases) -> np.ndarray:
        """Return which banks have this requirement."""
        return np.array([[True]])

    def exposure(self, books: Books) -> np.ndarray:
        raise NotImplementedError

    def exposure_in_groups(self, books: Books) -> Shares:
        """Return the exposure in each group's first holdings, at the day's prices."""
        raise NotImplementedError

    def at_risk(self, books: Books) -> Any:
        """Return the Value-at-Risk that it adds for a unit of holdings."""
        return 0.0

    def scaled_minimum(self, cases: Cases) -> np.ndarray:
        return cases.arrays[self.excuse] * cases.arrays[self.minimum]

    def required(self, books: Books) -> np.ndarray:
        """Return R, the equity below which a bank acts."""
        cases = books.cases
        at_risk = cases.arrays[self.excuse] * self.at_risk(books)
        return self.scaled_minimum(cases) * self.exposure(books) + at_risk * books.held

    def relief(self, books: Books) -> Shares:
        """Return by how much R falls if a bank sells all its first holdings in a group."""
        ratio = self.scaled_minimum(books.cases)
        at_risk = books.cases.arrays[self.excuse] * self.at_risk(books)
        pairs = zip(self.exposure_in_groups(books), books.worth, strict=True)
        return [ratio * exposure + at_risk * worth for exposure, worth in pairs]

    def is_short_without_risk(self, books: Books) -> np.ndarray:
        """Return which banks would be short even with no Value-at-Risk."""
        return books.equity < self.scaled_minimum(books.cases) * self.exposure(books)

    def ratio(self, equity: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return safe_divide(equity, exposure)

    def shortfall(self, cases: Cases, equity: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the equity that is missing from the minimum itself, with no excuse."""
        least = cases.arrays[self.minimum] * exposure
        return np.where(is_short(equity, least) & self.applies(cases), least - equity, 0.0)

    def has_failed(self, cases: Cases, equity: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return (equity <= cases.arrays[self.failure] * exposure) & self.applies(cases)


class LeverageRatio(Requirement):
    """E ≥ k·(r·A + z·√v·X)"""

    name, minimum, failure = "leverage ratio", "min_ratio", "fail_ratio"
    excuse, before, lowest, cash_weight = "excuse", "ratio_before", "lowest_ratio", 1.0

    def exposure(self, books: Books) -> np.ndarray:
        return books.assets

    def exposure_in_groups(self, books: Books) -> Shares:
        return books.worth

    def at_risk(self, books: Books) -> Any:
        return books.at_risk


class RiskWeightedRatio(Requirement):
    """E ≥ k₂·m·W, where W = u·other assets + Σ w·holdings."""

    name, minimum, failure = "risk-weighted ratio", "min_cet1", "fail_cet1"
    excuse, before, lowest, cash_weight = "excuse_cet1", "cet1_before", "lowest_cet1", 0.0

    def applies(self, cases: Cases) -> np.ndarray:
        return cases.rwa > 0

    def exposure(self, books: Books) -> np.ndarray:
        cases = books.cases
        in_holdings = cases.worth_at(cases.risk_weight)
        weight = safe_divide(cases.rwa - in_holdings, books.other + cases.loss)
        unmarked = weight * books.other + books.at_cost * in_holdings
        return unmarked + total_of(books.left, self.exposure_in_groups(books))

    def exposure_in_groups(self, books: Books) -> Shares:
        weighted = books.prices * books.cases.risk_weight
        return [group.worth_at(weighted) for group in books.groups]

    def ratio(self, equity: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """A bank with no risk-weighted assets left cannot be short of this ratio."""
        return np.where(exposure > 0, safe_divide(equity, exposure), np.inf)


LEVERAGE_RATIO = LeverageRatio()
# In the order in which banks meet them.
REQUIREMENTS = (RiskWeightedRatio(), LEVERAGE_RATIO)


def requirements_of(cases: Cases) -> list[Requirement]:
    """Return the requirements that some bank has."""
    return [one for one in REQUIREMENTS if one.applies(cases).any()]


def opening_books(cases: Cases) -> Books:
    """Return the balance sheets of the start, before any loss or new capital."""
    return Books(cases.with_arrays(loss=np.zeros((1, 1)), new_capital=np.zeros((1, 1))))


def largest_requirement(cases: Cases) -> np.ndarray:
    """Return the larger of each bank's requirements at the start."""
    books = opening_books(cases)
    return reduce(np.maximum, (one.required(books) * one.applies(cases) for one in REQUIREMENTS))


def excuses_of(cases: Cases) -> dict[str, np.ndarray]:
    """k = min(1, E/((1 + margin)·R)) for each requirement, where R has no excuse."""
    books = opening_books(
        cases.with_arrays(**{one.excuse: np.ones((1, 1)) for one in REQUIREMENTS})
    )
    excuses = {}
    for one in REQUIREMENTS:
        wanted = (1 + cases.margin) * one.required(books) * one.applies(cases)
        excuses[one.excuse] = cases.equity / np.maximum(
            wanted * cases.excuse_breaches, cases.equity
        )
    return excuses
