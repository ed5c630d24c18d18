"""Checks for the ordinary mistakes in a user's agents. A model without any has none."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter, is_
from typing import TYPE_CHECKING, Any

import numpy as np

from leverage_abm.agents.bank import Bank
from leverage_abm.agents.investor import BANK_VALUES, Investor
from leverage_abm.agents.rows import BankRow
from leverage_abm.core.subclasses import has_own
from leverage_abm.parameters import parameters_of
from leverage_abm.support.errors import InputError

if TYPE_CHECKING:
    from leverage_abm.agents.model import LeverageCycleModel

_ITEMS = ("cash", "assets", "debt", "shares")
_bank_values = attrgetter(*BANK_VALUES)
_ROUNDING = 1e-9
# Reading the state of every generator and list takes as long as a step, so it is done in the first
# rows and then now and then.
_FIRST_ROWS, _EVERY = 5, 53


class AgentChecks:
    """The checks of one model's agents. Each mistake gives one warning, and a note of the run.

    The model changes balance sheets inside `with checks:`. Entering that block looks for edits
    since the last one, and for a bank's value out of range. Leaving it notes the new sheets.
    """

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self._sheets: dict[Investor, tuple[Any, ...]] = {}
        self._values: dict[Investor, tuple[Any, ...]] = {}
        self._has_own_decisions: dict[type, bool] = {}

    # Balance sheets change only by trading, shocks, loans and payments.

    def start(self) -> None:
        """Check the balance sheets of step 0, and note them."""
        with self:
            pass

    def __exit__(self, *error: object) -> None:
        if self.model.has_users_classes:
            self._sheets = {one: _sheet(one) for one in self.model.investors}

    def __enter__(self) -> None:
        if not self.model.has_users_classes:
            return
        sheets, values = self._sheets, self._values
        for one in self.model.investors:
            if sheets.get(one) != _sheet(one):
                self._find_edit(one)
            if isinstance(one, Bank) and values.get(one) != _bank_values(one):
                self._check_values(one)

    def _find_edit(self, one: Investor) -> None:
        edited, tolerance = [], _ROUNDING * (abs(one.assets) + abs(one.received_in_all))
        if before := self._sheets.get(one):
            for item, old, new in zip(_ITEMS, before, _sheet(one), strict=True):
                if old != new and (item == "shares" or abs(old - new) > tolerance):
                    edited.append(item)
        elif abs(one.cash + one.shares.dot(self.model.market.prices) - one.assets) > tolerance:
            edited.append("cash, shares or assets")
        if edited:
            self.model.warn_once(
                "balance sheet",
                f"The {' and '.join(edited)} of {self.model.roster.describe(one)} changed by hand "
                f"before the clearing of step {max(self.model.steps, 1):,}, so the accounts no "
                "longer add up. Move money with pay or lend, and take it away with model.shock.",
            )

    def _check_values(self, bank: Bank) -> None:
        now = _bank_values(bank)
        before, self._values[bank] = self._values.get(bank, now), now
        for name, old, new in zip(BANK_VALUES, before, now, strict=True):
            if old != new or self.model.steps <= 1:
                try:
                    self._declared[name].check(new)
                except InputError as error:
                    where = f"{self.model.roster.describe(bank)} at step {self.model.steps:,}"
                    self.model.warn_once(name, f"A value is out of range for {where}. {error}")

    @cached_property
    def _declared(self) -> dict[str, Any]:
        return parameters_of(self.model.name)

    # Recording a row calls a bank's decisions, so they must change nothing.

    def rows_of(self, banks: Sequence[Bank]) -> list[BankRow]:
        """Have each bank work out its row, and warn if that changes anything else."""
        if not self.model.has_users_classes:
            return [bank.report() for bank in banks]
        step = self.model.steps
        is_thorough = step < _FIRST_ROWS or step % _EVERY == 0
        for bank in banks:
            cls = type(bank)
            if cls not in self._has_own_decisions:
                self._has_own_decisions[cls] = has_own(cls, "target_leverage", "perceived_risk")
            if not self._has_own_decisions[cls]:
                bank.report()
                continue
            before = vars(bank).copy()
            contents = is_thorough and self._contents(bank)
            before["row"] = bank.report()
            now = vars(bank)
            if len(before) != len(now) or not all(map(is_, before.values(), now.values())):
                self._warn_of_state(bank, _changed(before, now, cls))
            if contents:
                after = self._contents(bank)
                self._warn_of_state(bank, [n for n, v in after.items() if contents.get(n) != v])
        return [bank.row for bank in banks]

    def _contents(self, bank: Bank) -> dict[str, Any]:
        """What can change without any attribute of the bank being set."""
        model = self.model
        shared = (model.random, model.rng, random, np.random)
        found: dict[str, Any] = {"random numbers": [_state_of(one) for one in shared]}
        for owner, prefix in ((model, "model."), (bank, "")):
            for name, value in vars(owner).items():
                if name != "row" and (state := _state_of(value)) is not None:
                    found[prefix + name] = state
        return found

    def _warn_of_state(self, bank: Bank, changed: Iterable[str]) -> None:
        if name := next(iter(changed), ""):
            draws = name in ("random numbers", "rng")
            self.model.warn_once(
                "decision",
                f"{type(bank).__name__}.target_leverage or perceived_risk "
                f"{'draws random numbers' if draws else f'changes {name}'}. Both are also called "
                "to record each row, so that happens more than once a step, and the rows do not "
                "show what the bank decided on. Do it in step(), and only read the result here.",
            )


def _sheet(one: Investor) -> tuple[Any, ...]:
    """The items of _ITEMS, less what loans and payments have moved."""
    paid = one.received_in_all
    return (one.cash - paid, one.assets - paid, one.outside_debt, one.shares.tobytes())


def _changed(before: dict[str, Any], now: Mapping[str, Any], cls: type) -> list[str]:
    """The attributes that were set. Filling a cached property changes no result."""
    return [
        name
        for name, value in now.items()
        if before.get(name, math.nan) is not value
        and (name == "rng" or not isinstance(getattr(cls, name, None), cached_property))
    ]


def _state_of(value: Any) -> Any:
    """Something that differs once the value has been changed in place; None if unknown."""
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, np.random.Generator):
        return repr(value.bit_generator.state)
    if value is np.random:
        keys, position = np.random.get_state()[1:3]  # type: ignore[index]
        return keys[0], position
    if value is random or isinstance(value, random.Random):
        return value.getstate()
    if isinstance(value, list | dict | set) or hasattr(value, "maxlen"):
        return len(value), tuple(map(id, value)) if len(value) < 1000 else ()
    return None
