"""A comparison gives a rule's cost beside its gain, and hides neither harm nor a weak check."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from cushion import Cushion
from places import ROOT

from leverage_abm import Rule, backtest, compare, load, read_study, sweep
from leverage_abm.studies.comparison import findings
from leverage_abm.studies.comparison.baseline import BaselineRuns
from leverage_abm.studies.comparison.context import CONTEXT

PRICES = pd.read_csv(ROOT / "tests/reference/backtest-prices.csv", index_col=0)["price"]
QUICK = {"seeds": 6, "steps": 300, "progress": False, "prices": PRICES}


@pytest.fixture(scope="module")
def rolling():
    return compare("basel", ["rolling"], "crash_rate", 40, prices=PRICES)


def test_more_noise_leaves_little_of_a_long_memorys_gain(rolling):
    row = rolling.table.iloc[1]
    noisy = {"basel": {"initial_leverage": 5.8, "trader_noise": 3 * 0.001**0.5}}
    there = compare(noisy, ["rolling"], "crash_rate", 40, checks=False, prices=PRICES).table.iloc[1]
    assert row["least_change"] <= row["difference"] / row["baseline"] < -0.9
    assert row["most_change"] == pytest.approx(there["difference"] / there["baseline"], abs=0.02)
    assert "(far less in some checks)" in rolling.headline
    assert f"{row['most_change']:.0%}".lstrip("-") in str(rolling)


def test_the_opening_sentences_give_both_sides():
    """The gain is from two plain sweeps, and the cost from a backtest with basel's memory."""
    usual, slow = (
        sweep("basel", {}, 8, 400, initial_leverage=5.8, risk_decay=decay)["cv"].mean()
        for decay in (0.05, 0.02)
    )
    policy = {"memory": {"risk_decay": 0.02}}
    result = compare("basel", policy, "cv", 8, steps=400, equal=None, checks=False, prices=PRICES)
    gain, cost, against_fixed = result.report().answer
    assert gain == f"Under memory, cv is lower, by {1 - slow / usual:.0%}."
    rows = backtest(PRICES, policy, risk_decay=0.05).table
    sales, losses = rows["forced_sale"], rows["tail_loss"]
    assert f"forced sales are {1 - sales['memory'] / sales['none']:.0%} smaller" in cost
    assert against_fixed.endswith(f"are {1 - losses['memory'] / losses['fixed']:.0%} smaller.")
    assert not result.table["robust"].any() and result.longer.empty and "skipped" in str(result)


def test_the_backtest_is_that_of_the_function_and_says_what_it_cannot_take(tmp_path):
    class Lonely(Rule):
        def perceived_risk(self, bank):
            return bank.risk + 1e-9 / (bank.equity - 1)

    policies = {"fixed": Cushion, "limit": {"max_leverage": 9}, "lonely": Lonely}
    result = compare("basel", policies, "cv", checks=False, **QUICK)
    alone = backtest(PRICES, {"fixed (own)": Cushion}).table

    pd.testing.assert_frame_equal(result.backtest.drop("lonely"), alone)
    assert "division by zero" in result.backtest["problem"]["lonely"]
    assert any("The cost of limit was not measured" in note for note in result.notes)
    result.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).backtest, result.backtest, check_index_type=False)
    assert str(load(tmp_path)) == str(result)


def test_an_answer_never_leaves_out_harm_or_a_lowered_baseline(rolling):
    none, own = rolling.table.iloc[[0]], rolling.table.iloc[[1]]
    gain = {
        "verdict": "better",
        "baseline": 10,
        "difference": -5,
        "least_change": -0.6,
        "most_change": -0.4,
    }
    harm = {
        "verdict": "worse",
        "baseline": 10,
        "difference": 5,
        "least_change": -0.1,
        "most_change": 0.5,
    }
    rows = [
        none,
        own.assign(**gain, measure="crash_depth", level=4.0),
        own.assign(**gain, measure="cv", level=4.0),
        own.assign(**harm, breaks="better in longer runs", robust=False, level=4.0),
    ]
    result = replace(rolling, table=pd.concat(rows))
    assert result.report().answer[0] == (
        "Under rolling, crashes are shallower, by 50%; cv is lower; crashes are more frequent; "
        "the baseline had to come down to meet it in basel."
    )
    assert "worse, not firm" in str(result) and "*" not in str(result)


def test_a_check_that_cannot_be_made_is_marked():
    result = compare("agents", {"slow": {"risk_decay": 0.05}}, "cv", trader_noise=0.5, **QUICK)
    assert "at three times the noise" in result.table["unchecked"].iloc[1]
    assert "not made" in str(result)


def test_a_model_by_name_has_its_usual_scenario_on_every_route(cli):
    Path("study.toml").write_text('models = ["agents"]')
    options = {"policies": ["garch"], "checks": False, **QUICK}
    by_name, by_file = (
        compare("agents", **options),
        compare(**read_study("study.toml", "compare"), **options),
    )
    cli("compare agents --rule garch --no-checks --seeds 6 --steps 300 --out saved")
    for other in (by_file, load("saved")):
        assert other.table["mean"].tolist() == pytest.approx(by_name.table["mean"].tolist())
    assert by_name.settings["models"]["agents"]["parameters"] == {"redistribution": 0.05}


def test_the_built_in_rows_are_cached_under_all_that_they_depend_on(monkeypatch, tmp_path):
    monkeypatch.setenv("LEVERAGE_ABM_CACHE", str(tmp_path))
    judged, real = [], findings.check_policy

    def noting(runs, policy, checks):
        judged.append(policy.get("rule"))
        return real(runs, policy, checks)

    def worked_out(**changes):
        judged.clear()
        policies = {"hard-limit": CONTEXT["hard-limit"], "mine": {"risk_decay": 0.03}}
        result = compare("basel", policies, **{"measures": "cv", "checks": False} | QUICK | changes)
        return "hard-limit" in judged, result

    monkeypatch.setattr(findings, "check_policy", noting)
    (is_new, first), (is_new_again, second) = worked_out(), worked_out()
    assert is_new and not is_new_again and str(first) == str(second)
    pd.testing.assert_frame_equal(first.table, second.table)
    cap = first.scenario("basel", "hard-limit")["leverage_cap"]
    assert cap == pytest.approx(1.5 * first.table["mean_leverage"].iloc[0], rel=0.1)

    for entry in tmp_path.iterdir():
        entry.write_text(entry.read_text().replace("0.", "1."))
    is_new, mended = worked_out()
    assert is_new and str(mended) == str(first)
    for changes in (
        {"seeds": 7},
        {"steps": 301},
        {"burn_in": 0.3},
        {"trader_noise": 0.02},
        {"measures": "volatility"},
        {"equal": "mean_assets"},
        {"changes": {50: {"risk_decay": 0.04}}},
        {"shocks": [{"step": 9, "equity_loss": 0.1}]},
    ):
        assert worked_out(**changes)[0], changes
    monkeypatch.setenv("LEVERAGE_ABM_CACHE", os.devnull)
    assert str(worked_out()[1]) == str(first)


@pytest.mark.slow
def test_the_command_prints_the_answer_before_the_built_in_rows(cli, monkeypatch):
    real = BaselineRuns.policy_values

    def stop_at_a_built_in_rule(self, policy):
        if policy == {"rule": "rolling"}:
            raise KeyboardInterrupt
        return real(self, policy)

    PRICES.iloc[:600].to_csv("prices.csv")
    line = f"compare basel --rule {ROOT}/examples/cushion.py --prices prices.csv"
    line += " --seeds 6 --steps 200 --no-checks"
    whole = cli(line)
    monkeypatch.setattr(BaselineRuns, "policy_values", stop_at_a_built_in_rule)
    early = cli(line, status=130).removesuffix("\nStopped.\n")
    assert "In a backtest on prices.csv" in early and whole.count("Cushion against") == 1
    assert early[early.index("Cushion against") :] in whole and len(whole.splitlines()) <= 40
    assert "  fixed" in whole


def test_long_work_says_first_how_long_it_will_take(capsys, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(findings, "check_policy", stop)
    with pytest.raises(KeyboardInterrupt):
        compare("agents", ["garch"], engine="mesa", workers=2, prices=PRICES)
    assert "This will take about" in capsys.readouterr().err
