"""The banks and markets that the user has brought to a page."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Tables:
    """All of it but the files is in the page's address.

    Attributes:
        banks, markets: those in use. Banks with no holdings have no markets.
        next_markets: a table that the banks in use do not fit, and that waits for its own.
        banks_file: the upload from which the banks came, to read again with other markets.
        by_name: each table that was used, by its file's name, for a scenario that names it.
    """

    banks: list[dict[str, Any]] | None = None
    markets: list[dict[str, Any]] | None = None
    next_markets: list[dict[str, Any]] | None = None
    banks_file: Any = None
    by_name: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    @property
    def have_holdings(self) -> bool:
        return any("holdings" in bank for bank in self.banks or ())

    def as_values(self) -> dict[str, Any]:
        """For a model."""
        return {"banks": self.banks} | ({"markets": self.markets} if self.have_holdings else {})
