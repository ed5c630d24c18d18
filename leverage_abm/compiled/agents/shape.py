"""What the runs of one batch have in common."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from leverage_abm.compiled.toolkit.vectors import WIDTH
from leverage_abm.models.parameters.limits import compiled_step_seconds
from leverage_abm.models.parameters.population import bank_count, stock_count


class Shape(NamedTuple):
    banks: int
    stocks: int
    optimal: bool
    steps: int
    holdings: bool = False

    @property
    def by_bank(self) -> bool:
        """Whether lanes are banks, not runs. The scenario alone decides, so a replay is exact."""
        return self.banks > 32 or (self.banks > 1 and self.banks * self.steps > 4e6)

    @property
    def runs_a_batch(self) -> int:
        return 1 if self.by_bank else WIDTH

    @property
    def draws(self) -> int:
        """The random numbers of one step."""
        return self.stocks + 1 if self.holdings else 2 * self.stocks

    @property
    def step_seconds(self) -> float:
        return compiled_step_seconds(self.banks, self.stocks, self.optimal)


def shape_of(model: Any, values: Mapping[str, Any], steps: int) -> Shape:
    optimal = values.get("portfolio_rule") == "optimal"
    return Shape(bank_count(values), stock_count(values), optimal, steps, model.has_markets)
