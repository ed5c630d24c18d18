"""Refusing a run that would not fit in memory, before it starts."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.models.parameters.population import bank_count, stock_count

MEMORY_LIMIT = 4e9

# Bytes at the peak, while Mesa's lists of Python floats are copied into DataFrames.
_PER_VALUE, _PER_BANK_ROW, _PER_BANK = 60, 700, 4_000


def check_size(
    values: Mapping[str, Any], steps: int = 0, record_every: int = 1, record_banks: bool = True
) -> None:
    banks, stocks = bank_count(values) if "banks" in values else 0, stock_count(values)
    rows = steps // record_every if record_every else 0
    needs = {
        "Use fewer banks or stocks.": banks * (_PER_BANK + 8 * stocks**2 + 80 * stocks),
        "Use fewer steps or banks.": steps * (banks + 2) * 24,
        "Use fewer steps, or thin the rows with record_every.": (
            rows * (9 + 5 * stocks) * _PER_VALUE
        ),
        "Thin the rows with record_every, or set record_banks to false.": (
            rows * banks * _PER_BANK_ROW * record_banks
        ),
    }
    if sum(needs.values()) > MEMORY_LIMIT:
        size = f", n_banks {banks:,} and n_stocks {stocks:,}" if banks else ""
        raise InputError(
            f"A run with steps {steps:,}{size} needs about {sum(needs.values()) / 1e9:,.1f} GB, "
            f"and the limit is {MEMORY_LIMIT / 1e9:g} GB. {max(needs, key=needs.__getitem__)}"
        )


def compiled_step_seconds(banks: int, stocks: int, optimal: bool) -> float:
    """A rough guess at a compiled run's step. It cuts the work up, and decides no result."""
    solve = 0.05 * stocks**3 + 0.3 * stocks**2
    return 1e-9 * (20 + solve + banks * (5 + 3 * stocks + 0.25 * stocks**2 + 3 * solve * optimal))


def runs_an_array(banks: int, stocks: int) -> int:
    """How many runs a BankArray gets at once: enough to share its Python, and few for the cache."""
    return max(1, min(2_048, 1_000_000 // (banks * (stocks + 5) ** 2)))
