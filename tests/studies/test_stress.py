"""The stress test, which sets each shocked run beside its twin."""

import gc

import pandas as pd
import pytest

from leverage_abm import (
    Bank,
    InputError,
    compare,
    read_study,
    simulate,
    stress,
    sweep,
)

LOSS = {"equity_loss": 0.1}
pytestmark = pytest.mark.filterwarnings("ignore::leverage_abm.common.result.VerdictWarning")


def test_stress_shows_every_policy():
    policies = {f"policy {number}": {"eta": 0.01 * number} for number in range(12)}
    test = stress("agents", LOSS, 2, 2, 2, policies=policies)
    assert all(name in text for name in policies for text in (repr(test), test._repr_html_()))
    with pytest.raises(InputError, match="policies × seeds"):
        stress("agents", LOSS, 10, 1000, 49_000, policies=policies)


def test_stress_merges_a_policys_changes_with_the_scenarios():
    own, shared = {3: {"delta": 0.3}, 5: {"eta": 0.05}}, {3: {"alpha": 0.05}}
    test = stress("agents", LOSS, 8, 3, 2, changes=shared, policies={"late": {"changes": own}})
    merged = stress("agents", LOSS, 8, 3, 2, changes=own | {3: own[3] | shared[3]})
    pd.testing.assert_frame_equal(test.response["late"], merged.response)
    assert test.settings["changes"] == [{"step": 3, "alpha": 0.05}]


def test_stress_shows_what_drifting_apart_gives():
    means = stress("agents", {"equity_loss": 0.01}, 100, 150, 30).table["mean"]
    [drift] = means.filter(like="negligible")
    assert drift < -3 * abs(means["response at step +5"])


def test_equal_leverage_has_no_thirds():
    test = stress("agents", LOSS, 0, 3, 9)
    assert test.runs["third"].isna().all() and test.table.filter(like="third", axis=0).empty


FOUR = {
    "banks": [
        {"name": name, "initial_equity": 50, "initial_leverage": 20, "holdings": {"Home": home}}
        for name, home in (("Exposed", 200), ("NoBonds", 0))
    ],
    "markets": [{"name": "Home", "size": 1500, "volatility": 0.003}],
}
FALL = {"price_fall": 0.1}


def has_note(result, text):
    return any(text in note for note in result.notes)


def test_holdings_says_what_it_is_not_for():
    result = stress("holdings", FALL, 2, 3, 2, shocks=[{"step": 1, "equity_loss": 0.1}], **FOUR)
    assert has_note(result, "at par") and has_note(result, "fire-sale")


def test_the_equity_left_is_that_of_a_plain_run():
    policies = {"none": {}, "prudent": {"riskiness": 0.7}}
    result = stress("holdings", FALL, seeds=1, policies=policies, trader_noise=0, **FOUR)
    for name, policy in policies.items():
        run = simulate(
            "holdings", 50, 0, shocks=[{"step": 0, **FALL}], trader_noise=0, **FOUR, **policy
        )
        left = result.table.loc[(name, "equity left, over that at the shock"), "mean"]
        assert left == pytest.approx(run.series["equity"].iloc[-1] / 100)


def test_the_split_is_withheld_for_a_bank_with_its_own_target():
    class Copy(Bank):
        def target_leverage(self):
            return super().target_leverage()

    result = stress("holdings", FALL, 0, 3, 1, bank_class=Copy, workers=1, **FOUR)
    assert result.table["mean"].filter(like="rising").isna().all()
    assert has_note(result, "Copy sets its own target") and "nan" not in result.headline


def test_the_passive_bank_trades_until_the_shock():
    result = stress("holdings", FALL, 20, 10, 1, **FOUR)

    def loss(**passive):
        twin, shocked = (
            simulate("holdings", 30, 0, shocks=shocks, **FOUR, **passive).series["equity"]
            for shocks in ([], [{"step": 20, **FALL}])
        )
        return (twin[30] - shocked[30]) / twin[20]

    expected = loss() - loss(passive_bank=0, passive_from=20)
    assert result.banks["systemicness"]["Exposed"] == pytest.approx(expected, rel=1e-6)
    assert expected != pytest.approx(loss() - loss(passive_bank=0), rel=1e-4)


def test_a_bank_that_cannot_fail_is_called_so():
    assert has_note(stress("basel", {"equity_loss": 2}, 2, 2, 2), "cannot fail")


def test_a_rejected_fit_is_called_so(tmp_path):
    (path := tmp_path / "fit.toml").write_text(
        'model = "basel"\nsteps = 60\n[found_by]\nfits = false'
    )
    tested = stress(shock=LOSS, at=2, horizon=2, seeds=2, **read_study(path, "stress"))
    compared = compare(policies=["hard-limit"], seeds=5, **read_study(path, "compare"))
    assert has_note(tested, "fit that was rejected") and has_note(compared, "fit that was rejected")


def test_large_runs_do_not_pile_up():
    banks = [{"initial_equity": 1, "initial_leverage": 9, "holdings": {"0": 1}}] * 30
    markets = [{"name": str(number), "size": 100} for number in range(201)]
    gc.collect()
    gc.disable()
    try:
        sweep("holdings", {}, 4, 1, banks=banks, markets=markets, workers=1)
        assert sum(type(one) is Bank and len(one.mix) == 201 for one in gc.get_objects()) <= 30
    finally:
        gc.enable()


def test_the_answer_tells_of_banks_that_fail_in_runs_that_go_on():
    banks = [{"name": "weak"}, {}, {}]
    shock = {"equity_loss": 2.0, "banks": ["weak"]}
    tested = stress("agents", shock, 5, 2, 3, banks=banks, on_default="liquidate")
    assert "more banks fail" in tested.headline and "No run fails" not in tested.headline


def test_a_larger_loss_lowers_prices_more_although_more_runs_fail():
    results = [stress("agents", {"equity_loss": part}, seeds=100) for part in (0.5, 0.8, 0.9)]
    falls = [result.response.loc[20].mean() for result in results]
    lowest = [result.table["mean"]["lowest response while both twins run"] for result in results]
    assert all(one.response.loc[20].count() > 90 for one in results) and max(falls) < 0
    assert lowest == sorted(lowest, reverse=True)
