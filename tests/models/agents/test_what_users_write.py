"""What a user writes takes effect, or is an error that names the fix. Nothing draws a warning."""

import copy
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest

from leverage_abm import (
    Bank,
    Fund,
    InputError,
    LeverageCycleModel,
    NoiseTrader,
    Parameter,
    Run,
    load,
    read_scenario,
    simulate,
    sweep,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")
TWO = {"steps": 25, "seed": 1, "n_banks": 2}


def bank_with(**members):
    return type("Mine", (Bank,), members)


def model_with(**members):
    return type("Mine", (LeverageCycleModel,), members)


def prices(model="agents", **values):
    return simulate(model, **TWO | values).series["price"].tolist()


def stepped(model, steps):
    for _ in range(steps):
        model.step()
    return model


@pytest.mark.parametrize(("item", "sign"), [("cash", 1), ("debt", -1)])
def test_an_edit_of_cash_or_debt_moves_equity_and_the_money_in_the_model(item, sign):
    def money(model):
        return sum(one.cash - one.debt for one in model.investors)

    model = stepped(LeverageCycleModel(seed=1, n_banks=2), 3)
    bank, before = model.all_banks[0], money(model)
    equity = bank.equity
    setattr(bank, item, getattr(bank, item) - 0.5)
    assert bank.equity == pytest.approx(equity - sign * 0.5)
    assert money(stepped(model, 3)) == pytest.approx(before - sign * 0.5)


def test_debt_that_a_step_adds_is_the_shock_that_adds_as_much():
    def step(self):
        if self.model.steps == 6:
            self.debt += 0.1 * self.equity

    shocked = prices(shocks=[{"step": 5, "equity_loss": 0.1}])
    assert prices(bank_class=bank_with(step=step)) == shocked != prices()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        *(
            (f"self.{name} = 2", f"{name} cannot be set")
            for name in (
                "assets",
                "equity",
                "leverage",
                "shares",
                "failed",
                "mix",
                "stocks",
                "planned_borrowing",
                "loans",
                "position",
                "rule",
                "initial_leverage",
            )
        ),
        *(
            (f"{array}[0] = 1", "cannot be written")
            for array in (
                "self.shares",
                "self.mix",
                "self.stocks",
                "self.estimator.covariance",
                "model.market.prices",
                "model.market.returns",
                "model.dividends.expected_yields",
            )
        ),
        ("self.shares *= 0.9", "cannot be written"),
        ("model.market.prices = 2 * model.market.prices", "model.shock"),
        ("model.market.index = 3", "model.shock"),
        ("model.trader.debt = 3", "Only a Bank or a Fund"),
        ("model.trader.trader_noise = 0", r"set_parameters\(trader_noise"),
        ("model.regulator.theta = 1", "policy_strength"),
        ("model.trader = NoiseTrader(model)", "trader_class"),
        ("self.redistribution = 0.1", r"set_parameters\(redistribution"),
        ("self.alpha = 0.05", "name for riskiness"),
        ("self.stock_weight = 1.5", "stock_weight must be"),
        ("self.risk_decay = float('nan')", "risk_decay must be"),
        ("self.cap = -1", "cap must be"),
        ("self.max_leverage = 2; self.cyclicality = 0.2", "needs a cyclicality below 0"),
        ("model.riskiness = -1", "riskiness must be"),
        ("model.n_stocks = 5", "cannot change"),
        ("model.seed = 5", "reset_rng"),
        ("model.parameters['riskiness'] = 0.2", "set_parameters"),
        ("model.parameters.update(riskiness=0.2)", "set_parameters"),
        ("model.parameters['banks'][0]['riskiness'] = 0.2", "set_parameters"),
        ("model.banks.discard(self)", r"bank.remove\(\)"),
        ("model.agents.discard(self)", r"bank.remove\(\)"),
        ("model.agents_by_type[type(self)].discard(self)", r"bank.remove\(\)"),
        ("model.banks.select(at_most=1, inplace=True)", r"bank.remove\(\)"),
        ("model.remove_all_agents()", r"bank.remove\(\)"),
        ("model.banks = model.banks.select(at_most=1)", "add_bank"),
        ("model.all_banks[1].step()", "step_agents"),
    ],
)
def test_a_line_that_could_not_take_effect_is_an_error(line, words):
    def step(self):
        if self.position == 0:
            exec(line, globals(), {"self": self, "model": self.model})

    own = bank_with(step=step, cap=Parameter(3.0, above=0))
    with pytest.raises(InputError, match=words):
        simulate("agents", 3, 1, banks=[{}, {}], bank_class=own)


@pytest.mark.parametrize("stocks", [None, [0, 1]])
@pytest.mark.parametrize("argument", [0, 1])
def test_the_arguments_of_portfolio_weights_cannot_be_written_to(argument, stocks):
    def portfolio_weights(self, *arguments):
        arguments[argument][0] = 1

    with pytest.raises(InputError, match=r"\.copy\(\)"):
        simulate(
            banks=[{"stocks": stocks}], bank_class=bank_with(portfolio_weights=portfolio_weights)
        )


def test_what_a_user_has_read_stays_as_it_was():
    model = stepped(LeverageCycleModel(seed=1), 3)
    [bank], market = model.banks, model.market
    read = [bank.shares, bank.mix, bank.estimator.covariance, bank.estimator.mean, market.prices]
    read += [model.dividends.amounts, model.dividends.expected_yields, market.returns]
    then = copy.deepcopy(read)
    stepped(model, 2)
    np.testing.assert_equal(read, then)


@pytest.mark.parametrize(
    ("name", "value"), [("max_leverage", 2.0), ("riskiness", 0.05), ("risk_floor", 0.01)]
)
def test_setting_a_parameter_is_the_change_that_sets_it(name, value):
    def step(self):
        if self.model.steps == 6:
            setattr(self, name, value)

    def advance(self):
        if self.last_step == 5:
            setattr(self, name, value)
        LeverageCycleModel.advance(self)

    changed = prices(changes={5: {name: value}})
    assert prices(bank_class=bank_with(step=step)) == prices(model_with(advance=advance)) == changed
    assert changed != prices()


def test_a_value_in_the_body_of_a_class_is_that_value():
    given = prices(riskiness=0.05, max_leverage=6)
    assert prices(bank_class=bank_with(riskiness=0.05, max_leverage=6)) == given
    assert prices(model_with(riskiness=0.05, max_leverage=6)) == given
    assert prices(model_with(riskiness=0.3, max_leverage=6), riskiness=0.05) == given
    inherited = type("Child", (bank_with(riskiness=0.05, max_leverage=9),), {"max_leverage": 6})
    assert prices(bank_class=inherited) == given
    assert prices(bank_class=bank_with(rule="garch")) == prices(rule="garch")


def test_a_model_that_keeps_its_keywords_as_attributes_runs_with_them():
    class Usual(LeverageCycleModel):
        def __init__(self, n_banks=1, riskiness=0.1, seed=None, **keywords):
            self.riskiness = riskiness
            super().__init__(n_banks=n_banks, seed=seed, **keywords)
            self.n_banks = n_banks

    assert prices(Usual, riskiness=0.05) == prices(riskiness=0.05)


def test_each_decision_is_asked_once_a_step_and_the_row_shows_the_answer():
    class Drawing(Bank):
        def setup(self):
            self.risks, self.targets = [], []

        def perceived_risk(self):
            self.risks.append(super().perceived_risk() * self.rng.uniform(1, 2))
            return self.risks[-1]

        def target_leverage(self):
            self.targets.append(super().target_leverage() - self.perceived_risk())
            return self.targets[-1]

    for values in ({}, {"rule": "hard-limit"}, {"manage_leverage": False}):
        model = stepped(LeverageCycleModel(seed=1, bank_class=Drawing, **values), 8)
        [bank], rows = model.banks, Run.from_model(model).banks
        assert rows["risk"].tolist()[1:] == bank.risks and len(bank.risks) == 8
        assert rows["target_leverage"].tolist() == [pytest.approx(5), *bank.targets]


@pytest.mark.parametrize("answer", [None, float("nan"), "3", np.ones(2)])
def test_a_target_that_is_no_number_is_an_error(answer):
    with pytest.raises(InputError, match=r"Mine\.target_leverage gave .* at step 1"):
        simulate(bank_class=bank_with(target_leverage=lambda self: answer))


class Taxed(Bank):
    def step(self):
        self.pay(self.model.trader, 0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_step_is_never_taken_twice(order):
    def step(self):
        for call in [lambda: self.agents.shuffle_do("step"), lambda: LeverageCycleModel.step(self)][
            ::order
        ]:
            call()

    with pytest.raises(InputError, match="step_agents"):
        prices(model_with(step=step), bank_class=Taxed)
    shuffled = model_with(step_agents=lambda self: self.agents.shuffle_do("step"))
    assert prices(shuffled, bank_class=Taxed) == pytest.approx(prices(bank_class=Taxed))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"step": lambda self: None}, r"does not call super\(\)\.step\(\)"),
        ({"advance": lambda self: self.banks.do("plan_borrowing")}, "clears the market 0 times"),
        ({"advance": lambda self: [self.trade(), self.trade()]}, "clears the market 2 times"),
        ({"start": lambda self: None}, r"super\(\)\.start\(\)"),
    ],
)
def test_a_model_that_would_not_clear_once_a_step_is_an_error(members, words):
    with pytest.raises(InputError, match=words):
        simulate(model_with(**members))
    with pytest.warns(UserWarning, match="1 of 1 runs raised"):
        assert sweep(model_with(**members), {}, 1, 5, workers=1)["outcome"].tolist() == ["error"]


def test_a_step_that_is_written_out_by_hand_keeps_its_funds_and_its_interest():
    class Lending(LeverageCycleModel):
        def start(self):
            super().start()
            self.trader.lend(Fund(self, 2.0, 1.5, 0.3), 1.0, rate=0.01)

    class ByHand(Lending):
        def advance(self):
            returns, index_return = self.market.returns, self.market.index_return
            self.step_agents()
            self.dividends.announce()
            self.banks.do("choose_portfolio")
            self.banks.do("plan_borrowing")
            self.trader.choose_portfolio()
            self.market.clear(self.investors)
            self.banks.do("update_risk", returns)
            self.regulator.update(index_return)

    assert prices(ByHand) == prices(Lending)


def test_a_models_own_draws_leave_the_markets_noise_alone():
    def advance(self):
        self.rng.random()
        LeverageCycleModel.advance(self)

    assert prices(model_with(advance=advance)) == prices()


@pytest.mark.parametrize("fork", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_does_what_the_original_does(fork):
    model = stepped(LeverageCycleModel(seed=1, n_banks=2, bank_class=Taxed), 3)
    runs = []
    for one in (fork(model), model):
        assert one.add_bank(initial_equity=1.0).unique_id == 4
        runs.append(Run.from_model(stepped(one, 3)))
    pd.testing.assert_frame_equal(runs[0].banks, runs[1].banks)
    assert runs[0].banks.loc[6].index.tolist() == [0, 1, 2]


def test_every_stream_follows_a_reset_and_the_record_does_not_claim_the_old_seed(tmp_path):
    def draws(model):
        [bank] = stepped(model, 2).banks
        return (
            model.market_rng.random(),
            model.rng.random(),
            model.random.random(),
            bank.rng.random(),
        )

    fresh, late = LeverageCycleModel(seed=1), stepped(LeverageCycleModel(seed=2), 4)
    late.all_banks[0].rng.random()
    for model in (fresh, late):
        model.reset_rng(5)
    assert draws(fresh) == draws(late) == draws(LeverageCycleModel(seed=5))
    assert (fresh.seed, late.seed) == (5, None)
    Run.from_model(late).save(tmp_path)
    assert "No seed repeats" in load(tmp_path).notes[-1]
    with pytest.raises(InputError, match="No seed repeats"):
        read_scenario(tmp_path / "summary.json")


def test_a_change_or_a_shock_that_a_class_makes_is_not_made_again_by_its_record(tmp_path):
    def advance(self):
        if self.last_step == 3:
            self.shock(equity_loss=0.2)
        LeverageCycleModel.advance(self)

    own = model_with(advance=advance)
    (run := Run.from_model(stepped(own(seed=1), 8))).save(tmp_path)
    again = simulate(**read_scenario(tmp_path / "summary.json") | {"model": own})
    pd.testing.assert_frame_equal(again.series, run.series)


def test_a_bank_that_is_made_by_hand_joins_as_an_added_one_does():
    by_hand, added = (stepped(LeverageCycleModel(seed=1), 2) for _ in range(2))
    Taxed(by_hand, initial_equity=1.0)
    Bank.create_agents(by_hand, 2, initial_equity=[2.0, 3.0])
    for equity, cls in ((1.0, Taxed), (2.0, Bank), (3.0, Bank)):
        added.add_bank(initial_equity=equity, bank_class=cls)
    tables = (Run.from_model(stepped(one, 4)).banks for one in (by_hand, added))
    pd.testing.assert_frame_equal(*tables)


def test_a_model_may_stop_itself():
    def step(self):
        LeverageCycleModel.step(self)
        self.running = self.steps < 4

    run = simulate(model_with(step=step), 9, 1)
    assert (run.outcome, run.summary["last_step"], len(run.series)) == ("stopped", 4, 5)


def test_a_users_collector_keeps_its_class_its_tables_and_its_reporters_by_type(tmp_path):
    class Mine(mesa.DataCollector):
        pass

    class Logging(LeverageCycleModel):
        def __init__(self, **keywords):
            super().__init__(**keywords)
            self.datacollector = Mine(
                model_reporters={"price": "calls"},
                agenttype_reporters={Bank: {"owed": "debt"}, NoiseTrader: {"cash": "cash"}},
                tables={"log": ["step", "word"]},
            )
            self.calls = 0
            self.datacollector.collect(self)

        def step(self):
            self.calls += 1
            self.datacollector.add_table_row("log", {"step": self.steps, "word": "=hello"})
            super().step()
            self.datacollector.collect(self)

    model = stepped(Logging(seed=1, n_banks=2, bank_class=Taxed), 3)
    assert type(model.datacollector) is Mine
    assert model.datacollector.get_model_vars_dataframe()["price"].tolist() == [0, 1, 2, 3]
    Run.from_model(model).save(tmp_path)
    for run in (load(tmp_path), simulate(Logging, 3, 1, n_banks=2, bank_class=Taxed)):
        assert run.series["own_price"].tolist() == [0, 1, 2, 3] and run.series["price"][
            0
        ] == pytest.approx(46)
        assert run.tables["log"]["word"].tolist() == ["=hello"] * 3
        assert run.tables["Bank"]["owed"].tolist() == run.banks["debt"].tolist()
        assert len(run.tables["NoiseTrader"]) == 4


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


def test_an_exception_after_all_banks_have_failed_is_an_error():
    def advance(self):
        max(self.banks.get("equity"))
        LeverageCycleModel.advance(self)

    with pytest.raises(ValueError, match="empty"):
        simulate(model_with(advance=advance), 10, 1, **ALL_FAIL)
