"""Loans and payments between agents, checked by the accounts and by hand."""

import copy
import itertools
import random
import runpy

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import ROOT

from leverage_abm import (
    Fund,
    HoldingsModel,
    InputError,
    Investor,
    LeverageCycleModel,
    Run,
    compare,
    load,
    simulate,
    sweep,
)
from leverage_abm.models.agents.recoveries import recovery_rates

# Banks that hold no shares and never trade, so that every number can be worked out by hand.
PASSIVE = {"seed": 1, "manage_leverage": False, "on_default": "liquidate"}


def passive(*sheets):
    """A model of banks with these (equity, leverage)."""
    banks = [
        {"initial_equity": equity, "initial_leverage": leverage, "stock_weight": 1e-12}
        for equity, leverage in sheets
    ]
    model = LeverageCycleModel(banks=banks, **PASSIVE)
    return model, *model.all_banks


def test_a_loan_moves_cash_keeps_equity_and_pays_interest_until_it_is_repaid():
    model, lender, borrower = passive((10, 3), (5, 4))
    loan = lender.lend(borrower, 6.0, rate=0.01)
    assert (lender.assets, lender.loans, lender.equity, lender.leverage) == (24, 6, 10, 3)
    assert (borrower.assets, borrower.debt, borrower.equity) == (26, 21, 5)
    for _ in range(3):
        model.step()
    loan.repay(2)
    model.step()
    interest = 3 * 0.06 + 0.04
    assert [lender.equity, borrower.equity] == pytest.approx([10 + interest, 5 - interest])
    assert model.loans == [loan] and loan.amount == 4
    loan.repay()
    loan.repay()  # nothing is left
    borrower.pay(lender, 1)
    assert (model.loans, lender.loans, borrower.debt) == ([], 0, pytest.approx(15))
    assert lender.equity == pytest.approx(11 + interest)
    amounts = Run.from_model(model).loans["amount"]
    assert amounts.to_dict() == {(step, 0, 1): 6 for step in range(1, 4)} | {(4, 0, 1): 4}


def test_a_lender_counts_its_loans_in_its_target_and_a_borrower_meets_its_own():
    model = LeverageCycleModel(
        seed=1, n_banks=2, riskiness=0.001, risk_floor=0.01, stock_weight=1e-6
    )
    lender, borrower = model.all_banks
    lender.lend(borrower, 1.0)
    lender.plan_borrowing()
    wanted = lender.target_leverage() * lender.equity - (lender.assets + 1)
    assert lender.planned_borrowing == pytest.approx(wanted)
    equity, target = borrower.equity, borrower.target_leverage()
    model.step()
    # It keeps its loan, and has the rest on deposit outside.
    assert (
        borrower.debt == pytest.approx((target - 1) * equity, rel=1e-3)
        and borrower.outside_debt < -1
    )


def test_interest_that_cannot_be_paid_is_added_to_the_loan():
    model, lender, borrower, third = passive((10, 3), (5, 1), (5, 1))
    loan = lender.lend(borrower, 10.0, rate=0.1)
    borrower.lend(third, 14.75)
    model.step()
    assert loan.amount == pytest.approx(10.75) and borrower.assets == pytest.approx(0, abs=1e-9)
    assert [lender.equity, borrower.equity] == pytest.approx([11, 4])


@pytest.mark.parametrize("order", [1, -1])
def test_interest_that_cannot_all_be_paid_is_shared_in_proportion(order):
    model, a, b, borrower, sink = passive((20, 2), (40, 2), (5, 1), (5, 1))
    for lender, amount in [(a, 10.0), (b, 30.0)][::order]:
        lender.lend(borrower, amount, rate=0.1)
    borrower.lend(sink, 44.0)  # which leaves it 1, for interest of 4
    model.step()
    assert [a.loans, b.loans] == pytest.approx([10 + 0.75, 30 + 2.25])
    assert [a.assets, b.assets] == pytest.approx([30.25, 50.75])


@pytest.mark.parametrize("on_default", ["stop", "liquidate"])
def test_a_ring_that_fails_in_the_last_row_passes_its_whole_hole_to_outsiders(on_default):
    class Ring(LeverageCycleModel):
        def start(self):
            super().start()
            for at, bank in enumerate(self.all_banks):
                bank.lend(self.all_banks[at - 1], 20.0)

    values = PASSIVE | {"on_default": on_default, "n_banks": 4}
    run = simulate(Ring, 9, shocks=[{"step": 2, "equity_loss": 2.5}], **values)
    assert run.summary["creditor_loss"] == pytest.approx(-run.series["equity"][3])
    # Each bank pays the part r of its debt, and r·debt = its other assets + 20·r.
    bank, loans = run.banks.loc[3].iloc[0], run.loans.loc[3]
    rate = (bank["assets"] - 20) / (bank["debt"] - 20)
    assert loans["written_off"].tolist() == pytest.approx([20 * (1 - rate)] * 4)
    assert not loans["amount"].any()


def test_loans_whose_rows_would_not_fit_are_refused_at_the_start():
    class Dense(LeverageCycleModel):
        def start(self):
            super().start()
            for lender, borrower in itertools.permutations(self.all_banks, 2):
                lender.lend(borrower, 0.001)

    with pytest.raises(InputError, match=r"9,900 loans .* record_every"):
        simulate(Dense, 30_000, n_banks=100)


def test_a_failure_travels_down_a_chain_as_the_recoveries_by_hand_say():
    model, a, b, c = passive((10, 2), (2, 10), (5, 4))
    a.lend(b, 12.0)
    b.lend(c, 15.0)
    model.shock(equity_loss=3, banks=[2])  # c has 35, and owes 45, of which 15 to b
    for _ in range(4):
        model.step()
    from_c = 15 * 35 / 45
    from_b = 12 * (17 + from_c) / 30  # b has 17 besides, and owes 30, of which 12 to a
    assert model.failures == {2: 1, 1: 2} and a.equity == pytest.approx(10 - (12 - from_b))
    written_off = Run.from_model(model).loans["written_off"]
    expected = {(2, 1, 2): 15 - from_c, (3, 0, 1): 12 - from_b}
    assert written_off[written_off > 0].to_dict() == pytest.approx(expected)
    # The shock's 15 is borne once: by c's and b's owners, by a, and by outsiders.
    assert model.creditor_loss == pytest.approx(15 - 5 - 2 - (12 - from_b))


def test_a_failed_borrowers_deposit_goes_to_its_lenders():
    model, lender, borrower, third = passive((20, 2), (10, 1), (5, 1))
    borrower.cash -= 5.0
    borrower.debt = -5.0  # a deposit, as a target leverage of 0.5 leaves it
    lender.lend(borrower, 15.0)
    borrower.pay(third, 16.0)
    model.step()
    model.step()
    model.step()
    assert lender.equity == pytest.approx(20 - (16 - 10))


def test_two_that_owe_each_other_and_fail_together_clear_as_eisenberg_and_noe_say():
    model, a, b, c = passive((5, 4), (5, 4), (20, 1.5))
    a.lend(b, 10.0)
    b.lend(a, 5.0)
    a.lend(c, 3.0)  # it passes to outsiders, at face value
    model.shock(equity_loss=2, banks=[0, 1])
    model.step()
    model.step()
    # a has 15 and owes 30; b has 25 and owes 35. So 30x = 15 + 10y, and 35y = 25 + 5x.
    x, y = np.linalg.solve([[30, -10], [-5, 35]], [15, 25])
    assert model.creditor_loss == pytest.approx(25 * (1 - x) + 25 * (1 - y))
    assert model.creditor_loss == pytest.approx(20 - 10)
    written_off = Run.from_model(model).loans["written_off"]
    assert [written_off[2, 0, 1], written_off[2, 1, 0]] == pytest.approx([10 - 10 * y, 5 - 5 * x])
    assert (model.loans, c.debt, c.equity) == ([], pytest.approx(13), pytest.approx(20))


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_recovery_rates_are_where_plain_iteration_from_full_payment_ends(seed):
    rng = np.random.default_rng(seed)
    claims = rng.exponential(size=(6, 6)) * (rng.random((6, 6)) < 0.5) * (1 - np.eye(6))
    own, debts = rng.exponential(size=6), claims.sum(axis=0) + rng.exponential(size=6) + 0.1
    rates = np.ones(6)
    for _ in range(2000):
        rates = np.minimum(1, (own + claims @ rates) / debts)
    np.testing.assert_allclose(recovery_rates(own, debts, claims), rates, atol=1e-8)


@pytest.mark.parametrize("base", [LeverageCycleModel, HoldingsModel])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_cash_plus_loans_less_debt_changes_only_from_outside_and_by_write_offs(base, seed):
    class Watched(base):  # a class of the user's goes on when all its banks have failed
        pass

    agents = base is LeverageCycleModel
    model = Watched(seed=seed, on_default="liquidate", **({"n_banks": 6} if agents else {}))
    everyone = [*model.investors, Fund(model, 3.0, 2.0, 0.3), Investor(model, 5.0, 0.5)]
    model.step()
    dice, loans = random.Random(seed), []

    def total():
        return sum(one.cash + one.loans - getattr(one, "debt", 0) for one in everyone)

    expected = total()
    for step in range(25):
        if not model.banks:
            break
        able = [one for one in model.investors if not one.is_leaving]
        for _ in range(3):
            one, other = dice.sample(able, 2)
            amount = dice.uniform(0, 0.2) * max(min(one.assets, other.assets), 0)
            if other.can_borrow:
                loans.append(one.lend(other, amount, dice.uniform(-0.001, 0.01)))
            else:
                one.pay(other, amount / 10)
        if (loan := dice.choice(loans) if loans else None) and loan.borrower in able:
            loan.repay(min(loan.amount, max(loan.borrower.assets, 0)) / 2)
        bank = dice.choice(list(model.banks))
        if step % 6 == 2 and bank.equity > 0:
            expected -= 4 * bank.equity
            model.shock(equity_loss=4, banks=[bank.position])
        elif step % 9 == 4:
            bank.remove()
        if step % 5 == 3:
            holdings = {} if agents else {"holdings": {"Shares": 2.0}}
            everyone.append(model.add_bank(initial_equity=4.0, initial_leverage=2.0, **holdings))
            expected += 4
        model.step()
        written_off = sum(loan.written_off for loan in loans)
        assert total() == pytest.approx(expected - written_off, rel=1e-9, abs=1e-7)
        np.testing.assert_allclose(sum(one.shares for one in model.investors), 1)
        for one in model.investors:
            owed = [loan.amount for loan in model.loans if loan.lender is one]
            assert one.loans == pytest.approx(sum(owed))
    assert model.failures
    assert Run.from_model(model).loans["written_off"].sum() == pytest.approx(written_off)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda m, a, b, gone: a.lend(a, 1), "bank 0 cannot lend to itself"),
        (lambda m, a, b, gone: a.lend(gone, 1), "bank 2, which has left the market"),
        (lambda m, a, b, gone: a.pay(gone, 1), "has left the market"),
        (lambda m, a, b, gone: gone.lend(a, 1), "bank 2 has failed or left"),
        (lambda m, a, b, gone: a.lend(m.trader, 1), "trader .* cannot borrow"),
        (lambda m, a, b, gone: a.lend(b, 31), "cannot lend 31 at step 1: it has only 30"),
        (lambda m, a, b, gone: a.pay(b, 31), "cannot pay 31"),
        (lambda m, a, b, gone: a.pay(b, -1), "0 or more, not -1"),
        (lambda m, a, b, gone: a.lend(b, float("nan")), "0 or more, not nan"),
        (lambda m, a, b, gone: a.lend(b, 1, rate=5), "interest of one step"),
        (lambda m, a, b, gone: a.lend(1, 1), "such as model.all_banks"),
        (lambda m, a, b, gone: a.lend(copy.deepcopy(m).all_banks[1], 1), "of its own model"),
        (lambda m, a, b, gone: a.lend(b, 0).repay(1), "only 0 is owed"),
    ],
)
def test_an_impossible_loan_or_payment_is_refused_and_moves_nothing(mistake, words):
    model, a, b, gone = passive((10, 3), (5, 4), (1, 1))
    gone.remove()
    model.step()
    before = a.cash, b.cash, b.debt
    with pytest.raises(InputError, match=words):
        mistake(model, a, b, gone)
    assert (a.cash, b.cash, b.debt) == before and not model.loans


class Lending(LeverageCycleModel):
    def start(self):
        super().start()
        first, second, _ = self.all_banks
        fund = Fund(self, 2.0, stock_weight=0.2, name="value")
        first.lend(second, 2.0, 0.001)
        first.lend(fund, 1.0)
        self.trader.lend(second, 1.0)


LENDING = {"n_banks": 3, "on_default": "liquidate", "redistribution": 0.05}


def test_a_run_with_loans_is_saved_forked_swept_and_compared(tmp_path):
    shocks = [{"step": 5, "equity_loss": 4, "banks": [1]}]
    run = simulate(Lending, 12, 1, shocks=shocks, **LENDING)
    assert run.loans.loc[0].index.tolist() == [(0, 1), (0, "value"), ("trader", 1)]
    assert run.loans["written_off"][7, 0, 1] == pytest.approx(
        2 * run.loans["written_off"][7, "trader", 1]
    )
    assert run.loans["written_off"].sum() > 0 and len(run.notes) == 1
    labels = [
        text.get_text() for axes in run.plot().axes if axes.legend_ for text in axes.legend_.texts
    ]
    assert "a loan is written off" in labels
    run.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).loans, run.loans)
    sparse = simulate(Lending, 12, 1, shocks=shocks, record_every=5, **LENDING)
    assert sparse.loans["written_off"][10, 0, 1] == run.loans["written_off"][7, 0, 1]

    fork = copy.deepcopy(model := Lending(seed=1, **LENDING))
    fork.loans[0].repay()
    assert [len(model.loans), len(fork.loans), model.all_banks[0].loans] == [3, 2, 3]

    def written_off(run):
        return run.loans["written_off"].sum()

    table = sweep(Lending, {}, [1], 12, shocks=shocks, measures=written_off, workers=1, **LENDING)
    assert table["written_off"].tolist() == [written_off(run)]
    result = compare(
        Lending,
        {"limit": {"max_leverage": 4}},
        seeds=5,
        steps=40,
        checks=False,
        workers=1,
        measures=["equity_drawdown"],
        **LENDING,
    )
    assert result.table["mean"].between(0, 1).all()


def test_a_funds_columns_reach_a_plain_batch_run():
    values = {name: [value] for name, value in LENDING.items()} | {"seed": [1]}
    options = {"max_steps": 5, "data_collection_period": 1, "display_progress": False}
    rows = mesa.batch_run(Lending, values, **options)
    found = pd.DataFrame(rows).groupby("Step")["value_equity"].first()
    equity = simulate(Lending, 6, 1, **LENDING).investors["equity"].xs("value", level="name")
    assert len(found) > 4 and found.tolist() == equity[found.index].tolist()


def test_the_example_finds_write_offs_only_where_there_are_loans():
    example = runpy.run_path(str(ROOT / "examples" / "network.py"))
    table = example["study"](neighbours=(0, 2), seeds=2)
    assert (table["written_off", "mean"] > 0).tolist() == [False, True, False, True]
    assert [len(axes.containers) for axes in example["picture"](table).axes] == [2, 2]
