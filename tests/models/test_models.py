"""The models' long-run behaviour, and their life as Mesa models."""

import gc
import math
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from leverage_abm import (
    Bank,
    LeverageCycleModel,
    riskiness_chebyshev,
    riskiness_gaussian,
    simulate,
    sweep,
)
from leverage_abm.runs import MODELS


@pytest.mark.slow
def test_the_default_model_cycles_for_5000_steps():
    runs = [simulate(steps=5000, seed=seed, record_banks=False) for seed in range(10)]
    assert {run.outcome for run in runs} == {"completed"}
    assert np.median([run.summary["cv"] for run in runs]) == pytest.approx(0.4, abs=0.05)
    assert all(np.log(run.series["price"]).diff().skew() < -3 for run in runs)


def test_a_passive_bank_makes_no_cycle():
    table = sweep("agents", {}, seeds=10, steps=500, manage_leverage=False, workers=1)
    assert (table["cv"] < 0.01).all()


def test_the_printed_parameters_go_bankrupt():
    table = sweep("agents", {}, seeds=10, steps=100, preset="printed")
    assert set(table["outcome"]) == {"bankrupt"} and (table["creditor_loss"] > 0).all()


@pytest.mark.parametrize(
    ("population", "cv", "synchrony"),
    [
        ({"n_banks": 10, "risk_decay_spread": 1}, 0.18, 0.80),
        ({"n_stocks": 6, "banks": [{"stocks": [j, (j + 1) % 6]} for j in range(6)]}, 0.15, 0.54),
    ],
)
def test_banks_that_differ_agree_with_a_separate_transcription(population, cv, synchrony):
    table = sweep("agents", {}, 5, 1000, on_default="liquidate", workers=1, **population)
    assert table["cv"].median() == pytest.approx(cv, abs=0.04)
    assert table["synchrony"].median() == pytest.approx(synchrony, abs=0.08)


def test_synchrony_is_the_mean_pairwise_correlation_of_the_survivors():
    spreads = {"riskiness_spread": 0.8, "risk_decay_spread": 0.8}
    run = simulate(steps=300, seed=1, n_banks=6, on_default="liquidate", **spreads)
    assert run.failures
    survivors = run.banks["leverage"].unstack().drop(columns=list(run.failures)).loc[60:]
    pairs = survivors.corr().to_numpy()[np.triu_indices(survivors.shape[1], 1)]
    assert run.summary["synchrony"] == pytest.approx(pairs.mean())
    assert math.isnan(simulate(steps=20).summary["synchrony"])
    assert math.isnan(simulate(steps=0, n_banks=2).summary["synchrony"])


def test_riskiness_from_a_confidence_level():
    assert norm.cdf(1 / riskiness_gaussian(0.99)) == pytest.approx(0.99)
    assert 1 / (2 * (1 / riskiness_chebyshev(0.99)) ** 2) == pytest.approx(0.01)
    with pytest.raises(ValueError, match="confidence"):
        riskiness_gaussian(99)


def test_a_failed_model_stands_still():
    model = LeverageCycleModel(preset="printed", seed=5)
    assert model.outcome == "running"
    for _ in range(20):
        model.step()
    assert (model.running, model.outcome, model.steps) == (False, "bankrupt", 5)
    assert len(model.datacollector.get_model_vars_dataframe()) == 6
    assert len(model.datacollector.get_agent_vars_dataframe()) == 6


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "values",
    [
        {"riskiness": 1e308},
        {"riskiness": 1e-320},
        {"cyclicality": 1e-300},
        {"cyclicality": 1, "risk_decay": 0.999},
        {"initial_equity": 1e308},
        {"initial_equity": 5e-324},
        {"risk_floor": 1e308, "cyclicality": -1},
    ],
)
def test_extreme_values_give_an_outcome_and_only_finite_rows(model, values):
    if model == "holdings" and "initial_equity" in values:
        values = {"trader_noise": 1e308 if values["initial_equity"] > 1 else 5e-324}
    runs = [simulate(model, 200, 0, engine=engine, **values) for engine in ("mesa", "auto")]
    for run in runs:
        assert run.outcome in ("completed", "bankrupt", "diverged")
        assert np.isfinite(run.series).all(axis=None)
    assert runs[0].outcome == runs[1].outcome


@pytest.mark.parametrize("model", MODELS.values())
def test_no_column_has_a_parameters_name(model):
    built = model()
    columns = {*built.datacollector.model_reporters, *built.datacollector.agent_reporters}
    assert not columns & built.parameters.keys()


def test_finished_models_are_freed():
    models = []

    class Spy(Bank):
        def setup(self):
            models.append(weakref.ref(self.model))

    for _ in range(3):
        simulate(steps=2, bank_class=Spy)
    gc.collect()
    assert [model() for model in models] == [None] * 3


@pytest.mark.parametrize(("model", "engine"), [("agents", "mesa"), ("variable-equity", "compiled")])
def test_thinning_keeps_the_summary_and_the_last_row(model, engine):
    shared = {"steps": 105, "seed": 2, "engine": engine}
    shared |= {"n_banks": 3, "risk_decay_spread": 1} if model == "agents" else {}
    whole, thin = simulate(model, **shared), simulate(model, record_every=10, **shared)
    np.testing.assert_equal(thin.summary, whole.summary)
    pd.testing.assert_frame_equal(thin.series, whole.series.loc[[*range(0, 101, 10), 105]])
    bare = simulate(model, record_banks=False, **shared)
    np.testing.assert_equal(bare.summary, whole.summary)
    assert bare.banks.empty and len(thin.banks) == (36 if model == "agents" else 0)


@pytest.mark.parametrize("model", ["agents", "variable-equity"])
def test_a_scheduled_change_acts_from_its_step_on(model):
    free = simulate(model, 200, 1).series
    limited = simulate(model, 200, 1, changes={100: {"lambda_m": 1.5}}).series
    pd.testing.assert_frame_equal(limited.loc[:100], free.loc[:100])
    assert limited.loc[101:, "target_leverage"].max() < 1.5 < free.loc[101:, "leverage"].max()


def test_a_change_spares_a_banks_own_value_and_a_refused_one_alters_nothing():
    model = LeverageCycleModel(banks=[{}, {"riskiness": 0.05}], max_leverage=9)
    model.set_parameters(alpha=0.2)
    assert [bank.riskiness for bank in model.all_banks] == [0.2, 0.05]
    assert model.all_banks[0].risk_floor == pytest.approx((0.2 / 9) ** 2)
    before = dict(model.parameters)
    for change in ({"n_stocks": 4}, {"riskiness": 0.3, "cyclicality": 0.1}):
        with pytest.raises(ValueError, match=r"cannot change|needs a cyclicality"):
            model.set_parameters(**change)
    assert model.parameters == before and model.changes == {0: {"riskiness": 0.2}}


def test_a_limit_at_the_starting_leverage_fails_no_seed():
    def failures(**values):
        table = sweep("agents", {}, 40, 30, max_leverage=5, **values)
        return (table["outcome"] != "completed").sum()

    assert (failures(), failures(least_start_risk=0)) == (0, 29)
    risk = simulate(steps=0, max_leverage=4, least_start_risk=0.3).series["risk"][0]
    assert risk == pytest.approx(0.3 * (0.1 / 5) ** 2)


def test_the_regulator_follows_its_recursion():
    policy = {"policy_strength": 0.7, "policy_decay": 0.35, "policy_reversion": 0.2}
    rows = simulate("variable-equity", 30, 1, **policy).series
    offset = trend = 0
    for step, log_return in np.log(rows["price"]).diff().fillna(0).items():
        assert rows["effective_riskiness"][step] == pytest.approx(0.1 + offset)
        offset, trend = 0.8 * offset - 0.7 * trend, 0.65 * trend + 0.35 * log_return


@pytest.mark.parametrize("model", MODELS.values())
def test_rng_takes_a_generator(model):
    given = np.random.default_rng(5)
    by_generator, by_seed = model(rng=given), model(seed=5)
    for _ in range(3):
        by_generator.step(), by_seed.step()
    assert by_generator.market_rng is given and by_generator.row == by_seed.row


@pytest.mark.skipif(not hasattr(mesa.Model, "run_for"), reason="needs Mesa 3.5")
def test_mesas_scenarios_are_honoured_and_a_failed_clock_stands_still():
    from mesa.experimental.scenarios import Scenario

    model = LeverageCycleModel(scenario=Scenario(rng=5, alpha=0.2))
    assert (model.seed, model.parameters["riskiness"]) == (5, 0.2)
    for keywords, message in [({"alpha": 0.3}, "both set"), ({"seed": 1}, "both set the seed")]:
        with pytest.raises(ValueError, match=message):
            LeverageCycleModel(scenario=Scenario(rng=5, alpha=0.2), **keywords)
    model = LeverageCycleModel(preset="printed", seed=5)
    model.run_for(100)
    model.run_for(1)
    assert (model.steps, model.time, model.outcome) == (5, 5, "bankrupt")
