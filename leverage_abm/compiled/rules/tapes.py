"""What a rule's compiled form was asked and what it answered, to be held against its Python.

Both forms see the very same banks, so chaos cannot part them, however long the run.
"""

import math
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from leverage_abm.common.fingerprints import is_users
from leverage_abm.common.subclasses import adopt_own_parameters
from leverage_abm.compiled.rules.blocks import CALL_SIZE, TAPE, TAPE_END, NotCompilable
from leverage_abm.compiled.rules.compiler import Compiled
from leverage_abm.rules import reading
from leverage_abm.rules.rule import FIELDS
from leverage_abm.rules.runner import RuleRunner, python_arithmetic

TOLERANCE = 1e-7
MOST_CALLS = 500_000  # on one tape, which Python takes about two seconds to replay


def with_tape(block: np.ndarray, calls: int) -> np.ndarray:
    taped = np.concatenate([block, np.empty(min(calls, MOST_CALLS) * CALL_SIZE)])
    taped[TAPE], taped[TAPE_END] = len(block), len(taped)
    return taped


@dataclass
class Tape:
    """The record of the calls of one bank's rule in one run.

    Attributes:
        opening: the bank's fields, as `setup` saw them.
        first: the slot of the block at which the tape starts.
        changes: the rule's parameters that changed in mid-run, by the number of calls before.
    """

    cls: type
    values: Mapping[str, Any]
    opening: Mapping[str, Any]
    compiled: Compiled
    block: np.ndarray
    first: int
    changes: dict[int, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def calls(self) -> np.ndarray:
        return self.block[self.first : int(self.block[TAPE])].reshape(-1, CALL_SIZE)

    def note_change(self, values: Mapping[str, Any]) -> None:
        self.changes[len(self.calls)] = {**self.changes.get(len(self.calls), {}), **values}

    def check(self) -> None:
        """Raise NotCompilable at the first call that Python answers otherwise."""
        runner = RuleRunner(self.cls, self.values)
        runner.show(**self.opening)
        runner.setup()
        for first, stop in pairwise(sorted({0, *self.changes, len(self.calls)})):
            adopt_own_parameters(runner.rule, self.changes.get(first, {}), first=False)
            with python_arithmetic():
                _replay(runner, self.calls[first:stop].tolist())


def _replay(runner: RuleRunner, calls: list[list[float]]) -> None:
    """Past the runner's checks, which would take most of the time. Compiling has made them."""
    rule, bank, fields = runner.rule, runner.bank, vars(runner.bank)
    for updating, failure, step, *shown, risk, target in calls:
        fields.update(zip(FIELDS, (int(step), *shown), strict=True))
        if failure:
            return _check_failure(runner, bool(updating))
        try:
            if updating:
                rule.update(bank)
                runner.keep_arrays_apart()
            answers = rule.perceived_risk(bank), rule.target_leverage(bank)
            if answers != (risk, target):
                _check_answers(runner, answers, (risk, target))
        except NotCompilable:
            raise
        except Exception as error:
            raise NotCompilable(
                f"at step {bank.step} Python raises {type(error).__name__}"
                f"{_place_of(error, type(rule))}, and its compiled form does not"
            ) from error


def _check_answers(runner: RuleRunner, python: Any, compiled: Any) -> None:
    for method, expected, found in zip(reading.DECISIONS, python, compiled, strict=True):
        if not math.isclose(found, expected, rel_tol=TOLERANCE, abs_tol=1e-24):
            code = getattr(type(runner.rule), method).__code__
            is_own = is_users(getattr(type(runner.rule), method).__module__)
            where = f" in {code.co_filename}, line {code.co_firstlineno}," if is_own else ""
            raise NotCompilable(
                f"at step {runner.bank.step} its compiled {method}{where} gives {found:.8g}, "
                f"and Python's {expected:.8g}"
            )


def _check_failure(runner: RuleRunner, updating: bool) -> None:
    """A run that fails in both forms gets Python's own error, as it would on Mesa."""
    if error_of(runner, updating) is None:
        raise NotCompilable(f"at step {runner.bank.step} {ONLY_COMPILED_FAILS}")


ONLY_COMPILED_FAILS = (
    "its compiled form stops where Python's does not, as it does if a whole number passes 2**53, "
    "or round() meets a tie"
)


def error_of(runner: RuleRunner, updating: bool) -> Exception | None:
    """What Python raises in one call, with the bank as the runner now shows it."""
    try:
        if updating:
            runner.update()
        runner.decide()
    except Exception as error:
        return error
    return None


def _place_of(error: Exception, cls: type) -> str:
    files = {use.file for use in reading.uses_from(cls, reading.HOOKS)}
    frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename in files]
    return f" in {reading.place_of(frames[-1].filename, frames[-1].lineno or 0)}" if frames else ""
