"""All that the files of earlier releases need. No other module knows of those releases."""

import json
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from leverage_abm.common.names import normalise

# The columns of a sweep's parts in format 1, whose manifest does not list them.
FORMAT_1_COLUMNS = (
    *("run", "outcome", "last_step", "cv", "mean_price", "mean_leverage", "peak_leverage"),
    *("defaults", "creditor_loss", "synchrony", "error"),
)
_LACKING_IN_BANKS = {
    **dict.fromkeys(("unrealised", "borrowed", "run"), 0.0),
    **dict.fromkeys(("min_cet1", "cet1_before", "lowest_cet1"), math.nan),
    **dict.fromkeys(("sells_for", "fails_for"), ""),
}
_LACKING_IN_COMPARISONS = {
    **dict.fromkeys(("level", "least_change", "most_change"), math.nan),
    "unchecked": "",
}


def unwritten_values(model: str, format_version: int) -> dict[str, Any]:
    """Return the parameters that a file of this format lacks, at the values of its release."""
    return {"least_start_risk": 0.0} if (model, format_version) == ("agents", 1) else {}


def with_long_keys(scenario: Mapping[str, Any], keys: Any) -> dict[str, Any]:
    """Spell out `sheet` and `decimal`, which meant the banks' where they are not among `keys`."""
    short = {key: f"banks_{key}" for key in ("decimal", "sheet") if key not in keys}
    return {short.get(normalise(key), key): value for key, value in scenario.items()}


def may_have_unlisted_banks(record: Mapping[str, Any]) -> bool:
    """Whether a run wrote a banks.csv that its record, of release 0.2 or before, does not list."""
    has_rows = record["record_every"] and record["record_banks"]
    return "files" not in record and has_rows and record["parameters"].get("n_banks", 1) > 1


def failures_of_run(record: Mapping[str, Any], banks: pd.DataFrame | None) -> dict[str, int]:
    """Return the step at which each bank failed. Format 1 has that in its table of banks alone."""
    if "failures" in record or banks is None:
        return record.get("failures", {})
    return banks[banks["failed"]].groupby("bank", sort=False)["step"].min().to_dict()


def tables_of_study(kind: str, tables: dict[str, Any]) -> dict[str, Any]:
    """Return a study's tables, with the columns that later releases have added."""
    if kind in ("fire-sale", "reverse-stress") and "banks" in tables:
        return tables | {"banks": _completed(tables["banks"], _LACKING_IN_BANKS)}
    if kind == "compare":
        table = tables["table"]
        if "robust" not in table:  # release 0.3 checked a verdict only in longer runs
            breaks = table["holds_longer"].map({True: "", False: "another verdict in longer runs"})
            table = table.assign(breaks=breaks, baseline=table["mean"] - table["difference"])
        return tables | {"table": _completed(table, _LACKING_IN_COMPARISONS)}
    return tables


def _completed(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    return table.assign(**{name: one for name, one in columns.items() if name not in table})


def why_a_sweep_cannot_resume(format_version: int, release: str, study: Mapping[str, Any]) -> str:
    """Return why today's runs must not join those of a stored sweep, or no text if they may."""
    if format_version == 1:
        return "it is in format 1"
    values = json.dumps([study["parameters"], study["swept"]])
    if release.startswith("0.3.") and "historical" in values:
        return "its rule historical took a little more than its tail"
    return ""


def readings_of(stored: list[dict[str, Any]]) -> list[Any]:
    """Return the records of tables. Release 0.5 had doubts, which stopped nothing."""
    return [{"remarks": list(one.get("doubts", ())), "questions": {}} | one for one in stored]
