"""Mesa's plain batch_run gives the numbers of `simulate` and `sweep`."""

import multiprocessing

import mesa
import numpy as np
import pandas as pd
import pytest

from leverage_abm import LeverageCycleModel, simulate, sweep
from leverage_abm.registry import MODELS


def batch(model, values, max_steps=60, **options):
    rows = mesa.batch_run(model, values, max_steps=max_steps, display_progress=False, **options)
    return pd.DataFrame(rows)


def assert_has_the_summary(row, run):
    np.testing.assert_equal({name: row[name] for name in run.summary}, run.summary)
    assert (row["Step"], row["seed"]) == (run.summary["last_step"], run.seed)


@pytest.mark.parametrize("every", [0, 1, 7])
@pytest.mark.parametrize("model", MODELS.values())
def test_the_last_row_has_the_summary(model, every):
    given = {"steps": 60, "burn_in": 0.5, "changes": {10: {"risk_decay": 0.25}}}
    given |= {"shocks": [{"step": 20, "equity_loss": 0.05}]} if model.shock_kinds else {}
    values = {name: [value] for name, value in given.items()}
    table = batch(model, values | {"seed": [3, 4], "record_every": every})
    for seed, rows in table.groupby("seed"):
        run = simulate(model, seed=seed, **given)
        assert_has_the_summary(rows.iloc[-1], run)
        assert rows["price"].iloc[-1] == run.series["price"].iloc[-1]
    assert table["seed"].unique().tolist() == [3, 4]


@pytest.mark.parametrize("steps", [{"steps": 60}, {}])
@pytest.mark.parametrize("every", [0, 1, 10])
def test_a_bankrupt_run_shows_its_last_row(every, steps):
    given = {"preset": "printed", "seed": 5}
    [row] = batch(LeverageCycleModel, given | steps | {"record_every": every}).to_dict("records")
    run = simulate(steps=60, **given)
    assert (row["outcome"], row["Step"], row["bank_failed"]) == ("bankrupt", 5, True)
    assert row["equity"] == row["bank_equity"] == run.series["equity"][5] < 0


@pytest.mark.parametrize("every", [0, 1, 10])
@pytest.mark.parametrize("shock", [{"volatility_factor": 1e200}, {"equity_loss": 5}])
def test_a_run_that_diverges_or_waits_in_vain_for_an_entrant_has_its_summary(shock, every):
    class Own(LeverageCycleModel):
        pass

    given = {"steps": 60, "seed": 1, "on_default": "liquidate", "shocks": [{"step": 13, **shock}]}
    run = simulate(Own, **given)
    assert run.outcome != "completed"
    assert_has_the_summary(batch(Own, given | {"record_every": every}).iloc[-1], run)


def test_thinned_rows_come_at_their_own_steps():
    values = {"steps": 25, "seed": 1, "record_every": 10}
    table = batch(LeverageCycleModel, values, data_collection_period=1).drop_duplicates("Step")
    prices = simulate(steps=25, seed=1).series["price"][[0, 10, 20, 25]]
    assert table.set_index("Step")["price"].to_dict() == prices.to_dict()


def test_a_subclass_that_names_the_seed_gets_it():
    class Named(LeverageCycleModel):
        def __init__(self, seed=None):
            super().__init__(seed=seed, steps=5)

    assert batch(Named, {"seed": [7, 8]})["seed"].tolist() == [7, 8]


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS.values())
def test_worker_processes_give_the_table_of_a_sweep(model):
    grid = {"riskiness": [0.05, 0.1]}
    values = grid | {"seed": range(2), "steps": 60, "record_every": 0, "record_banks": False}
    found = batch(model, values, number_processes=2).sort_values("RunId", ignore_index=True)
    table = sweep(model, grid, 2, 60, engine="mesa", workers=1).drop(columns=["error", "engine"])
    pd.testing.assert_frame_equal(found[table.columns], table, check_dtype=False, check_exact=True)


def test_a_sweep_leaves_the_start_method_as_it_was():
    before = multiprocessing.get_start_method(allow_none=True)
    try:
        multiprocessing.set_start_method("forkserver", force=True)
        sweep("basel", {}, 1, 5, engine="mesa", workers=1)
        assert multiprocessing.get_start_method() == "forkserver"
    finally:
        multiprocessing.set_start_method(before, force=True)
