"""Users' classes are told apart, asked for, left alone, and warned of their slips."""

import importlib
import json
import sys
import warnings

import pytest

from leverage_abm import (
    Bank,
    BaselModel,
    LeverageCycleModel,
    Parameter,
    Regulator,
    VariableEquityModel,
    analysis,
    load_sweep,
    read_scenario,
    simulate,
    sweep,
)
from leverage_abm.runs.sweeps import store

SOURCE = """
import numpy as np
from leverage_abm import Bank

LEVELS, TABLE, CALLS = [1.0], np.array([1.5]), []

def helper():
    return 0.125

class Mine(Bank):
    low, high = 1.0, 2.0
    pair, by_name = (0.1, [0.2]), {"a": 0.3}

    def target_leverage(self, extra=0.4, *, more=0.5):
        CALLS.append(1)  # a note
        return self.high + helper() + LEVELS[0] * TABLE[0] - 0.75
"""


@pytest.fixture
def sweep_of(tmp_path, monkeypatch):
    """Sweeps the class in a source text, always into the same folder."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(source, from_file=True):
        names = {"__name__": "__main__"}
        if from_file:
            (tmp_path / "mine.py").write_text(source)
            sys.modules.pop("mine", None)
            importlib.invalidate_caches()
            names = vars(importlib.import_module("mine"))
        else:
            exec(source, names)
        call = {"steps": 3, "bank_class": names["Mine"], "out": tmp_path / "out", "workers": 1}
        sweep("agents", {}, **call)
        return sweep("agents", {}, **call)

    yield run
    sys.modules.pop("mine", None)


@pytest.mark.parametrize(
    "number", ["2.0", "0.1,", "0.2", "0.3", "0.4", "0.5", "[1.0]", "1.5", "0.125", "0.75"]
)
def test_any_edit_to_a_class_is_another_study(sweep_of, number):
    sweep_of(SOURCE)
    with pytest.raises(ValueError, match="differs in: classes"):
        sweep_of(SOURCE.replace(number, number.replace(".", ".9")))


def as_if_begun_under_another_python(folder):
    found = store.read_store(folder)
    found.study["classes"][0][1] |= {"python": "3.0", "bytecode": "other"}
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["id"] = store._identify(found.study, manifest["blocks"], manifest["columns"])
    manifest["versions"]["python"] = "3.0.1"
    (folder / "manifest.json").write_text(json.dumps(manifest | {"study": found.study}))


def test_under_another_python_the_source_tells_an_edit(sweep_of, tmp_path):
    first = sweep_of(SOURCE)
    as_if_begun_under_another_python(tmp_path / "out")
    with pytest.raises(ValueError, match="differs in: classes"):
        sweep_of(SOURCE.replace("- 0.75", "+ 0.75"))
    with pytest.warns(UserWarning, match="other package versions"):
        assert sweep_of(SOURCE.replace("a note", "another note")).equals(first)
    assert len(json.loads((tmp_path / "out/manifest.json").read_text())["later_versions"]) == 1


def test_two_classes_with_one_name_get_two_labels(tmp_path):
    def steady_at(level):
        return type("Steady", (Bank,), {"target_leverage": lambda self: level})

    classes = [steady_at(4.0), steady_at(5.0)]
    grid = {"bank_class": classes, "banks": [[{}], [{"bank_class": classes[1]}]]}
    table = sweep("agents", grid, steps=5, workers=1, out=tmp_path)
    assert table["bank_class"].unique().tolist() == ["Steady (1)", "Steady (2)"]
    assert "Steady (2)" in table["banks"][1] and table.equals(load_sweep(tmp_path))


class Drifting(VariableEquityModel):
    def advance(self):
        self.given = self.given._replace(riskiness=1.01 * self.given.riskiness)
        super().advance()


def test_a_saved_run_of_a_model_subclass_asks_for_the_class(cli):
    first = simulate(Drifting, 20)
    first.save("here")
    assert "'Drifting'" in cli("run here", status=2)
    assert "'Drifting'" in cli("analyze lyapunov here", status=2)
    keywords = read_scenario("here/summary.json")
    with pytest.raises(ValueError, match="pass the class"):
        simulate(**keywords)
    assert simulate(**keywords | {"model": Drifting}).series.equals(first.series)
    with pytest.raises(ValueError, match="cannot see"):
        analysis.lyapunov(Drifting)


def test_a_change_touches_only_what_it_names():
    class Adaptive(Bank):
        cap = Parameter(3.0, live=True)

    class Moody(Regulator):
        mood = Parameter(1.0, live=True)

    model = LeverageCycleModel(bank_class=Adaptive, regulator_class=Moody)
    [bank] = model.all_banks
    bank.riskiness, bank.risk_floor, bank.cap, model.regulator.mood = 0.3, 0.01, 9, 7
    model.set_parameters(trader_noise=0.1, risk_decay=0.2)
    assert (bank.riskiness, bank.risk_floor, bank.cap, model.regulator.mood) == (0.3, 0.01, 9, 7)
    model.set_parameters(max_leverage=6, cap=4)
    assert (bank.risk_floor, bank.cap, bank.risk_decay) == (pytest.approx(0.05**2), 4, 0.2)
    model.set_parameters(riskiness=0.1)
    assert (bank.riskiness, bank.risk_floor) == (0.1, pytest.approx((0.1 / 6) ** 2))

    drifting = Drifting()
    drifting.step()
    drifting.set_parameters(trader_noise=0.2)
    assert (drifting.given.riskiness, drifting.given.trader_noise) == (pytest.approx(0.101), 0.2)


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (Bank, {"target_leverge": lambda self: 1}, "Did you mean 'target_leverage'"),
        (Bank, {"setUp": lambda self: 1}, "Did you mean 'setup'"),
        (Bank, {"cash": 0.3}, "cash cannot be defined in the class"),
        (Bank, {"choice_intensity": 2}, "cannot be defined in the class"),
        (Bank, {"equity": property(lambda self: 1)}, "cannot be defined in the class"),
        (Bank, {"riskiness": -1}, "Slipped: riskiness must be"),
        (Bank, {"update": lambda self: 1}, "update is never called"),
        (LeverageCycleModel, {"setup": lambda self: 1}, "setup is never called.* start"),
        (Regulator, {"next_ofset": lambda self: 1}, "Did you mean 'next_offset'"),
        (LeverageCycleModel, {"obsreve": lambda self: 1}, "Did you mean 'observe'"),
    ],
)
def test_a_slip_in_a_subclass_is_an_error(base, members, message):
    keyword = {Bank: "bank_class", Regulator: "regulator_class"}.get(base, "model")
    with pytest.raises(ValueError, match=message):
        simulate(steps=1, **{keyword: type("Slipped", (base,), members)})


def test_a_helper_with_a_similar_name_is_none():
    class Helped(Bank):
        def setup(self):
            self.first = self.target_leverages()

        def target_leverages(self):
            return [1]

    with warnings.catch_warnings(action="error"):
        assert simulate(steps=1, bank_class=Helped).outcome == "completed"


def test_a_maps_subclass_is_pointed_to_rules():
    class Capped(BaselModel):
        def target_leverage(self):
            return min(super().target_leverage(), 3)

    with pytest.raises(ValueError, match=r"never called.*Rule"):
        simulate(Capped, 1)
