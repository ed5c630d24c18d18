"""Measures against their definitions, and in sweeps."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from leverage_abm import (
    Bank,
    InputError,
    LeverageCycleModel,
    load_sweep,
    read_sweep,
    simulate,
    sweep,
)
from leverage_abm.analysis import find_cycles

NAMES = ["volatility", "skew", "kurtosis", "tail_loss", "max_drawdown", "crash_rate"]


def by_definition(run):
    prices = run.series["price"].loc[int(run.scenario.burn_in * run.scenario.steps) :]
    returns = np.log(prices).diff().dropna()
    return [
        returns.std(ddof=0),
        stats.skew(returns),
        stats.kurtosis(returns),
        -returns.nsmallest(math.ceil(len(returns) / 20)).mean(),
        (1 - prices / prices.cummax()).max(),
        1000 * len(find_cycles(prices, 0.2)) / len(returns),
    ]


def late_equity(run):
    return run.series["equity"].iloc[-100:].mean()


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
@pytest.mark.parametrize(("model", "risky"), [("agents", 0.12), ("variable-equity", 0.7)])
def test_built_in_measures_follow_their_definitions(model, risky, engine):
    same = {"steps": 430, "burn_in": 0.3, "engine": engine}
    table = sweep(
        model, {"alpha": [risky, 500]}, 2, measures=[*NAMES, late_equity], workers=1, **same
    )
    assert list(table["outcome"] == "completed") == [True, True, False, False]
    assert table["crash_rate"].max() > 0 and table[NAMES][2:].isna().all(axis=None)
    for row in table.to_dict("records"):
        run = simulate(model, seed=row["seed"], alpha=row["riskiness"], **same)
        np.testing.assert_equal([run.measure(n) for n in NAMES], [row[n] for n in NAMES])
        assert run.measure(late_equity) == pytest.approx(row["late_equity"], rel=1e-12)
        if run.outcome == "completed":
            assert [row[name] for name in NAMES] == pytest.approx(by_definition(run), rel=1e-9)


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
def test_a_function_gets_the_whole_run_and_its_exception_costs_that_run_alone(engine):
    def brittle(run):
        run.series["price"] = 0.0
        return 1 / (run.seed - 1)

    def last_bank(run):
        return (
            run.banks["leverage"].iloc[-1]
            + run.series["price"].iloc[-1]
            + run.parameters["n_stocks"]
        )

    same = {"steps": 9, "n_banks": 2, "riskiness_spread": 0.2, "engine": engine}
    with pytest.warns(UserWarning, match="2 of 6 runs.*brittle: ZeroDivisionError"):
        table = sweep("agents", {"m": [2, 4]}, 3, measures=[brittle, last_bank], workers=1, **same)
    np.testing.assert_equal(table["brittle"].tolist(), [-1, np.nan, 1] * 2)
    assert table["cv"].notna().all()
    assert table["last_bank"].iloc[-1] == last_bank(simulate(seed=2, n_stocks=4, **same))


@pytest.mark.slow
def test_functions_read_a_subclass_in_other_processes():
    class Counting(LeverageCycleModel):
        def observe(self):
            return super().observe() | {"twice": 2.0 * self.steps}

    class Own(Bank):
        pass

    total = {"total": lambda run: run.series["twice"].sum()}
    table = sweep(Counting, {}, 2, 4, measures=total, bank_class=Own, workers=2)
    assert table["total"].tolist() == [20, 20]


@pytest.mark.slow
def test_measures_are_stored_and_resumed_and_an_edited_one_is_another_study(tmp_path):
    def study(factor):
        measures = {"tail": "tail_loss", "scaled": lambda run: factor * run.summary["cv"]}
        return sweep(
            "agents", {"alpha": [0.1, 0.2]}, 300, 30, measures=measures, out=tmp_path, workers=2
        )

    table = study(2)
    assert (table["scaled"] == 2 * table["cv"]).all() and table.equals(load_sweep(tmp_path))
    next((tmp_path / "parts").iterdir()).unlink()
    assert study(2).equals(table)
    with pytest.raises(ValueError, match="differs in: measures"):
        study(3)


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
@pytest.mark.parametrize("model", ["agents", "variable-equity"])
def test_a_table_may_carry_its_own_seeds(model, engine, tmp_path):
    sets = pd.DataFrame(
        {"Seed": [7, 3, 7, 11], "alpha": [0.1, 0.2, 0.15, 0.1], "b": [-0.5, -0.4] * 2}
    )
    table = sweep(model, sets, steps=20, engine=engine, out=tmp_path)
    assert list(table.columns[:3]) == ["riskiness", "cyclicality", "seed"]
    assert table.equals(load_sweep(tmp_path))
    for (seed, alpha, b), cv in zip(sets.itertuples(index=False), table["cv"], strict=True):
        assert cv == simulate(model, 20, seed, alpha=alpha, b=b, engine=engine).summary["cv"]
    alone = sweep(model, sets[["Seed"]], steps=20, engine=engine)["cv"]
    assert alone[0] == alone[2] == table["cv"][0] != alone[1]
    with pytest.raises(ValueError, match="its own column of seeds"):
        sweep(model, sets, seeds=2)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (["crashrate"], "Did you mean 'crash_rate'"),
        (["shortfall"], "has no shortfall"),
        ([late_equity, late_equity], "already has a column"),
        ({"riskiness": late_equity}, "already has a column"),
        ([3], "a name or a function"),
    ],
)
def test_a_bad_measure_is_refused(measures, message):
    with pytest.raises(ValueError, match=message):
        sweep("agents", {}, steps=5, measures=measures)


def test_a_thinned_run_is_not_measured():
    with pytest.raises(ValueError, match="record_every=1"):
        simulate(steps=20, record_every=2).measure("volatility")


def test_a_file_lists_measures_and_the_command_draws_each(cli, tmp_path):
    text = 'steps = 50\nseeds = 3\nmeasures = ["Max Drawdown", "skew"]\n[grid]\nalpha = [0.1, 0.2]'
    (tmp_path / "s.toml").write_text(text)
    cli("sweep s.toml --out out")
    stored = pd.read_csv("out/results.csv")["max_drawdown"]
    assert stored.tolist() == pytest.approx(sweep(**read_sweep("s.toml"))["max_drawdown"].tolist())
    assert {p.name for p in tmp_path.glob("out/*.png")} == {
        "sweep.png",
        "sweep-max_drawdown.png",
        "sweep-skew.png",
    }
    assert "Did you mean 'skew'" in cli("sweep s.toml --out other --measure skw", status=2)


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
def test_the_mean_of_one_stocks_price(engine):
    table = sweep("agents", {}, 1, 20, measures=["mean_price_1"], engine=engine)
    wanted = simulate(steps=20, seed=0).series["price_1"].loc[4:].mean()
    assert table["mean_price_1"][0] == pytest.approx(wanted)
    with pytest.raises(InputError, match="no column price_2"):
        sweep("agents", {"n_stocks": [3, 2]}, measures=["mean_price_2"])


def test_shortfall_uses_the_share_held_before_the_move():
    run = simulate("basel", 200, 1, burn_in=0)
    rows = run.series
    gains = np.log1p(rows["bank_share"].shift() * rows["price"].diff() / rows["equity"].shift())
    assert run.measure("shortfall") == pytest.approx(-gains.nsmallest(10).mean())


def test_the_two_measures_agree_with_pandas_on_both_engines():
    names = ["equity_drawdown", "stock_crash_rate"]
    table = sweep(
        "agents",
        {"n_stocks": [2, 4]},
        [1],
        150,
        measures=names,
        crash_size=0.1,
        engine="compiled",
        burn_in=0,
    )
    for row in table.itertuples():
        run = simulate("agents", 150, 1, n_stocks=row.n_stocks, burn_in=0)
        equity = run.series["equity"]
        assert row.equity_drawdown == pytest.approx((1 - equity / equity.cummax()).max(), rel=1e-4)
        rates = []
        for stock in range(row.n_stocks):
            one = run.copy()
            one.series["price"] = one.series[f"price_{stock}"]
            rates.append(one.measure("crash_rate", 0.1))
        assert row.stock_crash_rate == pytest.approx(np.mean(rates)) and np.mean(rates) > 0
        assert run.measure("stock_crash_rate", 0.1) == pytest.approx(np.mean(rates))
