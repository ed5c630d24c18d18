"""Mesa's DataCollector, fed from the row that a model has already worked out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

from leverage_abm.models import reporters
from leverage_abm.models.loan_rows import LoanRows

# mesa.batch_run merges model and agent columns, so the banks' need names of their own.
_BANK_PREFIX = "bank_"


def _read_column(name: str, model: Any) -> float:
    return model.row[name]


def bank_index(steps: Any, labels: Sequence[int | str]) -> pd.MultiIndex:
    """Return an index by step and bank, with the banks in their own order."""
    codes = np.divmod(np.arange(len(steps) * len(labels)), len(labels))
    return pd.MultiIndex([steps, labels], codes, names=["step", "bank"])


def _read_observed(name: str, bank: Any) -> Any:
    return bank.observed.get(name, math.nan)


class _InvestorColumn(Sequence[Any]):
    """An extra investor's column for mesa.batch_run. It stores nothing, as many may come and go."""

    def __init__(self, recorder: "Recorder", label: str, field: str) -> None:
        self.recorder, self.label, self.field = recorder, label, field

    def __len__(self) -> int:
        return len(self.recorder._collection_steps)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return list(self)[place]
        rows = self.recorder._investor_rows.get(self.recorder._collection_steps[place], {})
        return getattr(rows.get(self.label), self.field, math.nan)


class Recorder(mesa.DataCollector):
    """A model's DataCollector. Its agent rows are the banks', of whatever class.

    A reporter may be added at any time, and has NaN in the rows before. Collecting twice in one
    step replaces that step's row.
    """

    def __init__(self, columns: Iterable[str] = (), bank_columns: Sequence[str] = ()) -> None:
        super().__init__()
        self._collection_steps: list[int] = []
        self._series: dict[str, list[float]] = {}  # a user's reporter may take a name over
        self._our_reporters: dict[str, Any] = {}
        self._bank_columns = tuple(bank_columns)
        self._positions: dict[int, int] = {}  # of the banks, by Mesa's id
        self._investor_rows: dict[int, Mapping[str, Any]] = {}
        self._last_with_investors = -1
        self.loan_rows = LoanRows()
        self._reporters_seen = 0
        self.add_columns(columns)
        for name in bank_columns:
            self.agent_reporters[_BANK_PREFIX + name] = attrgetter(f"row.{name}")

    def add_columns(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._series:
                self._series[name] = [math.nan] * len(self._collection_steps)
                self._our_reporters[name] = partial(_read_column, name)
                self.model_reporters.setdefault(name, self._our_reporters[name])
                self.model_vars.setdefault(name, self._series[name])

    def absorb(self, other: mesa.DataCollector) -> None:
        """Take over the reporters of a collector, which from now on shows these same rows."""
        for kind in ("model_reporters", "agent_reporters", "agenttype_reporters", "tables"):
            getattr(self, kind).update(getattr(other, kind))
        self._reporters_seen = 0
        other.__dict__, other.__class__ = self.__dict__, type(self)

    def _count_reporters(self) -> int:
        return len(self.model_reporters) + len(self.agent_reporters) + len(self.agenttype_reporters)

    def catch_up(self, model: Any) -> None:
        """Give reporters that were added since the newest row a value in it."""
        is_newest = self._collection_steps[-1:] == [model.last_step]
        if is_newest and (not model.last_step or self._reporters_seen != self._count_reporters()):
            self.collect(model)

    def collect(self, model: Any) -> None:
        # Mesa's own collect deep-copies each float, which would be a fifth of a step's cost.
        # These are the attributes that batch_run and the get_ methods read, in both versions.
        step, row = model.last_step, model.row
        if not row:
            return  # it diverged at the start
        if row.keys() != self._series.keys():
            self.add_columns(row)
        if self._collection_steps[-1:] != [step]:
            self._collection_steps.append(step)
            for name, values in self._series.items():
                values.append(row.get(name, math.nan))
        for name, reporter in self._users_reporters():
            self._collect_added(name, reporters.model_value(name, reporter, model))
        if self.agent_reporters:
            self._collect_banks(step, model.recorded_banks())
        if self._bank_columns and (rows := model.investor_rows()):
            self._collect_investors(step, rows)
        if self._bank_columns and model.loan_book.version:
            self.loan_rows.collect(step, model)
        for kind in self.agenttype_reporters:
            records = [(step, *one[1:]) for one in self._record_agenttype(model, kind)]
            self._agenttype_records.setdefault(step, {})[kind] = records
        self._reporters_seen = self._count_reporters()

    def _users_reporters(self) -> list[tuple[str, Any]]:
        if self.model_reporters == self._our_reporters:  # far quicker than the search below
            return []
        named = self.model_reporters.items()
        return [(name, one) for name, one in named if one is not self._our_reporters.get(name)]

    def own_values(self, model: Any) -> dict[str, Any]:
        """What the user's reporters give now, without recording it. A bank's is a list, by bank."""
        values, banks = {}, model.recorded_banks()
        for name, reporter in self._users_reporters():
            values[name] = reporters.model_value(name, reporter, model)
        if banks:
            for name, reporter in list(self.agent_reporters.items())[len(self._bank_columns) :]:
                values[name] = reporters.bank_values(name, reporter, banks)
        return values

    def _collect_added(self, name: str, value: Any) -> None:
        values, earlier = self.model_vars.get(name), len(self._collection_steps) - 1
        if not isinstance(values, list) or values is self._series.get(name):
            values = self.model_vars[name] = []
        values[earlier:] = [math.nan] * (earlier - len(values)) + [value]

    def _collect_investors(self, step: int, rows: Mapping[str, Any]) -> None:
        if rows.keys() != self._investor_rows.get(self._last_with_investors, {}).keys():
            for label, row in rows.items():
                for field in row._fields:
                    self.model_vars.setdefault(
                        f"{label}_{field}", _InvestorColumn(self, label, field)
                    )
        self._investor_rows[step], self._last_with_investors = rows, step

    def _collect_banks(self, step: int, banks: Sequence[Any]) -> None:
        records = [(step, bank.unique_id, *bank.row[: len(self._bank_columns)]) for bank in banks]
        if self._bank_columns:
            for bank in banks:
                for name in bank.observe_own():
                    self.agent_reporters.setdefault(
                        _BANK_PREFIX + name, partial(_read_observed, name)
                    )
        if banks and len(self.agent_reporters) > len(self._bank_columns):
            added = list(self.agent_reporters.items())[len(self._bank_columns) :]
            columns = [reporters.bank_values(name, reporter, banks) for name, reporter in added]
            records = [(*record, *own) for record, *own in zip(records, *columns, strict=True)]
            first = next(filter(None, self._agent_records.values()), records)
            if missing := (math.nan,) * (len(records[0]) - len(first[0])):
                for earlier in self._agent_records.values():
                    earlier[:] = [record + missing for record in earlier]
        self._agent_records[step] = records
        if banks and banks[-1].unique_id not in self._positions:  # entrants come last
            self._positions |= {bank.unique_id: bank.position for bank in banks}

    def series(self) -> pd.DataFrame:
        """The model's rows, indexed by step."""
        index = pd.Index(self._collection_steps, name="step", dtype="int64")
        table = pd.DataFrame(self._series, index, dtype=float)
        for name, values in self.model_vars.items():
            is_users = values is not self._series.get(name) and isinstance(values, list)
            if is_users and len(values) == len(index):
                _join(table, name, pd.Series(values, index))
        return table

    def investors(self) -> pd.DataFrame | None:
        """The extra investors' rows, indexed by step and name."""
        rows = {
            (step, name): row
            for step, own in self._investor_rows.items()
            for name, row in own.items()
        }
        if not rows:
            return None
        return pd.DataFrame(
            rows.values(), pd.MultiIndex.from_tuples(list(rows), names=["step", "name"])
        )

    def banks(self, labels: Sequence[int | str] | None = None) -> pd.DataFrame | None:
        """The banks' rows, indexed by step and the bank's label, by default its position."""
        if not any(self._agent_records.values()):
            return None
        recorded = self.get_agent_vars_dataframe()
        steps, rows = list(self._agent_records), list(map(len, self._agent_records.values()))
        positions = recorded.index.get_level_values(1).map(self._positions).to_numpy()
        codes = [np.repeat(np.arange(len(steps)), rows), positions]
        recorded.index = pd.MultiIndex(
            [steps, labels or range(positions.max() + 1)], codes, names=["step", "bank"]
        )
        table = recorded.iloc[:, : len(self._bank_columns)].set_axis(self._bank_columns, axis=1)
        for name in recorded.columns[len(self._bank_columns) :]:
            is_ours = getattr(self.agent_reporters[name], "func", None) is _read_observed
            _join(table, name.removeprefix(_BANK_PREFIX if is_ours else ""), recorded[name])
        return table


def _join(table: pd.DataFrame, name: str, column: pd.Series) -> None:
    """Add a user's column, and keep one of ours that has its name."""
    if name not in table:
        table[name] = column
    elif not table[name].equals(column):
        table[f"own_{name}"] = column
