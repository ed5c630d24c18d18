"""Ordinary mistakes in a user's agents are reported, and sound agents draw no warning."""

import random

import numpy as np
import pytest

from leverage_abm import Bank, Fund, InputError, LeverageCycleModel, Run, simulate, sweep


def bank_with(**methods):
    return type("Mine", (Bank,), methods)


def warned(words, model="agents", steps=12, **values):
    """The run, after checking that it warned once, and kept that as a note."""
    with pytest.warns(UserWarning, match=words) as caught:
        run = simulate(model, steps, 1, **values)
    assert len(caught) == 1 and str(caught[0].message) in run.notes
    return run


def test_a_parameter_that_is_set_where_nobody_reads_it_names_set_parameters():
    class Limited(Bank):
        def step(self):
            self.max_leverage = 2.0

    class Adaptive(Bank):
        def setup(self):
            self.alpha = 0.1

        def step(self):
            self.alpha = 0.9 * self.alpha

    class ByTheSet(LeverageCycleModel):
        def advance(self):
            self.banks.set("max_leverage", 2)
            super().advance()

    class ByAttribute(LeverageCycleModel):
        def advance(self):
            self.riskiness = 0.01
            super().advance()

    class ByTheDictionary(LeverageCycleModel):
        def advance(self):
            self.parameters["riskiness"] = 0.01
            super().advance()

    warned(r"max_leverage on Limited does nothing", bank_class=Limited)
    warned(r"set_parameters\(riskiness=", bank_class=Adaptive)
    warned(r"max_leverage on Bank does nothing.*set_parameters", ByTheSet, n_banks=3)
    warned(r"riskiness on ByAttribute does nothing", ByAttribute)
    run = warned(r"parameters\['riskiness'\] was edited by hand at step 1", ByTheDictionary)
    assert run.parameters["riskiness"] == 0.1
    with pytest.warns(UserWarning, match="does nothing"):
        LeverageCycleModel(seed=1).banks.set("max_leverage", 2)


def test_an_attribute_that_the_users_own_code_reads_is_its_own_affair():
    class Capped(Bank):
        def step(self):
            self.max_leverage, self.loans, self.status = 2.0, ["mine"], "calm"
            self.risk_decay = 0.2

        def target_leverage(self):
            return min(super().target_leverage(), getattr(self, "max_leverage", 9))

    run = simulate("agents", 30, 1, bank_class=Capped)
    assert run.series["target_leverage"][1:].max() == 2 and not run.notes


def test_a_value_that_a_change_would_refuse_is_reported():
    def step(self):
        self.adjustment_speed = 1.01 if self.model.steps == 3 else 1.0

    warned("out of range for bank 0 .Mine. at step 3", bank_class=bank_with(step=step))


@pytest.mark.parametrize("model", ["agents", "holdings"])
@pytest.mark.parametrize("item", ["cash", "shares", "debt", "assets"])
def test_an_edit_of_a_balance_sheet_names_the_agent_the_step_and_the_fix(model, item):
    def step(self):
        if self.model.steps >= 4 and self.position == 0:
            value = getattr(self, item)
            value *= 0.9999  # in place, for the shares
            setattr(self, item, value)

    warned(f"The {item} of .*Mine.* step 4, .* pay", model, bank_class=bank_with(step=step))


def test_an_edit_at_the_start_or_of_a_fund_is_noticed_too():
    def setup(self):
        self.cash -= 1

    class Paying(Fund):
        def step(self):
            self.cash -= 0.01

    class WithFund(LeverageCycleModel):
        def start(self):
            super().start()
            Paying(self, 5.0, stock_weight=0.2)

    warned("cash, shares or assets of bank 0", bank_class=bank_with(setup=setup))
    warned("The cash of Paying changed", WithFund)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda bank: setattr(bank, "calls", bank.calls + 1), "changes calls"),
        (lambda bank: bank.seen.append(bank.equity), "changes seen"),
        (lambda bank: bank.random.random(), "draws random numbers"),
        (lambda bank: bank.rng.random(), "draws random numbers"),
        (lambda bank: bank.model.rng.random(), "draws random numbers"),
        (lambda bank: random.random(), "draws random numbers"),
        (
            lambda bank: (
                bank.model.steps == 9 and setattr(bank, "calls", 0.5 * bank.equity + bank.calls)
            ),
            "calls",
        ),
    ],
)
def test_a_target_that_changes_anything_is_reported(act, words):
    class Impure(Bank):
        def setup(self):
            self.calls, self.seen = 0, []

        def target_leverage(self):
            act(self)
            return 3.0

    warned(words, bank_class=Impure)


def test_the_mistake_of_one_bank_among_many_is_found_in_its_turn():
    class Late(Bank):
        def target_leverage(self):
            if self.position == 9 and self.model.steps > 3:
                self.calls = getattr(self, "calls", 0) + 1
            return super().target_leverage()

    warned("changes calls", bank_class=Late, n_banks=10)


def test_a_step_that_does_not_advance_is_an_error():
    class Idle(LeverageCycleModel):
        def step(self):
            self.agents.shuffle_do("step")

    with pytest.raises(InputError, match=r"Idle.step does not call super\(\).step\(\)"):
        simulate(Idle, 20, 1)
    with pytest.warns(UserWarning, match="1 of 1 runs raised"):
        assert sweep(Idle, {}, 1, 5, workers=1)["outcome"].tolist() == ["error"]


def test_an_agents_generator_is_its_own_and_repeats():
    class Drawing(Bank):
        def step(self):
            self.draw = self.rng.random()

        def observe(self):
            return {"draw": getattr(self, "draw", 0.0)}

    first, again, other = (
        simulate("agents", 20, seed, n_banks=2, bank_class=Drawing) for seed in (1, 1, 2)
    )
    assert first.series.equals(simulate("agents", 20, 1, n_banks=2).series)
    assert first.banks.equals(again.banks) and first.banks["draw"].nunique() == 41
    assert not np.isin(other.banks["draw"][2:], first.banks["draw"]).any()


ALL_FAIL = {"n_banks": 2, "on_default": "liquidate", "shocks": [{"step": 4, "equity_loss": 3}]}


@pytest.mark.parametrize("before", [True, False])
def test_entrants_get_their_chance_when_all_banks_fail_at_once(before):
    class Replacing(LeverageCycleModel):
        def advance(self):
            if not before:
                super().advance()
            if not self.banks:
                self.add_bank(initial_leverage=2.0)
            if before:
                super().advance()

    run = simulate(Replacing, 10, 1, **ALL_FAIL)
    assert (run.outcome, run.failures) == ("completed", {0: 5, 1: 5})
    assert run.banks["assets"].xs(2, level="bank").index[0] == 6
    assert run.series["price"][6] != run.series["price"][5]


@pytest.mark.parametrize("steps", [5, 10])
def test_with_no_entrant_the_run_ends_as_it_does_with_no_class_of_the_users(steps):
    class Plain(LeverageCycleModel):
        pass

    own, usual = (simulate(model, steps, 1, **ALL_FAIL) for model in (Plain, "agents"))
    assert own.outcome == "bankrupt" and own.series.equals(usual.series)
    assert repr(own.summary) == repr(usual.summary)


def test_a_script_may_add_a_bank_to_a_run_that_ended_for_want_of_one():
    model = LeverageCycleModel(seed=1, on_default="liquidate")
    model.shock(equity_loss=3)
    model.step()
    assert model.outcome == "bankrupt"
    model.add_bank(initial_leverage=2.0)
    model.step()
    assert (Run.from_model(model).outcome, model.last_step) == ("completed", 2)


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
