"""Faults in a user's code or sweep that once gave rows with no word."""

import io
import sys
import threading
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from leverage_abm import (
    Bank,
    InputError,
    LeverageCycleModel,
    Parameter,
    Rule,
    sensitivity,
    simulate,
    stress,
    sweep,
    tune,
)
from leverage_abm.common.letters import printable
from leverage_abm.runs.audit import Auditor
from leverage_abm.runs.sweeps import recheck


@pytest.fixture
def capped(tmp_path):
    class Capped(Bank):
        country = Parameter(0, "a row of the table", at_least=0)

        def target_leverage(self):
            cap = float((tmp_path / "caps").read_text().split()[self.country])
            return min(super().target_leverage(), cap)

    def run(caps, seeds):
        (tmp_path / "caps").write_text(" ".join(map(str, caps)))
        grid, settings = {"country": list(range(12))}, {"workers": 1, "progress": False}
        return sweep("agents", grid, seeds, 5, bank_class=Capped, out=tmp_path / "out", **settings)

    return run


@pytest.mark.parametrize("changed", [5, 7])
def test_a_recheck_covers_each_value_of_the_users_parameters(capped, monkeypatch, changed):
    monkeypatch.setattr(recheck, "_SECONDS", 0)
    caps = np.linspace(3, 4, 12)
    capped(caps, 1)
    with pytest.raises(InputError, match=f"at country={changed}"):
        capped(np.where(np.arange(12) == changed, 2, caps), 2)


class Large(Rule):
    factor = Parameter(2, "a whole number", at_least=1)
    operation = Parameter(0, "which one overflows")

    def target_leverage(self, bank):
        big = self.factor * 2**30
        if self.operation == 0:
            big *= self.factor
        elif self.operation == 1:
            big = (big * 2**13 + big * 2**13) + big * 2**13 * 6
        elif self.operation == 2:
            big = -big * 2**13 * 7 - big * 2**13 * 7
        else:
            big = big << 16
        return 2.0 + np.log10(abs(big) + 1.0) / 10


def test_a_whole_number_that_overflows_raises_in_a_compiled_rule(monkeypatch):
    monkeypatch.setattr(Auditor, "_replay", lambda *arguments: None)  # as if it missed those runs
    grid = {"factor": [2, 2**17], "operation": [0, 1, 2, 3]}
    with pytest.warns(UserWarning, match="4 of 8 runs raised"):
        table = sweep("variable-equity", grid, 1, 20, rule=Large, engine="compiled")
    on_mesa = sweep("variable-equity", grid, 1, 20, rule=Large, engine="mesa", workers=1)
    assert table["error"].notna().tolist() == [False] * 4 + [True] * 4
    assert table["mean_leverage"][:4].tolist() == pytest.approx(
        on_mesa["mean_leverage"][:4].tolist()
    )


@pytest.mark.parametrize(
    ("name", "fixed"),
    [("risk_decay_spread", {}), ("riskiness", {"banks": [{"riskiness": 0.05}] * 2})],
)
def test_a_swept_parameter_that_changes_nothing_draws_a_warning(name, fixed):
    grid = {name: [0.1, 0.2], "trader_noise": [0.1, 0.2]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sweep("agents", grid, 2, 30, engine="mesa", workers=1, **fixed)
    assert [str(one.message).partition(":")[0] for one in caught] == [f"{name} changed nothing"]


def test_a_count_that_is_given_a_fraction_says_how_to_declare_it():
    with pytest.raises(InputError, match=r"must be a whole number, not 2.5. It is a count.* 0.0"):
        simulate(steps=1, rule=Large, operation=2.5)


def test_the_limit_on_blas_lasts_until_the_last_of_two_runs_ends():
    def threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    has_begun, has_ended, seen = threading.Event(), threading.Event(), []

    class Later(LeverageCycleModel):
        def step(self):
            has_begun.set()
            has_ended.wait()
            seen.append(threads())
            super().step()

    later = threading.Thread(target=simulate, args=(Later, 1))

    class Earlier(LeverageCycleModel):
        def step(self):
            later.start()
            has_begun.wait()
            super().step()

    with threadpool_limits(2, "blas"):
        before = threads()
        simulate(Earlier, 1)
        has_ended.set()
        later.join()
        assert seen == [{1}] and threads() == before


def test_studies_name_their_model_its_values_and_where_a_loss_went():
    class Mine(LeverageCycleModel):
        pass

    report = stress(Mine, {"equity_loss": 0.3}, 2, 20, 2, redistribution=0.1, workers=1).report()
    assert report.asked.startswith("the model Mine (redistribution 0.1).")
    assert "the trader makes good 10% of what is left each step" in report.answer[1]
    tuned = tune(
        "basel", {"riskiness": (0.02, 0.1)}, {"mean_leverage": 4}, 2, steps=100, risk_decay=0.03
    )
    assert "the model basel (risk_decay 0.03)" in tuned.report().asked


def test_an_index_past_100_percent_asks_for_more_samples():
    result = sensitivity(
        "basel", {"riskiness": (0.02, 0.1)}, "mean_leverage", samples=64, steps=100
    )
    result.indices["total"] = 1.23
    assert "a part in 100% of" in result.report().answer[0]
    assert "needs more samples" in result.report().answer[-1] and "in all" in str(result)


def test_symbols_are_spelt_out_where_the_encoding_lacks_them(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert printable("7 → 3 ± 1, σ₀ ≤ 1") == "7 -> 3 ± 1, sigma0 <= 1"
