"""Random numbers that follow from a run's seed alone, whichever runs stand beside it."""

import math
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.models.jit import jit


class Draws:
    """A BankArray's `rng`. A number is a hash of the run, the step, the call and the bank."""

    def __init__(self, access: Any) -> None:
        self._access, self._moment, self._calls = access, 0, 0

    def begin(self, step: int, hook: int) -> None:
        self._moment, self._calls = 8 * step + hook, 0

    def random(self, size: Any = None) -> np.ndarray:
        """Uniform between 0 and 1. A `size` may add axes after those of run and bank."""
        keys, cells = np.asarray(self._access.get("key")), self._access.shape
        shape = cells if size is None else tuple(np.atleast_1d(size))
        if shape[:2] != cells:
            raise InputError("self.rng gives a number for each run and bank. Leave the size out.")
        self._calls += 1
        numbers = _uniform(keys, self._moment, self._calls, math.prod(shape[1:]))
        return self._access.lend(numbers.reshape(shape))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> np.ndarray:
        from scipy.special import ndtri

        return loc + scale * ndtri(self.random(size))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"self.rng has random() and normal(), and no {name}. Build on those.")


@jit
def _scrambled(number: Any) -> Any:
    """One step of Steele, Lea and Flood's SplitMix64."""
    number += np.uint64(0x9E3779B97F4A7C15)
    number = (number ^ (number >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ (number >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return number ^ (number >> np.uint64(31))


@jit
def _uniform(keys: np.ndarray, moment: int, call: int, count: int) -> np.ndarray:
    numbers = np.empty((len(keys), count))
    for run in range(len(keys)):
        start = _scrambled(_scrambled(keys[run] ^ _scrambled(np.uint64(moment))) + np.uint64(call))
        for cell in range(count):
            bits = _scrambled(start + np.uint64(cell) * np.uint64(0x9E3779B97F4A7C15))
            numbers[run, cell] = (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52
    return numbers
