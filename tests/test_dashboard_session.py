"""The dashboard's state, without a browser."""

import io
import json

import pandas as pd
import pytest

from leverage_abm import read_scenario, simulate
from leverage_abm.dashboard import stability_map
from leverage_abm.dashboard.charts import live_charts
from leverage_abm.dashboard.experiments import EXPERIMENTS
from leverage_abm.dashboard.live_run import WINDOW
from leverage_abm.dashboard.session import Session


@pytest.fixture
def session():
    return Session()


def assert_downloads_repeat_the_view(session, tmp_path):
    (tmp_path / "s.toml").write_text(session.scenario_file())
    run, shown = simulate(**read_scenario(tmp_path / "s.toml")), session.run.series()
    pd.testing.assert_frame_equal(run.series.loc[shown.index[0] :], shown, check_exact=True)
    assert run.outcome == session.run.model.outcome.replace("running", "completed")
    file = pd.read_csv(io.StringIO(session.series_file()), index_col="step")
    pd.testing.assert_frame_equal(file, run.series)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_draws_and_repeats(session, name, tmp_path):
    session.start_experiment(name)
    assert session.run.can_step == (name != "As printed") and not session.waiting()
    assert (
        len(json.dumps(live_charts(session.run, session.run.series(), None), allow_nan=False)) > 500
    )
    assert_downloads_repeat_the_view(session, tmp_path)


def test_a_limit_that_is_set_and_lifted_and_a_divergence_repeat(session, tmp_path):
    session.select_model("variable-equity")
    for name, text in [("max_leverage", "3"), ("max_leverage", ""), ("riskiness", "1e300")]:
        session.set(name, text)
        session.run.run_to(session.run.model.steps + 50)
    assert session.run.ending().startswith("Diverged") and len(session.run.series()) == WINDOW
    assert_downloads_repeat_the_view(session, tmp_path)


def test_bad_values_change_nothing_and_others_wait_for_reset(session):
    for name, text in [("riskiness", "x"), ("n_banks", "5000"), ("seed", "none")]:
        session.set(name, text)
        assert list(session.errors) == [name] and not session.waiting()
    session.set("n_banks", "3")
    session.set("seed", "7")
    assert session.waiting() == ["n_banks", "seed"]
    session.reset()
    assert (len(session.run.model.banks), session.run.model.seed) == (3, 7)


def test_a_pinned_run_keeps_step_on_the_same_seed(session):
    session.pin()
    session.set("riskiness", "0.05")
    session.set("seed", "4")
    session.reset()
    for _ in range(20):
        session.step()
    pd.testing.assert_frame_equal(session.pinned.series(), simulate(steps=20, seed=4).series)
    assert not session.pinned.series().equals(session.run.series())


def test_each_cell_of_the_map_points_at_its_parameters():
    cells = stability_map.compute_cells("riskiness", "policy_strength", {"risk_decay": 0.3})
    chart = stability_map.map_chart(cells)
    points = [point for s in chart["series"] if s["type"] == "heatmap" for point in s["data"]]
    assert len(points) == stability_map.POINTS**2
    for column, row, _, position in points[::97]:
        labels = chart["xAxis"]["data"][column], chart["yAxis"]["data"][row]
        assert [float(x) for x in labels] == pytest.approx(cells.iloc[position, :2].tolist(), 0.01)
