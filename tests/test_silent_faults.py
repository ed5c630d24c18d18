"""Wrong answers that would come with no warning."""

import argparse
import collections
import operator
import os
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from leverage_abm import Bank, BaselModel, InputError, LeverageCycleModel, simulate, sweep
from leverage_abm.plots.style import render
from leverage_abm.plots.sweeps import plot_sweep


class Slotted:
    __slots__ = ("cap",)

    def __init__(self, cap):
        self.cap = cap


def logged(cap):
    caps = [cap]

    def read():
        if not caps:
            caps.append(9)
        return caps[0]

    return read


def holder(thing, read):
    return lambda: read(thing)


HOLDERS = {
    "namespace": lambda cap: holder(argparse.Namespace(cap=cap), lambda one: one.cap),
    "simple": lambda cap: holder(types.SimpleNamespace(cap=cap), lambda one: one.cap),
    "slots": lambda cap: holder(Slotted(cap), lambda one: one.cap),
    "methodcaller": lambda cap: holder(operator.methodcaller("__mul__", cap), lambda one: one(1.0)),
    "deque": lambda cap: holder(collections.deque([cap]), lambda one: one[0]),
    "bound": lambda cap: holder({"cap": cap}.get, lambda one: one("cap")),
    "law": lambda cap: holder((stats.norm if cap == 2 else stats.expon)(2), lambda one: one.mean()),
    "appended": logged,
}


def sweep_with(read, folder):
    class Capped(Bank):
        def target_leverage(self):
            return min(super().target_leverage(), read())

    return sweep("agents", {}, steps=2, bank_class=Capped, out=folder, workers=1)


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_value_inside_any_object_makes_another_study(kind, tmp_path):
    first = sweep_with(HOLDERS[kind](2.0), tmp_path)
    pd.testing.assert_frame_equal(sweep_with(HOLDERS[kind](2.0), tmp_path), first)
    with pytest.raises(InputError, match="different study"):
        sweep_with(HOLDERS[kind](3.0), tmp_path)


def test_what_cannot_be_seen_into_is_never_taken_for_the_same(tmp_path):
    read = holder((2.0 for _ in range(99)), next)
    sweep_with(read, tmp_path)
    with pytest.raises(InputError, match=r"generator.*no telling"):
        sweep_with(read, tmp_path)


def test_a_maps_subclass_is_pointed_to_rules():
    class Capped(BaselModel):
        def target_leverage(self):
            return min(super().target_leverage(), 3)

    with pytest.warns(UserWarning, match="never called.*Rule"):
        simulate(Capped, 1)


def test_a_number_is_no_position_in_silence():
    banks = [{"name": name} for name in "123"]
    with pytest.warns(UserWarning, match="hits the bank called '2'"):
        simulate(steps=2, banks=banks, shocks=[{"step": 0, "equity_loss": 0.1, "banks": [1]}])


@pytest.mark.parametrize("every", [2, 7])
def test_a_thinned_run_that_diverges_has_the_same_rows_on_both_engines(every):
    wild = {"riskiness": 20.0, "cyclicality": -1, "record_every": every, "seed": 1}
    runs = [simulate("basel", 60, engine=engine, **wild) for engine in ("mesa", "compiled")]
    assert runs[0].outcome == "diverged"
    assert runs[0].series.index.tolist() == runs[1].series.index.tolist()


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


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
def test_a_shock_passes_a_failed_bank_by(engine):
    first = {"step": 1, "equity_loss": 1.0, "banks": [0]}
    settings = {"n_banks": 8, "on_default": "liquidate", "engine": engine, "seed": 1, "steps": 6}
    plain = simulate(shocks=[first], **settings)
    late = {"step": plain.failures[0], "volatility_factor": 3.0, "equity_loss": 0.5, "banks": [0]}
    pd.testing.assert_frame_equal(simulate(shocks=[first, late], **settings).banks, plain.banks)


def test_a_shock_leaves_a_failed_banks_estimate_alone():
    model = LeverageCycleModel(seed=1, n_banks=8, on_default="liquidate")
    model.shock(equity_loss=1.5, banks=[0])
    model.step()
    before = model.all_banks[0].estimator.covariance.copy()
    model.shock(volatility_factor=3)
    assert model.failures == {0: 1} and (model.all_banks[0].estimator.covariance == before).all()


def test_without_numbas_compiler_a_sweep_runs_on_mesa():
    script = "import leverage_abm as l; print(l.sweep('basel', {}, steps=3)['engine'][0])"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "mesa\n" and "NUMBA_DISABLE_JIT" in done.stderr


def test_letters_that_no_font_has_get_one_warning(tmp_path):
    names = [{"name": "\U00013000\U00013001 bank"}, {"name": "\U00013002"}]
    with pytest.warns(UserWarning, match="No font") as caught:
        simulate(steps=3, seed=1, banks=names).save(tmp_path)
    # An old matplotlib is warned of by its own parser.
    assert len([one for one in caught if not issubclass(one.category, DeprecationWarning)]) == 1


def test_a_sweeps_picture_has_words_and_errors_and_its_whole_title():
    table = sweep("basel", {"risk_decay": [0.05, 0.1]}, 4, 50, measures=["crash_rate"])
    figure = plot_sweep(table, "a long title " * 12, "crash_rate")
    render(figure, "png")
    axes = figure.axes[0]
    assert axes.get_ylabel() == "crashes in 1,000 steps" and axes.get_xlabel() == "risk decay δ"
    assert "95% interval of the mean" in axes.get_legend_handles_labels()[1]
    assert figure._suptitle.get_window_extent().width < figure.bbox.width
