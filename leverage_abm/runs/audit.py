"""Holding a rule's compiled form to its Python, on the very runs that the user asks for."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from leverage_abm.common.errors import SweepError
from leverage_abm.common.parameter import own_parameters
from leverage_abm.models.parameters.population import bank_count
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.rules import BUILT_IN
from leverage_abm.runs.scenario import Scenario

_FIRST_STEPS, _MANY_BANKS = 5, 200
# The audit may take so many seconds, or this part of the work that it guards.
_SECONDS, _SHARE = 1.5, 0.12
_SOUND_BUILT_INS: set[Any] = set()  # each with the model in which this process has compiled it


@dataclass
class Auditor:
    """It checks compiled rules against Python, for one run, sweep or study.

    Attributes:
        problems: for each rule that must not run compiled, the reason.
        used: the rules of which compiled rows have been handed out.
        seconds: what the audit has cost, and `guarded` what the sweeps are to take or have taken.
    """

    problems: dict[type, str] = field(default_factory=dict)
    used: set[type] = field(default_factory=set)
    seconds: float = 0.0
    guarded: float = 0.0
    _seen: set[Any] = field(default_factory=set)

    def problem_in(
        self,
        kinds: Sequence[Scenario],
        sample: Iterable[Scenario],
        swept: Mapping[str, Sequence[Any]],
    ) -> str:
        """Return why the rules may not run compiled, or no text if they may.

        `kinds` has a scenario for each choice of rules. `sample` has the runs to replay, the most
        telling first, and is read as far as the time allows.
        """
        rules = list(dict.fromkeys(r for one in kinds for r in rules_in(one.parameters)))
        for scenario in kinds:
            for rule in rules_in(scenario.parameters):
                if problem := _change_problem(rule, scenario, swept):
                    return _does_not_compile(rule, problem)
                self._begin(rule, scenario)
        own = [rule for rule in rules if rule not in BUILT_IN.values()]
        if own:
            for scenario in sample:
                if self.problems.keys() & rules:
                    break
                waiting = [rule for rule in rules_in(scenario.parameters) if rule in own]
                # Whatever the time, each rule is replayed once in each model and at each length.
                keys = {(rule, scenario.model, scenario.steps) for rule in waiting}
                if waiting and keys <= self._seen and self._is_out_of_time():
                    break
                self._seen |= keys
                for rule in waiting:
                    self._replay(rule, scenario)
        return next((self._verdict_on(rule) for rule in rules if rule in self.problems), "")

    def _is_out_of_time(self) -> bool:
        return self.seconds > max(_SECONDS, _SHARE * self.guarded)

    def _verdict_on(self, rule: type) -> str:
        if rule in self.used:
            raise SweepError(
                f"{self.problems[rule]} The study's earlier runs cannot be trusted, so it stops. "
                "Change that, or use the engine 'mesa'."
            )
        return self.problems[rule]

    def _begin(self, rule: type, scenario: Scenario) -> None:
        """Take some steps on Mesa, where a mistake shows at its own line, and then compile."""
        key, is_built_in = (rule, scenario.model), rule in BUILT_IN.values()
        if key in self._seen or key in _SOUND_BUILT_INS:
            return
        self._seen.add(key)
        few = _FIRST_STEPS if bank_count(scenario.parameters) <= _MANY_BANKS else 1
        short = replace(scenario, steps=min(scenario.steps, few), changes={}, shocks=[])
        model = short.model(seed=short.seed, record_every=0, **short.parameters)
        for _ in range(short.steps):
            model.step()
        self._replay(rule, short)
        if is_built_in and rule not in self.problems:
            _SOUND_BUILT_INS.add(key)

    def _replay(self, rule: type, scenario: Scenario) -> None:
        from leverage_abm.compiled.rules.blocks import NotCompilable
        from leverage_abm.runs.replay import engine_of, job_of

        job, began = job_of(scenario, audited=rule), time.perf_counter()
        try:
            engine_of(scenario).run_job(job, lambda paths, runs: {})
            if new := {tape.compiled.function.address for tape in job.tapes} - self._seen:
                self._seen |= new
                began = time.perf_counter()  # it had to be compiled in any case
            for tape in job.tapes:
                tape.check()
        except NotCompilable as problem:
            self.problems[rule] = _does_not_compile(rule, str(problem))
        self.seconds += time.perf_counter() - began


def _does_not_compile(rule: type, problem: str) -> str:
    return f"The rule {rule.__name__} does not compile: {problem.rstrip('.')}."


def _change_problem(rule: type, scenario: Scenario, swept: Mapping[str, Sequence[Any]]) -> str:
    for change in scenario.changes.values():
        for name in change.keys() & own_parameters(rule).keys():
            values = (change[name], scenario.parameters.get(name, 0), *swept.get(name, ()))
            if not all(isinstance(value, int | float) for value in values):
                return f"{name} changes in mid-run, which only a number or a flag can"
    return ""
