"""Some runs of a model with agents, all of one Shape, laid out in lanes and advanced."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from leverage_abm.common import equations
from leverage_abm.compiled.agents import shocks
from leverage_abm.compiled.agents.kernel import kernel
from leverage_abm.compiled.agents.rows import BANK_COLUMNS
from leverage_abm.compiled.agents.shape import shape_of
from leverage_abm.compiled.agents.state import WHOLE_STEP, Bank, Given, Market, Row, Trader
from leverage_abm.compiled.job import TASK_BYTES, Columns, Job
from leverage_abm.compiled.rules.rule_records import RuleRecord
from leverage_abm.compiled.rules.rule_states import Compilers, RuleStates
from leverage_abm.compiled.tally import Tally, summary_of
from leverage_abm.compiled.toolkit.records import aligned_zeros, record_size, views
from leverage_abm.compiled.toolkit.vectors import WIDTH
from leverage_abm.models.agents.opening import first_risk
from leverage_abm.models.agents.series import STOCK_QUANTITIES
from leverage_abm.models.agents.system import outside_start, system_of
from leverage_abm.models.measures.by_type import types_of
from leverage_abm.models.measures.paths import BankEnds
from leverage_abm.models.parameters.bank_types import entries_of
from leverage_abm.models.parameters.population import (
    bank_values,
    market_names,
    names_changed,
    with_class_values,
)
from leverage_abm.models.parameters.shocks import banks_hit, falls_of
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.rules.rule import FIELDS

_CALL_SECONDS = 0.1  # Ctrl-C is heeded between calls of the kernel
_LIVE = ("riskiness", "risk_decay", "cyclicality", "adjustment_speed")


def _live_fields(own: Mapping[str, Any], unit: float) -> dict[str, float]:
    """The fields of a `Bank` that a change may set. Its `unit` stays as it was at the start."""
    fields = {name: own[name] for name in _LIVE}
    fields["risk_floor"] = equations.floor_in_force(
        own["risk_floor"], own["max_leverage"], own["riskiness"] * unit, own["cyclicality"]
    )
    return fields


def _start_fields(own: Mapping[str, Any]) -> dict[str, float]:
    risk, scale, unit = first_risk(own)
    fields = _live_fields(own, unit)
    fields |= {name: own[name] for name in ("initial_equity", "initial_leverage", "stock_weight")}
    return fields | {"initial_risk": risk, "risk_scale": scale, "unit": unit}


def _places_in_row(columns: Sequence[str], values: Mapping[str, Any]) -> list[int]:
    """Return the place in the kernel's Row of each of these columns of the series."""
    stocks = market_names(values) or range(values["n_stocks"])
    by_stock = [f"{quantity}_{stock}" for quantity in STOCK_QUANTITIES for stock in stocks]
    places = {
        name: at for at, name in enumerate([*Row._fields[: Row._fields.index("prices")], *by_stock])
    }
    return [places[name] for name in columns]


class RunBatch:
    """Run i has the parameters `sets[which[i]]` and the seed `seeds[i]`.

    Attributes:
        equities: those of `Paths`, once the runs are done.
        observed: what a BankArray records of the first run's banks, by row.
    """

    def __init__(
        self,
        job: Job,
        sets: list[dict[str, Any]],
        which: np.ndarray,
        seeds: Sequence[int],
        compilers: Compilers,
    ) -> None:
        self._job, self._sets, self._runs, self._which = job, sets, len(which), which
        self._shape = shape = shape_of(job.model, sets[0], job.steps)
        stocks, batches = shape.stocks, math.ceil(len(which) / shape.runs_a_batch)
        groups = math.ceil(shape.banks / WIDTH) if shape.by_bank else shape.banks
        # Each lane's run, and each place's bank. Spare lanes repeat the last.
        lanes = np.arange(batches * WIDTH).reshape(batches, WIDTH) // (WIDTH // shape.runs_a_batch)
        lanes = np.minimum(lanes, len(which) - 1)
        places = np.arange(groups * WIDTH).reshape(groups, WIDTH) // shape.runs_a_batch
        self._set_at, self._bank_at = which[lanes], np.minimum(places, shape.banks - 1)
        distinct, seed_of_run = np.unique(seeds, return_inverse=True)
        self._seed_of_run = seed_of_run
        self._generators = [np.random.default_rng(seed) for seed in distinct.tolist()]
        self._generator_at = seed_of_run[lanes]

        layouts = {Given: 0, Market: stocks * stocks, Trader: 0, Row: 0, Tally: 0}
        self._buffers = tuple(
            aligned_zeros(batches, record_size(layout, stocks, rest), WIDTH)
            for layout, rest in layouts.items()
        )
        self._given, self._market, self._trader, _, self._tally = (
            views(layout, buffer, stocks)
            for layout, buffer in zip(layouts, self._buffers, strict=True)
        )
        size = record_size(Bank, stocks, stocks * (stocks + 1) // 2)
        self._bank_buffer = aligned_zeros(batches, groups, size, WIDTH)
        self._banks = views(Bank, self._bank_buffer, stocks)
        watched = (job.steps + 1 - job.burn_in_rows) * groups * (shape.banks > 1)
        self._histories = aligned_zeros(batches, watched * WIDTH)

        self._columns = np.array(_places_in_row(job.columns, sets[0]), np.int64)
        market = self._market
        market.by_bank[:], market.optimal[:], market.holdings[:] = (
            shape.by_bank,
            shape.optimal,
            shape.holdings,
        )
        self._tally.synchrony[:] = np.nan
        self._banks.solvent[:], self._banks.own_risk[:] = places < shape.banks, -1.0
        self._bank_values = [list(job.model.bank_values(one)) for one in sets]  # as at the start
        self._set_parameters()
        self._set_banks([list(map(_start_fields, own)) for own in self._bank_values])
        self._banks.may_hold[:] = self._in_lanes(self._may_hold())
        if shape.holdings:
            self._open_holdings()
        self.equities: dict[int, np.ndarray] = {}
        self.observed: list[dict[str, np.ndarray]] = []

        is_ruled = any(map(rules_in, sets))
        self._record_buffer = aligned_zeros(
            batches, groups if is_ruled else 0, record_size(RuleRecord), WIDTH
        )
        self._rule_records = views(RuleRecord, self._record_buffer)
        self._rule_states = RuleStates(job, compilers, self._rule_records, len(which))
        self._prepare_rows(0, 0, with_banks=False)
        self._run_kernel(0, 0)
        # The runs of one set whose rules start alike, with the set's place.
        self._alike = self._set_up()
        for place, runs in self._alike if is_ruled else ():
            self._start_rules(place, runs)

    def _set_up(self) -> list[tuple[int, np.ndarray]]:
        sets = range(len(self._sets) if self._record_buffer.size else 0)
        return [(place, np.flatnonzero(self._which == place)) for place in sets]

    def _start_rules(self, place: int, runs: np.ndarray) -> None:
        for bank, own in enumerate(self._bank_values[place]):
            if not own["rule"]:
                continue
            if self._shape.by_bank:
                lanes = np.broadcast_arrays(runs, bank // WIDTH, bank % WIDTH)
            else:
                lanes = np.broadcast_arrays(runs // WIDTH, bank, runs % WIDTH)
            first = tuple(axis[0] for axis in lanes)
            fields = {name: getattr(self._rule_records, name)[first].item() for name in FIELDS}
            self._rule_states.start_rule(
                (runs[0], bank), own, fields | {"step": 0}, runs, tuple(lanes), self._shape.banks
            )

    def _change_banks(self, change: Mapping[str, Any]) -> None:
        pairs = zip(self._sets, self._bank_values, strict=True)
        units = ((values, [first_risk(own).unit for own in first]) for values, first in pairs)
        self._set_banks([list(map(_live_fields, bank_values(v), own)) for v, own in units])

    def _changed(self, change: Mapping[str, Any]) -> list[list[dict[str, Any]]]:
        """Return the values that a change has set, by set and bank."""
        return [
            [
                {
                    name: own[name]
                    for name in names_changed(with_class_values(entry, values), change)
                }
                for entry, own in zip(entries_of(values), bank_values(values), strict=True)
            ]
            for values in self._sets
        ]

    def _change_rules(self, change: Mapping[str, Any]) -> None:
        changed = self._changed(change) if self._alike else []
        for place, runs in self._alike:
            for bank, values in enumerate(changed[place]):
                self._rule_states.change((runs[0], bank), values)

    def errors(self) -> dict[int, Exception]:
        return self._rule_states.errors()

    def _in_lanes(self, by_set_and_bank: np.ndarray) -> np.ndarray:
        """Arrange values by batch and group, then any further axis, then lane."""
        return np.moveaxis(by_set_and_bank[self._set_at[:, None], self._bank_at], 2, -1)

    def _may_hold(self) -> np.ndarray:
        may_hold = np.ones((len(self._sets), self._shape.banks, self._shape.stocks), bool)
        for table, banks in zip(may_hold, self._bank_values, strict=True):
            for row, own in zip(table, banks, strict=True):
                if own["stocks"]:
                    row[:] = np.isin(range(len(row)), own["stocks"])
        return may_hold

    def _set_parameters(self) -> None:
        sets = [values | {"liquidate": values["on_default"] != "stop"} for values in self._sets]
        for name, field in self._given._asdict().items():
            field[:] = self._by_set([values.get(name, 0) for values in sets])

    def _set_banks(self, banks: list[list[dict[str, float]]]) -> None:
        for name in banks[0][0]:
            by_set_and_bank = np.array([[bank[name] for bank in own] for own in banks])
            getattr(self._banks, name)[:] = self._in_lanes(by_set_and_bank)

    def _open_holdings(self) -> None:
        """Give each bank its observed portfolio, and the outside investors the rest."""
        lower = np.tril_indices(self._shape.stocks)
        mixes, covariances, outsiders, passive = [], [], [], []
        for values, banks in zip(self._sets, self._bank_values, strict=True):
            mixes.append([own["mix"] for own in banks])
            covariances.append(banks[0]["covariance"][lower])
            outsiders.append(outside_start(system_of(values), values["trader_stock_weight"]))
            is_passive = np.arange(len(banks)) == values["passive_bank"]
            passive.append(np.where(is_passive, values["passive_from"], np.inf))

        self._banks.mix[:] = self._in_lanes(np.array(mixes))
        self._banks.passive_from[:] = self._in_lanes(np.array(passive))
        self._banks.covariance[:] = self._by_set(covariances)[:, None]
        trader = self._trader
        trader.assets[:], trader.usual_weights[:], trader.jolts[:] = map(
            self._by_set, zip(*outsiders, strict=True)
        )
        trader.mix[:] = trader.usual_weights / self._given.trader_stock_weight[:, None]

    def _by_set(self, values: Any) -> np.ndarray:
        """Arrange each parameter set's values by batch, then any further axis, then lane."""
        return np.moveaxis(np.array(values)[self._set_at], 1, -1)

    def _shock(self, shock: Mapping[str, Any]) -> None:
        if "price_fall" in shock:
            falls = self._by_set([falls_of(shock, values) for values in self._sets])
            shocks.let_prices_fall(self._market, self._banks, self._trader, falls)
        named = np.zeros((len(self._sets), self._shape.banks), bool)
        for row, values in zip(named, self._sets, strict=True):
            row[banks_hit(shock, values)] = True
        shocks.hit_banks(self._banks, self._in_lanes(named) & (self._banks.solvent > 0), shock)
        shocks.drain_trader(self._trader, shock)

    def _stops(self, with_banks: bool) -> list[int]:
        job, shape, lanes = self._job, self._shape, len(self._set_at) * self._shape.runs_a_batch
        numbers = shape.draws * len(self._generators) + len(job.columns) * lanes
        numbers += with_banks * self._bank_at.size * BANK_COLUMNS
        rows = min(_CALL_SECONDS / (shape.step_seconds * lanes), 2 * TASK_BYTES / (8 * numbers))
        return job.stops(max(1, int(rows)))

    def advance(self, with_banks: bool = False) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Stretches of rows: the first one's step, the series by column, run and row, and the
        first run's banks by row, bank and column.
        """
        for first, stop in pairwise(self._stops(with_banks)):
            self._act(first - 1)
            self._prepare_rows(first, stop, with_banks)
            self._run_rows(first, stop)
            yield first, *self._rows_found()
            if not self._tally.running.any():
                break
        last = self._each_bank(self._banks.last_equity)
        for step in self._job.equity_steps:
            self.equities.setdefault(step, np.stack([last, last], axis=1))

    def _prepare_rows(self, first: int, stop: int, with_banks: bool) -> None:
        """Draw the random numbers for these rows, and make room for them."""
        shape, rows, (batches, groups) = self._shape, stop - first, self._bank_buffer.shape[:2]
        steps = max(stop - max(first, 1), 0)
        noise = np.empty((len(self._generators), shape.draws * steps))
        if steps:
            for generator, numbers in zip(self._generators, noise, strict=True):
                generator.standard_normal(out=numbers)
        self._origin, self._noise = first, (noise.ravel(), self._generator_at * noise.shape[1])
        self._series = np.empty((len(self._columns), batches, shape.runs_a_batch, rows))
        self._bank_rows = aligned_zeros(rows if with_banks else 0, groups * BANK_COLUMNS * WIDTH)

    def _run_rows(self, first: int, stop: int) -> None:
        self._run_kernel(first, stop)

    def _run_kernel(self, first: int, stop: int, phases: int = WHOLE_STEP) -> None:
        kernel()(
            self._buffers,
            self._bank_buffer,
            self._record_buffer,
            self._histories,
            self._shape.stocks,
            *self._noise,
            (first, stop, self._origin, phases, self._job.burn_in_rows, self._job.steps + 1),
            self._columns,
            self._series,
            self._bank_rows,
        )

    def _rows_found(self) -> tuple[np.ndarray, np.ndarray]:
        columns, batches, runs, rows = self._series.shape
        by_run = self._series.reshape(columns, batches * runs, rows)
        banks = self._bank_rows.reshape(-1, self._bank_buffer.shape[1], BANK_COLUMNS, WIDTH)
        return by_run[:, : self._runs], self._by_bank(banks.swapaxes(1, 2))[:, :, 0].swapaxes(1, 2)

    def _act(self, step: int) -> None:
        if step in self._job.changes:
            self._sets = [values | dict(self._job.changes[step]) for values in self._sets]
            self._set_parameters()
            self._change_banks(self._job.changes[step])
            self._change_rules(self._job.changes[step])
        with np.errstate(all="ignore"):  # the lanes of failed runs hold anything
            for shock in self._job.shocks:
                if shock["step"] == step:
                    self._shock(shock)
            if step in self._job.equity_steps:
                before, now = map(
                    self._each_bank,
                    (self._banks.last_equity, self._banks.assets - self._banks.debt),
                )
                running = self._by_run(self._tally.running)[:, None] > 0
                self.equities[step] = np.stack([before, np.where(running, now, before)], axis=1)

    def _by_bank(self, field: np.ndarray) -> np.ndarray:
        """The last two axes, group and lane, as the batch's run and bank."""
        if self._shape.by_bank:
            return field.reshape(*field.shape[:-2], 1, self._bank_at.size)[..., : self._shape.banks]
        return field.swapaxes(-1, -2)

    def _each_bank(self, field: np.ndarray) -> np.ndarray:
        """Return one quantity of the banks, by run and bank."""
        return self._by_bank(field).reshape(-1, self._shape.banks)[: self._runs]

    def _by_run(self, field: np.ndarray) -> np.ndarray:
        return field[:, : self._shape.runs_a_batch].ravel()[: self._runs]

    @property
    def rows(self) -> np.ndarray:
        """How many of each run's rows are valid."""
        return self._by_run(self._tally.rows)

    @property
    def failed_at(self) -> np.ndarray:
        lived = self._each_bank(self._banks.rows_lived)
        return np.where(lived > 0, lived - 1, np.nan)

    def bank_ends(self) -> BankEnds:
        banks, failed = self._banks, ~np.isnan(self.failed_at)
        types = np.array(list(map(types_of, self._sets)))[self._which]
        leverage = self._each_bank(banks.base_leverage + banks.leverage_sum)  # as synchrony left it
        if self._shape.banks == 1:
            leverage = RunBatch.summary(self)["mean_leverage"][:, None]
        equity = np.where(failed, np.nan, self._each_bank(banks.last_equity))
        return BankEnds(types, equity, leverage, failed)

    def summary(self) -> Columns:
        counted = self._job.steps + 1 - self._job.burn_in_rows
        return summary_of(Tally(*map(self._by_run, self._tally)), counted)
