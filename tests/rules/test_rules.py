"""Users' rules: one class on both engines, in every model, wherever a parameter goes."""

import inspect
import json
from pathlib import Path

import hurried_rules
import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.rules import Climb, ClimbOnWindow, Drawdown, Window

from leverage_abm import (
    Bank,
    BaselModel,
    InputError,
    Parameter,
    Rule,
    calibrate,
    read_banks,
    read_scenario,
    simulate,
    stress,
    sweep,
    tune,
)
from leverage_abm.compiled.rules import compiler, rule_states

MODELS = ("agents", "variable-equity", "basel")
RULE_FILE = """
from leverage_abm import Parameter, Rule

class Cap(Rule):
    cap = Parameter(3.0, above=0)

    def target_leverage(self, bank):
        return min(super().target_leverage(bank), self.cap)
"""


def assert_engines_agree(model, steps=25, seed=1, **keywords):
    slow, fast = (simulate(model, steps, seed, engine=e, **keywords) for e in ("mesa", "compiled"))
    assert (fast.scenario.engine, fast.outcome) == ("compiled", slow.outcome)
    pd.testing.assert_frame_equal(fast.series, slow.series, rtol=1e-6, atol=1e-9)
    if len(slow.banks):
        pd.testing.assert_frame_equal(fast.banks, slow.banks, rtol=1e-6, atol=1e-9)
    return slow


@pytest.mark.parametrize("model", MODELS)
def test_the_base_class_is_the_papers_rule(model):
    ruled = assert_engines_agree(model, rule=Rule)
    pd.testing.assert_frame_equal(ruled.series, simulate(model, 25, 1).series)


@pytest.mark.slow
@pytest.mark.parametrize("rule", hurried_rules.ALL, ids=lambda rule: rule.__name__)
def test_hurried_rules(rule):
    assert_engines_agree("variable-equity", rule=rule)


BANK = st.fixed_dictionaries(
    {},
    optional={
        "rule": st.sampled_from([None, ClimbOnWindow, Drawdown, "garch"]),
        "riskiness": st.floats(0.03, 0.15),
        "cyclicality": st.sampled_from([-0.5, -0.4]),
        "stocks": st.sampled_from([[0], [1, 2]]),
    },
)
SHOCK = st.fixed_dictionaries(
    {"step": st.integers(0, 9), "equity_loss": st.floats(0, 1.3), "banks": st.just([0])}
)


@settings(max_examples=25)
@given(
    banks=st.lists(BANK, min_size=1, max_size=4),
    copies=st.sampled_from([1, 1, 12]),
    shocks=st.lists(SHOCK, max_size=2),
    values=st.fixed_dictionaries(
        {
            "seed": st.integers(0, 99),
            "rule": st.sampled_from([None, Drawdown]),
            "redistribution": st.sampled_from([0, 0.3]),
            "policy_strength": st.sampled_from([0, 0.2]),
            "manage_leverage": st.booleans(),
            "normalise_risk": st.booleans(),
            "on_default": st.sampled_from(["stop", "liquidate"]),
        }
    ),
)
def test_the_engines_agree_on_any_population_of_rules(banks, copies, shocks, values):
    assert_engines_agree(
        "agents", 10, banks=banks * copies, shocks=shocks, progress=False, **values
    )


@pytest.mark.parametrize("model", MODELS)
def test_what_a_rule_sees(model):
    seen = []

    class Watching(Rule):
        def update(self, bank):
            seen.append(dict(vars(bank)))

    rows = simulate(model, 6, 1, rule=Watching, max_leverage=9).series.iloc[1:]
    fields = pd.DataFrame(seen).set_index("step")
    shared = ["price", "risk", "assets", "equity", "leverage"]
    pd.testing.assert_frame_equal(fields[shared], rows[shared])
    floored = fields["risk"] + fields["risk_floor"]
    np.testing.assert_allclose(
        fields["riskiness"] * floored ** fields["cyclicality"], rows["target_leverage"]
    )
    if model != "agents":
        np.testing.assert_allclose(fields["last_return"][2:], np.log(rows["price"]).diff()[1:-1])


def test_no_method_is_called_without_equity():
    class Solvent(Rule):
        def update(self, bank):
            if bank.equity <= 0:
                raise ValueError("called without equity")

        def target_leverage(self, bank):
            return 2.0 if bank.equity > 0 else np.nan

    run = assert_engines_agree("basel", rule=Solvent, shocks=[{"step": 3, "equity_loss": 3}])
    assert run.outcome == "completed"


@pytest.mark.parametrize("model", MODELS)
def test_a_live_parameter_changes_in_mid_run(model):
    changes = {8: {"leverage_cap": 0.5}}
    targets = assert_engines_agree(model, 12, rule="hard-limit", changes=changes).series[
        "target_leverage"
    ]
    assert (targets.loc[9:] <= 0.5).all() and (targets.loc[:8] > 0.5).all()
    with pytest.raises(InputError, match="climb cannot change"):
        simulate(model, rule=Climb, changes={3: {"climb": 0.1}})


def test_a_banks_own_value_shields_it_from_a_change():
    banks, changes = [{}, {"leverage_cap": 4}], {2: {"leverage_cap": 3}}
    run = assert_engines_agree("agents", 3, rule="hard-limit", banks=banks, changes=changes)
    assert run.banks["target_leverage"][3].tolist() == [3, 4]


def test_a_bank_subclass_builds_on_its_rule():
    class Halved(Bank):
        def target_leverage(self):
            return super().target_leverage() / 2

    banks = [{"bank_class": Halved}, {}]
    run = simulate(steps=1, banks=banks, rule="hard-limit", leverage_cap=3)
    assert run.banks["target_leverage"][1].tolist() == [1.5, 3]


def test_a_sweep_over_sizes_and_rules_compiles_each_rule_once(monkeypatch):
    compiled, real = [], compiler.Compiler._compile
    monkeypatch.setattr(compiler, "_COMPILERS", {})
    monkeypatch.setattr(compiler.Compiler, "_compile", lambda *a: compiled.append(a) or real(*a))
    for grid in ({"rule": [Window, "rolling"], "window": [3, 20, 7]}, {"rule": [None, Window]}):
        fast, slow = (sweep("basel", grid, 3, 30, engine=e, workers=1) for e in ("auto", "mesa"))
        assert set(fast["engine"]) == {"compiled"} and fast["cv"].is_unique
        pd.testing.assert_frame_equal(fast.iloc[:, :-1], slow.iloc[:, :-1], rtol=1e-6)
    assert len(compiled) == 2 and list(fast["rule"].unique()) == ["none", "Window"]


@pytest.mark.parametrize("model", ["agents", "basel"])
def test_runs_that_do_not_fit_in_memory_together_take_turns(model, monkeypatch):
    whole = sweep(model, {"window": [5, 9]}, 9, 20, rule=Window)
    monkeypatch.setattr(rule_states, "STATE_LIMIT", 600)
    pd.testing.assert_frame_equal(sweep(model, {"window": [5, 9]}, 9, 20, rule=Window), whole)


def test_too_much_state_is_refused():
    with pytest.raises(InputError, match="limit is 1 GB"):
        sweep("agents", {}, steps=2, n_banks=200, rule="rolling", window=1_000_000)


@pytest.mark.slow
def test_plain_batch_run_and_worker_processes():
    wanted = simulate("basel", 10, 4, rule=Climb, climb=0.01)
    # Mesa 3.5 puts its own rng in the place of a seed among the parameters.
    seeding = {"rng": [4]} if "rng" in inspect.signature(mesa.batch_run).parameters else {}
    rows = mesa.batch_run(
        BaselModel,
        {"rule": [Climb], "climb": 0.01, "seed": [4]},
        max_steps=10,
        data_collection_period=1,
        display_progress=False,
        **seeding,
    )
    assert next(row["price"] for row in rows if row["Step"] == 10) == wanted.series["price"][10]

    class Local(Climb):
        def target_leverage(self, bank):
            return super().target_leverage(bank)

    measures = {"last": lambda run: run.series["price"].iloc[-1]}
    table = sweep(
        "basel", {"climb": [0.01, 0.5]}, [4], 10, rule=Local, workers=2, measures=measures
    )
    assert table["engine"][0] == "compiled" and table["last"][0] == pytest.approx(
        wanted.series["price"][10]
    )


def test_a_rules_parameters_are_checked_tuned_and_calibrated():
    with pytest.raises(InputError, match="climb must be a number above 0"):
        simulate(rule=Climb, climb=-1)
    with pytest.raises(InputError, match="window is a parameter of the rule rolling"):
        simulate(window=5)
    capped = {"rule": "hard-limit", "steps": 300}
    found = tune("variable-equity", {"leverage_cap": (1, 5)}, {"mean_leverage": 2}, 4, **capped)
    assert found.parameters["leverage_cap"] == pytest.approx(2, rel=0.05)
    prices = simulate("basel", 500, 1, rule=Climb, climb=0.05).series["price"].iloc[-200:]
    assert (
        "climb"
        in calibrate(
            "basel", prices, {"climb": (0.01, 0.1)}, rule=Climb, simulations=200
        ).estimates.index
    )
    test = stress("agents", {"equity_loss": 0.1}, 5, 3, 2, policies={"a": {}, "b": {"rule": Climb}})
    assert not test.response["a"].equals(test.response["b"])


def test_a_saved_run_repeats_a_built_in_rule_and_never_loads_code(tmp_path):
    run = simulate(steps=8, seed=1, rule="Speed Limit", max_rise=0.01)
    run.save(tmp_path / "built-in")
    assert simulate(**read_scenario(tmp_path / "built-in/summary.json")).summary == pytest.approx(
        run.summary, nan_ok=True
    )

    class Garch(Climb):
        pass

    simulate(steps=1, rule=Garch).save(tmp_path / "own")
    with pytest.raises(InputError, match="never loads code"):
        simulate(**read_scenario(tmp_path / "own/summary.json"))


def test_a_spreadsheet_gives_each_bank_a_rule(tmp_path):
    (tmp_path / "banks.csv").write_text("Name,Rule,Window\nOak,Rolling,30\nElm,garch,\nAsh,,\n")
    banks = read_banks(tmp_path / "banks.csv")
    assert banks[:2] == [
        {"name": "Oak", "rule": "rolling", "window": 30},
        {"name": "Elm", "rule": "garch"},
    ]
    assert assert_engines_agree("agents", 5, banks=banks).banks["risk"][5].is_unique


@pytest.mark.slow
def test_the_command_line_takes_a_rule_from_a_file(cli):
    Path("my_rule.py").write_text(RULE_FILE)
    cli("run --rule my_rule.py:Cap --set cap=2 --steps 5 --out d")
    assert json.loads(Path("d/summary.json").read_text())["parameters"]["rule"] == "Cap"
    assert pd.read_csv("d/series.csv")["target_leverage"].max() == 2
    cli("sweep d --rule my_rule.py --grid cap=1,2 --seeds 2 --engine mesa --workers 2 --out s")
    assert pd.read_csv("s/results.csv")["error"].isna().all()
    assert "has the classes Cap" in cli("run --rule my_rule.py:Cup", status=2)
    assert "through a rule" in cli("analyze lyapunov --rule garch", status=2)
    assert all(name in cli("parameters basel") for name in ("long-floor", "leverage_cap"))


def test_an_optional_parameter_may_be_none_in_some_runs():
    class Maybe(Rule):
        cap = Parameter(None, above=0)

        def target_leverage(self, bank):
            usual = super().target_leverage(bank)
            return usual if self.cap is None else min(usual, self.cap)

    table = sweep("variable-equity", {"cap": [None, 1.0]}, steps=40, rule=Maybe, engine="compiled")
    assert len(table.groupby("cap")) == 2
    assert table["mean_leverage"][0] > table["mean_leverage"][1] == pytest.approx(1, rel=0.02)
