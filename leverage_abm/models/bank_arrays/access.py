"""What one instance of a user's BankArray sees and sets, during one call of a method."""

import sys
from types import FrameType
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.models.attributes import frozen
from leverage_abm.models.bank_arrays.bank_array import SETTABLE
from leverage_abm.models.bank_arrays.by_run import ByRun
from leverage_abm.models.bank_arrays.draws import Draws

_MOST_CHECKED = 6


def fitted(value: Any, shape: tuple[int, ...], what: str, kind: Any = float) -> np.ndarray:
    """Return the value as a plain array of this shape, or refuse it."""
    array = np.asarray(value)
    if kind is float and array.dtype.kind not in "fiub":
        hint = " Is a return missing?" if value is None else ""
        raise InputError(f"{what} must be numbers, not {value!r:.40}.{hint}")
    array = array.astype(float, copy=False) if kind is float else array
    try:
        return array if array.shape == shape else np.broadcast_to(array, shape)
    except ValueError:
        axes = ", ".join(("run", "bank", "stock")[: len(shape)])
        raise InputError(
            f"{what} has the shape {array.shape}, and needs {shape}: by {axes}. After a sum or a "
            "mean with axis=1, keepdims=True keeps the banks' axis."
        ) from None


class Access:
    """The instance that decides for all runs.

    Attributes:
        handed: its copy of each quantity that it may set, and has touched.
        places: the file and line at which it last touched each.
        risk: the answer of its `perceived_risk`, while it decides on its target.
    """

    def __init__(self, caller: Any, runs: int) -> None:
        self.caller, self.shape = caller, (runs, len(caller.engine.names))
        self.handed: dict[str, np.ndarray] = {}
        self.places: dict[str, tuple[str, int]] = {}
        self.draws, self.risk = Draws(self), None
        self.banks = caller.cls.__new__(caller.cls)
        vars(self.banks)["_access"] = self

    def shown(self, array: np.ndarray, name: str) -> np.ndarray:
        """Return the instance's view of an array that has all runs."""
        return array.view(ByRun)

    def lend(self, array: np.ndarray) -> np.ndarray:
        return array.view(ByRun)

    def has_lent(self, array: np.ndarray) -> bool:
        return not array.flags.writeable or any(array is one for one in self.handed.values())

    def _before(self, name: str) -> np.ndarray:
        return self.shown(self.caller.read(name), name)

    def get(self, name: str) -> np.ndarray:
        if name in SETTABLE or name in self.caller.own:
            if name not in self.handed:
                self.handed[name] = self._before(name).copy()
            self._note_place(name)
            return self.handed[name]
        if name in ("assets", "equity", "leverage") and self.handed.keys() & {"cash", "debt"}:
            cash, debt = self._before("cash"), self.handed.get("debt", self._before("debt"))
            assets = self._before("assets") + (self.handed.get("cash", cash) - cash)
            found = {
                "assets": assets,
                "equity": assets - debt,
                "leverage": assets / (assets - debt),
            }
            return frozen(found[name])
        return frozen(self._before(name))

    def set(self, name: str, value: Any) -> None:
        kind = float if self.caller.read(name).dtype == float else None
        value = np.inf if value is None and name == "max_leverage" else value
        self.handed[name] = self.lend(np.array(fitted(value, self.shape, name, kind), order="C"))
        self._note_place(name)

    def _note_place(self, name: str) -> None:
        frame: FrameType = sys._getframe(3)
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("leverage_abm."):
            frame = frame.f_back
        self.places[name] = frame.f_code.co_filename, frame.f_lineno

    def usual_target(self) -> np.ndarray:
        risk = self.banks.perceived_risk() if "perceived_risk" in self.caller.hooks else None
        return self.lend(self.caller.ask(risk).copy())


class CheckingAccess(Access):
    """A second instance, which gets a few of the runs among decoys.

    If the class keeps runs apart, it gives those runs the first instance's answers.
    """

    own_rows = slice(2, -1)  # those that are no decoys

    def __init__(self, caller: Any, runs: int) -> None:
        self.checked = np.linspace(0, runs - 1, min(_MOST_CHECKED, (runs + 1) // 2)).astype(int)
        self._rows = np.array([runs - 1, runs // 2, *self.checked, 0])
        self.targets_taken = 0
        super().__init__(caller, len(self._rows))

    def shown(self, array: np.ndarray, name: str) -> np.ndarray:
        rows = array.take(self._rows, axis=0)
        if name == "key":
            rows[:2] += 1
            rows[-1:] += 1
        elif rows.dtype == float and name not in self.caller.own:
            # By amounts that differ, so that a decoy's ratios and growth are its own too.
            nudge = 0.01 * (1 + (len(name) + self.caller.engine.last_step) % 3)
            rows[:2] *= 1 + nudge
            rows[-1] *= 1 - 0.7 * nudge
        return rows

    def lend(self, array: np.ndarray) -> np.ndarray:
        return array

    def _note_place(self, name: str) -> None:
        pass

    def usual_target(self) -> np.ndarray:
        if "perceived_risk" in self.caller.hooks:
            self.banks.perceived_risk()  # which may draw, or keep state
        targets = self.caller.targets or [self.caller.ask(None)]
        self.targets_taken += 1
        return self.shown(targets[min(self.targets_taken, len(targets)) - 1], "target")
