"""Types of bank, against the same banks written out one by one."""

import mesa
import numpy as np
import pandas as pd
import pytest
import short_memories
from click.testing import CliRunner

from leverage_abm import (
    Bank,
    InputError,
    LeverageCycleModel,
    Parameter,
    compare,
    load,
    read_scenario,
    simulate,
    stress,
    sweep,
    tune,
)
from leverage_abm.cli import command

TYPES = [
    {"name": "short", "count": 2, "share": 0.3, "risk_decay": 0.2},
    {"name": "long", "count": 3, "risk_decay": 0.05},
]
ENGINES = ("mesa", "compiled")


def written_out(share=0.3, decay=0.2):
    short = {"initial_equity": 23 * share / 2, "risk_decay": decay}
    long = {"initial_equity": 23 * (1 - share) / 3, "risk_decay": 0.05}
    banks = [short | {"name": f"short {n}"} for n in (1, 2)]
    banks += [long | {"name": f"long {n}"} for n in (1, 2, 3)]
    return [bank for bank in banks if bank["initial_equity"]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("share", [0, 0.6, 1])
def test_a_type_is_its_banks_written_out(engine, share):
    given = {"steps": 30, "seed": 1, "engine": engine, "riskiness_spread": 0.3}
    run = simulate(banks=TYPES, **{"Short.share": share, "short.delta": 0.3}, **given)
    pd.testing.assert_frame_equal(run.banks, simulate(banks=written_out(share, 0.3), **given).banks)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_change_and_a_shock_reach_the_type_that_they_name(engine):
    events = {
        "changes": {5: {"short.risk_decay": 0.4}, 9: {"risk_decay": 0.01}},
        "shocks": [{"step": 7, "equity_loss": 0.2, "banks": "long"}],
    }
    run = simulate("agents", 20, 1, engine=engine, banks=TYPES, **events)
    model = LeverageCycleModel(seed=1, banks=written_out())
    for step in range(20):
        for bank in model.all_banks[:2] if step == 5 else ():
            bank.risk_decay = 0.4
        if step == 7:
            model.shock(equity_loss=0.2, banks=[2, 3, 4])
        model.step()
    assert run.series["price"].iloc[-1] == pytest.approx(model.row["price"], rel=1e-9)


@pytest.mark.parametrize("hit", ["short 1", "short"])
def test_the_measures_by_type_follow_from_the_banks_rows(hit):
    given = {"banks": TYPES, "on_default": "liquidate", "riskiness_spread": 0.2, "steps": 50}
    given["shocks"] = [{"step": 20, "equity_loss": 2, "banks": [hit]}]
    run = simulate(seed=1, **given)
    last, means = run.banks.loc[50], run.banks.loc[10:, "leverage"].groupby("bank").mean()
    alive = last.index[~last["failed"]]
    short = [name for name in alive if name.startswith("short")]
    expected = {
        "short.equity_share": last.loc[short, "equity"].sum() / last.loc[alive, "equity"].sum(),
        "short.mean_leverage": means[short].mean(),
        "long.mean_leverage": means[["long 1", "long 2", "long 3"]].mean(),
        "short.defaults": 2 - len(short),
    }
    assert len(short) == (hit == "short 1")
    keywords = {name: [value] for name, value in (given | {"seed": 1}).items()}
    rows = [mesa.batch_run(LeverageCycleModel, keywords, display_progress=False)[-1]]
    rows += [
        sweep("agents", {}, [1], engine=e, measures=expected.keys(), **given).iloc[0]
        for e in ENGINES
    ]
    for row in [*rows, {name: run.measure(name) for name in expected}]:
        np.testing.assert_allclose(
            [row[name] for name in expected], [*expected.values()], rtol=1e-8
        )


def test_shares_and_counts_are_axes():
    table = sweep("agents", {"short.share": [0, 0.5], "long.count": [3, 40]}, [1], 30, banks=TYPES)
    for share, cv in table.loc[table["long.count"] == 3, ["short.share", "cv"]].to_numpy():
        assert cv == pytest.approx(
            simulate("agents", 30, 1, banks=written_out(share)).summary["cv"]
        )


def test_a_file_may_leave_the_quotes_off_and_a_saved_run_repeats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "types.toml").write_text(
        "steps = 20\nseed = 1\n[parameters]\nshort.share = 0.6\n"
        '[[banks]]\nname = "short"\ncount = 2\n'
        '[[banks]]\nname = "long"\ncount = 3\nrisk_decay = 0.05\n'
    )
    done = CliRunner().invoke(command, "run types.toml --set short.delta=0.2 --out run")
    assert done.exit_code == 0, done.output
    expected = simulate("agents", 20, 1, banks=written_out(0.6)).banks
    for run in (load("run"), simulate(**read_scenario("run/summary.json"))):
        np.testing.assert_allclose(run.banks["equity"], expected["equity"])


def test_types_work_in_bounds_policies_and_holdings():
    given = {"banks": TYPES, "steps": 1, "seeds": 2, "progress": False}
    found = tune("agents", {"short.share": (0.1, 0.9)}, {"short.equity_share": 0.5}, **given)
    assert found.parameters["short.share"] == pytest.approx(0.5, abs=0.03)
    scenario = {"banks": TYPES, "riskiness_spread": 0.1, "max_leverage": 9, "steps": 100}
    policies = {"same": {"short.risk_decay": 0.2}, "other": {"short.risk_decay": 0.05}}
    result = compare({"agents": scenario}, policies, measures=["cv"], seeds=5, checks=False)
    differences = result.table.set_index("policy")["difference"]
    assert differences["same"] == 0 != differences["other"]
    bank = {"initial_equity": 1, "initial_leverage": 9, "holdings": {"bonds": 5}}
    given = {"markets": [{"name": "bonds", "size": 100}], "seeds": 2, "horizon": 5}
    tests = [
        stress("holdings", {"price_fall": 0.05}, banks=banks, **given)
        for banks in ([bank | {"count": 3}], [bank] * 3)
    ]
    pd.testing.assert_frame_equal(tests[0].banks, tests[1].banks)


def test_a_users_own_parameter_called_share_stays_theirs():
    class Sharing(Bank):
        share = Parameter(0.5)

    model = LeverageCycleModel(bank_class=Sharing, banks=[{"share": 7.0}, {}])
    assert [(bank.share, bank.equity) for bank in model.banks] == [(7, 11.5), (0.5, 11.5)]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"long.share": 0.8}, "sum to 1.1"),
        ({"long.share": 0.2}, "sum to 0.5"),
        ({"short.initial_equity": 2}, "both a share and an initial_equity"),
        ({"short.count": 0}, "no bank to take it"),
        ({"shrot.share": 0.1}, "Did you mean 'short'"),
        ({"short.shar": 0.1}, "Unknown parameter"),
        ({"short.n_stocks": 2}, "same for all banks"),
        ({"share": 0.2}, "NAME.share"),
        ({"n_banks": 2}, "Leave n_banks out"),
        ({"long.count": 100_000}, "limit is 100,000"),
        ({"changes": {3: {"short.share": 0.1}}}, "cannot change during a run"),
        ({"banks": [*TYPES, {"name": "long 2"}]}, "Two banks are called 'long 2'"),
    ],
)
def test_what_does_not_add_up_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        simulate("agents", 5, **{"banks": TYPES} | given)


def test_the_example_holds_leverage_equal_and_counts_who_is_left():
    shares = short_memories.by_share((0.1, 1), seeds=20, steps=400)
    assert shares["mean_leverage"].to_numpy() == pytest.approx(2, rel=0.05)
    assert shares.loc[1, "crash_rate"] > 10 * shares.loc[0.1, "crash_rate"]
    imitation = short_memories.with_imitation(0.08, (0, 1), seeds=5, steps=100)
    assert imitation.loc[0, "short_at_end"] == 0.5 != imitation.loc[1, "short_at_end"]
    assert len(short_memories.picture(shares, imitation).axes) == 2
