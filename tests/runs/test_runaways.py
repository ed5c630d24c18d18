"""A run in which any price reaches 20 times its start says so, and counts as failed."""

import numpy as np
import pytest
from reference.rules import Climb

from leverage_abm import analysis, load, simulate, stress, sweep
from leverage_abm.models.measures.regimes import over_seeds
from leverage_abm.studies.runner import StudyRunner

BOOM = {
    "banks": [
        {"name": "Agency", "initial_equity": 2, "initial_leverage": 55, "holdings": {"Bonds": 80}},
        {
            "name": "Usual",
            "initial_equity": 100,
            "initial_leverage": 20,
            "holdings": {"Bonds": 200},
        },
    ],
    "markets": [{"name": "Bonds", "size": 3000, "volatility": 0.003}],
}


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
def test_it_is_the_first_row_with_any_price_at_twenty_times_its_start(engine, tmp_path):
    def run(steps, **more):
        return simulate("agents", steps, 1, rule=Climb, engine=engine, **more)

    whole = run(1500)
    prices = whole.series.filter(like="price_")
    first = int(np.argmax((prices >= 20 * prices.iloc[0]).any(axis=1)))
    before, after = (run(steps, record_every=0) for steps in (first - 1, first))
    assert (before.summary["ran_away"], after.summary["ran_away"]) == (False, True)
    assert after.outcome == "completed" and "ran away" in after.headline()
    assert "run away" in after.notes[0] and analysis.regime(after) == "ran away"
    run(first, record_every=50).save(tmp_path)
    assert load(tmp_path).summary["ran_away"] is True


def test_a_sweep_marks_them_and_no_mean_of_ours_takes_them_in():
    grid = {"rule": [Climb, None]}
    table = sweep("agents", grid, 4)
    away = table["ran_away"]
    assert table["mean_price"].isna().equals(away)
    assert away.dtype == bool and away[:4].any() and not away[4:].any()
    assert over_seeds(table, ["rule"])["failed"].tolist() == [away[:4].mean(), 0]
    for name in ("cv", "defaults"):
        values, failed = StudyRunner("agents", {}).values_in(table, name)
        assert (np.isnan(values) == away).all() and (failed == away).all()
    assert not sweep("basel", {}, 2, 50)["ran_away"].any()


def test_a_stress_test_keeps_them_out_of_its_losses():
    result = stress("holdings", {"price_fall": 0.05}, horizon=250, seeds=6, **BOOM)
    assert (result.runs["ran_away"] | result.runs["twin_ran_away"]).any()
    assert not (result.table["mean"].filter(like="loss,").abs() > 100).any()
    assert any("runs away" in note for note in result.notes)
    assert any("further runs" in note for note in result.notes)
