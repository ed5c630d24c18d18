"""A fire sale's study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from leverage_abm.files.banks import READING_KEYS, found_from
from leverage_abm.parameters.names import normalise, with_keys
from leverage_abm.runs.scenario_files import check_format_version, short_scenario_toml
from leverage_abm.studies.fire_sales.setting import KEYS, OF_PATHS, OF_PRICES
from leverage_abm.support.errors import InputError

_TABLES = ("banks", "markets", "prices", "path")
FILE_KEYS = ("prices", "estimate", "replay", "path", "cases", "until", "among", "window", "rescue")
_ALL_KEYS = (*FILE_KEYS, *KEYS, "banks", "markets", *READING_KEYS, *OF_PRICES, *OF_PATHS)


def keywords_from(
    document: dict[str, Any], folder: Path, options: dict[str, Any]
) -> dict[str, Any]:
    """Settings may stand at the top, or below [parameters]. Tables are found from `folder`."""
    given = {normalise(key): value for key, value in document.items()}
    if not given:
        raise InputError('it is empty. Start it with a line like banks = "banks.csv".')
    check_format_version(given.pop("format_version", 1), 2)
    if not isinstance(parameters := given.pop("parameters", {}), dict):
        raise InputError("parameters must be a table: a line [parameters], then name = value.")
    if twice := given.keys() & map(normalise, parameters):
        raise InputError(f"{min(twice)} is given twice. Keep one.")
    keywords = with_keys(given | parameters, _ALL_KEYS, "setting")
    keywords.pop("rescue", None)  # it tells the command which of the three this is

    def located(values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {
            key: found_from(folder, one) if normalise(key) in _TABLES else one
            for key, one in values.items()
        }

    if isinstance(cases := keywords.get("cases"), dict):
        keywords["cases"] = {name: located(case) for name, case in cases.items()}
    return located(keywords) | options


def file_text(settings: Mapping[str, Any], **more: Any) -> str:
    """A study file that needs no other: it lists the banks and markets."""
    kept = {
        key: one for key, one in settings.items() if key in _ALL_KEYS and one not in (None, {}, [])
    }
    return short_scenario_toml(kept | more)
