"""Runs whose banks are a user's BankArray: the kernel pauses wherever the class has its say."""

import weakref
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from leverage_abm.common.equations import SMALLEST_VARIANCE
from leverage_abm.compiled.agents.run_batch import RunBatch
from leverage_abm.compiled.agents.state import (
    ANNOUNCE,
    ASK,
    CHOOSE,
    TRADE,
    WEIGH,
    WHOLE_STEP,
    Bank,
    Market,
)
from leverage_abm.compiled.job import Columns
from leverage_abm.compiled.toolkit.records import views
from leverage_abm.models.agents.bank_values import LIVE
from leverage_abm.models.bank_arrays.caller import Caller, as_array
from leverage_abm.models.jit import jit
from leverage_abm.models.measures.summary import has_failed
from leverage_abm.models.parameters.population import bank_labels
from leverage_abm.models.parameters.validation import check_leverage_limit, rules_in

_OF_THE_MARKET = {
    "prices": "prices",
    "returns": "returns",
    "index": "index",
    "yields": "expected_yields",
}


class ArrayBatch(RunBatch):
    """A RunBatch that is also the `Engine` of its class. All its runs have the same banks' names.

    A run that has ended shows the class the state of one that goes on, and never its ruins.
    """

    def _set_up(self) -> list[tuple[int, np.ndarray]]:
        self.names, self.last_step = list[Any](bank_labels(self._sets[0])), 0
        self._cls, self._has_written = self._sets[0]["bank_class"], False
        self._endings: Any = None
        self._find_cells()
        keys = [copy(one.bit_generator).random_raw() for one in self._generators]
        self._kept = {
            "key": np.array(keys, np.uint64)[self._seed_of_run],
            "may_hold": self._may_hold()[self._which],
        }
        self._limits = np.nan_to_num(self.values_of("max_leverage"), nan=np.inf)
        if not self._shape.by_bank:
            self._tally.running.flat[self._runs :] = 0  # the spare lanes
        self._note_endings()
        rules = [rule for values in self._sets for rule in rules_in(values)]
        engine = weakref.proxy(self)  # a cycle would keep the buffers of many finished batches
        self.caller = Caller(self._cls, self._job.model.name, engine, list(dict.fromkeys(rules)))
        self.caller.setup()
        self._banks.own_risk[:] = -1.0  # row 0 shows the paper's
        if not (rules and self._has_written):
            return super()._set_up()
        self._run_kernel(0, 0, phases=0)
        return [(place, np.array([run])) for run, place in enumerate(self._which.tolist())]

    def _find_cells(self) -> None:
        """Find where each field's numbers lie in the kernel's buffers, by run and bank."""
        stocks, self._memory = self._shape.stocks, self._bank_buffer.ravel()
        places = views(Bank, np.arange(self._memory.size).reshape(self._bank_buffer.shape), stocks)
        self._cells = {}
        for name, field in places._asdict().items():
            by_stock = np.moveaxis(field, -2, 0) if field.ndim > 3 else None
            cells = (
                self._each_bank(field)
                if by_stock is None
                else np.stack(list(map(self._each_bank, by_stock)), -1)
            )
            self._cells[name] = np.ascontiguousarray(cells)
        high, low = (ends.outer(range(stocks), range(stocks)) for ends in (np.maximum, np.minimum))
        self._cells["covariance"] = self._cells["covariance"].take(high * (high + 1) // 2 + low, -1)
        buffer = self._buffers[1]
        market = views(Market, np.arange(buffer.size).reshape(buffer.shape), stocks)
        for name, own in _OF_THE_MARKET.items():
            field = np.moveaxis(getattr(market, own), -1, 1)[:, : self._shape.runs_a_batch]
            self._cells[name] = field.reshape(-1, 1, *field.shape[2:])[: self._runs]

    def _note_endings(self) -> bool:
        """Bring up to date who is still there, and return whether any run is."""
        endings = self._tally.running.sum(), self._tally.defaults.sum()
        if endings != self._endings:
            running = self._by_run(self._tally.running) > 0
            self._endings, self._shown = endings, dict[str, np.ndarray]()
            self._rows = np.where(running | ~running.any(), np.arange(self._runs), running.argmax())
            self._kept["active"] = self._take("solvent") > 0
            self._kept["counted"] = self._kept["active"] & running[:, None]
        return endings[0] > 0

    def _take(self, name: str) -> np.ndarray:
        if name not in self._shown:
            self._shown[name] = self._cells[name][self._rows]
        memory = self._buffers[1].ravel() if name in _OF_THE_MARKET else self._memory
        return memory.take(self._shown[name], mode="wrap")  # the quickest mode

    def _put(self, name: str, values: np.ndarray, where: np.ndarray) -> None:
        cells = self._cells[name].reshape(where.size, -1)
        _scatter(
            self._memory,
            cells,
            np.require(values, float, ["C", "W"]).reshape(cells.shape),
            where.ravel(),
        )

    # What the caller needs.

    def read(self, name: str) -> np.ndarray:
        if name == "risk":
            return self._take("risk_scale") * np.maximum(self._take("variance"), SMALLEST_VARIANCE)
        if name == "max_leverage":
            return self._limits[self._rows]
        if name not in self._kept and name not in self._cells:
            self._kept[name] = self.values_of(name)
        return self._kept[name] if name in self._kept else self._take(name)

    def values_of(self, name: str) -> np.ndarray:
        default = getattr(getattr(self._cls, name, None), "default", None)
        sets = (self._job.model.bank_values(values) for values in self._sets)
        return as_array([[own.get(name, default) for own in banks] for banks in sets])[self._which]

    def write(self, name: str, values: np.ndarray, where: np.ndarray) -> None:
        self._has_written = True
        if name == "cash":
            self._put("assets", self._take("assets") + (values - self._take("cash")), where)
        if name in ("risk_floor", "max_leverage"):  # either replaces the other
            self._limits[where] = np.inf if name == "risk_floor" else values[where]
        if name == "max_leverage":
            self._put("risk_floor", np.zeros_like(values), where)
        else:
            self._put(name, values, where)
        if name in ("riskiness", "cyclicality", "max_leverage"):
            self._follow_limits(where & (self._limits < np.inf))

    def _follow_limits(self, where: np.ndarray) -> None:
        if where.any():
            bank = {name: self.read(name) for name in ("max_leverage", "riskiness", "cyclicality")}
            limit, riskiness, cyclicality = bank.values()
            floor = (limit / (riskiness * self._take("unit"))) ** (1 / cyclicality)
            for cell in np.argwhere(where & ((cyclicality >= 0) | (floor == np.inf)))[:1]:
                check_leverage_limit({n: v[*cell] for n, v in bank.items()} | {"risk_floor": 0})
            self._put("risk_floor", floor, where)

    def ask(self, risk: np.ndarray | None) -> np.ndarray:
        if risk is not None:
            self._put("own_risk", risk, self._kept["counted"])
        self._run_kernel(self.last_step + 1, self.last_step + 2, ASK)
        return self._take("acted_target")

    # The steps.

    def _run_rows(self, first: int, stop: int) -> None:
        caller = self.caller
        for row in range(first, stop):
            if not self._note_endings():
                return
            phases = WHOLE_STEP
            if row:
                caller.step()
                if "portfolio_weights" in caller.hooks:
                    self._run_kernel(row, row + 1, ANNOUNCE)
                    self._put("mix", caller.weights(), self._kept["counted"])
                    phases &= ~(ANNOUNCE | CHOOSE)
                if caller.decides:
                    self._run_kernel(row, row + 1, phases & (ANNOUNCE | CHOOSE | WEIGH))
                    self._put("acted_target", caller.target(), self._kept["counted"])
                    self._market.is_led[:], phases = 1.0, TRADE
            self._run_kernel(row, row + 1, phases)
            self.last_step = row
            if len(self._bank_rows) and "observe" in caller.hooks and self.rows[0] > row:
                self._note_endings()
                self.observed.append(caller.observed())

    def _change_banks(self, change: Mapping[str, Any]) -> None:
        """Set only what is named, so that the values that the class has set stay."""
        self._note_endings()
        changed, own = self._changed(change), self.caller.own
        for name in [name for name in change if name not in self._cells]:
            self._kept.pop(name, None)
        for name in (*LIVE, *own):
            named = {"risk_floor", "max_leverage"} if name in LIVE[-2:] else {name}
            where = np.array([[bool(named & one.keys()) for one in banks] for banks in changed])
            if (where := where[self._which] & self._kept["counted"]).any():
                values = self.values_of(name)
                if name in own:
                    own[name] = np.where(where, values, own[name])
                else:
                    with np.errstate(all="ignore"):
                        self.write(name, values, where & ~np.isnan(values))

    def summary(self) -> Columns:
        self._note_endings()
        summary = super().summary()
        return summary | self.caller.summary(~has_failed(summary))


@jit
def _scatter(memory: np.ndarray, cells: np.ndarray, values: np.ndarray, where: np.ndarray) -> None:
    for bank in range(len(where)):
        if where[bank]:
            for stock in range(cells.shape[1]):
                memory[cells[bank, stock]] = values[bank, stock]
