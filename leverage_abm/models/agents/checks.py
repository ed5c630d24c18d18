"""Checks for the ordinary mistakes in a user's agents. A model without any has none."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter, methodcaller, sub
from typing import TYPE_CHECKING, Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.subclasses import has_own
from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.investor import BANK_VALUES, Investor
from leverage_abm.models.agents.rows import BankRow
from leverage_abm.models.parameters import parameters_of

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel

_DECISIONS = ("target_leverage", "perceived_risk")
_money = attrgetter("cash", "assets", "debt", "received_in_all", "owed_on_loans")
_shares, _as_bytes = attrgetter("shares"), methodcaller("tobytes")
_bank_values = attrgetter(*BANK_VALUES)
_ROUNDING = 1e-9
# Reading the state of every generator and list takes as long as two steps. So it is done at some
# early steps, and then at an interval.
_FIRST_STEPS, _EVERY = (1, 2, 50), 499
_BANKS_A_STEP = 4  # in between, so many have their attributes compared, in turn


class AgentChecks:
    """The checks of one model's agents. Each mistake gives one warning, and a note of the run.

    The model changes balance sheets inside `with checks:`. Entering that block looks for edits
    since the last one, and for a bank's value out of range. Leaving it notes the new sheets.
    """

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self._noted: tuple[list[Any], ...] = ([], [], [])  # investors, their money, their shares
        self._values: dict[Investor, tuple[Any, ...]] = {}
        self._all_values: list[Any] = []
        self._banks: Sequence[Bank] = ()
        self._deciding: list[Bank] = []  # those of them that have decisions of the user's

    # Balance sheets change only by trading, shocks, loans and payments.

    def start(self) -> None:
        """Check the balance sheets of step 0, and note them."""
        with self:
            pass

    def __enter__(self) -> None:
        if not self.model.has_users_classes:
            return
        if (now := self._balance_sheets()) != self._noted:
            before = {one: sheet for one, *sheet in zip(*self._noted, strict=True)}
            for one, *sheet in zip(*now, strict=True):
                if before.get(one) != sheet:
                    self._find_edit(one, before.get(one), sheet)
        banks = self.model.roster.active_banks
        if (values := list(map(_bank_values, banks))) != self._all_values:
            self._all_values = values
            for bank in banks:
                self._check_values(bank)

    def __exit__(self, *error: object) -> None:
        if self.model.has_users_classes:
            self._noted = self._balance_sheets()

    def _balance_sheets(self) -> tuple[list[Any], ...]:
        # With map, this costs a fiftieth of a step.
        investors = list(self.model.investors)
        shares = map(_as_bytes, map(_shares, investors))
        return investors, list(map(_money, investors)), list(shares)

    def _find_edit(self, one: Investor, before: list[Any] | None, now: list[Any]) -> None:
        tolerance = _ROUNDING * (abs(one.assets) + abs(one.received_in_all))
        if before:
            cash, assets, debt, received, on_loans = map(sub, now[0], before[0])
            gaps = {"cash": cash - received, "assets": assets - received}
            gaps["debt"] = debt - on_loans if one.can_borrow else 0.0
            gaps["shares"] = 0.0 if now[1] == before[1] else math.inf
        else:
            worth = one.cash + one.shares.dot(self.model.market.prices)
            gaps = {"cash, shares or assets": worth - one.assets}
        if edited := [item for item, gap in gaps.items() if abs(gap) > tolerance]:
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
        if banks is not self._banks:
            self._banks = banks
            self._deciding = [one for one in banks if has_own(type(one), *_DECISIONS)]
        step, own = self.model.steps, self._deciding
        is_thorough = own and (step in _FIRST_STEPS or step % _EVERY == 0)
        if len(own) > _BANKS_A_STEP and not is_thorough:
            own = [own[(step * _BANKS_A_STEP + at) % len(own)] for at in range(_BANKS_A_STEP)]
        contents = self._contents(own) if is_thorough else None
        states = [vars(bank).copy() for bank in own]
        rows = [bank.report() for bank in banks]
        for bank, before in zip(own, states, strict=True):
            before["row"] = bank.row
            try:
                is_same = before == vars(bank)
            except ValueError:  # an array was replaced
                is_same = False
            if not is_same:
                self._warn_of_state(bank, _changed(before, vars(bank), type(bank)))
        if contents:
            for (bank, name), state in self._contents(own).items():
                if contents.get((bank, name)) != state:
                    self._warn_of_state(bank, [name])
        return rows

    def _contents(self, banks: list[Bank]) -> dict[tuple[Bank, str], Any]:
        """Return what can change in place: generators, and what one bank of each class holds."""
        model, first = self.model, banks[0]
        shared = (model.random, model.rng, random, np.random)
        found: dict[Any, Any] = {(first, "random numbers"): list(map(_state_of, shared))}
        found |= {(first, f"model.{name}"): _state_of(one) for name, one in vars(model).items()}
        for bank in {type(bank): bank for bank in reversed(banks)}.values():
            found |= {(bank, name): _state_of(one) for name, one in vars(bank).items()}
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
