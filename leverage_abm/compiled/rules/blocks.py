"""A rule's state as a block of eight-byte slots, which compiled code and Python both read.

A block has a report of a failure, a header, a spare copy of the header, and then the arrays. In the
header a number has one slot. An array has its place, the place of its spare, and its shape. So the
size of an array is no part of the compiled code. In an audit, a tape of all calls comes last.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.rules.rule import FIELDS

# The report: how the rule failed, and the bank's fields at that moment.
FAILURE, FAILED_VIEW = 0, 1
IN_UPDATE, IN_DECIDING = 1.0, 2.0
# The tape's next free slot, and its end. Both are 0 where there is no tape.
TAPE, TAPE_END = FAILED_VIEW + len(FIELDS), FAILED_VIEW + len(FIELDS) + 1
HEADER = TAPE_END + 1
# A call on the tape: whether it updated, how it failed, the bank's fields, and the two answers.
CALL_SIZE = 2 + len(FIELDS) + 2
PLACE, SPARE, SHAPE = range(3)  # an array's slots in the header

_NUMBERS = (
    (bool | np.bool_, "bool"),
    (int | np.integer, "int64"),
    (float | np.floating, "float64"),
)
_CONSTANTS = (str, type(None))


class NotCompilable(Exception):
    """A rule cannot be compiled. The message says which construct stands in the way."""


class Field(NamedTuple):
    dtype: str
    dimensions: int  # 0 for a number


@dataclass(frozen=True)
class Layout:
    """Instances with the same layout share their compiled code.

    Attributes:
        constants: text, None and tuples, which become part of the code.
        replaced: the arrays that `update` sets anew. Each has a spare, so that the old one lasts
            while the new one is copied in.
    """

    fields: tuple[tuple[str, Field], ...]
    constants: tuple[tuple[str, Any], ...]
    replaced: frozenset[str]

    @classmethod
    def of(cls, state: Mapping[str, Any], set_in_update: Collection[str]) -> "Layout":
        fields, constants = [], []
        for name, value in state.items():
            if field := field_of(value):
                fields.append((name, field))
            elif _is_constant(value) and name not in set_in_update:
                constants.append((name, value))
            else:
                raise NotCompilable(_why_no_state(name, value))
        arrays = {name for name, field in fields if field.dimensions}
        return cls(tuple(fields), tuple(constants), frozenset(arrays & {*set_in_update}))

    def widened(self, dtypes: Mapping[str, str]) -> "Layout":
        """Return the layout with each field wide enough for these types too."""
        fields = tuple(
            (name, one._replace(dtype=np.result_type(one.dtype, dtypes.get(name, one.dtype)).name))
            for name, one in self.fields
        )
        return Layout(fields, self.constants, self.replaced)

    @cached_property
    def slots(self) -> dict[str, int]:
        """Return each field's first slot."""
        sizes = [SHAPE + one.dimensions if one.dimensions else 1 for _, one in self.fields]
        starts = HEADER + np.cumsum([0, *sizes])
        return dict(zip([*dict(self.fields), ""], starts.tolist(), strict=True))

    @property
    def header_size(self) -> int:
        return self.slots[""] - HEADER

    def pack(self, state: Mapping[str, Any]) -> np.ndarray:
        end = HEADER + 2 * self.header_size
        sizes = {
            name: math.ceil(state[name].size * np.dtype(one.dtype).itemsize / 8)
            for name, one in self.fields
            if one.dimensions
        }
        block = np.zeros(end + sum(sizes.values()) + sum(sizes[name] for name in self.replaced))
        whole = block.view(np.int64)
        for name, field in self.fields:
            if not field.dimensions:
                self.write_number(block, name, state[name])
                continue
            slot, spare = self.slots[name], end + sizes[name] if name in self.replaced else end
            whole[slot : slot + SHAPE + field.dimensions] = end, spare, *state[name].shape
            self._array(block, name)[...] = state[name]
            end = spare + sizes[name]
        return block

    def write_number(self, blocks: np.ndarray, name: str, value: Any) -> None:
        """Into one block, or into each row of several."""
        is_float = dict(self.fields)[name].dtype == "float64"
        (blocks if is_float else blocks.view(np.int64))[..., self.slots[name]] = value

    def unpack(self, block: np.ndarray) -> dict[str, Any]:
        state = dict(self.constants)
        for name, field in self.fields:
            whole = int(block.view(np.int64)[self.slots[name]])
            if field.dimensions:
                state[name] = self._array(block, name).copy()
            elif field.dtype == "float64":
                state[name] = float(block[self.slots[name]])
            else:
                state[name] = bool(whole) if field.dtype == "bool" else whole
        return state

    def _array(self, block: np.ndarray, name: str) -> np.ndarray:
        field = dict(self.fields)[name]
        header = block.view(np.int64)[self.slots[name] :]
        shape = header[SHAPE : SHAPE + field.dimensions]
        return block[header[PLACE] :].view(field.dtype)[: shape.prod()].reshape(shape)


def field_of(value: Any) -> Field | None:
    if isinstance(value, np.ndarray):
        is_sound = value.ndim > 0 and value.dtype.kind in "biuf"
        return Field(value.dtype.name, value.ndim) if is_sound else None
    return next((Field(dtype, 0) for kind, dtype in _NUMBERS if isinstance(value, kind)), None)


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(one, int | float | str) for one in value)
    return isinstance(value, _CONSTANTS)


def _why_no_state(name: str, value: Any) -> str:
    if value is None:
        return f"self.{name} is None at first. Start it as a number, such as math.nan"
    if isinstance(value, str):
        fix = "Number the cases, and keep the number"
    elif isinstance(value, Mapping):
        fix = "Give each entry an attribute of its own, or a place in a NumPy array"
    elif isinstance(value, Collection):
        fix = f"Make it np.zeros(n) in setup, and write to self.{name}[bank.step % n] in update"
    else:
        fix = "Work out in setup the numbers that you need of it, and keep only those"
    return f"self.{name} is a {type(value).__name__}, which cannot be compiled as state. {fix}"
