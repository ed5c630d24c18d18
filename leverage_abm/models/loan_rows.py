"""The record of a model's loans, from which `run.loans` is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

INDEX, COLUMNS = ["step", "lender", "borrower"], ["amount", "written_off"]


class LoanRows:
    """The loans at each step, as one array a step, since there may be many."""

    def __init__(self) -> None:
        self._pairs: dict[tuple[Any, Any], int] = {}  # each has a number
        self._open: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by step: pairs and amounts
        self._written_off: list[tuple[int, int, float]] = []
        self._numbers, self._version = np.zeros(0, int), 0

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def collect(self, step: int, model: Any) -> None:
        book = model.loan_book
        if book.version != self._version:
            self._numbers = np.array([self._number(loan, model) for loan in book.open], int)
            self._version = book.version
        self._open[step] = self._numbers, np.array([loan.amount for loan in book.open], float)
        for loan in book.written_off:
            self._written_off.append((step, self._number(loan, model), loan.written_off))
        book.written_off.clear()

    def so_far(self) -> "LoanRows":
        """A copy that later steps leave as it is."""
        rows = LoanRows()
        rows._pairs, rows._open = dict(self._pairs), dict(self._open)
        rows._written_off = list(self._written_off)
        return rows

    def _number(self, loan: Any, model: Any) -> int:
        pair = model.roster.label_of(loan.lender), model.roster.label_of(loan.borrower)
        return self._pairs.setdefault(pair, len(self._pairs))

    def table(self) -> pd.DataFrame:
        """The sums by step, lender and borrower."""
        if not self:
            return no_loans()
        numbers, amounts = map(np.concatenate, zip(*self._open.values(), strict=True))
        steps = np.repeat(list(self._open), [len(one) for one, _ in self._open.values()])
        parts = [pd.DataFrame({"step": steps, "pair": numbers, "amount": amounts})]
        if self._written_off:
            parts.append(pd.DataFrame(self._written_off, columns=["step", "pair", "written_off"]))
        sums = pd.concat(parts).groupby(["step", "pair"]).sum().reindex(columns=COLUMNS)
        pairs = sums.index.get_level_values("pair")
        sides = np.array(list(self._pairs), object)[pairs]
        return indexed(sums.fillna(0.0), sums.index.get_level_values("step"), *sides.T)


def indexed(table: pd.DataFrame, steps: Any, *sides: Sequence[Any]) -> pd.DataFrame:
    """The table by step, lender and borrower. Labels may mix numbers and text."""
    codes, levels = zip(*(pd.factorize(np.asarray(one)) for one in (steps, *sides)), strict=True)
    levels = tuple(pd.Index(level.tolist()) for level in levels)
    return table[COLUMNS].set_axis(pd.MultiIndex(levels, codes, names=INDEX))


def no_loans() -> pd.DataFrame:
    return pd.DataFrame(
        index=pd.MultiIndex.from_arrays([[], [], []], names=INDEX), columns=COLUMNS, dtype=float
    )
