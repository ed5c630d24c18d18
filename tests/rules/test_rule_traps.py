"""What goes wrong in rules, and what the user is told."""

import importlib
import math
import traceback
import warnings
from collections import deque

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from scipy.stats import norm

from leverage_abm import Bank, InputError, Parameter, Rule, analysis, simulate, stress, sweep

ENGINES = ("mesa", "compiled")


class Scipy(Rule):
    def target_leverage(self, bank):
        return 1 / (norm.ppf(0.99) * math.sqrt(bank.risk))


class Listing(Rule):
    def setup(self, bank):
        self.history = deque(maxlen=5)


class Generating(Rule):
    def perceived_risk(self, bank):
        return sum(bank.risk / n for n in range(1, 3))


class Adding(Rule):
    """NumPy's True + True is True, and Numba's 2. It shows only once the window is full."""

    def setup(self, bank):
        self.window = np.zeros(250)

    def perceived_risk(self, bank):
        if bank.step < len(self.window):
            return bank.risk
        return bank.risk * ((self.window[0] < 1) + (self.window[1] < 1))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Scipy, r"compile norm in .*test_rule_traps.py, line \d+ \(return 1 / \(norm.ppf"),
        (Listing, r"self.history is a deque.*np.zeros\(n\)"),
        (Generating, "generator expression.*line"),
        (Adding, "a sum of two flags.*line"),
    ],
)
def test_what_does_not_compile_runs_on_mesa_with_one_sentence(rule, message):
    with pytest.warns(UserWarning, match=f"{message}.*Mesa, about 300 times slower") as caught:
        table = sweep("basel", {"eta": [0.01, 0.02]}, steps=5, rule=rule, workers=1)
    assert (
        len(caught) == 1 and set(table["engine"]) == {"mesa"} and len(str(caught[0].message)) < 400
    )
    with pytest.raises(InputError, match=message):
        simulate("basel", 5, rule=rule, engine="compiled")


def test_a_study_announces_the_fallback_once():
    with pytest.warns(UserWarning, match="does not compile") as caught:
        stress("basel", {"equity_loss": 0.1}, 2, 2, 2, rule=Listing, workers=1)
    assert len(caught) == 1


def test_a_mistake_shows_at_its_own_line():
    class Slip(Rule):
        def perceived_risk(self, bank):
            return bank.risk * self.scael

    with pytest.raises(AttributeError, match=r"scael.*in the rule Slip") as caught:
        sweep("agents", {}, 10, rule=Slip)
    assert "self.scael" in traceback.extract_tb(caught.tb)[-1].line


class Late(Rule):
    fault = Parameter(0)

    def setup(self, bank):
        self.count, self.values, self.whole = 0, np.ones(30), np.zeros(2, int)

    def update(self, bank):
        self.count += 1
        if self.fault == 1:
            self.values[self.count] = 1.0
        if self.fault == 2:
            self.values[0] = 1 / (self.count - 30)
        if self.fault == 7 and self.count == 30:
            self.whole[0] = 0.3

    def perceived_risk(self, bank):
        if bank.step < 30:
            return bank.risk
        if self.fault == 3:
            return -bank.risk
        if self.fault == 4:
            return math.nan
        if self.fault == 5:
            return max(bank.risk, math.log(self.values[0] - 1))
        if self.fault == 6:
            return min(bank.risk, self.values[0] / (self.values[1] - 1))
        if self.fault == 8:
            return min(bank.risk, (self.values[0] - 1) ** -0.5)
        if self.fault == 9:
            return min(bank.risk, (self.values[0] - 2) ** 0.5)
        return bank.risk


@pytest.mark.parametrize("model", ["agents", "basel"])
def test_a_late_fault_is_the_same_error_on_both_engines(model):
    kinds = [IndexError, ZeroDivisionError, InputError, InputError, ValueError, ZeroDivisionError]
    kinds += [InputError, ZeroDivisionError, ValueError]
    for fault, kind in enumerate(kinds, 1):
        for engine in ENGINES:
            with pytest.raises(kind, match="rule Late, at step 30"):
                simulate(model, 40, 1, rule=Late, fault=fault, engine=engine)

    with pytest.warns(UserWarning, match="18 of 20 runs raised"):
        slow, fast = (
            sweep(
                model,
                {"fault": range(10)},
                2,
                32,
                rule=Late,
                engine=e,
                workers=1,
                measures=["skew"],
            )
            for e in ENGINES
        )
    assert fast["outcome"].tolist() == ["completed"] * 2 + ["error"] * 18
    pd.testing.assert_frame_equal(fast.iloc[:, :-1], slow.iloc[:, :-1], rtol=1e-5)


def test_a_whole_number_never_wraps_round():
    class Tripling(Rule):
        def setup(self, bank):
            self.number = 1

        def update(self, bank):
            if bank.step > 700:
                self.number *= 3

    assert 3**33 < 2**53 < 3**34
    with pytest.raises(InputError, match=r"at step 734.*whole number.*engine 'mesa'"):
        simulate("basel", 750, 1, rule=Tripling, engine="compiled")


def test_the_mean_of_no_numbers_is_nan_as_in_numpy():
    class Downside(Rule):
        def perceived_risk(self, bank):
            mean = np.zeros(0).mean()
            return bank.risk if np.isnan(mean) else mean

    with pytest.warns(RuntimeWarning, match="empty"):
        run = simulate("basel", 5, 1, rule=Downside, engine="mesa")
    pd.testing.assert_frame_equal(run.series, simulate("basel", 5, 1).series)


class Counts(Rule):
    def setup(self, bank):
        self.calls = 0

    def note(self):
        self.calls += 1

    def target_leverage(self, bank):
        if bank.step > 999:
            self.note()
        return 2.0


class Sorts(Rule):
    def setup(self, bank):
        self.values = np.ones(3)

    def perceived_risk(self, bank):
        self.values.sort()
        return bank.risk


class Writes(Sorts):
    def perceived_risk(self, bank):
        if bank.step > 8:
            self.values[0] = 2
        return bank.risk


class Unborn(Rule):
    def update(self, bank):
        if bank.step > 999:
            self.peak = bank.price


class Meddles(Rule):
    def update(self, b):
        b.riskiness *= 0.9


class Misspells(Rule):
    def target_leverage(self, bank):
        return bank.levrage if bank.step > 999 else 2.0


class Grows(Sorts):
    perceived_risk = Rule.perceived_risk

    def update(self, bank):
        self.values = np.append(self.values, 1)


class Truncates(Rule):
    def setup(self, bank):
        self.values = np.full(3, 0)

    def update(self, bank):
        self.values[0] = 0.3


class Forgets(Rule):
    def target_leverage(self):
        return 2.0


class Silent(Rule):
    def target_leverage(self, bank):
        min(super().target_leverage(bank), 2)


REFUSALS = {
    Counts: "line.*Change self.calls in update",
    Sorts: "must change nothing",
    Writes: "must change nothing",
    Unborn: "self.peak is first set in update. Give it a first value in setup",
    Meddles: "bank.riskiness cannot be set",
    Misspells: "Did you mean bank.leverage",
    Grows: "must keep it",
    Truncates: "cannot hold 0.3",
    Forgets: r"def target_leverage\(self, bank\)",
    Silent: "Is a return missing",
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rule", REFUSALS, ids=lambda rule: rule.__name__)
def test_what_a_rule_may_not_do_is_refused_with_the_fix(rule, engine):
    with pytest.raises(InputError, match=REFUSALS[rule]):
        simulate("basel", 12, rule=rule, engine=engine)


EDITED = """
from leverage_abm import Rule
CAP = 2.0

def capped(value):
    return min(value, CAP)

class Capped(Rule):
    def target_leverage(self, bank):
        return capped(super().target_leverage(bank))
"""


def test_the_loaded_code_runs_and_never_an_older_or_a_newer(tmp_path, monkeypatch):
    (file := tmp_path / "edited_rule.py").write_text(EDITED)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited_rule")

    def target(**out):
        table = sweep(
            "variable-equity",
            {},
            steps=0,
            rule=module.Capped,
            measures=["mean_target_leverage"],
            **out,
        )
        return table["mean_target_leverage"][0]

    file.write_text(EDITED.replace("min(value, CAP)", "0.25 * CAP + 0 * value"))
    assert target(out=tmp_path / "sweep") == 2
    module.CAP = 3.0
    assert target() == 3
    with pytest.raises(InputError, match="different study"):
        target(out=tmp_path / "sweep")
    importlib.reload(module)
    assert target() == 0.5


@pytest.mark.slow
def test_a_cell_that_is_run_again():
    cell = (
        EDITED
        + """
table = sweep("basel", {}, steps=0, rule=Capped, measures=["mean_target_leverage"])
assert (table["mean_target_leverage"][0], table["engine"][0]) == (CAP, "compiled")
"""
    )
    cells = [
        "from leverage_abm import sweep",
        cell.replace("2.0", "0.5"),
        cell.replace("2.0", "0.25"),
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    assert all(one.execution_count for one in NotebookClient(notebook).execute().cells)


def test_a_scare_that_cannot_reach_a_rule_is_refused():
    scare = [{"step": 1, "volatility_factor": 2}]
    with pytest.raises(InputError, match=r"Rolling never reads bank\.risk"):
        sweep("basel", {}, steps=3, rule="rolling", shocks=scare)
    with warnings.catch_warnings(action="error"):
        for rule in ("stressed", "speed-limit"):
            simulate("basel", 3, rule=rule, shocks=scare)


def test_a_rule_is_never_ignored():
    for analyse in (analysis.lyapunov, analysis.jacobian):
        with pytest.raises(InputError, match="through a rule"):
            analyse("basel", rule="garch")
    with pytest.raises(InputError, match="has no parameter rule"):
        simulate("constant-equity", rule="garch")

    class Fixed(Bank):
        def target_leverage(self):
            return 2.0

    with pytest.raises(InputError, match="the rule Garch would have no effect"):
        simulate(steps=0, rule="garch", bank_class=Fixed)

    class Typo(Rule):
        def target_levrage(self, bank):
            return 1.0

    with pytest.raises(InputError, match="Did you mean 'target_leverage'"):
        simulate(steps=0, rule=Typo)
