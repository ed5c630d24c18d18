"""Users' own banks, traders and regulators, and the guide's examples."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from garch_rule import MyGarch
from shortfall_rule import Shortfall

from leverage_abm import (
    Bank,
    NoiseTrader,
    Parameter,
    Regulator,
    read_scenario,
    simulate,
)

ANSWERS = ["risk", "target_leverage"]  # a subclass's rows show those on which it last acted


class CappedBank(Bank):
    cap = Parameter(3.0, above=0)

    def target_leverage(self):
        return min(super().target_leverage(), self.cap)


def test_an_override_changes_that_decision_alone():
    plain = simulate(steps=100, seed=1).series
    loose = simulate(steps=100, seed=1, bank_class=CappedBank, cap=1e9).series
    pd.testing.assert_frame_equal(loose.drop(columns=ANSWERS), plain.drop(columns=ANSWERS))
    assert (
        simulate(steps=100, seed=1, bank_class=CappedBank).series["target_leverage"][1:].max() == 3
    )


def test_classes_and_their_parameters_in_one_banks_entry():
    banks = [{}, {"bank_class": CappedBank}, {"bank_class": CappedBank, "cap": 1.5}]
    run = simulate(steps=50, seed=1, banks=banks, cap=2)
    highest = run.banks["target_leverage"].loc[1:].groupby("bank").max().tolist()
    assert highest[0] > 4 and highest[1:] == [2, 1.5]


def test_own_parameters_are_checked():
    class Clash(Bank):
        cash = Parameter(1.0)

    class Taken(Bank):
        alpha = Parameter(1.0)

    for keywords, message in [
        ({"bank_class": CappedBank, "cap": -1}, "cap must be"),
        ({"bank_class": CappedBank, "capp": 1}, "Did you mean 'cap'"),
        ({"banks": [{"bank_class": CappedBank}, {"cap": 1}]}, "Bank 1"),
        ({"bank_class": Clash}, "Rename"),
        ({"bank_class": Taken}, "Rename"),
    ]:
        with pytest.raises(ValueError, match=message):
            simulate(**keywords)


def test_own_portfolio_weights_are_normalised_and_checked():
    class Lopsided(Bank):
        first = Parameter(3.0)

        def portfolio_weights(self, yields, covariance):
            return [self.first, 1]

    run = simulate(steps=3, bank_class=Lopsided, banks=[{"stocks": [0, 2]}])
    assert run.series.loc[3, ["weight_0", "weight_1", "weight_2"]].tolist() == [0.75, 0, 0.25]
    with pytest.raises(ValueError, match="none negative"):
        simulate(bank_class=Lopsided, n_stocks=2, first=-0.5)


def test_own_trader_and_regulator_can_rebuild_what_parameters_do():
    class Still(NoiseTrader):
        def portfolio_weights(self, noise):
            return self.mix

    class Lenient(Regulator):
        bonus = Parameter(0.05)

        def setup(self):
            self.offset = self.bonus

        def next_offset(self):
            return self.bonus

    # With leverage 1 at the start and b = 0, the start rule does not depend on riskiness.
    shared = {"steps": 30, "seed": 1, "cyclicality": 0, "initial_leverage": 1}
    own = simulate(trader_class=Still, regulator_class=Lenient, riskiness=1, bonus=0.5, **shared)
    built_in = simulate(riskiness=1.5, eta=0, zeta=0, **shared)
    pd.testing.assert_frame_equal(own.series, built_in.series)


def test_a_saved_run_with_an_own_class_repeats_from_python(tmp_path):
    first = simulate(steps=20, bank_class=CappedBank)
    first.save(tmp_path)
    keywords = read_scenario(tmp_path / "summary.json")
    assert keywords["cap"] == 3
    with pytest.raises(ValueError, match="CappedBank"):
        simulate(**keywords)
    again = simulate(**keywords | {"bank_class": CappedBank})
    pd.testing.assert_frame_equal(again.series, first.series)


def test_the_shortfall_rule_recovers_a_gaussian_variance():
    rule, bank = Shortfall(), SimpleNamespace(risk=1.0)
    rule.window, rule.tail = 5_000, 0.1
    rule.setup(bank)
    for bank.step, bank.last_return in enumerate(
        np.random.default_rng(0).normal(0.01, 0.03, 5_000), 1
    ):
        rule.update(bank)
    assert rule.perceived_risk(bank) == pytest.approx(0.03**2, rel=0.05)
    assert simulate(steps=300, seed=1, rule=Shortfall, engine="compiled").outcome == "completed"


class AveragingBank(Bank):
    def setup(self):
        self.variance = super().perceived_risk()

    def update_risk(self, returns):
        super().update_risk(returns)
        self.variance += 0.1 * (float(self.mix @ returns) ** 2 - self.variance)

    def perceived_risk(self):
        return self.variance


@pytest.mark.parametrize(
    "own", [{"rule": MyGarch, "baseline": 0, "persistence": 0.9}, {"bank_class": AveragingBank}]
)
def test_a_garch_rule_and_a_bank_can_repeat_the_moving_average(own):
    shared = {"steps": 40, "seed": 1, "n_stocks": 1, "demean_returns": False}
    mine, plain = (simulate(**one, **shared).series for one in (own, {}))
    if "bank_class" in own:  # with one stock, it acts on what the paper's bank showed a row before
        plain.loc[1:, ANSWERS] = plain[ANSWERS].shift().loc[1:]
    pd.testing.assert_frame_equal(mine, plain)
