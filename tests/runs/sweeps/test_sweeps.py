"""What a sweep's table holds, and what it does not depend on."""

import itertools
import re
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest

from leverage_abm import Bank, Parameter, SweepError, load_sweep, simulate, sweep
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.runs.sweeps import blocks, read_sweep
from leverage_abm.runs.sweeps.study import Study


def test_rows_come_in_order_and_replay():
    grid = {"ALPHA": [0.2, 0.1], "max_leverage": [None, 4], "banks": [[{}], [{}, {"b": -0.4}]]}
    table = sweep("agents", grid, seeds=[7, 2], steps=30, burn_in=0.5, eta=0.1)
    inputs = ["riskiness", "max_leverage", "banks", "seed"]
    assert list(table.columns) == [*inputs, *SUMMARY_TYPES, "error", "engine"]
    assert table["riskiness"].tolist() == [0.2] * 8 + [0.1] * 8
    assert table["seed"].tolist() == [7, 2] * 8
    for row in table.to_dict("records"):
        given = {name: row[name] for name in (*inputs, "engine")}
        run = simulate(steps=30, burn_in=0.5, eta=0.1, **given)
        np.testing.assert_equal(run.summary, {name: row[name] for name in SUMMARY_TYPES})


@pytest.mark.parametrize("model", ["agents", "variable-equity"])
def test_inf_is_no_limit_and_stays_in_a_groupby(model, tmp_path):
    table = sweep(model, {"max_leverage": [3, np.inf]}, steps=20, out=tmp_path)
    with_none = sweep(model, {"max_leverage": [3, None]}, steps=20)
    assert with_none["max_leverage"].tolist() == [3, np.inf]
    assert table.groupby("max_leverage")["cv"].mean().tolist() == with_none["cv"].tolist()
    assert table.equals(load_sweep(tmp_path))
    assert "Infinity" not in (tmp_path / "manifest.json").read_text()
    assert simulate(model, 1, max_leverage="inf", b=0.5).parameters["max_leverage"] is None


def test_a_dataframe_is_a_list_of_sets():
    grid = {"riskiness": [0.1, 0.2], "risk_decay": [0.05, 0.1, 0.2]}
    sets = pd.DataFrame(itertools.product(*grid.values()), columns=["alpha", "delta"])
    by_grid, by_sets = (sweep("variable-equity", design, 2, 100) for design in (grid, sets))
    pd.testing.assert_frame_equal(by_grid, by_sets, check_exact=True)


def test_ranges():
    grid = {
        "alpha": {"start": 0.01, "stop": 1, "count": 3, "scale": "log"},
        "b": {"start": -0.3, "stop": 0.1, "count": 5},
    }
    table = sweep("variable-equity", grid, steps=5)
    assert table["riskiness"].unique().tolist() == [0.01, 0.1, 1]
    assert table["cyclicality"].unique().tolist() == [-0.3, -0.2, -0.1, 0, 0.1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "engine", "steps"),
    [("agents", "mesa", 60), ("agents", "compiled", 600), ("variable-equity", "compiled", 3000)],
)
def test_the_table_does_not_depend_on_workers_or_blocks(
    model, engine, steps, monkeypatch, tmp_path
):
    grid, seeds = {"riskiness": [0.1, 0.2, 5], "b": [-0.5, -0.3]}, 5 if engine == "mesa" else 70
    same = {"engine": engine, "measures": ["crash_rate", "skew", "tail_loss"]}
    one = sweep(model, grid, seeds, steps, workers=1, **same)
    monkeypatch.setattr(blocks, "_BLOCK_SECONDS", 1e-9)
    monkeypatch.setattr(blocks, "_MOST_SEEDS", 30)
    two = sweep(model, grid, seeds, steps, workers=2, out=tmp_path, **same)
    assert len(list(tmp_path.glob("parts/*"))) > 5
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, load_sweep(tmp_path), check_exact=True)


def test_a_small_sweep_has_blocks_for_every_worker():
    study = Study.checked("agents", {"alpha": [0.1]}, 40, None, {}, steps=10)
    assert len(blocks.plan_layout(study, processes=8, threads=1)) >= 32


@pytest.mark.slow
def test_an_exception_costs_one_run_even_in_a_class_that_cannot_be_imported():
    class Brittle(Bank):
        breaks = Parameter(False)

        def target_leverage(self):
            if self.breaks and self.model.seed == 1:
                raise KeyError("oops")
            return super().target_leverage()

    with pytest.warns(UserWarning, match="1 of 4 runs.*breaks=True, seed=1: KeyError: 'oops'"):
        table = sweep("agents", {"breaks": [False, True]}, 2, 10, bank_class=Brittle, workers=2)
    assert table["outcome"].tolist() == ["completed"] * 3 + ["error"]


@pytest.mark.slow
def test_a_class_that_cannot_reach_the_workers_is_reported(monkeypatch):
    module = types.ModuleType("nowhere_on_disk")
    module.Lost = type("Lost", (Bank,), {"__module__": module.__name__})
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(SweepError, match=r"cannot import your class.*workers=1"):
        sweep("agents", {}, 4, 5, bank_class=module.Lost, workers=2)

    locked = type("Locked", (Bank,), {"lock": threading.Lock()})
    with pytest.raises(ValueError, match="cannot be sent"):
        sweep("agents", {}, 4, 5, bank_class=locked, workers=2)
    assert len(sweep("agents", {}, 4, 5, bank_class=locked, workers=1)) == 4


@pytest.mark.parametrize(
    ("grid", "keywords", "message"),
    [
        ({"alpha": [0.1, -1]}, {}, "riskiness must be"),
        ({"alpah": [0.1]}, {}, "Did you mean"),
        ({"alpha": []}, {}, "no values"),
        ({"alpha": [1]}, {"riskiness": 1}, "both fixed and in the grid"),
        ({"b": [-0.5, 0.5]}, {"max_leverage": 5}, "At cyclicality=0.5: max_leverage needs"),
        ({"alpha": {"start": 1, "stop": 2}}, {}, "needs start, stop and count"),
        ({"b": {"start": 0, "stop": 1, "count": 3, "scale": "log"}}, {}, "log scale"),
        ({"alpha": {"start": 1, "stop": 2, "count": 10**15}}, {}, "the limit is 20,000,000"),
        ({"alpha": range(1, 10**30)}, {}, "the limit is"),
        ({}, {"seeds": 10**12}, "the limit is"),
        ({}, {"seeds": 3_000_000, "engine": "mesa"}, "for the Mesa engine"),
        ({}, {"seeds": 2_000_000, "steps": 6_000_000}, "1.2e+13 steps in all"),
        ({"alpha": {"start": 1, "stop": 2, "step": 0.1}}, {}, "Give count"),
        ({"b": {"start": -1e308, "stop": 1e308, "count": 3}}, {}, "cyclicality must be"),
        ({"alpha": [0.1, float("nan"), 0.2]}, {}, "riskiness must be"),
        ({}, {"record_every": 2}, "Remove it"),
        ({}, {"seeds": 0}, "seeds must be"),
        ({}, {"seeds": [1, 1]}, "none twice"),
        ({}, {"seed": 1}, "seeds, not seed"),
        ({}, {"workers": 0}, "workers must be"),
        ([0.1], {}, "The grid must"),
        (pd.DataFrame({"alpha": [np.nan]}), {}, "riskiness must be"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(tmp_path, grid, keywords, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        sweep("variable-equity", grid, out=tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


def test_a_sweep_file_with_banks_and_changes(tmp_path):
    text = "steps = 20\nseeds = [4]\n[grid]\nalpha = [0.2]\n[[banks]]\n[[banks]]\nb = -0.4\n"
    (tmp_path / "s.toml").write_text(text + "[[changes]]\nstep = 5\nlambda_m = 2")
    [cv] = sweep(**read_sweep(tmp_path / "s.toml"))["cv"]
    same = {"alpha": 0.2, "banks": [{}, {"b": -0.4}], "changes": {5: {"max_leverage": 2}}}
    assert cv == simulate(steps=20, seed=4, engine="compiled", **same).summary["cv"]
