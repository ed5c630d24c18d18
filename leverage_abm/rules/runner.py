"""Running a rule in Python, which defines its compiled form, and holding it to what it may do."""

import math
import numbers
import sys
from collections import deque
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from leverage_abm.common.equations import may_ask_rule
from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import rule_class
from leverage_abm.common.subclasses import adopt_own_parameters
from leverage_abm.rules import reading
from leverage_abm.rules.rule import BankView, Rule

STATE_LIMIT = 1e9  # bytes, for the rules of all banks in one run
_GROWING, _NUMBERS = (list, deque), (float, numbers.Real)  # a float is the quicker to recognise


class TooMuchState(InputError):
    """The rules' arrays would not fit in memory."""


class _Arithmetic:
    """NumPy reports to this, so that its numbers raise in a division or a power as Python's do."""

    def write(self, message: str) -> None:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("numpy."):
            return  # as in the mean of no numbers, which is NaN in compiled code too
        problem, _, operation = message.strip().partition(" encountered in scalar ")
        if operation in ("divide", "floor_divide", "remainder") and "overflow" not in problem:
            raise ZeroDivisionError("float division by zero")
        if operation == "power" and "zero" in problem:
            raise ZeroDivisionError("0.0 cannot be raised to a negative power")
        if operation == "power":
            raise ValueError("a power is too large, or is a root of a negative number")


def python_arithmetic() -> np.errstate:
    return np.errstate(divide="log", invalid="log", over="log", call=_Arithmetic())


class _WholeNumbers(np.ndarray):
    """NumPy would cut the fraction off a number that is put into an array of integers."""

    def __setitem__(self, place: Any, value: Any) -> None:
        if self.dtype.kind in "iu" and np.any(np.asarray(value) % 1):
            raise InputError(
                f"an array of whole numbers cannot hold {value}. Make it with np.zeros(n), or "
                "with a decimal point, as in np.full(n, 0.0)."
            )
        super().__setitem__(place, value)

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A sum or a mean is a number, as that of a plain array is."""
        return super().__array_wrap__(result, context) if result.ndim else result[()]


class RuleRunner:
    """One bank's instance of a rule. Call `show` with the bank's state before each use.

    Attributes:
        rule: the instance.
        values: its bank's parameters at the start.
    """

    def __init__(self, cls: type[Rule], values: Mapping[str, Any]) -> None:
        reading.check_code(cls)  # type: ignore[arg-type]
        self.rule, self.bank, self.name = cls(), BankView(), cls.__name__
        adopt_own_parameters(self.rule, values, first=True)
        self.values = values
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._arrays: dict[str, np.ndarray] = {}  # its own copies, as they last stood

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._own_arrays(list(self._shapes))  # an unpickled array may refuse to be unlocked

    def show(self, **fields: Any) -> bool:
        """Give the bank's fields, and learn whether the rule may be called with them."""
        vars(self.bank).update(fields)
        bank = self.bank
        rest = bank.assets + bank.leverage + bank.risk + bank.last_return + bank.riskiness
        return bool(may_ask_rule(bank.equity, bank.price, rest))

    def setup(self, banks: int = 1) -> None:
        """Set the rule up. `banks` is how many in the run may have as much state."""
        self._call("setup")
        state = vars(self.rule)
        for name, use in reading.set_in_update(type(self.rule)).items():  # type: ignore[arg-type]
            if name not in state and not isinstance(getattr(type(self.rule), name, None), property):
                raise reading.refusal(type(self.rule), use, reading.first_set_in_update(name))

        arrays = [one for one in state.values() if isinstance(one, np.ndarray)]
        if (size := banks * sum(one.nbytes for one in arrays)) > STATE_LIMIT:
            raise TooMuchState(
                f"The rule {self.name} needs {size / 1e9:,.1f} GB for {banks:,} bank(s), and the "
                f"limit is {STATE_LIMIT / 1e9:g} GB a run. Use a shorter window, or fewer banks."
            )
        self.resume(state)

    def resume(self, state: Mapping[str, Any]) -> None:
        """Take up a state: the one that `setup` left, or one that compiled code has reached."""
        vars(self.rule).update(state)
        self._shapes = {n: one.shape for n, one in state.items() if isinstance(one, np.ndarray)}
        self._own_arrays(list(self._shapes))

    def update(self) -> None:
        state = vars(self.rule)
        before = set(state)
        self._lock_arrays(False)
        self._call("update")

        if new := state.keys() - before:
            raise self._refusal(reading.first_set_in_update(min(new)))
        self.keep_arrays_apart()

    def keep_arrays_apart(self) -> None:
        """Check and copy each array that the rule has set anew in an update."""
        state = vars(self.rule)
        replaced = [name for name, array in self._arrays.items() if state[name] is not array]
        for name in replaced:
            if np.shape(state[name]) != self._shapes[name]:
                raise self._refusal(
                    f"self.{name} has the shape {self._shapes[name]} after setup, and must keep "
                    "it. Make it at its full size there, and overwrite its oldest entry."
                )
        if replaced:
            self._own_arrays(replaced)

    def decide(self) -> tuple[float, float]:
        """The perceived risk and the target leverage."""
        self._lock_arrays(True)
        marks = self._marks()
        risk = self._number_from("perceived_risk", marks)
        if risk < 0:
            raise self._refusal(f"perceived_risk gave {risk:.3g}. A variance is at least 0.")
        return risk, self._number_from("target_leverage", marks)

    def _number_from(self, method: str, before: Mapping[str, Any]) -> float:
        value = self._call(method)
        if (after := self._marks()) != before:
            changed = [name for name in (*after, *before) if before.get(name) != after.get(name)]
            raise self._refusal(reading.changes_state(f"self.{changed[0]}"))
        if not isinstance(value, _NUMBERS) or math.isnan(value):
            hint = " Is a return missing?" if value is None else ""
            raise self._refusal(f"{method} gave {value!r:.40}, and must give a number.{hint}")
        return float(value)

    def _marks(self) -> dict[str, Any]:
        """What changes when a value is replaced, or a list gets a new entry."""
        return {
            name: (id(one), len(one), id(one[-1])) if isinstance(one, _GROWING) and one else id(one)
            for name, one in vars(self.rule).items()
        }

    def _own_arrays(self, names: list[str]) -> None:
        """Copy these arrays, so that no other bank and no global shares one."""
        state = vars(self.rule)
        for first, second in combinations(self._shapes, 2):
            if np.may_share_memory(state[first], state[second]):
                raise self._refusal(
                    f"self.{first} and self.{second} are the same array. Give one a .copy()."
                )
        for name in names:
            own = np.array(state[name], order="C")
            state[name] = own.view(_WholeNumbers) if own.dtype.kind in "iu" else own
            self._arrays[name] = state[name]

    def _lock_arrays(self, locked: bool) -> None:
        for name in self._shapes:
            array = getattr(self.rule, name)
            if isinstance(array.base, np.ndarray):
                array.base.flags.writeable = True
            array.flags.writeable = not locked

    def _call(self, method: str) -> Any:
        try:
            with python_arithmetic():
                value = getattr(self.rule, method)(self.bank)
        except InputError as error:
            raise self._refusal(str(error)) from None
        except MemoryError:
            raise TooMuchState(
                f"The rule {self.name} asks for more memory than there is, and the limit is "
                f"{STATE_LIMIT / 1e9:g} GB a run. Use a shorter window."
            ) from None
        except Exception as error:
            if method in reading.DECISIONS and "read-only" in str(error):
                raise self._refusal(reading.changes_state("the array")) from error
            where = f"in the rule {self.name}, at step {self.bank.step}"
            if len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (f"{error.args[0]} ({where})",)
            else:
                error.add_note(f"That was {where}.")
            raise
        return value

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"The rule {self.name}, at step {self.bank.step}: {problem}")


def runner_for(values: Mapping[str, Any]) -> RuleRunner | None:
    """Return the runner for a bank with these values, or None if it has no rule."""
    cls = rule_class(values.get("rule"))
    if cls is None:
        return None
    reading.warn_if_it_draws(cls)
    return RuleRunner(cls, values)
