"""Each bank's own entry of values, for the banks of the start and for those added later."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from leverage_abm.models.parameters.population import bank_count

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel


class BankEntries:
    """The banks' own values. `added` has the entry of each bank that `add_bank` made."""

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self.added: list[dict[str, Any]] = []

    def entry_of(self, position: int) -> Mapping[str, Any]:
        values = self.model.parameters
        if (later := position - bank_count(values)) >= 0:
            return self.added[later]
        return values["banks"][position] if values["banks"] else {}

    def values_of_entrant(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """The model's values as they stand for a new bank.

        Unless it has its own, it gets the equity of one bank at the start.
        """
        present = self.model.parameters
        values: dict[str, Any] = present | {"banks": [entry], "n_banks": 1}
        if "initial_equity" in present:
            values["initial_equity"] /= bank_count(present)
        return next(self.model.bank_values(values))

    def values_of_all(self) -> Iterator[dict[str, Any]]:
        yield from self.model.bank_values(self.model.parameters)
        yield from map(self.values_of_entrant, self.added)

    def present_values(self) -> Mapping[str, Any]:
        """The model's parameters, with the added banks among the `banks`."""
        values = self.model.parameters
        if not self.added:
            return values
        return values | {"banks": list(map(self.entry_of, range(len(self.model.all_banks))))}
