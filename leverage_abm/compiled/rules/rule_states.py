"""The rules of a batch's banks: set up in Python, packed into blocks, and placed in their lanes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import own_parameters, rule_class
from leverage_abm.compiled.job import Job, SplitTheTask
from leverage_abm.compiled.rules.blocks import (
    FAILED_VIEW,
    FAILURE,
    HEADER,
    IN_UPDATE,
    NotCompilable,
)
from leverage_abm.compiled.rules.compiler import Compiled, Compiler, compiler_of
from leverage_abm.compiled.rules.rule_records import RuleRecord
from leverage_abm.compiled.rules.tapes import ONLY_COMPILED_FAILS, Tape, error_of, with_tape
from leverage_abm.rules.rule import FIELDS
from leverage_abm.rules.runner import STATE_LIMIT, RuleRunner, TooMuchState

_MOST_TAPES = 16  # in one run


class Compilers(dict[type, Compiler]):
    """The compilers of one job's rules, which look at each class only once."""

    def __missing__(self, cls: type) -> Compiler:
        return self.setdefault(cls, compiler_of(cls))


class _BankRule(NamedTuple):
    """The rule of one bank in one parameter set, with a block of state for each run."""

    cls: type
    compiled: Compiled
    blocks: np.ndarray
    runs: np.ndarray


class RuleStates:
    """The state of every rule in a kernel's runs. The job's `tapes` are filled here."""

    def __init__(self, job: Job, compilers: Compilers, rule_records: RuleRecord, runs: int) -> None:
        self._compilers, self._rule_records, self._runs = compilers, rule_records, runs
        self._started: dict[Any, _BankRule] = {}
        self._errors: dict[int, Exception] = {}
        self._bytes = 0
        self._job, self._tapes = job, dict[Any, Tape]()

    def start_rule(
        self,
        key: Any,
        values: Mapping[str, Any],
        fields: Mapping[str, Any],
        runs: np.ndarray,
        lanes: tuple[np.ndarray, ...],
        banks: int,
    ) -> None:
        """Give a bank with these `values` its rule, in the `lanes` of these `runs`.

        Row 0 is the same for every seed, so one `setup`, which sees `fields`, serves them all.
        """
        cls = rule_class(values["rule"])
        try:
            runner = RuleRunner(cls, values)
            if not runner.show(**fields):
                return
            runner.setup(banks)
        except TooMuchState:
            raise
        except Exception as error:  # the user's code, which costs these runs and no others
            self._errors |= dict.fromkeys(runs.tolist(), error)
            return
        try:
            compiled = self._compilers[cls].compiled(vars(runner.rule))
        except NotCompilable as problem:
            if cls is self._job.audited:
                raise
            refusal = InputError(f"The rule {cls.__name__} needs engine='mesa' here: {problem}.")
            self._errors |= dict.fromkeys(runs.tolist(), refusal)
            return
        block = compiled.layout.pack(vars(runner.rule))
        first, is_taped = len(block), self._wants_tape(cls, values)
        if is_taped:  # a rule is asked at most twice a step, and once more after a change
            block = with_tape(block, 3 * self._job.steps + 4)
        self._bytes += block.nbytes * len(runs)
        if self._bytes > STATE_LIMIT and self._runs > 1:
            raise SplitTheTask
        blocks = np.tile(block, (len(runs), 1))
        self._started[key] = _BankRule(cls, compiled, blocks, runs)
        if is_taped:
            self._tapes[key] = Tape(cls, values, fields, compiled, blocks[0], first)
            self._job.tapes.append(self._tapes[key])
        self._rule_records.function[lanes] = compiled.function.address
        self._rule_records.block[lanes] = blocks.ctypes.data + block.nbytes * np.arange(len(runs))

    def _wants_tape(self, cls: type, values: Mapping[str, Any]) -> bool:
        """Whether to record this bank's calls. One stands for all with its rule and values."""
        if cls is not self._job.audited:
            return False
        own = own_parameters(cls)
        return len(self._tapes) < _MOST_TAPES and not any(
            all(tape.values.get(name) == values.get(name) for name in own)
            for tape in self._tapes.values()
        )

    def change(self, key: Any, values: Mapping[str, Any]) -> None:
        """Pass on those of `values` that are parameters of that bank's rule."""
        if started := self._started.get(key):
            layout = started.compiled.layout
            for name in values.keys() & own_parameters(started.cls).keys():
                layout.write_number(started.blocks, name, values[name])
        if tape := self._tapes.get(key):
            tape.note_change(values)

    def errors(self) -> dict[int, Exception]:
        """Return what Python raises for the first failure of a rule, in each run that has one."""
        failures = [
            (started.blocks[place, FAILED_VIEW + FIELDS.index("step")], order, place, started)
            for order, started in enumerate(self._started.values())
            for place in np.flatnonzero(started.blocks[:, FAILURE]).tolist()
        ]
        errors = dict(self._errors)
        for _, _, place, started in sorted(failures, key=lambda failure: failure[:3]):
            if (run := int(started.runs[place])) not in errors:
                errors[run] = _raised_in_python(started, started.blocks[place].copy())
        return errors


def _raised_in_python(started: _BankRule, block: np.ndarray) -> Exception:
    """Make the call that failed again, so that the error is Python's own, at the user's line."""
    layout, in_update = started.compiled.layout, block[FAILURE] == IN_UPDATE
    if in_update:
        header, spare = np.split(block[HEADER : HEADER + 2 * layout.header_size], 2)
        header[:] = spare
    fields: dict[str, Any] = dict(zip(FIELDS, block[FAILED_VIEW:].tolist(), strict=False))
    fields["step"] = int(fields["step"])

    runner = RuleRunner(started.cls, {})
    runner.resume(layout.unpack(block))
    runner.show(**fields)
    return error_of(runner, in_update) or InputError(
        f"The rule {runner.name}, at step {fields['step']}: {ONLY_COMPILED_FAILS}. "
        "Use engine='mesa'."
    )
