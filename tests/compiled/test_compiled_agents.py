"""The compiled agent model against the Mesa agents, which define it."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from random_systems import FAILING, STEPS, assert_engines_agree, populations, seeds

from leverage_abm import Bank, simulate, sweep
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters import parameters_of

OFF_DEFAULT = {
    "riskiness": st.floats(0.03, 0.3),
    "risk_decay": st.floats(0.02, 0.3),
    "cyclicality": st.floats(-0.6, -0.2),
    "risk_floor": st.floats(0, 1e-3),
    "adjustment_speed": st.floats(0.2, 1),
    "manage_leverage": st.booleans(),
    "demean_returns": st.booleans(),
    "normalise_risk": st.booleans(),
    "policy_strength": st.floats(-0.5, 1),
    "policy_decay": st.floats(0, 1),
    "policy_reversion": st.floats(0.1, 1),
    "initial_equity": st.floats(5, 40),
    "initial_leverage": st.floats(1, 8),
    "initial_risk": st.floats(1e-4, 1e-2),
    "least_start_risk": st.floats(0.05, 1),
    "stock_weight": st.floats(0.05, 0.4),
    "choice_intensity": st.floats(0, 1),
    "yield_decay": st.floats(0.02, 1),
    "trader_assets": st.floats(50, 500),
    "trader_stock_weight": st.floats(0.1, 0.6),
    "trader_reversion": st.floats(0, 1),
    "trader_fundamentalism": st.floats(0, 10),
    "trader_noise": st.floats(0.01, 0.6),
    "dividend_drift": st.floats(-0.05, 0.05),
    "dividend_volatility": st.floats(0.001, 0.6),
    "initial_yield": st.floats(0.01, 0.1),
    "risk_decay_spread": st.floats(0, 1),
    "on_default": st.sampled_from(["stop", "liquidate"]),
}
LIVE = {name: values for name, values in OFF_DEFAULT.items() if parameters_of("agents")[name].live}
changes = st.dictionaries(
    st.integers(0, STEPS), st.fixed_dictionaries({}, optional=LIVE), max_size=2
)
shocks = st.lists(
    st.fixed_dictionaries(
        {"step": st.integers(0, STEPS - 1), "equity_loss": st.floats(0, 1.5)},
        optional={
            "volatility_factor": st.floats(0.5, 3),
            "trader_outflow": st.floats(0, 0.2),
            "banks": st.just([0]),
        },
    ),
    max_size=3,
)
# In a boom, a bank's optimal mix drops one stock for another.
SWITCHING_STOCKS = {
    "n_stocks": 3,
    "banks": [{}, {}, {"riskiness": 1.0, "stocks": [0], "stock_weight": 0.5}],
    "riskiness_spread": 1.0,
    "redistribution": 0,
    "portfolio_rule": "optimal",
    "on_default": "liquidate",
}


@settings(max_examples=120)
@given(populations(), st.fixed_dictionaries({}, optional=OFF_DEFAULT), changes, shocks, seeds)
@example(FAILING, {}, {}, [], 8)
@example(SWITCHING_STOCKS, {}, {}, [], 123)
def test_the_engines_agree_on_random_populations(population, values, changes, shocks, seed):
    assert_engines_agree(
        steps=STEPS, seed=seed, changes=changes, shocks=shocks, **population | values
    )


def test_that_property_moves_every_parameter():
    drawn = {"n_stocks", "banks", "riskiness_spread", "redistribution", "portfolio_rule"}
    below = {"rule", "max_leverage", "n_banks", "bank_class", "trader_class", "regulator_class"}
    assert parameters_of("agents").keys() == OFF_DEFAULT.keys() | drawn | below


@pytest.mark.parametrize("rule", ["sharpe", "optimal"])
@pytest.mark.parametrize("n_banks", [5, 43])  # from 33 on, the lanes hold banks and not runs
def test_the_engines_agree_through_failures_changes_and_thinning(n_banks, rule):
    run = assert_engines_agree(
        steps=25,
        seed=3,
        n_banks=n_banks,
        riskiness_spread=0.3,
        risk_decay_spread=0.5,
        max_leverage=9,
        portfolio_rule=rule,
        on_default="liquidate",
        changes={4: {"max_leverage": 5}, 9: {"alpha": 0.2}, 15: {"max_leverage": None}},
        shocks=[{"step": 6, "equity_loss": 2, "banks": [1, 4]}],
        record_every=7,
    )
    assert run.outcome == "completed" and run.failures.keys() >= {1, 4}
    assert np.isfinite(run.summary["synchrony"])


@pytest.mark.parametrize("model", ["variable-equity", "constant-equity"])
@pytest.mark.parametrize("step", [0, 4, 5, 20])  # the burn-in ends at step 4
def test_the_maps_take_changes_on_both_engines(model, step):
    second = {"policy_strength": 2} if model == "variable-equity" else {"risk_decay": 0.3}
    planned = {step: {"max_leverage": 4, "alpha": 0.3}, 12: {"b": -0.4} | second}
    assert_engines_agree(model=model, steps=20, seed=1, changes=planned)


def test_any_row_replays_exactly_whatever_its_lane(monkeypatch):
    grid = {
        "riskiness": [0.1, 3],
        "b": [-0.5, -0.45],
        "n_banks": [1, 3, 40],
        "n_stocks": [2, 3],
        "portfolio_rule": ["sharpe", "optimal"],
    }
    same = {"steps": 300, "risk_decay_spread": 0.5, "on_default": "liquidate"}
    same |= {"changes": {50: {"theta": 0.2}}, "shocks": [{"step": 90, "equity_loss": 0.1}]}
    table = sweep("agents", grid, [5, 1, 9], **same)
    assert set(table["engine"]) == {"compiled"} and table["outcome"].nunique() > 1
    monkeypatch.setattr(
        "leverage_abm.compiled.agents.run_batch._CALL_SECONDS", 1e-5
    )  # stretches of a few rows
    for row in table.to_dict("records")[::2]:
        run = simulate(**{name: row[name] for name in (*table.columns[:6], "engine")}, **same)
        np.testing.assert_equal(run.summary, {name: row[name] for name in SUMMARY_TYPES})
        assert list(run.series.index) == list(range(row["last_step"] + 1))


def test_the_engines_agree_in_their_statistics_over_a_long_horizon():
    slow, fast = (
        sweep("agents", {}, count, 800, engine=engine, workers=1)[["cv", "mean_leverage"]]
        for engine, count in (("mesa", 24), ("compiled", 2000))
    )
    assert ((slow.mean() - fast.mean()).abs() < 3 * fast.std() / np.sqrt(24)).all()


def test_a_class_anywhere_keeps_a_sweep_on_mesa():
    class Own(Bank):
        pass

    for grid in ({"bank_class": [None, Own]}, {"banks": [[{}], [{"bank_class": Own}]]}):
        assert set(sweep("agents", grid, steps=2, workers=1)["engine"]) == {"mesa"}
        with pytest.raises(ValueError, match="cannot run a subclass"):
            sweep("agents", grid, steps=2, engine="compiled")
    assert simulate(steps=1).scenario.engine == "mesa"
