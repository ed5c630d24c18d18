"""tune, optimise and sensitivity, on functions whose answers are known and on the models."""

import math

import numpy as np
import pytest

from leverage_abm import (
    ConstantEquityModel,
    InputError,
    Parameter,
    optimise,
    sensitivity,
    simulate,
    sweep,
    tune,
)

# With no steps a run costs little, and a measure can be any function of its parameters.
KNOWN = {"steps": 0, "workers": 1}
UNIT = (0.0, 1.0)


def x(run):
    return run.parameters["trader_noise"]


def y(run):
    return run.parameters["trader_reversion"]


def z(run):
    return run.parameters["policy_decay"]


def ishigami(run):
    first, second, third = (math.pi * (2 * part(run) - 1) for part in (x, y, z))
    return math.sin(first) * (1 + 0.1 * third**4) + 7 * math.sin(second) ** 2


def test_tune_meets_its_target_on_the_seeds_that_it_names():
    found = tune("agents", {"alpha": (0.02, 0.3)}, {"mean_leverage": 1.5}, 12, steps=400, delta=0.2)
    table = sweep("agents", {}, 12, 400, **found.parameters)
    assert found.met and found.parameters["risk_decay"] == 0.2
    assert table["mean_leverage"].mean() == pytest.approx(found.table["mean"].iloc[0])
    assert table["mean_leverage"].sem() == pytest.approx(found.table["standard_error"].iloc[0])
    assert table["mean_leverage"].mean() == pytest.approx(1.5, rel=0.03)


def test_tune_solves_two_equations():
    targets = {lambda run: x(run) + y(run): 0.9, lambda run: x(run) / (1 + y(run)): 0.1875}
    found = tune("variable-equity", {"eta": UNIT, "rho": UNIT}, targets, 1, **KNOWN)
    assert found.parameters == pytest.approx(
        {"trader_noise": 0.3, "trader_reversion": 0.6}, rel=0.01
    )


def test_tune_gives_the_nearest_when_no_value_will_do():
    with pytest.warns(UserWarning, match="No values"):
        found = tune("variable-equity", {"eta": (0.1, 0.4)}, {x: 0.7}, 1, **KNOWN)
    assert not found.met and found.parameters == {"trader_noise": 0.4}
    assert "upper bound" in repr(found)


def test_optimise_finds_a_known_constrained_minimum():
    def bowl(run):
        return x(run) ** 2 + y(run) ** 2

    limit = {lambda run: x(run) + y(run): 1}
    best, again = (
        optimise(
            "variable-equity",
            {"eta": UNIT, "rho": UNIT},
            bowl,
            at_least=limit,
            seeds=1,
            trials=300,
            **KNOWN,
        )
        for _ in range(2)
    )
    assert best.confirmed and best.parameters == again.parameters
    assert list(best.parameters.values()) == pytest.approx([0.5, 0.5], abs=0.08)
    assert best.table["default"]["bowl"] == pytest.approx(0.01**2 + 0.9**2)
    assert not set(best.settings["seeds"]) & set(best.settings["fresh_seeds"])


@pytest.mark.filterwarnings("ignore:On fresh seeds")
def test_a_setting_never_wins_by_its_survivors():
    def boldness(run):
        return -run.parameters["riskiness"]

    best = optimise(
        "agents", {"riskiness": (0.05, 0.8)}, boldness, seeds=8, steps=150, trials=30, workers=1
    )
    failing = best.trials[best.trials["failed"].between(0, 1, inclusive="neither")]
    assert failing["boldness"].min() < -best.parameters["riskiness"]
    assert (sweep("agents", {}, 8, 150, **best.parameters)["outcome"] == "completed").all()
    assert any("ruled out" in note for note in best.notes)


def test_optimise_says_when_it_is_on_a_bound_or_finds_nothing():
    shared = {"seeds": 1, "trials": 30, **KNOWN}
    assert "lower bound" in repr(optimise("variable-equity", {"eta": (0.2, 0.9)}, x, **shared))
    with pytest.warns(UserWarning, match="No setting"):
        best = optimise("variable-equity", {"eta": (0.2, 0.9)}, y, at_most={x: 0.1}, **shared)
    assert not best.feasible and best.parameters["trader_noise"] == pytest.approx(0.2)


def test_a_winner_that_misses_on_fresh_seeds_is_not_confirmed():
    limit = {lambda run: run.seed: 10}  # only the search's own seeds meet it
    with pytest.warns(UserWarning, match="On fresh seeds the best setting misses"):
        best = optimise(
            "variable-equity", {"eta": UNIT}, x, at_most=limit, seeds=4, trials=10, **KNOWN
        )
    assert best.feasible and not best.confirmed


def test_a_target_is_not_met_by_a_few_survivors():
    def rare(run):
        return x(run) if run.seed == 0 else math.nan

    with pytest.warns(UserWarning, match="Most runs fail"):
        assert not tune("variable-equity", {"eta": UNIT}, {rare: 0.5}, 4, **KNOWN).met


def test_whole_numbers_are_drawn_evenly():
    effects = sensitivity("agents", {"n_stocks": (1, 4)}, samples=64, seeds=1, steps=10)
    assert effects.samples["n_stocks"].value_counts().to_dict() == dict.fromkeys([1, 2, 3, 4], 64)


def test_the_indices_of_ishigamis_function():
    bounds = dict.fromkeys(("eta", "rho", "policy_decay"), UNIT)
    effects = sensitivity("variable-equity", bounds, ishigami, samples=512, seeds=1, **KNOWN)
    for kind, known in (("first_order", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        np.testing.assert_allclose(effects.indices[kind], known, atol=0.07)
        assert (effects.indices[f"{kind}_low"] < known).all()
        assert (effects.indices[f"{kind}_high"] > known).all()
    assert effects.noise == 0 and "No run failed" in repr(effects)


class Dice(ConstantEquityModel):
    level = Parameter(0.0)

    def observe(self):
        return super().observe() | {"throw": self.level + self.rng.uniform()}


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "noise"), [(1, 1 / 2), (3, 1 / 4)])
def test_the_noise_of_the_seeds_has_its_known_share(seeds, noise):
    def throw(run):
        return run.series["throw"][0]

    effects = sensitivity(Dice, {"level": UNIT}, throw, samples=256, seeds=seeds, **KNOWN)
    assert effects.noise == pytest.approx(noise, abs=0.08)
    assert effects.indices["total"]["level"] == pytest.approx(1 - noise, abs=0.08)


def test_sensitivity_says_what_makes_runs_fail():
    bounds = {"riskiness": (0.05, 0.6), "dividend_drift": (0, 1e-4)}
    effects = sensitivity("agents", bounds, samples=128, seeds=1, steps=200)
    assert 0 < effects.failed < 1 and "failed or had no value" in effects.notes[0]
    assert effects.indices["total_on_failure"].idxmax() == "riskiness"


@pytest.mark.parametrize("study", [tune, optimise, sensitivity])
@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"riskiness": (0.3, 0.1)}, "bounds of riskiness.*must be below"),
        ({"risk_decay": (0.1, 1.5)}, "bounds of risk_decay"),
        ({"riskyness": (0.1, 0.2)}, "Did you mean 'riskiness'"),
        ({"riskiness": 0.1}, "a low and a high"),
        ({"portfolio_rule": (0, 1)}, "not a number"),
        ({"eta": (0.1, 0.2)}, "both fixed and given bounds"),
        ({}, "1 to 20 parameters"),
    ],
)
def test_bad_bounds_are_refused_before_any_work(study, bounds, message):
    def never(run):
        raise AssertionError

    with pytest.raises(InputError, match=message):
        study("agents", bounds, {never: 1} if study is tune else never, trader_noise=0.1)


def test_what_is_found_runs():
    found = tune("basel", {"riskiness": (0.02, 0.2)}, {"mean_target_leverage": 5.8}, 5, steps=2000)
    run = simulate("basel", 2000, 0, **found.parameters)
    assert run.measure("mean_target_leverage") == pytest.approx(5.8, rel=0.1)


def noise(run):
    return run.parameters["trader_noise"]


def test_a_measure_of_failure_counts_the_runs_that_fail():
    bounds = {"riskiness": (0.05, 0.4)}
    effects = sensitivity("agents", bounds, "creditor_loss", samples=64, seeds=1, steps=200)
    assert effects.indices["total"].iloc[0] > 0.1 and effects.failed < 0.05  # runaways
    found = tune("agents", bounds, {"defaults": 0.5}, 20, steps=200, tolerance=0.1)
    assert found.met and sweep("agents", {}, 20, 200, **found.parameters)["defaults"].mean() > 0.3


def test_sensitivity_names_no_leader_among_zeros_and_uses_all_whole_samples():
    shared = {"samples": 64, "seeds": 1, **KNOWN}
    idle = sensitivity("basel", {"eta": (0, 1)}, lambda run: run.seed % 7, **shared)
    assert "matters most" not in idle.headline
    holed = sensitivity(
        "basel", {"eta": (0, 1)}, lambda run: np.nan if noise(run) > 0.98 else noise(run), **shared
    )
    assert any(f"rest on {count} of 64" in holed.notes[0] for count in range(60, 64))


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
