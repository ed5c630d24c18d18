"""The dashboard's state, without a browser."""

import io
import json
import runpy
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest
from places import ROOT

from leverage_abm import Parameter, Rule, read_scenario, simulate, sweep
from leverage_abm.dashboard import stability_map, uploads
from leverage_abm.dashboard.address import address_of, open_session
from leverage_abm.dashboard.charts import live_charts
from leverage_abm.dashboard.controls import overridden
from leverage_abm.dashboard.experiments import EXPERIMENTS
from leverage_abm.dashboard.feed import Feed
from leverage_abm.dashboard.live_run import WINDOW
from leverage_abm.dashboard.live_view import figures_of
from leverage_abm.dashboard.models import OWN_MODELS
from leverage_abm.dashboard.pace import Pace
from leverage_abm.dashboard.policy import OWN_RULES
from leverage_abm.dashboard.session import Session


@pytest.fixture
def session():
    return Session()


def upload(session, kind, name, content):
    """And use it. It gives what is left in the inbox, if that was refused."""
    uploads.receive(session, kind, name, content)
    uploads.use(session, kind)
    return session.inbox.get(kind)


def assert_downloads_repeat_the_view(session, tmp_path):
    (tmp_path / "s.toml").write_text(session.scenario_file())
    own_class = {key: one for key, one in session.values.items() if key == "bank_class"}
    run, shown = simulate(**read_scenario(tmp_path / "s.toml") | own_class), session.run.series()
    pd.testing.assert_frame_equal(run.series.loc[shown.index[0] :], shown, check_exact=True)
    assert run.outcome == session.run.model.outcome.replace("running", "completed")
    file = pd.read_csv(io.StringIO(session.series_job()()), index_col="step")
    pd.testing.assert_frame_equal(file[run.series.columns], run.series)
    if session.run.has_several_banks:
        leverages = file.filter(like=": leverage").iloc[1]
        assert sorted(leverages) == pytest.approx(sorted(run.banks["leverage"].loc[1]))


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


def test_a_pinned_run_keeps_step_on_its_own_seed(session):
    session.pin()
    session.set("riskiness", "0.05")
    session.set("seed", "4")
    session.reset()
    for _ in range(20):
        session.step()
    pd.testing.assert_frame_equal(session.pinned.series(), simulate(steps=20, seed=1).series)
    assert open_session(address_of(session)).pinned.series().equals(session.pinned.series())
    assert not session.pinned.series().equals(session.run.series())


def test_each_cell_of_the_map_points_at_its_parameters():
    cells = stability_map.compute_cells("riskiness", "policy_strength", {"risk_decay": 0.3})
    chart = stability_map.map_chart(cells)
    points = [point for s in chart["series"] if s["type"] == "heatmap" for point in s["data"]]
    assert len(points) == stability_map.POINTS**2
    for column, row, _, position in points[::97]:
        labels = chart["xAxis"]["data"][column], chart["yAxis"]["data"][row]
        assert [float(x) for x in labels] == pytest.approx(cells.iloc[position, :2].tolist(), 0.01)


def test_the_agent_models_map_refines_to_the_sweeps_values():
    stages = stability_map.refine("riskiness", "stock_weight", {"n_stocks": 2}, "agents", "skew")
    (coarse, _), (finer, seeds) = next(stages), next(stages)
    assert len(coarse) < len(finer)
    cell = finer.dropna().iloc[5]
    table = sweep("agents", {}, seeds, 2000, measures=["skew"], n_stocks=2, **cell.iloc[:2])
    assert cell["skew"] == pytest.approx(table["skew"].mean())
    assert json.dumps(stability_map.map_chart(finer), allow_nan=False)


def test_the_twin_follows_every_change_and_no_shock(session, tmp_path):
    session.set("shock_size", "0.3")
    session.shock()
    session.set("max_leverage", "4")
    session.set("shock_kind", "trader_outflow")
    session.shock()
    assert_downloads_repeat_the_view(session, tmp_path)
    keywords = read_scenario(tmp_path / "s.toml")
    assert keywords.pop("shocks") == [
        {"step": 599, "equity_loss": 0.3},
        {"step": 649, "trader_outflow": 0.1},
    ]
    twin = session.run.twin.series()
    pd.testing.assert_frame_equal(twin, simulate(**keywords).series.loc[twin.index])

    other = Session()
    upload(other, "scenario", "s.toml", (tmp_path / "s.toml").read_bytes())
    assert other.run.twin.series().equals(twin) and other.values == session.values


def test_an_experiment_shows_the_cv_before_and_after(session):
    session.start_experiment("Leverage limit")
    figures = {
        name: value for name, value, _ in figures_of(session.run, session.run.series(), None)
    }
    prices = simulate(steps=599, seed=1, changes={300: {"max_leverage": 3}}).series["price"]
    for name, part in (("CV before", prices[:301]), ("CV after", prices[301:])):
        assert float(figures[name]) == pytest.approx(part.std(ddof=0) / part.mean(), abs=0.001)


def test_the_advice_after_the_printed_values_helps(session):
    session.start_experiment("As printed")
    assert "stock_weight=" in session.run.start_advice() and "limit" not in session.run.ending()
    risk = live_charts(session.run, session.run.series(), None)["risk"]["yAxis"]
    assert risk["max"] >= 10 * risk["min"]
    session.mend()
    assert session.run.model.steps == 599 and not session.run.start_advice()


def test_the_address_brings_every_setting_back(session):
    upload(session, "banks", "banks.csv", (ROOT / "examples/banks.csv").read_bytes())
    settings = {"seed": 7, "max_leverage": 1 / 3, "manage_leverage": False, "shock_size": 0.25}
    for name, value in (settings | {"on_default": "liquidate"}).items():
        session.set(name, str(value))
    session.speed, session.measure = "Top", "skew"
    again = open_session(address_of(session))
    assert not again.messages and len(again.values["banks"]) == 30
    for name in ("values", "seed", "speed", "measure", "shock_size"):
        assert getattr(again, name) == getattr(session, name)
    session.start_experiment("Regulator")
    assert open_session(address_of(session)).run.series().equals(session.run.series())


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("model=basle", "Did you mean 'basel'"),
        ("riskiness=-1", "riskiness must be"),
        ("n_banks=5000", "limit is 200"),
        ("banks=examples/banks.csv", "damaged"),
        ("seed=1&seed=2", "twice"),
        ("bank_class=Bank", "Unknown bank class"),
    ],
)
def test_a_bad_address_gets_a_message(query, message, session):
    opened = open_session(query)
    assert message in opened.messages[0] and opened.values == session.values


@pytest.mark.parametrize(
    ("name", "text", "option"),
    [
        ("mine.toml", "[parameters]\nriskyness = 1", ""),
        ("mine.toml", "steps = 1,5", ""),
        ("mine.csv", "name,initial_equity\nA,-1", "--banks"),
    ],
)
def test_a_bad_upload_gets_the_command_lines_message(name, text, option, session, cli):
    Path(name).write_text(text)
    run = session.run
    refused = upload(session, "banks" if option else "scenario", name, text.encode())
    assert refused.problem in cli(f"run {option} {name}", status=2)
    assert session.run is run


def test_an_uploaded_scenario_takes_its_banks_from_an_upload_alone(session, tmp_path):
    (tmp_path / "banks.csv").write_text("name\nOn the server")
    scenario = f"steps = 5\nbanks = '{tmp_path / 'banks.csv'}'".encode()
    assert "Upload that file first" in upload(session, "scenario", "s.toml", scenario).problem
    upload(session, "banks", "Banks.CSV", b"name\nA\nB")
    assert session.values["banks"] == [{"name": "A"}, {"name": "B"}]
    assert session.inbox["scenario"].reading and not upload(session, "scenario", "s.toml", scenario)
    assert session.run.model.steps == 5


@pytest.mark.parametrize(("step", "drawing"), [(0.0001, 0.05), (0.001, 0.08), (0.0004, 0.14)])
def test_a_frame_takes_as_many_steps_as_keep_the_page_lively(step, drawing):
    now = steps = 0
    pace = Pace(lambda: now)
    for _ in range(100):
        for _ in pace.frame(100):
            now, steps = now + step, steps + 1
        now += drawing
    assert 100 / now > 5 and steps / now > 300


def test_a_rule_runs_beside_the_same_seed_without_it(session):
    session.select_model("basel")
    session.set("rule", "speed-limit")
    session.set("max_leverage", "9")
    session.set("riskiness", "0.05")
    session.show_beside(True)
    session.shock()
    session.set("risk_decay", "0.04")
    session.run.run_to(700)
    changes = {599: {"riskiness": 0.05}, 649: {"risk_decay": 0.04}}
    shocks = [{"step": 599, "equity_loss": 0.1}]
    alone = simulate("basel", seed=1, steps=700, changes=changes, shocks=shocks)
    assert session.run.plain.series().equals(alone.series.tail(600))
    assert not session.run.series().equals(alone.series.tail(600))

    again = open_session(address_of(session))
    again.run.run_to(700)
    assert not again.messages and again.run.series().equals(session.run.series())
    assert again.run.plain.series().equals(session.run.plain.series())


def test_a_rule_that_raises_stops_the_run_with_its_message(session, monkeypatch):
    class Late(Rule):
        def target_leverage(self, bank):
            return 1 / (40 - bank.step) * 0 + 2

    monkeypatch.setitem(OWN_RULES, "Late", Late)
    session.set("rule", "Late")
    assert "division by zero" in session.run.ending() and not session.run.can_step
    assert "starts afresh" in open_session("rule=examples/my_rule.py:Climb").messages[0]


@pytest.mark.parametrize("order", [("banks", "markets"), ("markets", "banks")])
def test_banks_with_holdings_open_in_that_model_and_stay(session, order):
    banks = b"name,equity,assets,Gilts,Bunds\nA,10,100,20,0\nB,10,150,0,30\n"
    files = {"banks": banks, "markets": b"name,size\nGilts,900\nBunds,900\n"}
    for name in order:
        upload(session, name, f"{name}.csv", files[name])
    session.select_model("basel")
    session.select_model("holdings")
    assert session.has_own_banks() and session.shock_markets()[1:] == ["Gilts", "Bunds"]
    assert "does nothing" in overridden("bank_share", session.values)
    session.set("manage_leverage", "false")
    session.set("trader_noise", "0")
    session.reset()
    session.set("shock_market", "Gilts")
    session.run.shock(price_fall={"Gilts": 0.1})
    session.step()
    assert session.run.losses()[0].to_dict() == pytest.approx({"A": 0.2, "B": 0}, abs=0.01)
    assert open_session(address_of(session)).values == session.values


def test_the_messages_of_a_feed_add_up_to_the_chart(session):
    feed, points = Feed(), None
    for _ in range(4):
        option = live_charts(session.run, session.run.series(), None)["prices"]
        feed.send(option)
        [*_, sent] = json.loads(feed.message)["series"]
        points = sent["data"] if points is None else points[sent["drop"] :] + sent["data"]
        assert points == list(map(list, option["series"][-1]["data"]))
        session.run.run_to(session.run.model.steps + 3)
    assert len(sent["data"]) == 3


def assert_a_reload_shows_the_same(session):
    again = open_session(address_of(session))
    while again.goal:
        again.next_frame()
    assert not again.messages and again.run.model.steps == session.run.model.steps
    assert again.run.series().equals(session.run.series())
    assert (again.values, again.seed, again.run.events()) == (
        session.values,
        session.seed,
        session.run.events(),
    )
    return again


def test_the_address_is_the_run_on_the_screen_whatever_waits_for_reset(session):
    session.select_model("holdings")
    session.reset()
    session.shock()
    session.set("riskiness", "0.9")
    session.set("seed", "9")
    session.set("bank_share", "0.3")
    again = assert_a_reload_shows_the_same(session)
    assert (
        again.waiting() == ["bank_share", "seed"]
        and again.run.losses()[1] == session.run.losses()[1]
    )


def test_a_long_run_goes_on_loading_and_its_address_keeps_what_is_to_come(session, monkeypatch):
    session.set("max_leverage", "4")
    session.run.run_to(900)
    session.shock()
    monkeypatch.setattr("leverage_abm.dashboard.session._LOADING_SECONDS", 0)
    loading = open_session(address_of(session))
    assert loading.playing and loading.run.model.steps < 599
    assert address_of(loading) == address_of(session)
    loading.play(False)
    assert "shocks=" in address_of(loading) and address_of(loading).endswith("step=1")
    assert not assert_a_reload_shows_the_same(session).playing


def test_a_caption_goes_with_its_experiment_and_a_label_of_near_changes_says_when(session):
    session.start_experiment("Leverage limit")
    session.set("riskiness", "0.09")
    assert "limited to 3" not in session.story
    session.run.run_to(610)
    session.set("riskiness", "0.08")
    marks = live_charts(session.run, session.run.series(), None)["prices"]["series"][0]["markLine"]
    assert [mark["name"] for mark in marks["data"]] == ["λₘ = 3", "", "α = 0.08 at 610"]


def test_losses_are_ranked_summed_and_over_the_equity_at_the_shock(session):
    session.select_model("holdings")
    session.set("rule", "speed-limit")
    session.show_beside(True)
    before = np.array(session.run.model.bank_equities())
    session.shock()
    lost = np.array(session.run.twin.model.bank_equities()) - session.run.model.bank_equities()
    chart = live_charts(session.run, session.run.series(), None)["losses"]
    ours, beside = chart["series"]
    assert [bar["value"] for bar in ours["data"]] == pytest.approx(
        sorted(100 * lost / before)[::-1], rel=1e-4
    )
    assert (
        f"{lost.sum() / before.sum():.1%} in all" in chart["title"]["text"]
        and len(beside["data"]) == 30
    )
    figures = {
        name: other for name, _, other in figures_of(session.run, session.run.series(), None)
    }
    assert figures["loss of equity"].startswith("without") and "without" in figures["price"]


def test_the_map_survives_invalid_cells_and_always_has_its_ring():
    values = {"noise_persistence": 0.95, "riskiness": 0.9}
    cells = stability_map.compute_cells("riskiness", "noise_reaction", values, "basel", "cv", 6, 1)
    is_refused = cells["regime"] == stability_map.NOT_ALLOWED
    assert is_refused.tolist() == (cells["noise_reaction"] >= 0.05).tolist() and is_refused.any()
    assert cells["riskiness"].max() == 0.9
    chart = stability_map.marked(
        stability_map.map_chart(cells), cells, values | {"noise_reaction": None}
    )
    assert chart["series"][-1]["data"] and "is none" in chart["series"][-1]["name"]
    assert len(chart["hover"]) == 36 and json.dumps(chart, allow_nan=False)


def test_a_rule_that_raises_on_reset_leaves_the_run(session, monkeypatch):
    class Brittle(Rule):
        depth = Parameter(1)

        def setup(self, bank):
            self.value = 1 / self.depth

    monkeypatch.setitem(OWN_RULES, "Brittle", Brittle)
    session.set("rule", "Brittle")
    session.set("depth", "0")
    session.reset()
    assert "ZeroDivisionError" in session.messages[0] and session.run.model.steps == 599


def test_ones_own_model_has_its_parameters_funds_and_reporters(monkeypatch):
    class Reporting(runpy.run_path(ROOT / "examples/value_funds.py")["WithFunds"]):
        def start(self):
            super().start()
            self.datacollector = mesa.DataCollector(
                {"twice": lambda model: 2 * model.market.index}, {"owed": "debt"}
            )

    monkeypatch.setitem(OWN_MODELS, "Reporting", Reporting)
    session = Session()
    session.set("limit", "3")
    session.reset()
    session.shock()
    run = simulate(Reporting, 50, 1, limit=3, shocks=[{"step": 0, "equity_loss": 0.1}])
    charts = live_charts(session.run, session.run.series(), None)
    lines = {
        one["name"]: dict(one["data"])
        for name in ("equity", "own-0", "own-1")
        for one in charts[name]["series"]
    }
    assert lines["twice"][50] == pytest.approx(2 * run.series["price"][50], rel=1e-4)
    assert lines["owed, mean of the banks"][50] == pytest.approx(run.banks["debt"][50, 0], rel=1e-4)
    assert lines["boldness 10"][50] == pytest.approx(
        run.investors["equity"][50, "boldness 10"], rel=1e-4
    )
    assert_a_reload_shows_the_same(session)
    assert not upload(session, "scenario", "s.toml", session.scenario_file().encode())
