"""The rows that a run keeps of each bank, and of each extra investor."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.models.recorder import join_column, kept

PREFIX = "bank_"  # mesa.batch_run joins the model's columns and the agents'


class BankRow(NamedTuple):
    cash: float
    debt: float
    assets: float
    equity: float
    leverage: float
    target_leverage: float
    risk: float
    failed: bool


class InvestorRow(NamedTuple):
    assets: float
    debt: float
    equity: float
    leverage: float
    margin_call: bool
    failed: bool


def bank_row(bank: Any) -> tuple[Any, ...]:
    """Return the fields of a BankRow. A bank that is wound up has only its cash and its debt."""
    cash, debt, (risk, target) = bank.cash, bank.debt, bank.in_row
    if bank._wound_up:
        return cash, debt, *[math.nan] * 5, bank._failed
    equity = (assets := bank.assets_with_loans) - debt
    return (
        cash,
        debt,
        assets,
        equity,
        assets / equity if equity else math.inf,
        target,
        risk,
        bank._failed,
    )


def investor_row(investor: Any) -> InvestorRow:
    """Return an extra investor's row. It has no leverage once its equity or its shares are gone."""
    assets, equity, is_there = investor.assets_with_loans, investor.equity, not investor.wound_up
    leverage = assets / equity if equity > 0 and is_there else math.nan
    margin_call = getattr(investor, "margin_call", False) is True and is_there
    return InvestorRow(assets, investor.debt, equity, leverage, margin_call, investor.failed)


def _field(place: int, bank: Any) -> Any:
    return bank_row(bank)[place]


def _observed(name: str, bank: Any) -> Any:
    return vars(bank).get("_observed", {}).get(name, math.nan)


class _InvestorColumn(Sequence[Any]):
    """An extra investor's column for mesa.batch_run. It stores nothing, as many may come and go."""

    def __init__(self, rows: "AgentRows", label: str, field: str) -> None:
        self.rows, self.label, self.field = rows, label, field

    def __len__(self) -> int:
        return len(self.rows.model.recorder.steps)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return list(self)[place]
        rows = self.rows.of_investors.get(self.rows.model.recorder.steps[place], {})
        return getattr(rows.get(self.label), self.field, math.nan)


class AgentRows:
    """It tells a model's collector which agents have rows, and makes tables of those."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.of_investors: dict[int, dict[str, InvestorRow]] = {}
        self._fields = BankRow._fields if model.record_banks else ()
        collector = model.recorder.collector
        ours = {PREFIX + name: partial(_field, at) for at, name in enumerate(self._fields)}
        collector.agent_reporters = ours | collector.agent_reporters
        self.choose_rows_of(collector)

    @cached_property
    def loans(self) -> Any:
        from leverage_abm.models.agents.loan_rows import LoanRows

        return LoanRows()

    def choose_rows_of(self, collector: Any) -> None:
        """Give rows to the banks alone, and let the reporters for a class cover its subclasses."""
        collector._record_agents = self._rows_of_banks
        collector._record_agenttype = self._rows_of_type

    def _further_reporters(self) -> list[tuple[str, Callable[[Any], Any]]]:
        return list(self.model.recorder.collector.agent_reporters.items())[len(self._fields) :]

    def _rows_of_banks(self, model: Any) -> list[tuple[Any, ...]]:
        step, banks, collector = model.steps, model.roster.recorded_banks, model.recorder.collector
        if not model.row:  # a user collects in `start`
            return []
        if self._fields:
            rows = [(step, bank.unique_id, *bank_row(bank)) for bank in banks]
        else:
            rows = [(step, bank.unique_id) for bank in banks]
        if len(collector.agent_reporters) > len(self._fields):
            columns = [_values(name, one, banks) for name, one in self._further_reporters()]
            rows = [(*row, *own) for row, *own in zip(rows, *columns, strict=True)]
            earlier = next(filter(None, collector._agent_records.values()), rows)
            if rows and (missing := (math.nan,) * (len(rows[0]) - len(earlier[0]))):
                for records in collector._agent_records.values():  # a reporter has been added
                    records[:] = [record + missing for record in records]
        return rows

    def _rows_of_type(self, model: Any, kind: type) -> list[tuple[Any, ...]]:
        agents = [agent for agent in model.agents if isinstance(agent, kind)]
        reporters = model.recorder.collector.agenttype_reporters[kind].items()
        columns = [_values(name, reporter, agents) for name, reporter in reporters]
        pairs = zip(agents, *columns, strict=True)
        return [(model.steps, agent.unique_id, *own) for agent, *own in pairs]

    def observe(self) -> None:
        """Take what the collector's reporters do not: banks' own values, investors and loans."""
        model, roster = self.model, self.model.roster
        if not self._fields:
            return
        if model.has_users_classes:
            for bank in roster.recorded_banks:
                if bank.observes:
                    self._observe_bank(bank)
        if roster.extra_investors:
            rows = self.of_investors[model.steps] = self.investor_rows()
            columns = model.recorder.collector.model_vars
            for label in (label for label in rows if f"{label}_failed" not in columns):
                for field in InvestorRow._fields:
                    columns.setdefault(f"{label}_{field}", _InvestorColumn(self, label, field))
        if model.loan_book.version:
            self.loans.collect(model)

    def _observe_bank(self, bank: Any) -> None:
        values, method = {} if bank.wound_up else bank.observe(), f"{type(bank).__name__}.observe"
        if not (isinstance(values, Mapping) and all(isinstance(key, str) for key in values)):
            raise InputError(f'{method} must return values by name, like {{"buffer": 0.1}}.')
        if clashes := values.keys() & BankRow._fields:
            raise InputError(
                f"{method} gives {min(clashes)}, which is recorded already. Rename it."
            )
        bank._observed, reporters = values, self.model.recorder.collector.agent_reporters
        for name in values:
            if PREFIX + name not in reporters:
                reporters[PREFIX + name] = partial(_observed, name)

    def investor_rows(self) -> dict[str, InvestorRow]:
        return {one.table_label: investor_row(one) for one in self.model.roster.extra_investors}

    def own_values(self) -> dict[str, list[Any]]:
        banks = self.model.roster.recorded_banks
        return {name: _values(name, one, banks) for name, one in self._further_reporters()}

    def investors(self) -> pd.DataFrame | None:
        """Return the extra investors' rows, indexed by step and name."""
        rows = {(step, n): row for step, own in self.of_investors.items() for n, row in own.items()}
        if not rows:
            return None
        index = pd.MultiIndex.from_tuples(list(rows), names=["step", "name"])
        return pd.DataFrame(rows.values(), index)

    def banks(self) -> pd.DataFrame | None:
        """Return the banks' rows, indexed by step and the bank's label."""
        collector, banks = self.model.recorder.collector, self.model.all_banks
        if not any(collector._agent_records.values()):
            return None
        recorded = collector.get_agent_vars_dataframe()
        index, ids = recorded.index, [bank.unique_id for bank in banks]
        positions = np.searchsorted(ids, index.levels[1])[index.codes[1]]
        levels = [index.levels[0], [bank.table_label for bank in banks]]
        recorded.index = pd.MultiIndex(levels, [index.codes[0], positions], names=["step", "bank"])
        table = recorded.iloc[:, : len(self._fields)].set_axis(self._fields, axis=1)
        for name, reporter in self._further_reporters():
            is_observed = getattr(reporter, "func", None) is _observed
            join_column(table, name.removeprefix(PREFIX) if is_observed else name, recorded[name])
        return table


def _values(name: str, reporter: Any, agents: Sequence[Any]) -> list[Any]:
    """Return a reporter's value for each agent: NaN if it is wound up, or has no such attribute."""
    if getattr(reporter, "__name__", "") == "attr_reporter":  # Mesa 3.3's gives None for a slip
        names = dict(zip(reporter.__code__.co_freevars, reporter.__closure__, strict=True))
        reporter = names["attribute_name"].cell_contents
    values, errors = [], []
    for agent in agents:
        try:
            if getattr(agent, "wound_up", False):
                values.append(math.nan)
            else:
                value = getattr(agent, reporter) if isinstance(reporter, str) else reporter(agent)
                values.append(kept(value() if hasattr(value, "__self__") else value))
        except AttributeError as error:
            values.append(math.nan)
            errors.append(error)
    if agents and len(errors) == len(agents):
        raise InputError(f"The agent reporter {name!r} fails for every agent: {errors[0]}.")
    return values
