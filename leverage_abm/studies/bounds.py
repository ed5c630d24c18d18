"""The ranges within which a study varies its parameters."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import with_keys
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.parameters import canonical, known_parameters
from leverage_abm.runs.sweeps.study import Study
from leverage_abm.studies.runner import StudyRunner

MOST_PARAMETERS = 20
_WIDE = 10  # a positive range that spans this factor is searched evenly in the logarithm
_EDGE = 0.02


@dataclass(frozen=True)
class Bounds:
    """A place is a row of numbers from 0 to 1, one for each parameter's range."""

    ranges: dict[str, tuple[float, float]]
    in_logs: frozenset[str]

    def __len__(self) -> int:
        return len(self.ranges)

    def sets(self, places: Any) -> pd.DataFrame:
        columns = {}
        for (name, (low, high)), part in zip(
            self.ranges.items(), np.atleast_2d(places).T, strict=True
        ):
            if isinstance(low, int):
                values = np.floor(low + part * (high + 1 - low)).astype(np.int64)
            else:
                values = (
                    low * (high / low) ** part
                    if name in self.in_logs
                    else low + part * (high - low)
                )
            columns[name] = np.clip(values, low, high)
        return pd.DataFrame(columns)

    def values(self, place: Any) -> dict[str, Any]:
        return {name: column[0].item() for name, column in self.sets(place).items()}

    def place(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return a value's place from 0 to 1 in the range. It is NaN for None."""
        parts = []
        for name, ends in self.ranges.items():
            three = np.array([*ends, values.get(name)], float)
            with np.errstate(all="ignore"):
                low, high, value = np.log(three) if name in self.in_logs else three
            parts.append((value - low) / (high - low))
        return np.array(parts)

    def edge_notes(self, values: Mapping[str, Any], consequence: str) -> list[str]:
        return [
            f"{name} sits on its {'upper' if part > 0.5 else 'lower'} bound, "
            f"{ends[bool(part > 0.5)]:g}. {consequence}"
            for (name, ends), part in zip(self.ranges.items(), self.place(values), strict=True)
            if min(part, 1 - part) < _EDGE
        ]


def read_bounds(
    given: Any, runner: StudyRunner, seeds: Any = 1, linear: bool = False
) -> tuple[Bounds, Study]:
    """The checked bounds, and the study of their corners, which shows that all sets can run."""
    if not isinstance(given, Mapping) or not 0 < len(given) <= MOST_PARAMETERS:
        raise InputError(
            f"The bounds must give 1 to {MOST_PARAMETERS} parameters a range each, like "
            "{'riskiness': (0.02, 0.3)}. In a file, write riskiness = [0.02, 0.3] below [bounds]."
        )
    model = runner.model
    known = known_parameters(model.name, runner.given, {"model": model}, dict.fromkeys(given))
    ranges = {}
    for name, ends in canonical(model.name, given, known).items():
        if name in canonical(model.name, runner.given, known):
            raise InputError(f"{name} is both fixed and given bounds. Keep one.")
        with blaming(f"The bounds of {name}"):
            ranges[name] = _read_range(known[name], ends)
    wide = (
        n for n, (low, high) in ranges.items() if type(low) is float and 0 < _WIDE * low <= high
    )
    bounds = Bounds(ranges, frozenset(() if linear else wide))
    # Only a few parameters can be at odds, so the corners of the first ten and both ends will do.
    rest = len(bounds) - min(len(bounds), 10)
    corners = [
        [*c, *[end] * rest] for c in product((0, 1), repeat=len(bounds) - rest) for end in (0, 1)
    ]
    study = runner.check(bounds.sets([0.5] * len(bounds)), seeds)
    with blaming("Within the bounds"):
        runner.check(bounds.sets(np.unique(corners, axis=0)))
    return bounds, study


def _read_range(parameter: Parameter, ends: Any) -> tuple[float, float]:
    if parameter.kind not in (int, float):
        raise InputError("it is not a number. Compare its values in a sweep.")
    if isinstance(ends, Mapping):
        named = with_keys(ends, ("low", "high"), "key")
        ends = [named[key] for key in ("low", "high") if key in named]
    if isinstance(ends, str | set) or not np.iterable(ends) or len(pair := list(ends)) != 2:
        raise InputError(f"give a low and a high value, not {reprlib.repr(ends)}.")
    low, high = map(parameter.check, pair)
    if low is None or high is None or not np.isfinite(high - low):
        raise InputError("both must be finite numbers.")
    if not low < high:
        raise InputError(f"the low one, {low:g}, must be below the high one, {high:g}.")
    return low, high
