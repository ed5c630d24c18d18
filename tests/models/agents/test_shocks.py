"""Shocks, and the stress test that sets each beside its unshocked twin."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_systems import FAILING, populations, seeds

from leverage_abm import (
    Bank,
    InputError,
    LeverageCycleModel,
    read_scenario,
    simulate,
    stress,
    sweep,
)

sizes = st.fixed_dictionaries(
    {
        "equity_loss": st.floats(0, 1.5),
        "volatility_factor": st.floats(0.2, 5),
        "trader_outflow": st.floats(0, 0.5),
    }
)
NAMED = [{"name": "North"}, {"name": "=South$x$", "riskiness": 0.05}, {"name": "East"}]


@given(populations(), sizes, st.integers(0, 6), seeds)
def test_net_cash_falls_by_just_what_a_shock_takes(population, shock, at, seed):
    model = LeverageCycleModel(seed=seed, **population)

    def net_cash():
        return model.trader.cash + sum(bank.cash - bank.debt for bank in model.all_banks)

    for _ in range(at):
        model.step()
    if not model.running:
        return
    equity, risks = (
        [f(bank) for bank in model.banks] for f in (Bank.equity.fget, Bank.perceived_risk)
    )
    lost = shock["equity_loss"] * sum(equity) + shock["trader_outflow"] * model.trader.assets
    left, largest = net_cash() - lost, 1
    model.shock(**shock)
    for bank, before, risk in zip(model.banks, equity, risks, strict=True):
        assert bank.equity == pytest.approx(
            (1 - shock["equity_loss"]) * before, abs=1e-9 * (bank.assets + abs(bank.debt))
        )
        assert bank.perceived_risk() == pytest.approx(shock["volatility_factor"] ** 2 * risk)
    for _ in range(10):
        if model.outcome != "diverged":
            largest = max(largest, *(one.assets for one in model.investors))
            assert net_cash() == pytest.approx(left, abs=1e-9 * largest)
            shares = np.array([one.shares for one in model.investors])
            np.testing.assert_allclose(shares.sum(axis=0), 1, rtol=1e-8)
        model.step()


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
def test_a_shock_hits_the_named_bank_in_the_next_step(engine, tmp_path):
    shared = {"steps": 30, "seed": 1, "banks": NAMED, "on_default": "liquidate", "engine": engine}
    shocks = [{"step": 20, "equity_loss": 3, "banks": ["=south$x$"]}]
    plain, run = simulate(**shared), simulate(shocks=shocks, **shared)
    pd.testing.assert_frame_equal(run.series.loc[:20], plain.series.loc[:20])
    assert run.failures["=South$x$"] == 21 and "=South$x$ at step 21" in run.notes[0]
    assert run.banks.loc[0].index.tolist() == [bank["name"] for bank in NAMED]

    run.save(tmp_path)
    assert ",'=South$x$," in (tmp_path / "banks.csv").read_text()
    assert simulate(**read_scenario(tmp_path / "summary.json")).series.equals(run.series)
    assert [text.get_text() for text in run.plot().legends[0].get_texts()] == ["shock"]
    row = sweep("agents", {}, [shared.pop("seed")], shocks=shocks, **shared).iloc[0]
    assert row["creditor_loss"] == run.summary["creditor_loss"] > 0


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"equity_los": 0.1}, "Did you mean 'equity_loss'"),
        ({}, "needs one or more"),
        ({"trader_outflow": 1}, "trader_outflow must be"),
        ({"equity_loss": 0.1, "banks": ["Nroth"]}, "Did you mean 'North'"),
        ({"equity_loss": 0.1, "banks": [3]}, "position"),
        ({"equity_loss": 0.1, "banks": [0, "North"]}, "none twice"),
    ],
)
def test_a_bad_shock_is_refused_by_name(shock, message):
    with pytest.raises(InputError, match=message):
        simulate(banks=NAMED, shocks=[{"step": 3, **shock}])
    with pytest.raises(InputError, match=message):
        stress("agents", shock, banks=NAMED)


def test_a_response_is_the_ratio_of_two_plain_runs():
    result = stress("agents", {"equity_loss": 0.1}, at=40, horizon=10, seeds=[3, 5, 8], alpha=0.08)
    for seed in (3, 5, 8):
        twin, shocked = (
            simulate(steps=50, seed=seed, engine="compiled", alpha=0.08, shocks=shocks).series
            for shocks in (None, [{"step": 40, "equity_loss": 0.1}])
        )
        wanted = (shocked["price"] / twin["price"] - 1).loc[40:]
        np.testing.assert_allclose(result.response[seed], wanted, atol=1e-14)
        assert result.runs["leverage"][seed] == twin["leverage"][40]
    row = result.table.loc["response at step +5"]
    assert row.tolist() == pytest.approx(
        [result.response.loc[5].mean(), result.response.loc[5].sem(), 3]
    )


def test_a_shock_hurts_most_at_the_top_of_a_boom():
    # Another program gave −13%, and by third −2.5% and −31%, over 120 seeds.
    means = stress("agents", {"equity_loss": 0.1}, seeds=600).table["mean"].filter(like="+5")
    means = means.drop("response at step +50")
    assert means.iloc[[0, 1, 3]].tolist() == pytest.approx([-0.13, -0.025, -0.31], rel=0.25)


def test_runs_that_fail_are_counted_before_and_after_the_shock():
    values = {"riskiness": 0.35, "seeds": 60}
    alone = sweep("agents", {}, steps=100, **values)
    early = (alone["outcome"] != "completed").sum()
    result = stress("agents", {"equity_loss": 0.9}, at=100, horizon=20, **values)
    assert 0 < early < 60 and f"{early} of 60 runs fail before" in " ".join(result.notes)
    table = result.table
    assert table["mean"]["share of runs that fail before the shock"] == pytest.approx(early / 60)
    assert table["runs"]["extra bank failures"] == 60 - early
    assert table["runs"]["response at step +20"] == result.response.loc[20].count() == 60 - early
    assert result.banks["shocked"][0] > result.banks["unshocked"][0]
    assert f"{early} fail before the shock" in result.plot().axes[0].texts[0].get_text()


def test_a_test_that_no_run_reaches_says_so_first():
    result = stress("agents", {"equity_loss": 0.1}, seeds=3, preset="printed")
    assert result.headline.startswith("Every run fails before") and "feedback" in result.notes[0]


def test_policies_share_their_seeds_and_own_banks_agree():
    class Same(Bank):
        pass

    shared = {"at": 10, "horizon": 8, "seeds": 3, "workers": 1, "lambda_m": 9}
    policies = {"limit": {"max_leverage": 4}, "own": {"bank_class": Same}}
    both = stress("agents", {"trader_outflow": 0.1}, policies=policies, **shared)
    for name, limit in (("limit", 4), ("own", 9)):
        one = stress("agents", {"trader_outflow": 0.1}, **shared | {"lambda_m": limit})
        np.testing.assert_allclose(both.response[name], one.response, atol=1e-9)


def test_what_fails_anyway_is_not_put_down_to_the_shock():
    shared = {"seeds": 10, "steps": 30, **FAILING}
    twins = [simulate(seed=seed, steps=30, engine="compiled", **FAILING) for seed in range(10)]
    assert all(twin.outcome == "completed" for twin in twins)
    result = stress("agents", {"equity_loss": 0}, at=5, horizon=25, **shared)
    means = result.table["mean"]
    assert means["extra bank failures"] == means["extra creditors' loss"] == 0
    losses = [twin.summary["creditor_loss"] for twin in twins]
    assert means["creditors' loss"] == pytest.approx(np.mean(losses)) != 0
    steps = [step for twin in twins for step in twin.failures.values()]
    assert min(steps) <= 5 < max(steps)
    assert result.banks["shocked"].sum() == pytest.approx(sum(step > 5 for step in steps) / 10)


def test_a_bank_that_has_failed_takes_no_shock():
    model = LeverageCycleModel(seed=1, n_banks=2, on_default="liquidate")
    model.shock(equity_loss=2, banks=[0])
    model.step()
    risk = model.all_banks[0].perceived_risk()
    model.shock(volatility_factor=3)
    assert model.failures == {0: 1} and model.all_banks[0].perceived_risk() == risk


def test_other_shocks_are_another_study(tmp_path):
    shared = {"model": "agents", "grid": {}, "steps": 5, "out": tmp_path}
    sweep(shocks=[{"step": 1, "equity_loss": 0.1}], **shared)
    with pytest.raises(InputError, match="differs in: shocks"):
        sweep(shocks=[{"step": 1, "equity_loss": 0.2}], **shared)


def test_a_number_is_no_position_in_silence():
    banks = [{"name": name} for name in "123"]
    with pytest.raises(InputError, match="may be a position from 0, or the bank called '1'"):
        simulate(steps=2, banks=banks, shocks=[{"step": 0, "equity_loss": 0.1, "banks": [1]}])


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
def test_a_shock_passes_a_failed_bank_by(engine):
    first = {"step": 1, "equity_loss": 1.0, "banks": [0]}
    settings = {"n_banks": 8, "on_default": "liquidate", "engine": engine, "seed": 1, "steps": 6}
    plain = simulate(shocks=[first], **settings)
    late = {"step": plain.failures[0], "volatility_factor": 3.0, "equity_loss": 0.5, "banks": [0]}
    pd.testing.assert_frame_equal(simulate(shocks=[first, late], **settings).banks, plain.banks)


def test_a_shock_leaves_a_failed_banks_estimate_alone():
    model = LeverageCycleModel(seed=1, n_banks=8, on_default="liquidate")
    model.shock(equity_loss=1.5, banks=[0])
    model.step()
    before = model.all_banks[0].estimator.covariance.copy()
    model.shock(volatility_factor=3)
    assert model.failures == {0: 1} and (model.all_banks[0].estimator.covariance == before).all()
