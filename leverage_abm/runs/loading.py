"""A Run, from the folder that `save` wrote. Nothing is run again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from leverage_abm.files.output import read_own_csv
from leverage_abm.files.saving import RUN_RECORD, files_of
from leverage_abm.parameters import parameters_of
from leverage_abm.parameters.declaration import FORMAT_1_VALUES
from leverage_abm.parameters.population import bank_labels
from leverage_abm.registry import model_class
from leverage_abm.runs.run import Run
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import FORMAT_VERSION, check_format_version, read_changes
from leverage_abm.support.errors import InputError

_SETTINGS = ("steps", "seed", "burn_in", "engine", "record_every", "record_banks")


@dataclass(frozen=True, repr=False, eq=False)
class StoredRun(Run):
    """The user's classes are only names here, so what needs them is read from the record."""

    record: Mapping[str, Any]

    @property
    def feedback(self) -> float:
        return self.record.get("feedback", math.nan)

    @property
    def notes(self) -> list[str]:
        return list(self.record.get("notes", ()))


def load_run(folder: Path, record: Mapping[str, Any]) -> Run:
    scenario = _scenario(record)
    labels = {str(label): label for label in bank_labels(scenario.parameters)}
    summary = {n: math.nan if value is None else value for n, value in record["summary"].items()}
    failures = {labels[bank]: step for bank, step in record.get("failures", {}).items()}
    series, banks = read_own_csv(folder / "series.csv").set_index("step"), None
    if "banks.csv" in files_of(folder, RUN_RECORD, record):
        banks = read_own_csv(folder / "banks.csv", ["bank"])
        banks = banks.assign(bank=[labels[one] for one in banks["bank"]])
        if "failures" not in record:  # format 1 has them in this table alone
            failures = banks[banks["failed"]].groupby("bank", sort=False)["step"].min().to_dict()
        banks = banks.set_index(["step", "bank"])
    return StoredRun(scenario, summary, series, banks, failures, record)


def _scenario(record: Mapping[str, Any]) -> Scenario:
    version = check_format_version(record["format_version"], FORMAT_VERSION)
    model = model_class(record["model"])
    values = {name: one.default for name, one in parameters_of(model.name).items()}
    values |= FORMAT_1_VALUES.get(model.name, {}) if version == 1 else {}
    if name := record.get("model_class"):
        model = type(name, (model,), {"__init__": _refuse_to_run})
    return Scenario(
        model=model,
        parameters=values | record["parameters"],
        changes=read_changes(record.get("changes", [])),
        shocks=list(record.get("shocks", ())),
        **{name: record[name] for name in _SETTINGS},
    )


def _refuse_to_run(self: Any, *arguments: Any, **keywords: Any) -> None:
    raise InputError(f"A folder holds no code. To run it, give your class {type(self).__name__}.")
