"""A BankArray against its twin as a Bank, on both engines, and the mistakes that it refuses."""

import re
from copy import deepcopy

import mesa
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from leverage_abm import (
    Bank,
    BankArray,
    InputError,
    LeverageCycleModel,
    Parameter,
    load,
    simulate,
    sweep,
    tune,
)

ENGINES = ("mesa", "compiled")


def mean_of_active(banks, values):
    total = np.where(banks.active, values, 0).sum(axis=1, keepdims=True)
    return total / banks.active.sum(axis=1, keepdims=True)


class Levied(Bank):
    levy = Parameter(0.001, at_least=0, live=True)

    def setup(self):
        self.debt += 0.05 * self.equity
        self.riskiness *= 1.1

    def step(self):
        self.cash -= self.levy * self.assets
        self.risk_decay = 0.15 if self.leverage > 3 else 0.05
        if self.model.last_step == 5 and self.position == 0:
            self.max_leverage, self.stock_weight = 9.0, 0.9 * self.stock_weight

    def observe(self):
        return {"buffer": self.equity - 0.1 * self.assets}


class LeviedArray(BankArray):
    levy = Parameter(0.001, at_least=0, live=True)

    def setup(self):
        self.debt += 0.05 * self.equity
        self.riskiness *= 1.1

    def step(self):
        self.cash -= self.levy * self.assets
        self.risk_decay = 0.05
        self.risk_decay[self.leverage > 3] = 0.15
        if self.model.last_step == 5:
            self.max_leverage[:, 0] = 9.0
            self.stock_weight[:, 0] *= 0.9

    def observe(self):
        return {"buffer": self.equity - 0.1 * self.assets}


class Herding(Bank):
    def target_leverage(self):
        others = np.mean([bank.leverage for bank in self.model.banks])
        return 0.7 * super().target_leverage() + 0.3 * others


class HerdingArray(BankArray):
    def target_leverage(self):
        return 0.7 * super().target_leverage() + 0.3 * mean_of_active(self, self.leverage)


class Wary(Bank):
    def setup(self):
        self.slow = 0.0

    def perceived_risk(self):
        self.slow += 0.1 * (self.model.market.returns.mean() ** 2 - self.slow)
        return super().perceived_risk() + self.slow


class WaryArray(BankArray):
    def setup(self):
        self.slow = np.zeros_like(self.equity)

    def perceived_risk(self):
        self.slow += 0.1 * (self.model.market.returns.mean(axis=2) ** 2 - self.slow)
        return super().perceived_risk() + self.slow


class Chasing(Bank):
    def portfolio_weights(self, yields, covariance):
        trend = self.estimator.mean[self.stocks]
        return super().portfolio_weights(2 * yields, covariance) * np.exp(5 * trend)


class ChasingArray(BankArray):
    def portfolio_weights(self, yields, covariance):
        return super().portfolio_weights(2 * yields, covariance) * np.exp(5 * self.estimator.mean)


class Everything(Levied, Herding, Chasing):
    cyclicality = -0.45


class EverythingArray(LeviedArray, HerdingArray, ChasingArray):
    cyclicality = -0.45


TWINS = {Levied: LeviedArray, Herding: HerdingArray, Wary: WaryArray, Chasing: ChasingArray}
TWINS[Everything] = EverythingArray
TYPES = [
    {"name": "short", "count": 2, "share": 0.3, "stocks": [0, 2]},
    {"name": "long", "count": 3},
]
EVENTS = {
    "on_default": "liquidate",
    "shocks": [{"step": 10, "equity_loss": 3, "banks": [1]}, {"step": 14, "equity_loss": 0.1}],
    "changes": {8: {"adjustment_speed": 0.7}, 16: {"risk_floor": 1e-4}},
}
SCENARIOS = {
    "types": {"banks": TYPES, "short.risk_decay": 0.2, "riskiness_spread": 0.2, **EVENTS},
    "rule": {"n_banks": 3, "riskiness_spread": 0.2, "rule": "hard-limit", **EVENTS},
    "many": {"n_banks": 35, "riskiness_spread": 0.2, "policy_strength": 1.0, **EVENTS},
    "optimal": {"banks": TYPES, "portfolio_rule": "optimal", "shocks": EVENTS["shocks"][:1]},
    "holdings": {"model": "holdings", **EVENTS},
}
SCENARIOS["holdings"]["shocks"] = [{"step": 3, "price_fall": 0.02}, *EVENTS["shocks"]]


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("twin", TWINS)
def test_it_gives_the_rows_of_its_twin_on_both_engines(twin, scenario):
    given = {"steps": 25, "seed": 2, "progress": False, **SCENARIOS[scenario]}
    if scenario == "holdings" and issubclass(twin, Chasing):
        with pytest.raises(InputError, match="portfolio_weights is never called"):
            simulate(**given, bank_class=TWINS[twin], engine="compiled")
        return
    expected = simulate(**given, bank_class=twin)
    assert expected.failures
    for engine in ENGINES:
        run = simulate(**given, bank_class=TWINS[twin], engine=engine)
        assert run.failures == expected.failures
        for table in ("series", "banks"):
            ours, theirs = getattr(run, table), getattr(expected, table)
            pd.testing.assert_frame_equal(
                ours, theirs, rtol=1e-7, atol=1e-10, check_index_type=False
            )


def test_a_change_sets_what_it_names_and_leaves_what_the_class_has_set():
    given = {"steps": 20, "seed": 1, "banks": TYPES, "long.levy": 0.002}
    given["changes"] = {8: {"levy": 0.0, "short.cyclicality": -0.4}, 12: {"long.levy": 0.004}}
    expected = simulate(**given, bank_class=Levied).banks["equity"]
    assert not np.allclose(
        expected, simulate(**given | {"changes": {}}, bank_class=Levied).banks["equity"]
    )
    for engine in ENGINES:
        run = simulate(**given, bank_class=LeviedArray, engine=engine)
        np.testing.assert_allclose(run.banks["equity"], expected, rtol=1e-9)


class Imitators(BankArray):
    chance = Parameter(0.05, at_least=0, at_most=1)

    def setup(self):
        self.before, self.profit = self.equity, np.zeros_like(self.equity)

    def step(self):
        self.profit += 0.05 * (self.equity / self.before - 1 - self.profit)
        self.before = self.equity
        best = np.where(self.active, self.profit, -np.inf).argmax(axis=1, keepdims=True)
        copied = np.take_along_axis(self.risk_decay, best, axis=1)
        self.risk_decay = np.where(self.rng.random() < self.chance, copied, self.risk_decay)

    def summarise(self):
        return {"last_decay": self.risk_decay.mean(axis=1)}


MIXED = {"n_banks": 5, "risk_decay_spread": 0.5, "bank_class": Imitators, "progress": False}


def test_a_row_does_not_depend_on_its_company_and_failed_runs_stop_no_others():
    grid = {"chance": [0, 0.1], "riskiness": [0.1, 0.9]}
    table = sweep("agents", grid, 9, 300, **MIXED)
    failed = table["outcome"] != "completed"
    assert 0 < failed.sum() < len(table)
    assert table["last_decay"].isna().equals(failed)
    for row in table.iloc[::5].itertuples():
        given = {"chance": row.chance, "riskiness": row.riskiness, **MIXED}
        summary = simulate("agents", 300, row.seed, engine="compiled", **given).summary
        for name in ("last_step", "cv", "last_decay"):
            np.testing.assert_equal(summary[name], getattr(row, name))


def test_its_summary_is_the_same_in_every_interface(tmp_path):
    run = simulate("agents", 60, 3, **MIXED)
    expected = run.summary["last_decay"]
    assert expected != simulate("agents", 60, 3, chance=0, **MIXED).measure("last_decay")
    for engine in ENGINES:
        table = sweep("agents", {}, [3], 60, engine=engine, workers=1, **MIXED)
        assert table["last_decay"].item() == pytest.approx(expected)
    given = {
        "n_banks": 5,
        "risk_decay_spread": 0.5,
        "bank_class": Imitators,
        "seed": 3,
        "steps": 60,
    }
    rows = mesa.batch_run(LeverageCycleModel, given, display_progress=False)
    assert rows[-1]["last_decay"] == expected
    run.save(tmp_path)
    assert load(tmp_path).measure("last_decay") == expected


def test_a_study_takes_its_summary_as_a_measure():
    given = MIXED | {"chance": 0, "risk_decay_spread": 0, "steps": 10, "seeds": 2}
    found = tune("agents", {"risk_decay": (0.01, 0.5)}, {"last_decay": 0.2}, **given)
    assert found.parameters["risk_decay"] == pytest.approx(0.2, rel=0.02)


def test_a_stored_sweep_grows_into_the_whole_one(tmp_path):
    sweep("agents", {"chance": [0.1]}, 3, 80, out=tmp_path, **MIXED)
    grown = sweep("agents", {"chance": [0.1, 0.2]}, 5, 80, out=tmp_path, **MIXED)
    pd.testing.assert_frame_equal(grown, sweep("agents", {"chance": [0.1, 0.2]}, 5, 80, **MIXED))


def test_a_fork_goes_on_as_its_model_does():
    model = LeverageCycleModel(seed=1, n_banks=5, risk_decay_spread=0.5, bank_class=Imitators)
    model.step()
    fork = deepcopy(model)
    for one in (*[model] * 30, *[fork] * 30):
        one.step()
    assert fork.row == model.row
    with pytest.raises(InputError, match="no bank can join"):
        model.add_bank()


class Drawing(BankArray):
    def observe(self):
        return {"u": self.rng.random(), "v": self.rng.random(), "z": self.rng.normal()}


def test_its_random_numbers_are_sound_and_leave_the_market_alone():
    given = {"steps": 400, "n_banks": 10, "engine": "compiled", "on_default": "liquidate"}
    run, other = (simulate(seed=seed, bank_class=Drawing, **given) for seed in (1, 2))
    assert run.series.equals(simulate(seed=1, **given).series)
    assert stats.kstest(run.banks["u"], "uniform").pvalue > 0.001
    assert stats.kstest(run.banks["z"], "norm").pvalue > 0.001
    u = run.banks["u"].to_numpy()
    for beside in (run.banks["v"], other.banks["u"], np.roll(u, 1), np.roll(u, 10)):
        assert abs(np.corrcoef(u, beside)[0, 1]) < 0.06


def class_with(method, answer):
    """Return a class whose method gives `answer`, but only after step 20."""

    def late(self, *arguments):
        usual = getattr(BankArray, method)(self, *arguments)
        return answer(self) if self.model.last_step > 20 else usual

    return type("Late", (BankArray,), {method: late})


MIXING = [
    lambda self: self.leverage.mean(),
    lambda self: np.where(self.leverage > 99, np.median(self.leverage), 3.0),
    lambda self: np.where(self.active, self.leverage, 0).max(),
    lambda self: self.leverage[self.active].mean(),
    lambda self: self.leverage.mean(axis=0),
    lambda self: self.leverage.max(axis=0),
    lambda self: self.leverage[0],
    lambda self: self.equity[-1],
    lambda self: np.asarray(self.leverage).mean(),
    lambda self: sum(self.leverage) / len(self.leverage),
    lambda self: np.sort(self.leverage, axis=0),
    lambda self: 3 + np.random.random(self.equity.shape),
]


@pytest.mark.parametrize("answer", MIXING)
@pytest.mark.parametrize(
    ("engine", "seeds"), [("mesa", 1), ("compiled", 1), ("compiled", 3), ("compiled", 40)]
)
def test_runs_that_mix_give_an_error_that_names_the_axis(answer, engine, seeds):
    cls = class_with("target_leverage", answer)
    with pytest.raises(InputError, match=r"Late.target_leverage, after step 2\d.*axis=1"):
        sweep("agents", {}, seeds, 40, engine=engine, workers=1, n_banks=3, bank_class=cls)


def test_mixing_in_the_summary_or_in_what_it_sets_is_refused_too():
    class Summing(BankArray):
        def summarise(self):
            return {"first": self.equity[0, 0]}

    class Setting(BankArray):
        def step(self):
            self.riskiness[self.equity > self.equity.mean(axis=0)] = 0.05

    for cls in (Summing, Setting):
        with pytest.raises(InputError, match="axis=1"):
            sweep("agents", {}, 9, 40, n_banks=3, bank_class=cls)


class Unusual(BankArray):
    """It keeps runs apart, in ways that may look as if it did not."""

    def setup(self):
        self.past, self.peak = [], self.equity
        self.network = np.random.default_rng(0).random((len(self.names),) * 2)

    def step(self):
        self.past = [*self.past[-4:], self.leverage]
        np.maximum(self.peak, self.equity, out=self.peak)
        for run, row in enumerate(self.leverage):
            self.adjustment_speed[run] = 1 - 0.01 * row[self.active[run]].std()
        if (self.equity < 0.9 * self.peak).any():
            self.riskiness[self.equity < 0.9 * self.peak] *= 0.999
        self.cash += 1e-4 * (self.equity @ self.network)

    def target_leverage(self):
        return np.stack(self.past).mean(axis=0) + 0.01 * stats.rankdata(self.equity, axis=1)


def test_a_class_that_keeps_runs_apart_is_not_refused():
    given = {"n_banks": 4, "riskiness_spread": 0.1, "initial_leverage": 2, "bank_class": Unusual}
    table = sweep("agents", {}, 4, 30, **given)
    assert table["cv"][2] == pytest.approx(simulate("agents", 30, 2, **given).summary["cv"])


class Faulty(BankArray):
    fault = Parameter("")

    def step(self):
        fault = self.fault[0, 0]
        if fault == "shape":
            self.riskiness = np.ones(7)
        if fault == "range":
            self.risk_decay[:, 1] = 1.5
        if fault == "cash":
            self.cash = np.log(-self.cash)
        if fault == "raise":
            return {}["missing"]
        if fault == "equity":
            self.equity = 1.0
        if fault == "edit":
            self.leverage[:, 0] = 1.0
        if fault == "limit":
            self.max_leverage, self.cyclicality = 5, 0.5

    def target_leverage(self):
        return np.where(self.fault == "nan", np.nan, 3.0)

    def portfolio_weights(self, yields, covariance):
        return yields - (self.fault == "short")[:, :, None]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("fault", "line", "words"),
    [
        ("shape", "np.ones(7)", "has the shape (7,)"),
        ("range", "= 1.5", "risk_decay must be"),
        ("cash", "np.log", "cash must be any finite number"),
        ("raise", "missing", "KeyError"),
        ("equity", "self.equity = 1.0", "cannot be set"),
        ("edit", "self.leverage[", "cannot be written to"),
        ("limit", "5, 0.5", "needs a cyclicality below 0"),
        ("nan", "np.nan", "gave nan for the bank 0"),
        ("short", "return yields", "not negative"),
    ],
)
def test_a_mistake_gets_a_short_error_at_its_own_line(engine, fault, line, words):
    with pytest.raises(InputError, match=f"line .*{re.escape(line)}.*{re.escape(words)}") as error:
        sweep(
            "agents", {}, 2, 5, engine=engine, workers=1, n_banks=2, bank_class=Faulty, fault=fault
        )
    assert len(str(error.value)) < 450


def test_an_entry_cannot_name_it_and_a_misspelt_method_is_refused():
    with pytest.raises(InputError, match="class of all banks"):
        simulate(banks=[{"bank_class": Imitators}])
    with pytest.raises(InputError, match="Did you mean 'summarise'"):
        simulate(bank_class=type("Slip", (BankArray,), {"summarize": lambda self: {}}))


def test_the_commands_take_a_class_from_a_file(cli, tmp_path):
    code = "from leverage_abm import *\nclass Mine({}):\n    def target_leverage(self): return 2\n"
    for base in ("Bank", "BankArray"):
        (tmp_path / "mine.py").write_text(code.format(base))
        cli(f"run --bank-class {tmp_path / 'mine.py'} --steps 20 --seed 1 --out {base}")
        assert load(base).series["target_leverage"].iloc[-1] == 2
    printed = cli(f"compare --bank-class {tmp_path / 'mine.py'} --steps 200 --seeds 5 --equal none")
    assert printed.startswith("Mine against no policy")


@pytest.mark.slow
def test_processes_and_dask_give_the_same_table():
    from distributed import Client

    alone = sweep("agents", {"chance": [0, 0.1]}, 4000, 1200, workers=1, **MIXED)
    pd.testing.assert_frame_equal(
        sweep("agents", {"chance": [0, 0.1]}, 4000, 1200, workers=2, **MIXED), alone
    )
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        table = sweep("agents", {"chance": [0]}, 20, 1200, scheduler=client, **MIXED)
    pd.testing.assert_frame_equal(table, alone.head(20))
