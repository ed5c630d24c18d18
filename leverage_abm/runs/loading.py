"""A Run, from the folder that `save` wrote. Nothing is run again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from leverage_abm.common import migrations
from leverage_abm.common.errors import InputError
from leverage_abm.common.saving.reopening import Saved
from leverage_abm.models.agents.loan_rows import indexed, no_loans
from leverage_abm.models.measures.summary import DIVERGED, STOPPED
from leverage_abm.models.parameters import parameters_of
from leverage_abm.models.parameters.population import bank_labels
from leverage_abm.registry import model_class
from leverage_abm.runs.run import Run
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import FORMAT_VERSION, check_format_version, read_changes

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


def load_run(saved: Saved) -> Run:
    record = saved.record
    scenario = _scenario(record)
    labels = {str(label): label for label in bank_labels(scenario.parameters)}
    summary = {n: math.nan if value is None else value for n, value in record["summary"].items()}
    are_numbered = isinstance(next(iter(labels.values())), int)

    def label_of(text: str) -> Any:
        """A bank that has entered is not in the scenario."""
        return labels.get(text, int(text) if are_numbered and text.isdecimal() else text)

    series, banks = saved.table("series.csv").set_index("step"), None
    has_last_row = scenario.record_every and summary["outcome"] not in (DIVERGED, STOPPED)
    if has_last_row and series.index[-1:].tolist() != [summary["last_step"]]:
        raise InputError("series.csv is cut short. Restore it, or run this again.")
    is_unlisted = migrations.may_have_unlisted_banks(record)
    if saved.lists("banks.csv") or (is_unlisted and (saved.places[-1] / "banks.csv").exists()):
        banks = saved.table("banks.csv", ["bank"])
        if not saved.lists("banks.csv") and len(banks) < len(series) * len(labels):
            raise InputError("banks.csv is cut short. Restore it, or run this again.")
    failed = migrations.failures_of_run(record, banks)
    failures = {label_of(bank): step for bank, step in failed.items()}
    if banks is not None:
        banks = banks.assign(bank=list(map(label_of, banks["bank"])))
        banks = banks.set_index(["step", "bank"])
    investors = None
    if saved.lists("investors.csv"):
        investors = saved.table("investors.csv", ["name"]).set_index(["step", "name"])
    loans = no_loans()
    if saved.lists("loans.csv"):
        loans = saved.table("loans.csv", ["lender", "borrower"])
        names = set() if investors is None else set(investors.index.unique("name"))
        sides = (
            loans[side].map(lambda text: text if text in names else label_of(text)).astype(object)
            for side in ("lender", "borrower")
        )
        loans = indexed(loans, loans["step"], *sides)
    failed_funds = record.get("failed_funds", {})
    return StoredRun(
        scenario,
        summary,
        series,
        banks,
        failures,
        record,
        failed_funds=failed_funds,
        _investors=investors,
        _loans=loans,
        readings=migrations.readings_of(record.get("readings", [])),
        tables={
            name: saved.table(f"table-{number}.csv")
            for number, name in enumerate(record.get("tables", ()), 1)
        },
    )


def _scenario(record: Mapping[str, Any]) -> Scenario:
    version = check_format_version(record["format_version"], FORMAT_VERSION)
    model = model_class(record["model"])
    values = {name: one.default for name, one in parameters_of(model.name).items()}
    values |= migrations.unwritten_values(model.name, version)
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
