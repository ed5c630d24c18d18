"""What must always hold, over random parameters and random populations."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from random_systems import FAILING, populations, seeds

from leverage_abm import Bank, LeverageCycleModel, simulate

mild = st.fixed_dictionaries(
    {
        "riskiness": st.floats(0.03, 0.15),
        "risk_decay": st.floats(0.02, 0.2),
        "cyclicality": st.floats(-0.5, -0.3),
        "adjustment_speed": st.floats(0.2, 1),
        "policy_strength": st.floats(0, 0.3),
    }
)


def valid_steps(model, steps=40):
    for _ in range(steps):
        if model.running:
            model.step()
            if model.outcome != "diverged":
                yield [*model.all_banks, model.trader]


def test_the_fixed_example_has_failures():
    run = simulate(seed=8, steps=40, **FAILING)
    assert run.outcome == "completed" and run.summary["defaults"] > 0


@given(populations(), seeds)
@example(FAILING, 8)
def test_shares_sum_to_one_and_none_is_negative(population, seed):
    model = LeverageCycleModel(seed=seed, **population)
    for investors in valid_steps(model):
        shares = np.array([investor.shares for investor in investors])
        np.testing.assert_allclose(shares.sum(axis=0), 1, rtol=1e-8)
        assert shares.min() >= 0
        for bank in model.all_banks:
            assert not np.delete(bank.shares, bank.stocks).any()


@given(populations(), seeds)
@example(FAILING, 8)
def test_all_cash_less_all_debt_is_constant(population, seed):
    model = LeverageCycleModel(seed=seed, **population)

    def net_cash():
        return model.trader.cash + sum(bank.cash - bank.debt for bank in model.all_banks)

    opening, largest = net_cash(), 1
    for investors in valid_steps(model):
        largest = max(largest, *(investor.assets for investor in investors))
        assert net_cash() == pytest.approx(opening, abs=1e-9 * largest)


class Witness(Bank):
    """Notes its holdings at the moment of settlement, when any transfer has been paid."""

    def settle(self, *holdings):
        self.before = (self.cash, self.shares, self.debt)
        super().settle(*holdings)


@given(populations(), seeds)
@example(FAILING, 8)
def test_trading_leaves_equity_at_the_old_holdings_and_new_prices(population, seed):
    model = LeverageCycleModel(seed=seed, bank_class=Witness, **population)
    for _ in valid_steps(model):
        for bank in model.investors[:-1]:
            cash, shares, debt = bank.before
            scale = 1e-9 * (1 + abs(debt) + bank.assets)
            prices = model.market.prices
            assert bank.equity == pytest.approx(cash + shares @ prices - debt, abs=scale)
            assert bank.assets == pytest.approx(bank.cash + bank.shares @ prices, abs=scale)


@given(populations(), seeds)
@example(FAILING, 8)
def test_a_failed_bank_sells_everything_and_its_debt_left_is_the_loss(population, seed):
    run = simulate(seed=seed, steps=40, **population)
    last = run.banks.loc[run.summary["last_step"]]
    assert run.summary["defaults"] == last["failed"].sum()
    sold_up = last[last["equity"].isna()]
    assert ((sold_up["cash"] == 0) | (sold_up["debt"] == 0)).all()
    loss = sold_up["debt"].sum() - last["equity"].clip(upper=0).sum()
    assert run.summary["creditor_loss"] == pytest.approx(loss)
    np.testing.assert_allclose(
        run.banks["equity"].groupby("step").sum(), run.series["equity"], rtol=1e-9, atol=1e-6
    )


@given(mild, st.floats(1e-3, 1e6), seeds)
def test_money_has_no_scale(values, factor, seed):
    plain = simulate(steps=15, seed=seed, **values).series
    money = {"initial_equity": 23 * factor, "trader_assets": 115 * factor}
    scaled = simulate(steps=15, seed=seed, **values, **money).series
    amounts = ["price", "price_0", "equity", "assets", "trader_equity", "dividend_0"]
    np.testing.assert_allclose(scaled[amounts], plain[amounts] * factor, rtol=1e-7)
    ratios = ["leverage", "target_leverage", "risk"]
    np.testing.assert_allclose(scaled[ratios], plain[ratios], rtol=1e-7)


@given(mild, st.integers(2, 9), st.floats(0, 1), seeds)
def test_identical_banks_act_as_one(values, count, redistribution, seed):
    one, many = (
        simulate(steps=15, seed=seed, n_banks=n, redistribution=redistribution, **values).series
        for n in (1, count)
    )
    np.testing.assert_allclose(many, one, rtol=1e-7)


@given(mild, seeds)
def test_with_one_stock_the_model_is_the_5d_map(values, seed):
    reduced = simulate("variable-equity", steps=30, trader_noise=0, **values).series
    reduced = reduced[reduced["bank_share"].between(0, 1).cummin()]
    full = simulate(
        steps=30,
        seed=seed,
        n_stocks=1,
        initial_equity=10,
        stock_weight=0.05,
        trader_assets=45,
        trader_stock_weight=0.5,
        redistribution=1.2,
        demean_returns=False,
        **values,
    ).series
    shared = reduced.columns.intersection(full.columns)
    assert len(reduced) > 1 and len(shared) == 6
    np.testing.assert_allclose(full.loc[reduced.index, shared], reduced[shared], rtol=1e-7)
