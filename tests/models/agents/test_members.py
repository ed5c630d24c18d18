"""Funds, entry and exit, and each agent's own step."""

import copy
import runpy

import mesa
import numpy as np
import pandas as pd
import pytest
from places import ROOT

from leverage_abm import (
    Bank,
    Fund,
    HoldingsModel,
    InputError,
    Investor,
    LeverageCycleModel,
    NoiseTrader,
    Regulator,
    Rule,
    Run,
    load,
    simulate,
    stress,
    sweep,
)

ENTRY = {
    "agents": {"initial_equity": 4.0, "initial_leverage": 3.0},
    "holdings": {"initial_equity": 4.0, "initial_leverage": 3.0, "holdings": {"Shares": 2.0}},
}


class Bold(Fund):
    def target_leverage(self):
        return 40.0


def with_fund(base, fund=Fund, **values):
    class WithFund(base):
        def start(self):
            super().start()
            self.fund = fund(
                self,
                **{"equity": 5.0, "leverage": 2.0, "stock_weight": 0.5, "name": "value"} | values,
            )

    return WithFund


def busy(base):
    """Everything at once. `paid` is all money that has come in from outside."""

    class Busy(with_fund(base, Bold, equity=0.001, stock_weight=1.0, max_leverage=30.0)):
        def start(self):
            super().start()
            self.saver, self.steady = Investor(self, 20.0, 0.5), Fund(self, 3.0, 1.5, 0.3)
            self.gone, self.paid = [], 0.0

        def advance(self):
            if self.last_step == 3:
                self.entrant = self.add_bank(name="new", rule="garch", **ENTRY[self.name])
                self.paid += 4
            if self.last_step == 5:
                self.saver.planned_borrowing = 7.0
                self.paid += 7
            if self.last_step == 8:
                self.gone = [self.saver, self.steady, self.all_banks[0]]
                for one in self.gone:
                    one.remove()
            super().advance()

    return Busy


def net_cash(model):
    everyone = {*model.investors, *model.all_banks, model.fund, *model.gone}
    return sum(one.cash - getattr(one, "debt", 0) for one in everyone)


BASES = [(LeverageCycleModel, {"n_banks": 3, "on_default": "liquidate"}), (HoldingsModel, {})]


@pytest.mark.parametrize(("base", "values"), BASES, ids=["agents", "holdings"])
def test_cash_less_debt_changes_only_by_shocks_entry_and_money_paid_in(base, values):
    model = busy(base)(seed=1, **values)
    opening, taken = net_cash(model), 0.0
    for step in range(30):
        if step == 6:
            taken = 0.04 * model.trader.assets + 0.1 * model.entrant.equity
            model.shock(trader_outflow=0.04, equity_loss=0.1, banks=["new"])
        model.step()
        assert net_cash(model) == pytest.approx(opening + model.paid - taken)
        np.testing.assert_allclose(sum(one.shares for one in model.investors), 1)
    assert model.running and list(model.failed_funds) == ["value"] and not model.failures
    assert model.creditor_loss == pytest.approx(model.fund.debt) and model.fund.debt > 0
    for one in model.gone:
        assert one not in model.investors and one not in model.agents
        assert not one.shares.any() and not getattr(one, "debt", 0)


@pytest.mark.parametrize(("base", "values"), BASES, ids=["agents", "holdings"])
def test_such_a_run_has_its_rows_and_is_saved_forked_swept_and_stressed(base, values, tmp_path):
    model, events = (
        busy(base),
        {"shocks": [{"step": 6, "trader_outflow": 0.04}], "changes": {12: {"risk_decay": 0.2}}},
    )
    run = simulate(model, 20, 1, engine="auto", **values, **events)
    assert (run.scenario.engine, run.outcome, run.summary["defaults"]) == ("mesa", "completed", 1)
    assert "These funds fail: value" in " ".join(run.notes)
    steps = run.banks.reset_index().groupby("bank", sort=False)["step"].agg(["min", "max"])
    assert steps.loc["new"].tolist() == [4, 20] and steps.iloc[0].tolist() == [0, 9]
    np.testing.assert_allclose(run.banks["equity"].groupby("step").sum(), run.series["equity"])
    assert run.investors.columns.tolist() == [
        "assets",
        "debt",
        "equity",
        "leverage",
        "margin_call",
        "failed",
    ]
    assert run.investors.index.unique("name").tolist() == ["value", "Investor", "Fund"]
    assert not run.banks["failed"].any() and run.investors["failed"][20, "value"]
    labels = {
        text.get_text().strip()
        for axes in run.plot().axes
        if axes.get_legend()
        for text in axes.get_legend().texts
    }
    assert {"value", "entry", "exit", "a fund fails"} <= labels

    run.save(tmp_path)
    again = load(tmp_path)
    pd.testing.assert_frame_equal(again.banks.reset_index(), run.banks.reset_index())
    pd.testing.assert_frame_equal(again.investors, run.investors)
    assert again.failed_funds == run.failed_funds

    table = sweep(model, {}, [1], 20, measures=["volatility"], workers=1, **values, **events)
    assert table["creditor_loss"][0] == run.summary["creditor_loss"] > 0
    tested = stress(model, {"equity_loss": 0.1}, 2, 3, 1, workers=1, **values)
    np.testing.assert_allclose(tested.banks["direct_loss"], 0.1)
    assert mesa.batch_run(model, {"seed": 1, **values}, max_steps=12, display_progress=False)

    stepped = model(seed=1, **values)
    for step in range(12):
        stepped = copy.deepcopy(stepped) if step in (4, 9) else stepped
        stepped.step()
    expected = simulate(model, 12, 1, **values)
    pd.testing.assert_frame_equal(Run.from_model(stepped).banks, expected.banks)
    assert Run.from_model(stepped).summary == pytest.approx(expected.summary, nan_ok=True)


def test_a_funds_target_is_capped_and_a_step_begun_above_that_is_a_margin_call():
    rows = simulate(
        with_fund(LeverageCycleModel, Bold, max_leverage=3.0, stock_weight=0.1), 60, 1
    ).investors.xs("value", level="name")
    np.testing.assert_allclose(rows["debt"][1:], 2 * rows["equity"][:-1])
    calls = (rows["leverage"] > 3).shift(fill_value=False)
    assert rows["margin_call"].tolist() == calls.tolist() and 0 < calls.sum() < 60
    passive = simulate(with_fund(LeverageCycleModel, stock_weight=0.1), 20, 1).investors
    np.testing.assert_allclose(passive["debt"], 5)


def test_a_bank_that_cannot_repay_as_it_leaves_has_failed_and_the_last_one_may_leave():
    model = LeverageCycleModel(seed=1, n_banks=2, on_default="liquidate")
    model.shock(equity_loss=0.99, banks=[0])
    for bank in list(model.banks):
        bank.remove()
    for _ in range(3):
        model.step()
    assert model.running and 0 in model.failures and model.row["leverage"] == 0
    assert model.creditor_loss == pytest.approx(sum(bank.debt for bank in model.all_banks))


def test_each_step_is_called_once_before_the_decisions():
    def noting(base):
        class Noting(base):
            def step(self):
                self.model.calls.append((base.__name__, self.model.steps))
                if base is Bank:
                    self.risk_decay = 0.3

        return Noting

    class Counting(LeverageCycleModel):
        def start(self):
            self.calls = []
            super().start()

    classes = {
        "bank_class": noting(Bank),
        "trader_class": noting(NoiseTrader),
        "regulator_class": noting(Regulator),
    }
    model = Counting(seed=1, **classes)
    for _ in range(9):
        model.step()
    assert model.calls == [
        (name, step) for step in range(1, 10) for name in ("Bank", "NoiseTrader", "Regulator")
    ]
    assert (
        model.row["price"]
        == simulate(steps=9, seed=1, changes={0: {"risk_decay": 0.3}}).series["price"][9]
    )


class Watchful(Rule):
    def setup(self, bank):
        self.seen = bank.system_leverage

    def update(self, bank):
        self.seen = bank.system_leverage

    def perceived_risk(self, bank):
        return self.seen

    def target_leverage(self, bank):
        return 1 + bank.system_leverage / 2


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("agents", {"n_banks": 3, "riskiness_spread": 0.5}),
        ("holdings", {}),
        ("basel", {}),
        ("agents", {"n_banks": 40}),
    ],
)
def test_a_rule_sees_the_rows_leverage_on_both_engines(model, values):
    shocks = [{"step": 4, "equity_loss": 0.2}]
    slow, fast = (
        simulate(model, 9, 1, rule=Watchful, shocks=shocks, engine=one, **values).series
        for one in ("mesa", "compiled")
    )
    pd.testing.assert_frame_equal(slow, fast, rtol=1e-6)
    np.testing.assert_allclose(slow["risk"], slow["leverage"])
    np.testing.assert_allclose(slow["target_leverage"], 1 + slow["leverage"] / 2)


class Short(Fund):
    def target_leverage(self):
        return -1.0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model: Short(model, 1.0), r"Short.target_leverage gave -1.0.*max\(0.0"),
        (lambda model: Bold(model, 0.0), "Bold: its equity must be a number above 0"),
        (lambda model: Bold(model, 1.0, stock_weight=2), "Bold: .*stock_weight must be"),
        (lambda model: Bold(model, 1.0, name="Value"), "Bold: the name 'Value' is in use"),
        (lambda model: model.add_bank(name="value"), "Bank: the name 'value' is in use"),
        (lambda model: model.add_bank(risk_decay=2), "risk_decay must be"),
        (lambda model: model.trader.remove(), "NoiseTrader is the trader.*trader_outflow"),
    ],
)
def test_a_mistake_names_the_class_and_the_fix(mistake, message):
    model = with_fund(LeverageCycleModel)(seed=1)
    with pytest.raises(InputError, match=message):
        mistake(model)
        model.step()


@pytest.mark.parametrize("name", ["value_funds", "entrants"])
def test_the_examples_run(name):
    example = runpy.run_path(ROOT / f"examples/{name}.py")
    table = example["study"](seeds=2, steps=200, workers=1)
    assert table["defaults"].any() and example["picture"](table).axes
