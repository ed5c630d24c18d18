"""A model's rows. Mesa's DataCollector collects them, and this tells it what to report."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import mesa
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.models.measures.summary import RUNNING, SUMMARY_TYPES

_OURS = "model_"  # before a column of ours, where a user's reporter has its name
_PARTS = ("model_reporters", "model_vars", "agent_reporters", "agenttype_reporters", "tables")
_RECORDS = ("_agent_records", "_agenttype_records")


def _column(name: str, model: Any) -> float:
    return model.row.get(name, math.nan)


def _attribute(name: str, model: Any) -> Any:
    return getattr(model, name)


def _constant(value: Any, model: Any) -> Any:
    return value


def kept(value: Any) -> Any:
    """Return a value that later steps cannot alter."""
    return value if isinstance(value, float | int | str) else copy.deepcopy(value)


class Recorder:
    """The keeper of a model's collector.

    Attributes:
        steps: those that have a row.
        keys: the collector's name for each reporter of ours.
        agents: what records the banks, funds and loans of a model that has them.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.agents: Any = None
        self.steps: list[int] = []
        self.keys: dict[str, str] = {}
        self._columns: dict[str, None] = {}  # those of the model's rows
        self._in_order = (0, 0)  # the rows and reporters, when each had a value in each
        self.collector: Any = mesa.DataCollector()
        self.collector.series = self.series

    def use(self, collector: Any, is_between_steps: bool) -> None:
        """Record with a user's collector from now on. It takes over all that has been recorded."""
        if not isinstance(collector, mesa.DataCollector):
            raise InputError("datacollector must be a mesa.DataCollector, or of a subclass of it.")
        earlier, self.collector = self.collector, collector
        if collector is earlier:
            return
        for name in [name for name, key in self.keys.items() if key in collector.model_reporters]:
            self.keys[name] = _OURS + name
            for part in (earlier.model_reporters, earlier.model_vars):
                part[_OURS + name] = part.pop(name)
        if clashes := earlier.agent_reporters.keys() & collector.agent_reporters.keys():
            raise InputError(f"There is an agent reporter {min(clashes)!r} already. Rename yours.")
        for part in (*_PARTS, *_RECORDS):
            setattr(collector, part, getattr(earlier, part) | getattr(collector, part))
        if not hasattr(collector, "series"):
            collector.series = self.series
        if self.agents:
            self.agents.choose_rows_of(collector)
        if is_between_steps and self.steps[-1:] == [self.model.steps]:
            self.collect()

    def _report(self, name: str, reporter: Callable[[Any], Any]) -> list[Any]:
        """Add a reporter of ours, and return its values, which are NaN in the rows so far."""
        if name not in self.keys:
            self.keys[name] = _OURS + name if name in self.collector.model_reporters else name
            self.collector.model_vars[self.keys[name]] = [math.nan] * len(self.steps)
        self.collector.model_reporters[self.keys[name]] = reporter
        return self.collector.model_vars[self.keys[name]]

    def _report_row(self) -> None:
        for name in self.model.row:
            if name not in self._columns:
                self._columns[name] = None
                self._report(name, partial(_column, name))

    def report_outcome(self) -> None:
        """Give every row the model's `outcome` and `seed`."""
        for name, so_far in (("outcome", RUNNING), ("seed", self.model.seed)):
            values = self._report(self._free(name), partial(_attribute, name))
            values[:] = [so_far] * (len(self.steps) - 1) + [getattr(self.model, name)]

    def _free(self, name: str) -> str:
        """Return a name of the summary, marked as ours if the model's rows have it too."""
        return _OURS + name if name in self._columns else name

    def collect(self) -> None:
        """Record the model's present row, in the place of any of this step."""
        model, collector = self.model, self.collector
        if self.steps[-1:] == [model.last_step]:
            self.steps.pop()
        if not model.row.keys() <= self._columns.keys():
            self._report_row()
        self.drop_extra_rows()
        if self.agents:
            self.agents.observe()
        collector.collect(model)
        self.steps.append(model.last_step)
        self._in_order = len(self.steps), len(collector.model_reporters)

    def drop_extra_rows(self) -> None:
        """Leave each reporter one value for each of `steps`, even if a user calls `collect`."""
        collector, count = self.collector, len(self.steps)
        columns, state = collector.model_vars, (count, len(collector.model_reporters))
        if state == self._in_order and len(next(iter(columns.values()), ())) == count:
            return
        for name in collector.model_reporters:
            values = columns.setdefault(name, [])
            values[count:] = [math.nan] * (count - len(values))
        if self.has_steps_of_its_own():
            collector._collection_steps[:] = self.steps
        last = self.steps[-1] if self.steps else -1
        for records in map(partial(getattr, collector), _RECORDS):
            while records and next(reversed(records)) > last:
                records.popitem()
        self._in_order = state

    def has_steps_of_its_own(self) -> bool:
        """Whether the collector notes the step of each row, as it does from Mesa 3.4 on."""
        return hasattr(self.collector, "_collection_steps")

    def close(self, summary: Mapping[str, Any] | None) -> None:
        """Give the last row the run's outcome, and its summary."""
        model = self.model
        if self.steps[-1:] != [model.last_step]:  # it has diverged, or was stopped
            self._report_row()
            self.steps.append(model.last_step)
            self.drop_extra_rows()
            for name, value in model.row.items():
                self.collector.model_vars[self.keys[name]][-1] = value
        self.report_outcome()
        for name, value in (summary or {}).items():
            self._report(self._free(name), partial(_constant, value))[-1] = value

    def users_reporters(self) -> dict[str, Any]:
        ours = set(self.keys.values())
        return {n: one for n, one in self.collector.model_reporters.items() if n not in ours}

    def own_values(self) -> dict[str, Any]:
        """Return what the user's reporters give now, unrecorded. A bank's is a list, by bank."""
        scratch = mesa.DataCollector(self.users_reporters())
        scratch.collect(self.model)
        values = {name: values[0] for name, values in scratch.model_vars.items()}
        return values | (self.agents.own_values() if self.agents else {})

    def series(self) -> pd.DataFrame:
        """Return the model's rows and the user's reporters, indexed by step."""
        self.drop_extra_rows()
        index, found = pd.Index(self.steps, name="step", dtype="int64"), self.collector.model_vars
        ours = {name: found[self.keys[name]] for name in self._columns}
        columns = list(ours) or self.model.columns_for(self.model.parameters)  # it may have no row
        table = pd.DataFrame(ours, index, columns, float)
        for name in self.users_reporters():
            join_column(table, name, pd.Series(found[name], index))
        return table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the collector's tables, and the rows of its reporters by type under that name."""
        collector = self.collector
        tables = {str(name): collector.get_table_dataframe(name) for name in collector.tables}
        for kind in collector.agenttype_reporters:
            rows = collector.get_agenttype_vars_dataframe(kind).reset_index()
            name = f"{kind.__name__} agents" if kind.__name__ in tables else kind.__name__
            tables[name] = rows
        return tables


def summary_in(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return the summary in the last row of a run, as batch_run gives it."""
    return {name: row.get(_OURS + name, row[name]) for name in SUMMARY_TYPES}


def join_column(table: pd.DataFrame, name: str, column: pd.Series) -> None:
    """Add a user's column, and keep one of ours that has its name."""
    if name not in table:
        table[name] = column
    elif not table[name].equals(column):
        table[f"own_{name}"] = column
