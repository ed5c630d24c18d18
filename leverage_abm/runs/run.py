"""The result of one run, and the folder that it is saved in."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leverage_abm.common.display import as_html
from leverage_abm.common.errors import InputError
from leverage_abm.common.installation import package_versions
from leverage_abm.common.parameter import plain
from leverage_abm.common.reading import Reading, on_accepted, words_in
from leverage_abm.common.saving.folders import save_result
from leverage_abm.common.saving.output import csv_bytes
from leverage_abm.common.saving.records import RUN_RECORD
from leverage_abm.models.agents.loan_rows import no_loans
from leverage_abm.models.agents.rows import InvestorRow
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.built_in import CRASH, with_crash_size
from leverage_abm.models.measures.by_type import ends_of_one_run
from leverage_abm.models.measures.choice import as_number, check_measures, read_measure
from leverage_abm.models.measures.paths import BankEnds, Paths, stock_prices
from leverage_abm.models.measures.summary import (
    BANKRUPT,
    COMPLETED,
    DIVERGED,
    STOPPED,
    SUMMARY_TYPES,
    Summariser,
    ran_away,
)
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.models.parameters.bank_types import entries_of, type_of
from leverage_abm.models.parameters.holdings import are_made_up
from leverage_abm.models.parameters.population import bank_labels
from leverage_abm.runs.notes import feedback_of, notes_on
from leverage_abm.runs.scenario import BURN_IN, Scenario
from leverage_abm.runs.scenario_files import FORMAT_VERSION, scenario_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_FILES = ("series.csv", "banks.csv", "run.png", "summary.json")


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """What `simulate` returns.

    Attributes:
        scenario: everything that decided the result.
        summary: outcome, last_step, cv, mean_price, mean_leverage, peak_leverage, defaults,
            creditor_loss, synchrony and ran_away.
        series: the model's rows, indexed by step.
        failures: the step at which each failed bank failed, by its name or position.
        failed_funds: likewise, for funds.
        tables: those of your own DataCollector, and its rows by type under the class's name.
        readings: how any tables of banks and markets were read, as for a study's result.
    """

    scenario: Scenario
    summary: dict[str, Any]
    series: pd.DataFrame
    _banks: pd.DataFrame | Callable[[], pd.DataFrame] | None
    failures: dict[Any, int]
    failed_funds: dict[str, int] = field(default_factory=dict, kw_only=True)
    _investors: pd.DataFrame | None = field(default=None, kw_only=True)
    _loans: pd.DataFrame | Callable[[], pd.DataFrame] = field(default=no_loans, kw_only=True)
    readings: list[Reading] = field(default_factory=list, kw_only=True)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, kw_only=True)

    @classmethod
    def from_model(cls, model: CycleModel, burn_in: float = BURN_IN) -> "Run":
        """The run so far of a model that you stepped yourself, with its changes and shocks."""
        if model.record_every != 1:
            raise InputError(
                "A Run's summary needs every row. Build the model with record_every=1."
            )
        scenario = Scenario(
            type(model),
            model.start_parameters,
            model.steps if model.final_step is None or model.running else model.final_step,
            model.seed,
            SETTINGS["burn_in"].check(burn_in),
            "mesa",
            copy.deepcopy(model.changes),
            model.record_every,
            model.record_banks,
            copy.deepcopy(model.past_shocks),
        )
        run = cls.recorded_by(scenario, model, {})
        summariser, leverages = Summariser(scenario.burn_in_rows), None
        if model.has_several_banks and "leverage" in run.banks:
            by_bank = run.banks["leverage"].unstack()
            leverages = by_bank.reindex(index=run.series.index, columns=bank_labels(run.parameters))
        if model.row:
            summariser.recall(run.series, leverages)
        return replace(run, summary=summariser.summary(model))

    @classmethod
    def recorded_by(cls, scenario: Scenario, model: Any, summary: dict[str, Any]) -> "Run":
        recorder, every = model.recorder, scenario.record_every
        series, agents = recorder.series(), recorder.agents
        if not (every and model.row):
            series, agents = series.iloc[:0], None
        elif model.outcome in (DIVERGED, STOPPED) and model.last_step % every:
            series = series.iloc[:-1]  # that row was never observed in full
        labels = [bank.table_label for bank in model.all_banks] if model.has_agents else [0]
        return cls(
            replace(scenario, seed=model.seed),
            summary,
            series,
            agents and agents.banks(),
            {labels[position]: step for position, step in model.failures.items()},
            failed_funds=dict(model.failed_funds),
            tables=recorder.tables(),
            _investors=agents and agents.investors(),
            _loans=agents.loans.so_far(model).table if agents else no_loans,
        )

    @cached_property
    def banks(self) -> pd.DataFrame:
        """Each bank's rows, indexed by (step, bank). Empty for a map, or if not recorded."""
        if self._banks is None:
            return pd.DataFrame(index=pd.MultiIndex.from_arrays([[], []], names=["step", "bank"]))
        return self._banks if isinstance(self._banks, pd.DataFrame) else self._banks()

    @cached_property
    def investors(self) -> pd.DataFrame:
        """The rows of funds and other extra investors, indexed by (step, name).

        They have `assets`, `debt`, `equity`, `leverage`, `margin_call` and `failed`.
        """
        if self._investors is not None:
            return self._investors
        index = pd.MultiIndex.from_arrays([[], []], names=["step", "name"])
        return pd.DataFrame(index=index, columns=list(InvestorRow._fields))

    @cached_property
    def loans(self) -> pd.DataFrame:
        """The loans between agents, indexed by (step, lender, borrower).

        `amount` is what is owed after the step, and `written_off` what was lost since the last row.
        """
        return self._loans if isinstance(self._loans, pd.DataFrame) else self._loans()

    def _has_one_bank_throughout(self) -> bool:
        """Whether one bank is there all along, so that the series has its rows."""
        return len(self.banks.index.unique("bank")) == 1 and self.banks["assets"].count() == len(
            self.series
        )

    @property
    def outcome(self) -> str:
        return self.summary["outcome"]

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def parameters(self) -> dict[str, Any]:
        return self.scenario.parameters

    @property
    def feedback(self) -> float:
        """The percent by which banks bid prices up after a rise of 1%, at step 0. NaN for a map."""
        return feedback_of(self)

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the summary, in plain words."""
        return [*on_accepted(self.readings), *notes_on(self)]

    @property
    def paths(self) -> Paths:
        """The run in the form that measures take many runs in."""
        if self.scenario.record_every != 1:
            raise InputError("A measure needs every row. Run it again with record_every=1.")
        series = self.series.select_dtypes("number")
        # A user's own column, such as price_gap, must not pass for the price of a stock.
        series = series.drop(columns=list({*stock_prices(series)} - {*self.scenario.columns}))
        rows = np.full((series.shape[1], 1, self.scenario.steps + 1), np.nan)
        rows[:, 0, : len(series)] = series.to_numpy().T
        failed_at = [self.failures.get(bank, np.nan) for bank in bank_labels(self.parameters)]
        return Paths(
            {name: np.array([value]) for name, value in self.summary.items()},
            dict(zip(series, rows, strict=True)),
            np.array([failed_at], float),
            self.scenario.burn_in_rows,
            find_bank_ends=self._bank_ends,
        )

    def _bank_ends(self) -> BankEnds:
        if not len(self.banks):
            raise InputError("That measure needs the banks' rows. Run it with record_banks=True.")
        labels = list(
            dict.fromkeys([*bank_labels(self.parameters), *self.banks.index.unique("bank")])
        )
        rows = self.banks[["equity", "leverage"]].mask(self.banks["failed"], axis=0)
        equity, leverage = (rows[name].unstack().reindex(columns=labels) for name in rows)
        means = leverage.loc[self.scenario.burn_in_rows :].mean()
        failed = [label in self.failures for label in labels]
        return ends_of_one_run(self.parameters, equity.iloc[-1].tolist(), means.tolist(), failed)

    def measure(self, measure: str | Callable[["Run"], float], crash_size: float = CRASH) -> float:
        """A built-in measure such as "max_drawdown", a number of the summary, or a function's."""
        found = read_measure(measure, self.scenario.model, self.summary.keys() - SUMMARY_TYPES)
        if isinstance(found, str):
            return self.summary[found]
        if found.needs is None:
            return as_number(found.function(self))
        check_measures([found], self.series.columns, self.parameters)
        found = with_crash_size(found, SETTINGS["crash_size"].check(crash_size))
        return float(found.of_paths(self.paths)[found.name][0])

    def copy(self) -> "Run":
        banks = self._banks.copy() if isinstance(self._banks, pd.DataFrame) else self._banks
        investors = None if self._investors is None else self._investors.copy()
        return Run(
            self.scenario,
            dict(self.summary),
            self.series.copy(),
            banks,
            dict(self.failures),
            failed_funds=dict(self.failed_funds),
            _investors=investors,
            _loans=self._loans.copy() if isinstance(self._loans, pd.DataFrame) else self._loans,
            readings=list(self.readings),
            tables={name: table.copy() for name, table in self.tables.items()},
        )

    def numbers(self) -> dict[str, Any]:
        """Return the summary's values that have a meaning for this run, and its feedback."""
        unused = {
            "outcome",
            "last_step",
            "ran_away",
            *(() if self.summary["defaults"] else ("defaults", "creditor_loss")),
        }
        values = self.summary | {"feedback": self.feedback}
        return {n: v for n, v in values.items() if n not in unused and not math.isnan(v)}

    def __repr__(self) -> str:
        numbers = "".join(f", {name}={value:.4g}" for name, value in self.numbers().items())
        return f"<Run: {self.headline()}{numbers}>"

    def _repr_html_(self) -> str:
        table = pd.DataFrame([self.numbers()], index=["summary"])
        return as_html(f"The {self.headline()}.", [table], self.notes)

    def headline(self) -> str:
        """What happened, and when."""
        last = self.summary["last_step"]
        endings = {COMPLETED: f"completed {last:,} steps", BANKRUPT: f"bankrupt at step {last:,}"}
        endings[STOPPED] = f"stopped by its own code at step {last:,}"
        ending = endings.get(self.outcome, f"diverged after step {last:,}")
        if ran_away(self.summary):
            ending += ", but ran away" if self.outcome == COMPLETED else ", having run away"
        is_made_up = self.scenario.model.has_markets and are_made_up(self.parameters["banks"])
        return (
            f"{self.scenario.model.in_words()}{' with made-up banks' * is_made_up}, seed "
            f"{self.seed}: {ending}"
        )

    def plot(self) -> "Figure":
        """The run's picture, with its changes and shocks marked."""
        from leverage_abm.common.style import shown

        return shown(self._draw())

    def _draw(self) -> "Figure":
        from leverage_abm.common.style import LARGEST_DRAWN
        from leverage_abm.runs.members_picture import mark_members
        from leverage_abm.runs.picture import mark_events, plot_agents, plot_holdings, plot_map

        title, model = f"The {self.headline()}", self.scenario.model
        series = self.series.select_dtypes("number")
        series = series.where(series.abs() < LARGEST_DRAWN)
        if model.has_agents:
            banks = self.banks if len(self.banks) else None
            types = {
                one["name"]: type_of(one) for one in entries_of(self.parameters) if "name" in one
            }
            plot = plot_holdings if model.has_markets else plot_agents
            figure = plot(series, banks, [*self.failures.values()], title, [*self.failures], types)
            mark_members(figure, self.banks, self.investors, self.failed_funds, self.loans)
        else:
            figure = plot_map(series, title, model.years_a_step)
        shocks = [shock["step"] for shock in self.scenario.shocks]
        mark_events(figure, list(self.scenario.changes), shocks, model.years_a_step or 1)
        return figure

    def save(self, folder: str | Path, overwrite: bool = False) -> list[Path]:
        """Write series.csv, run.png, summary.json, and any tables of banks, investors and loans.

        `overwrite` replaces an earlier result in the folder, and never a file of your own.
        """
        from leverage_abm.common.style import render

        summary = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in self.summary.items()
        }
        document = {
            "format_version": FORMAT_VERSION,
            **scenario_document(self.scenario),
            "summary": summary,
            **({"failures": self.failures} if self.failures else {}),
            **({"failed_funds": self.failed_funds} if self.failed_funds else {}),
            **({"feedback": self.feedback} if math.isfinite(self.feedback) else {}),
            **({"notes": notes} if (notes := self.notes) else {}),
            **({"readings": self.readings} if self.readings else {}),
            **({"accept": words} if (words := words_in(self.readings)) else {}),
            **({"tables": list(self.tables)} if self.tables else {}),
            "versions": package_versions(),
        }
        contents = {"series.csv": csv_bytes(self.series.reset_index())}
        if len(self.banks) and not self._has_one_bank_throughout():
            contents["banks.csv"] = csv_bytes(self.banks.reset_index())
        if len(self.investors):
            contents["investors.csv"] = csv_bytes(self.investors.reset_index())
        if len(self.loans):
            contents["loans.csv"] = csv_bytes(self.loans.reset_index())
        for number, table in enumerate(self.tables.values(), 1):
            contents[f"table-{number}.csv"] = csv_bytes(table)
        contents["run.png"] = render(self._draw(), "png")
        return save_result(Path(folder), contents, RUN_RECORD, plain(document), overwrite)
