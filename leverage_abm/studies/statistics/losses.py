"""Losses in a stress test. Arrays are by seed and bank, or by seed alone for the whole system."""

from typing import NamedTuple

import numpy as np


class Equities(NamedTuple):
    """One twin's equities: in the shock's row, just after the shock, and at the horizon."""

    before: np.ndarray
    after: np.ndarray
    end: np.ndarray

    def of_system(self) -> "Equities":
        """A bank that failed earlier has no equity to lose, and later its debts count below 0."""
        return Equities(np.maximum(self.before, 0).sum(-1), self.after.sum(-1), self.end.sum(-1))

    @property
    def left(self) -> np.ndarray:
        """The equity at the horizon, over that in the shock's row."""
        return self.end / np.where(self.before > 0, self.before, np.nan)


class Losses(NamedTuple):
    """Losses as parts of the equity in the shock's row, or NaN where there was none."""

    direct: np.ndarray
    indirect: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.direct + self.indirect


def losses(twin: Equities, shocked: Equities) -> Losses:
    equity = np.where(twin.before > 0, twin.before, np.nan)
    direct = (twin.after - shocked.after) / equity
    return Losses(direct, (twin.end - shocked.end) / equity - direct)


def three_parts(usual: Losses, at_fixed_target: Losses) -> tuple[np.ndarray, ...]:
    """The direct loss, what selling at a fixed target adds, and what rising risk adds to that."""
    return usual.direct, at_fixed_target.indirect, usual.indirect - at_fixed_target.indirect
