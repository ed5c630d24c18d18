"""What a run's tables call each bank and each extra investor. No two share a label."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise


class Labels:
    """The labels in use. `of_banks` has those of the banks, by position."""

    def __init__(self, of_banks: Iterable[Any]) -> None:
        self.of_banks = list(of_banks)
        self._taken = set(map(normalise, self.of_banks))
        self._last_numbers = Counter[str]()

    def take(self, label: Any, who: str) -> Any:
        """Reserve a label for an agent of the class `who`, and return it."""
        if normalise(label) in self._taken or label == "":
            raise InputError(
                f"{who}: the name {label!r} is in use, or empty. Give it one of its own."
            )
        self._taken.add(normalise(label))
        return label

    def take_numbered(self, stem: str) -> str:
        """Reserve the first free one of "Fund", "Fund 2", "Fund 3" and so on."""
        while True:
            self._last_numbers[stem] += 1
            number = self._last_numbers[stem]
            label = stem if number == 1 else f"{stem} {number}"
            if normalise(label) not in self._taken:
                return self.take(label, stem)

    def add_bank(self, name: str | None, who: str) -> None:
        position = len(self.of_banks)
        if name is not None:
            self.of_banks.append(self.take(name, who))
        elif isinstance(self.of_banks[0], int) and str(position) not in self._taken:
            self.of_banks.append(self.take(position, who))
        else:
            self.of_banks.append(self.take_numbered(f"bank {position}"))
