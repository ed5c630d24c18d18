"""The record of a model's loans, from which `run.loans` is made."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.models.agents.recoveries import expected_losses
from leverage_abm.models.parameters.limits import MEMORY_LIMIT

INDEX, COLUMNS = ["step", "lender", "borrower"], ["amount", "written_off"]


_BYTES_A_ROW = 40  # at the peak, while the table is made


class LoanRows:
    """The loans at each step, as one array a step, since there may be many."""

    def __init__(self) -> None:
        self._pairs: dict[tuple[Any, Any], int] = {}  # each lender and borrower has a number
        # By step: those numbers, and for each what is owed and what was written off.
        self._rows: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray | None]] = {}
        self._numbers: np.ndarray = np.zeros(0, np.int32)  # of the open loans' pairs
        self._places: np.ndarray = self._numbers  # each open loan's among those
        self._version = self._size = 0

    def collect(self, model: Any) -> None:
        book = model.loan_book
        if book.version != self._version:
            numbers = np.array([self._number(loan, model) for loan in book.open], np.int32)
            self._numbers, self._places = np.unique(numbers, return_inverse=True)
            self._version = book.version
        amounts = np.bincount(self._places, [loan._amount for loan in book.open])
        self._rows[model.steps] = self._numbers, amounts.astype(float, copy=False), None
        if book.written_off:
            lost = [(self._number(loan, model), 0.0, loan.written_off) for loan in book.written_off]
            self._rows[model.steps] = _amended(self._rows[model.steps], lost)
            book.written_off.clear()
        self._size += len(amounts)
        ahead = 0 if model.steps else (model.final_step or 0) // (model.record_every or math.inf)
        if (self._size + ahead * len(amounts)) * _BYTES_A_ROW > MEMORY_LIMIT:
            raise InputError(
                f"The rows of {len(amounts):,} loans would need more than the limit of "
                f"{MEMORY_LIMIT / 1e9:g} GB. Thin them with record_every, or set record_banks to "
                "false."
            )

    def so_far(self, model: Any) -> "LoanRows":
        """Return a copy. At the run's end, loans to those who have just failed are cleared."""
        rows = LoanRows()
        rows._pairs, rows._rows = dict(self._pairs), dict(self._rows)
        if model.last_step in rows._rows and (model.awaits_entrants or not model.running):
            failed = [one for one in model.investors if one.failed]
            losses = expected_losses(model.loan_book, failed)[1].items()
            cleared = [(rows._number(loan, model), -loan.amount, lost) for loan, lost in losses]
            if cleared:
                rows._rows[model.last_step] = _amended(rows._rows[model.last_step], cleared)
        return rows

    def _number(self, loan: Any, model: Any) -> int:
        pair = model.roster.label_of(loan.lender), model.roster.label_of(loan.borrower)
        return self._pairs.setdefault(pair, len(self._pairs))

    def table(self) -> pd.DataFrame:
        """Return the sums by step, lender and borrower."""
        if not self._pairs:
            return no_loans()
        rows = self._rows.values()
        numbers, counts = np.concatenate([row[0] for row in rows]), [len(row[0]) for row in rows]
        values = np.zeros((2, len(numbers)))
        np.concatenate([row[1] for row in rows], out=values[0])
        for row, end in zip(rows, np.cumsum(counts), strict=True):
            if row[2] is not None:
                values[1, end - len(row[2]) : end] = row[2]
        codes, levels = _factorised(*np.array(list(self._pairs), object).T)
        steps = np.repeat(np.arange(len(rows), dtype=np.int32), counts)
        codes = [steps, *(one.astype(np.int32)[numbers] for one in codes)]
        index = pd.MultiIndex(
            [list(self._rows), *levels], codes, names=INDEX, verify_integrity=False
        )
        return pd.DataFrame(values.T, index, COLUMNS, copy=False)


def _amended(row: Any, changes: list[tuple[int, float, float]]) -> Any:
    """Return a step's row, with these changes to some pairs' amounts and to their write-offs."""
    numbers, amounts, lost = row
    added, more, written_off = zip(*changes, strict=True)
    lost = np.zeros(len(numbers)) if lost is None else lost
    numbers, places = np.unique([*numbers, *added], return_inverse=True)
    amounts = np.bincount(places, [*amounts, *more]).clip(0)
    return numbers.astype(np.int32), amounts, np.bincount(places, [*lost, *written_off])


def _factorised(*columns: Any) -> tuple[list[np.ndarray], list[pd.Index]]:
    """Return each column's codes and labels, which may mix numbers and text."""
    pairs = [pd.factorize(np.asarray(column)) for column in columns]
    return [codes for codes, _ in pairs], [pd.Index(labels.tolist()) for _, labels in pairs]


def indexed(table: pd.DataFrame, steps: Any, *sides: Sequence[Any]) -> pd.DataFrame:
    """Return the table by step, lender and borrower."""
    codes, levels = _factorised(steps, *sides)
    return table[COLUMNS].set_axis(pd.MultiIndex(levels, codes, names=INDEX))


def no_loans() -> pd.DataFrame:
    return pd.DataFrame(
        index=pd.MultiIndex.from_arrays([[], [], []], names=INDEX), columns=COLUMNS, dtype=float
    )
