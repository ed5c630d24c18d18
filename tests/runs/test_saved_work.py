import shutil
import warnings
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from places import TESTS

import leverage_abm as abm
from leverage_abm import InputError, load, plot_sweep, sweep
from leverage_abm.common.style import render
from leverage_abm.runs.sweeps import api
from leverage_abm.runs.sweeps.blocks import Block

STORED = TESTS / "stored"
SMALL, LARGE = {"riskiness": [0.05, 0.1]}, {"riskiness": [0.05, 0.07, 0.1]}
QUIET = {"steps": 60, "progress": False}


@pytest.fixture
def ran(monkeypatch):
    """The number of runs in each block that is delivered."""
    counts, run = [], Block.run

    def counting(block, threads):
        counts.append(len(block.runs))
        return run(block, threads)

    monkeypatch.setattr(Block, "run", counting)
    return counts


@pytest.mark.parametrize("model", ["agents", "basel"])
def test_a_sweep_grows_by_just_the_missing_runs(model, tmp_path, ran):
    sweep(model, SMALL, 10, out=tmp_path, **QUIET)
    grown = sweep(model, LARGE, 20, out=tmp_path, **QUIET)
    smaller = sweep(model, {"riskiness": [0.07]}, [19, 2], out=tmp_path, **QUIET)
    assert sum(ran) == 60
    pd.testing.assert_frame_equal(grown, sweep(model, LARGE, 20, **QUIET))
    pd.testing.assert_frame_equal(smaller, sweep(model, {"riskiness": [0.07]}, [19, 2], **QUIET))
    pd.testing.assert_frame_equal(load(tmp_path), grown)
    for other in ({"steps": 61}, {"risk_decay": 0.3}, {"measures": ["volatility"]}):
        with pytest.raises(InputError, match="different study"):
            sweep(model, LARGE, 30, out=tmp_path, **QUIET | other)


def test_two_axes_tables_and_requests_that_do_not_nest(tmp_path):
    def grid(limits, decays):
        return {"max_leverage": limits, "risk_decay": decays}

    first, second = grid([3, float("inf")], [0.1]), grid([float("inf"), 5], [0.2, 0.1])
    for name, form in (("grid", dict), ("table", lambda one: sweep("basel", one, **QUIET)[[*one]])):
        sweep("basel", form(first), 2, out=tmp_path / name, **QUIET)
        grown = sweep("basel", form(second), 3, out=tmp_path / name, **QUIET)
        pd.testing.assert_frame_equal(grown, sweep("basel", second, 3, **QUIET))
        stored = load(tmp_path / name)
        assert len(stored) == 12 + 2 and not stored.attrs["partial"]


def test_a_growth_that_is_stopped_loses_nothing(tmp_path, monkeypatch):
    sweep("basel", SMALL, 10, out=tmp_path, **QUIET)
    run_piece, calls = api._run_piece, []

    def stop_at_the_second(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return run_piece(*arguments)

    monkeypatch.setattr(api, "_run_piece", stop_at_the_second)
    with pytest.raises(KeyboardInterrupt):
        sweep("basel", LARGE, 20, out=tmp_path, **QUIET)
    with pytest.warns(UserWarning, match="40 of 60 runs"):
        load(tmp_path)
    resumed = sweep("basel", LARGE, 20, out=tmp_path, **QUIET)
    pd.testing.assert_frame_equal(resumed, sweep("basel", LARGE, 20, **QUIET))


@pytest.mark.filterwarnings("ignore:.*was begun")
@pytest.mark.parametrize(
    "folder", sorted(STORED.glob("sweep-2*/manifest.json")), ids=lambda p: p.parent.name
)
def test_the_sweeps_of_earlier_releases_grow(folder, tmp_path):
    folder = shutil.copytree(folder.parent, tmp_path / "old")
    old = api.read_store(folder).study
    if old["classes"] or old["design"] != "grid":
        pytest.skip("A class of the user's, or a table, is not in its description.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = load(folder)
    settings = {n: old.get(n) for n in ("steps", "burn_in", "engine", "shocks")}
    settings["changes"] = {int(step): values for step, values in old["changes"].items()}
    settings["measures"] = [name for name, _ in old.get("measures", ())]
    fixed = {n: v for n, v in old["parameters"].items() if v is not None}
    grid = api.swept_columns(old)
    if "banks" in grid:
        pytest.skip("Its lists of banks are stored as labels.")
    seeds = [*old["seeds"], 99]
    grown = sweep(old["model"], grid, seeds, out=folder, progress=False, **settings, **fixed)
    assert len(grown) == before.attrs["runs"] // len(old["seeds"]) * len(seeds)
    assert len(before.merge(grown)) == len(before)
    assert api.read_store(folder).study == old


def test_the_command_grows_its_table(cli):
    Path("s.toml").write_text('model = "basel"\nsteps = 50\n[grid]\nriskiness = [0.05, 0.1]\n')
    for seeds in (2, 4, 3):
        cli(f"sweep s.toml --seeds {seeds} --out s")
    assert len(pd.read_csv("s/results.csv")) == 8
    assert "plot.png" in cli("plot s --measure mean_leverage")
    assert "Did you mean" in cli("plot s --measure mean_leverge", status=2)
    assert "not a folder" in cli("plot nothing", status=2)
    assert plot_sweep(load("s"), "mean_leverage").axes[0].get_ylabel().startswith("mean leverage")


@pytest.mark.parametrize(
    "folder", [*STORED.glob("study-*/"), *STORED.glob("run-*/")], ids=lambda p: p.name
)
def test_what_earlier_releases_stored_loads_and_draws(folder, tmp_path):
    saved = load(folder)
    assert render(saved.plot(), "png").startswith(b"\x89PNG") and repr(saved)
    if folder.name.startswith("study"):
        saved.save(tmp_path)
        for table in folder.glob("*.csv"):
            before, now = (pd.read_csv(one, dtype=str) for one in (table, tmp_path / table.name))
            pd.testing.assert_frame_equal(now[before.columns], before)


BANKS = [{"name": "007"}, {"name": "=1+1", "riskiness": 0.05}, {"name": "NA"}, {}]
STUDIES = {
    "banks": lambda: abm.stress("agents", {"equity_loss": 0.1}, 5, 4, 3, banks=BANKS),
    "holdings": lambda: abm.stress(
        "holdings", {"price_fall": 0.1}, seeds=3, policies={"-a 1": {}, "2": {"cyclicality": 0}}
    ),
    "compare": lambda: abm.compare("basel", {"1": {"risk_decay": 0.02}}, seeds=8, steps=300),
    "calibrate": lambda: abm.calibrate(
        "basel",
        abm.simulate("basel", seed=1, steps=150).series["price"],
        {"riskiness": (0.03, 0.15)},
        simulations=200,
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_comes_back_whole(name, tmp_path):
    result = STUDIES[name]()
    result.save(tmp_path)
    again = load(tmp_path)
    assert repr(again) == repr(result)
    for field in fields(result):
        ours, theirs = getattr(result, field.name), getattr(again, field.name)
        if isinstance(ours, pd.DataFrame) and field.name != "examples":
            loose = {"check_dtype": False, "check_names": False, "check_categorical": False}
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True, **loose)
    assert render(again.plot(), "png") == render(result.plot(), "png")
    (tmp_path / f"{result.printed[0]}.csv").unlink()
    with pytest.raises(InputError, match="is missing"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("agents", {"banks": BANKS, "on_default": "liquidate", "rule": "garch"}),
        ("holdings", {"changes": {3: {"riskiness": 0.9}}}),
        ("basel", {}),
    ],
)
def test_a_run_comes_back_whole(model, values, tmp_path):
    shocks = [{"step": 5, "equity_loss": 0.95}]
    run = abm.simulate(model, seed=1, steps=30, shocks=shocks, **values)
    run.save(tmp_path)
    again = load(tmp_path)
    pd.testing.assert_frame_equal(again.series, run.series, check_exact=True)
    assert (repr(again), again.failures, again.notes) == (repr(run), run.failures, run.notes)
    assert again.scenario == run.scenario and again.banks.shape == run.banks.shape
    assert render(again.plot(), "png") == render(run.plot(), "png")
