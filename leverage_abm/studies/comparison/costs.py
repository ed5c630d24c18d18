"""The other side of a comparison: what each policy costs in a backtest."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from leverage_abm.common.cache import cached
from leverage_abm.common.errors import InputError
from leverage_abm.common.wording import format_sentence, short, some_of
from leverage_abm.empirical.backtest import words
from leverage_abm.empirical.backtest.history import History
from leverage_abm.empirical.backtest.runs import Backtester, table_of
from leverage_abm.empirical.backtest.settings import BACKTEST_SETTINGS, OF_A_POLICY
from leverage_abm.empirical.backtest.words import BASELINE, FIXED
from leverage_abm.empirical.policies import rule_values
from leverage_abm.studies.comparison.context import cap_that_binds, is_built_in, key_of

_NOT_MEASURED = (
    "The cost of {names:some} was not measured. A backtest takes only a rule, its parameters, "
    "risk_decay and adjustment_speed."
)


def row_name(name: str, policy: Any) -> str:
    """Return a policy's name in the backtest, whose row "fixed" is always the built-in rule."""
    return f"{name} (own)" if name == FIXED and not is_built_in(policy) else name


def _values_of(policy: Any) -> dict[str, Any] | None:
    """Return a policy's values for a backtest, or None if that cannot take it."""
    try:
        return None if callable(policy) else rule_values(policy, OF_A_POLICY, "A backtest")
    except InputError:
        return None


class Costs:
    """The backtest of a comparison's policies, a row at a time."""

    def __init__(self, history: History, policies: Iterable[Any], models: Sequence[Any]) -> None:
        """`models` has each baseline's values, against which a policy's own must be set."""
        settings, self._unshared = {n: one.default for n, one in BACKTEST_SETTINGS.items()}, set()
        for key in {
            key for policy in policies for key in _values_of(policy) or ()
        } & OF_A_POLICY.keys():
            if len(usual := {values.get(key, settings[key]) for values in models}) == 1:
                settings[key] = usual.pop()
            else:
                self._unshared.add(key)
        self._tester = Backtester(history.returns, settings)
        self.settings = words.described(history, settings)
        self.readings = history.readings
        self._rows: dict[str, dict[str, Any]] = {}
        self._not_taken: list[str] = []
        self._rows[BASELINE] = self._built_in_row({}, with_sizes=True)
        self._rows[FIXED] = self._built_in_row({"rule": FIXED}, with_sizes=False)

    def _built_in_row(self, values: Mapping[str, Any], with_sizes: bool) -> dict[str, Any]:
        digest = hashlib.sha256(self._tester.returns.tobytes()).hexdigest()
        key = ("backtest", digest, self._tester.settings, key_of(values), with_sizes)
        return cached(key, lambda: self._tester.test(values, with_sizes).row)

    def add(self, name: str, policy: Any, with_sizes: bool) -> None:
        if (name := row_name(name, policy)) in self._rows:
            return
        if is_built_in(policy):
            leverage = self._rows[BASELINE]["mean_leverage"]
            values = cap_that_binds({}, leverage) if callable(policy) else policy
            self._rows[name] = self._built_in_row(values, with_sizes)
            return
        if (values := _values_of(policy)) is None:
            self._not_taken.append(name)
            return
        if unshared := values.keys() & self._unshared:
            self._rows[name] = {
                "problem": (
                    f"the models differ in {min(unshared)}, so no one backtest has their baseline. "
                    f"Compare it in one model"
                )
            }
            return
        try:
            self._rows[name] = self._tester.test(values, with_sizes).row
        except Exception as error:  # the rule ran in the models, and those results stand
            self._rows[name] = {"problem": f"it raised the error {short(error, 200)!r}"}

    @property
    def table(self) -> pd.DataFrame:
        return table_of(self._rows)

    @property
    def notes(self) -> list[str]:
        lacking = [format_sentence(_NOT_MEASURED, names=self._not_taken)] if self._not_taken else []
        problems = [
            f"The cost of {some_of([name])} was not measured: {row['problem']}."
            for name, row in self._rows.items()
            if row["problem"]
        ]
        return [*lacking, *problems]
