"""Banks and markets that are given as tables. Only those load the readers."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from leverage_abm.common.names import normalise
from leverage_abm.models.parameters.bank_types import OF_A_TYPE
from leverage_abm.models.parameters.declaration import HOLDINGS
from leverage_abm.models.parameters.validation import classes_in, entry_parameters, spellings_of

if TYPE_CHECKING:
    from leverage_abm.common.reading import Reading

# Keywords that say how to read the tables, wherever those can be given.
READING_KEYS = (
    "banks_decimal",
    "banks_sheet",
    "banks_columns",
    "holdings",
    "markets_decimal",
    "markets_sheet",
    "accept",
)
ACCEPT = READING_KEYS[-1]
READINGS = "readings"  # the keyword under which the records of a file's tables are passed on


def read_lists(
    parameters: Mapping[str, Any], folder: Path | None = None
) -> tuple[dict[str, Any], list["Reading"]]:
    """Return the parameters with a list for each table of banks or markets, and their records."""
    given = {normalise(key): value for key, value in parameters.items()}
    if given.keys() & {*READING_KEYS} - {ACCEPT} or _has_a_table(given):
        from leverage_abm.empirical.readers.banks import read_tables_in

        return read_tables_in(parameters, folder)
    values = {key: value for key, value in parameters.items() if normalise(key) != ACCEPT}
    return values, list(values.pop(READINGS, ()))


def as_lists(
    parameters: Mapping[str, Any],
    folder: Path | None = None,
    model: str = "",
    lists_too: bool = True,
) -> tuple[dict[str, Any], list["Reading"]]:
    """Read the tables, and put their questions. Some depend on the `model`."""
    values, readings = read_lists(parameters, folder)
    system = {name: values[name] for name in ("banks", "markets") if values.get(name)}
    if model == HOLDINGS and system and (lists_too or readings):
        from leverage_abm.empirical.readers.scales import ask_of_holdings

        ask_of_holdings(readings, system)
    accept = next((value for key, value in parameters.items() if normalise(key) == ACCEPT), None)
    if readings or accept:
        from leverage_abm.common.reading import settle

        settle(readings, accept)
    return values, readings


def _has_a_table(given: Mapping[str, Any]) -> bool:
    if not _is_plain(given.get("markets"), ("name", "size", "volatility", "depth")):
        return True
    if given.get("banks") is None:
        return False
    known = entry_parameters(classes_in([given]), HOLDINGS) | entry_parameters([]) | OF_A_TYPE
    return not _is_plain(given["banks"], spellings_of(known))


def _is_plain(entries: Any, keys: Collection[str]) -> bool:
    """Whether this is nothing, or a list of entries that have only these keys."""
    if not isinstance(entries, list | tuple):
        return entries is None
    used = {key for entry in entries if isinstance(entry, Mapping) for key in entry}
    return all(normalise(key) in keys for key in used)
