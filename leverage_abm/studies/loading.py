"""A study's result, from the folder that `save` wrote."""

import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.files.output import read_own_csv
from leverage_abm.runs.scenario_files import check_format_version
from leverage_abm.studies.calibration import Calibration
from leverage_abm.studies.comparison import Comparison
from leverage_abm.studies.optimisation import Optimum
from leverage_abm.studies.result import FORMAT_VERSION, Result
from leverage_abm.studies.sobol import Sensitivity
from leverage_abm.studies.stress_study import StressTest
from leverage_abm.studies.tuning import Tuning

_RESULTS = {
    one.kind: one for one in (Calibration, Comparison, Optimum, Sensitivity, StressTest, Tuning)
}
_INDEX = {
    "calibrate": {"estimates": "parameter", "statistics": "statistic"},
    "optimise": {"table": "value"},
    "sensitivity": {"indices": "parameter"},
    "tune": {"table": "measure"},
    "stress": {"table": "statistic", "runs": "seed", "banks": "bank", "markets": "market"}
    | {"response": "step", "prices": "step"},
}
_TEXT = ("policy", "bank", "market", "statistic", "measure", "parameter")


def load_study(folder: Path, record: Mapping[str, Any]) -> Result:
    check_format_version(record["format_version"], FORMAT_VERSION)
    result = _RESULTS[record["study"]]
    names = [*result.printed, *result.stored]
    names += [name for name in result.optional if f"{name}.csv" in record.get("files", ())]
    parts = {name: _table(folder, name, record) for name in names}
    if result is Calibration:
        parts |= _prices(folder, record)
    for field in fields(result):
        if field.name not in parts and field.name not in result.optional:
            value = record[field.name]
            parts[field.name] = math.nan if value is None else value  # JSON has no NaN
    return result(**parts)


def _table(folder: Path, name: str, record: Mapping[str, Any]) -> pd.DataFrame:
    kind, settings = record["study"], record["settings"]
    text = (*_TEXT, "model") if kind == "compare" else _TEXT
    table = read_own_csv(folder / f"{name}.csv", () if name in ("trials", "samples") else text)
    if (index := _INDEX.get(kind, {}).get(name)) is None:
        return table
    if index == "bank":
        table["bank"] = _bank_labels(table["bank"], settings)
    table = table.set_index(list(table.columns[: table.columns.get_loc(index) + 1]))
    if name == "response" and settings["policies"]:
        pairs = [title.rpartition(" ") for title in table]
        pairs = [(policy, int(seed)) for policy, _, seed in pairs]
        table.columns = pd.MultiIndex.from_tuples(pairs, names=["policy", "seed"])
    elif name == "response":
        table.columns = pd.Index(map(int, table.columns), name="seed")
    return table


def _bank_labels(labels: pd.Series, settings: Mapping[str, Any]) -> list[Any]:
    """A bank with no name goes by its position."""
    scenarios = [settings["parameters"], *settings["policies"].values()]
    banks = [bank for one in scenarios for bank in one.get("banks") or () if isinstance(bank, dict)]
    names = {bank.get("name") for bank in banks}
    return [int(one) if one.isdecimal() and one not in names else one for one in labels]


def _prices(folder: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    """Release 0.2 stored neither the data nor the model's paths."""
    if Calibration.paths_file not in record.get("files", ()):
        return {"prices": pd.Series(dtype=float), "examples": pd.DataFrame()}
    table = read_own_csv(folder / Calibration.paths_file)
    times, prices = table.pop("time"), table.pop("data")
    if times.dtype.kind == "O":
        dates = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
        times = dates.dt.tz_localize(None) if dates.notna().all() else times
    examples = table.set_axis(range(table.shape[1]), axis=1)
    return {"prices": prices.set_axis(pd.Index(times)), "examples": examples}
