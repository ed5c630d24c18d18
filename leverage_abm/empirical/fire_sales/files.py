"""A fire sale's study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from leverage_abm.common.documents import settings_in, short_scenario_toml
from leverage_abm.common.names import normalise
from leverage_abm.empirical.fire_sales.setting import KEYS, OF_PATHS, OF_PRICES
from leverage_abm.empirical.readers.banks import found_from
from leverage_abm.models.parameters.tables import READING_KEYS

_TABLES = ("banks", "markets", "prices", "yields", "path")
FILE_KEYS = (
    "prices",
    "yields",
    "estimate",
    "replay",
    "path",
    "cases",
    "until",
    "among",
    "window",
    "rescue",
)
_ALL_KEYS = (*FILE_KEYS, *KEYS, "banks", "markets", *READING_KEYS, *OF_PRICES, *OF_PATHS)


def keywords_from(
    document: dict[str, Any], folder: Path, options: dict[str, Any]
) -> dict[str, Any]:
    """Settings may stand at the top, or below [parameters]. Tables are found from `folder`."""
    keywords = settings_in(document, _ALL_KEYS)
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
