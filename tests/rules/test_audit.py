"""A compiled rule gives Python's answer or Python's error, or does not run compiled."""

import math
import os
import pickle
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

from leverage_abm import (
    BaselModel,
    InputError,
    Parameter,
    Rule,
    SweepError,
    simulate,
    stress,
    sweep,
    tune,
)
from leverage_abm.common.fingerprints import is_users
from leverage_abm.runs import audit
from leverage_abm.studies.runner import StudyRunner

WEIGHTS = [1.0, 2.0]


class Unseen(Rule):
    """A difference that no check of the code knows: Numba's out= reads what it has just written."""

    odd_one = Parameter(0)
    since = Parameter(2900, live=True)
    size = Parameter(1.0)

    def setup(self, bank):
        self.row = np.ones(4)

    def update(self, bank):
        if self.odd_one == 7 and bank.step == self.since:
            np.add(self.row[1:], self.row[:-1], self.row[1:])

    def target_leverage(self, bank):
        return 1.5 + self.size * self.row[3] / 1000


@pytest.mark.parametrize("as_table", [False, True])
def test_a_difference_late_in_one_setting_is_found_and_no_compiled_row_is_kept(as_table, tmp_path):
    grid = {"odd_one": list(range(12))}
    grid = pd.DataFrame(grid) if as_table else grid
    keywords = {"steps": 3000, "rule": Unseen, "size": 0.01, "workers": 1}
    with pytest.raises(InputError, match=r"at step 2900 its compiled target_leverage in .*line"):
        sweep("variable-equity", grid, engine="compiled", out=tmp_path, **keywords)
    assert not os.listdir(tmp_path)
    sound = sweep("variable-equity", {"odd_one": [0, 1]}, **keywords)
    assert set(sound["engine"]) == {"compiled"}


@pytest.mark.parametrize("model", ["variable-equity", "agents"])
def test_each_call_is_audited_with_its_own_changes_and_banks(model):
    own = {"banks": [{}, {"odd_one": 7}]} if model == "agents" else {"odd_one": 7}
    assert simulate(model, 40, 1, engine="auto", rule=Unseen, **own).scenario.engine == "compiled"
    with pytest.warns(UserWarning, match="at step 30.*runs on Mesa"):
        run = simulate(model, 40, 1, engine="auto", rule=Unseen, changes={9: {"since": 30}}, **own)
    assert run.scenario.engine == "mesa"


def test_a_study_falls_back_at_its_start_and_stops_later():
    keywords = {"rule": Unseen, "since": 8, "workers": 1}
    with pytest.warns(UserWarning, match="at step 8"):
        result = stress("basel", {"equity_loss": 0.1}, 5, 5, 2, odd_one=7, **keywords)
    assert result.settings["engine"] == "mesa"
    runner = StudyRunner("basel", keywords | {"steps": 10})
    runner.run({"odd_one": [0]})
    with pytest.raises(SweepError, match="earlier runs cannot be trusted"):
        runner.run({"odd_one": [7]})


def test_the_audit_keeps_to_its_time(monkeypatch):
    replayed = []
    real = audit.Auditor._replay

    def slow(self, rule, scenario):
        replayed.append(scenario.steps)
        real(self, rule, scenario)
        self.seconds = 0.4 * len(replayed)

    monkeypatch.setattr(audit.Auditor, "_replay", slow)
    sweep("basel", {"size": np.linspace(1, 2, 50)}, steps=20, rule=Unseen)
    assert replayed == [5, 20, 20, 20]


def test_tuning_with_a_sound_rule_stays_compiled():
    found = tune(
        "basel", {"size": (1.0, 900.0)}, {"mean_leverage": 2.0}, seeds=2, steps=50, rule=Unseen
    )
    assert found.settings["engine"] == "compiled"


class Mended(Rule):
    """Each case differed, or did not compile, and now gives what Python gives."""

    case = Parameter(0)

    def setup(self, bank):
        self.row, self.value = np.arange(1.0, 7.0), 0.0

    def update(self, bank):
        nothing = bank.price * math.nan
        if bank.step < 8:
            return
        if self.case == 1 and bank.step == 8:
            self.row[1:] += self.row[:-1]
            self.value = self.row[5]
        if self.case == 2:
            if bank.price < 0:
                scale = 1.0
            self.value = scale
        if self.case == 3:
            self.value = int(nothing)
        if self.case == 4:
            self.value = math.floor(nothing)
        if self.case == 5:
            self.value = round(nothing)
        if self.case == 6:
            self.value = float(np.isnan(np.median(np.array([nothing, 1.0, 2.0, 3.0, 0.5]))))
        if self.case == 7:
            self.value = round(bank.price, 2) + round(0.125, 2) + float(bank.price > 0)
        if self.case == 8:
            for last in range(bank.step - 9):  # noqa: B007
                pass
            self.value = last

    def target_leverage(self, bank):
        return 1.5 + self.value / 1000


@pytest.mark.slow
def test_mended_constructs_need_no_audit(monkeypatch):
    monkeypatch.setattr(audit.Auditor, "problem_in", lambda *arguments: "")
    with pytest.warns(UserWarning, match="5 of 9 runs raised"):
        slow, fast = (
            sweep("basel", {"case": range(9)}, steps=12, rule=Mended, engine=engine, workers=1)
            for engine in ("mesa", "compiled")
        )
    assert fast["error"][2].startswith("UnboundLocalError")
    pd.testing.assert_frame_equal(fast.iloc[:, :-1], slow.iloc[:, :-1], rtol=1e-9)


class ByAxis(Rule):
    def target_leverage(self, bank):
        return 2 + (np.sum(np.var(np.eye(2), 0)) if bank.step > 999 else 0)


class Doubled(Rule):
    def target_leverage(self, bank):
        return 2.0 + (len(WEIGHTS + WEIGHTS) if bank.step > 999 else 0)


class Inverted(Rule):
    def target_leverage(self, bank):
        return 2.0 + (~(bank.price > 1) if bank.step > 999 else 0)


class Tied(Rule):
    def target_leverage(self, bank):
        return round(2.675 + 0 * bank.price, 2)


class Shared(Rule):
    returns = np.zeros(3)

    def update(self, bank):
        self.returns[0] = bank.last_return


class Labelled(Rule):
    def setup(self, bank):
        self.mood = "calm"

    def update(self, bank):
        self.mood = "calm"


class Keyed(Rule):
    def setup(self, bank):
        self.memory = {"peak": 0.0}


REFUSED = {
    ByAxis: r"cannot compile this variance in .*line \d+",
    Doubled: r"arithmetic on a list, in .*line \d+.*NumPy array",
    Inverted: r"~ on a flag.*line \d+",
    Tied: r"round\(\) meets a tie",
    Shared: r"not its own.*line \d+.*make it on self, in setup",
    Labelled: "self.mood is a str.*Number the cases",
    Keyed: "self.memory is a dict.*attribute of its own",
}


@pytest.mark.parametrize("rule", REFUSED, ids=lambda rule: rule.__name__)
def test_what_is_known_to_differ_is_refused_with_its_line_and_a_fix(rule):
    with pytest.raises(InputError, match=REFUSED[rule]):
        simulate("basel", 3, rule=rule, engine="compiled")


class RandomDay(Rule):
    def setup(self, bank):
        self.day = np.random.randint(700, 1400)


class Jitters(Rule):
    def update(self, bank):
        random.random()


class Fresh(Rule):
    def setup(self, bank):
        self.day = default_rng().integers(9)


class Seeded(Rule):
    def setup(self, bank):
        self.day = np.random.default_rng(1).integers(9)


@pytest.mark.parametrize("rule", [RandomDay, Jitters, Fresh])
def test_a_rule_that_draws_gets_a_warning_and_never_one_draw_for_all_seeds(rule):
    with pytest.warns(UserWarning, match="seed does not fix.*Bank"):
        simulate("basel", 3, 1, rule=rule)
    with pytest.warns(UserWarning, match="seed does not fix.*Bank"):
        assert set(sweep("basel", {}, 2, 3, rule=rule, workers=1)["engine"]) == {"mesa"}


def test_a_generator_with_its_own_seed_is_no_draw():
    with warnings.catch_warnings(action="error"):
        assert simulate("basel", 3, rule=Seeded, engine="auto").scenario.engine == "compiled"


def test_a_value_that_is_none_in_one_set_and_changes_in_mid_run():
    class Capped(Rule):
        cap = Parameter(None, live=True)

        def target_leverage(self, bank):
            return 2.0 if self.cap is None else self.cap

    with pytest.warns(UserWarning) as caught:
        table = sweep(
            "basel",
            {"cap": [4.0, None]},
            steps=9,
            rule=Capped,
            changes={4: {"cap": 3.0}},
            workers=1,
        )
    assert "cap changes in mid-run" in str(caught[0].message)
    assert set(table["outcome"]) == {"completed"}


@pytest.mark.parametrize("protocol", [4, 5])
def test_a_pickled_model_with_a_window_steps_on(protocol):
    model = BaselModel(seed=1, rule="rolling")
    model.step()
    twin = pickle.loads(pickle.dumps(model, protocol))
    for one in (model, twin):
        one.step()
    assert twin.row == model.row


def test_a_state_that_no_machine_has_is_refused():
    class Huge(Rule):
        def setup(self, bank):
            self.window = np.zeros(10**15)

    with pytest.raises(InputError, match="more memory than there is"):
        simulate("basel", 3, rule=Huge)


@pytest.mark.parametrize("place", ["home/.local/lib/python3/site-packages", "target"])
def test_a_library_is_known_wherever_pip_has_put_it(place, tmp_path, monkeypatch):
    name = f"library_in_{len(place)}"
    for package in (tmp_path / place / name, tmp_path / "project" / f"own_{name}"):
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        monkeypatch.syspath_prepend(package.parent)
        __import__(package.name)
    if place == "target":
        (record := tmp_path / place / "some-1.0.dist-info/RECORD").parent.mkdir()
        record.write_text(f"{name}/__init__.py,,\n")
    assert (is_users(name), is_users(f"own_{name}")) == (False, True)
