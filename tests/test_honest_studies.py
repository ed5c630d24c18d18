"""Studies say no more than they know, and leave nothing out without a sign."""

import numpy as np
import pandas as pd
import pytest

from leverage_abm import (
    InputError,
    calibrate,
    load_sweep,
    optimise,
    sensitivity,
    simulate,
    stress,
    sweep,
    tune,
)
from leverage_abm.studies.calibrate.price_data import prepare

KNOWN = {"steps": 0, "workers": 1}
LOSS = {"equity_loss": 0.1}
pytestmark = pytest.mark.filterwarnings("ignore::leverage_abm.studies.result.VerdictWarning")


def noise(run):
    return run.parameters["trader_noise"]


def test_a_measure_of_failure_counts_the_runs_that_fail():
    bounds = {"riskiness": (0.05, 0.4)}
    effects = sensitivity("agents", bounds, "creditor_loss", samples=64, seeds=1, steps=200)
    assert effects.indices["total"].iloc[0] > 0.1 and effects.failed == 0
    found = tune("agents", bounds, {"defaults": 0.5}, 20, steps=200, tolerance=0.1)
    assert found.met and sweep("agents", {}, 20, 200, **found.parameters)["defaults"].mean() > 0.3


def test_sensitivity_names_no_leader_among_zeros_and_uses_all_whole_samples():
    shared = {"samples": 64, "seeds": 1, **KNOWN}
    idle = sensitivity("basel", {"eta": (0, 1)}, lambda run: run.seed % 7, **shared)
    assert "matters most" not in idle.headline
    holed = sensitivity(
        "basel", {"eta": (0, 1)}, lambda run: np.nan if noise(run) > 0.98 else noise(run), **shared
    )
    assert any(f"rest on {count} of 64" in holed.notes[1] for count in range(60, 64))


def test_optimise_pairs_its_seeds():
    best = optimise(
        "variable-equity",
        {"eta": (0, 1)},
        lambda run: run.seed + noise(run),
        seeds=5,
        trials=30,
        baseline={"eta": 0.9},
        **KNOWN,
    )
    assert "no better" not in repr(best) and "Seed by seed" in repr(best)


def test_optimise_names_the_nearest_of_far_misses():
    limit = {lambda run: 15 + 3 * abs(noise(run) - 0.6): 0.1}
    best = optimise("basel", {"eta": (0, 1)}, noise, at_most=limit, seeds=1, trials=60, **KNOWN)
    assert not best.feasible and best.parameters["trader_noise"] == pytest.approx(0.6, abs=0.05)


def test_optimise_says_when_it_has_only_moved_leverage():
    best = optimise("basel", {"riskiness": (0.005, 0.1)}, seeds=2, trials=20, steps=500)
    assert any("mean_leverage is" in note for note in best.notes)


def test_a_users_function_may_have_a_name_of_ours():
    def volatility(run):
        return 7.0

    best = optimise(
        "basel",
        {"eta": (0.1, 1)},
        "volatility",
        at_most={volatility: 8},
        seeds=1,
        trials=10,
        steps=20,
        workers=1,
    )
    assert best.table["best"]["own_volatility"] == 7 and best.table["best"]["volatility"] < 1


def test_one_statistic_and_few_simulations_can_reject():
    wild = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.46, 150)))
    for bounds in ({}, {"trader_noise": (0.01, 0.05)}):
        fit = calibrate("basel", wild, bounds, statistics=["volatility"], simulations=200)
        assert fit.p_value < 0.01 and "is rejected" in fit.headline


def test_the_verdict_comes_from_runs_that_chose_nothing(tmp_path):
    prices = simulate("basel", 450, 1).series["price"].iloc[-150:]
    fit = calibrate("basel", prices, {"eta": (0.01, 0.1)}, simulations=200, out=tmp_path)
    stages = {path.name.split("-")[0]: path for path in tmp_path.iterdir()}
    seeds = {name: set(load_sweep(path)["seed"]) for name, path in stages.items()}
    verdict = seeds.pop("verdict")
    assert len(verdict) >= 399 and not any(verdict & other for other in seeds.values())
    assert "is not rejected" in fit.headline


@pytest.mark.parametrize(("model", "fixed"), [("constant-equity", {}), ("basel", {"eta": 0})])
def test_a_model_with_no_noise_is_refused(model, fixed):
    with pytest.raises(InputError, match="no noise"):
        calibrate(model, simulate(model, 200, **fixed).series["price"], **fixed)


def test_a_fits_events_count_from_the_first_row_of_the_data():
    prices = simulate("basel", 450, 1).series["price"].iloc[-150:].to_numpy()
    fit = calibrate("basel", prices, {}, changes={100: {"eta": 0.9}}, riskiness=0.01)
    sizes = np.log(fit.examples).diff().abs().mean(axis=1)
    assert sizes[101] > 5 * sizes[1:101].max() and fit.settings["changes"][0]["step"] == 100


def test_prices_of_two_spacings_are_refused_or_resampled(cli):
    dates = pd.date_range("1950", periods=600, freq="ME").append(
        pd.bdate_range("2000-01-03", periods=500)
    )
    prices = pd.Series(np.exp(np.sin(np.arange(1100))), dates)
    with pytest.raises(InputError, match="Set every to month"):
        prepare(prices)
    assert prepare(prices, "month").step == "one month"
    cli("run basel --steps 600 --record-every 3 --out d")
    assert "record_every=1" in cli("calibrate d/series.csv", status=2)


def test_stress_shows_every_policy():
    policies = {f"policy {number}": {"eta": 0.01 * number} for number in range(12)}
    test = stress("agents", LOSS, 2, 2, 2, policies=policies)
    assert all(name in text for name in policies for text in (repr(test), test._repr_html_()))
    with pytest.raises(InputError, match="policies × seeds"):
        stress("agents", LOSS, 10, 1000, 49_000, policies=policies)


def test_stress_merges_a_policys_changes_with_the_scenarios():
    own, shared = {3: {"delta": 0.3}, 5: {"eta": 0.05}}, {3: {"alpha": 0.05}}
    test = stress("agents", LOSS, 8, 3, 2, changes=shared, policies={"late": {"changes": own}})
    merged = stress("agents", LOSS, 8, 3, 2, changes=own | {3: own[3] | shared[3]})
    pd.testing.assert_frame_equal(test.response["late"], merged.response)
    assert test.settings["changes"] == [{"step": 3, "alpha": 0.05}]


def test_stress_shows_what_drifting_apart_gives():
    means = stress("agents", {"equity_loss": 0.01}, 100, 150, 30).table["mean"]
    [drift] = means.filter(like="negligible")
    assert drift < -3 * abs(means["response at step +5"])


def test_equal_leverage_has_no_thirds():
    test = stress("agents", LOSS, 0, 3, 9)
    assert test.runs["third"].isna().all() and test.table.filter(like="third", axis=0).empty
