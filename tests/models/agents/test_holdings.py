import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import ROOT
from random_systems import assert_engines_agree

from leverage_abm import (
    Bank,
    HoldingsModel,
    InputError,
    read_markets,
    simulate,
    stress,
    sweep,
    tune,
)

ENGINES = pytest.mark.parametrize("engine", ["mesa", "compiled"])
HELD = np.array([[120.0, 15.0], [40.0, 60.0], [0.0, 90.0]])
EQUITY, LEVERAGE = np.array([50.0, 20.0, 30.0]), np.array([20.0, 12.0, 8.0])
BANKS = [
    {"name": name, "initial_equity": equity, "initial_leverage": leverage}
    | {"holdings": {"Bonds": bonds, "Shares": shares}}
    for name, equity, leverage, (bonds, shares) in zip("ABC", EQUITY, LEVERAGE, HELD, strict=True)
]


def system(sizes=(9000, 3000)):
    markets = [{"name": "Bonds", "size": sizes[0]}, {"name": "Shares", "size": sizes[1]}]
    return {"banks": BANKS, "markets": markets}


def test_the_accounts_hold_through_a_fall_and_a_failure():
    model = HoldingsModel(seed=1, adjustment_speed=0.5, **system())
    for step in range(30):
        if step == 5:
            model.shock(price_fall={"Shares": 0.4})
        model.step()
        investors = [*model.all_banks, model.trader]
        assert sum(one.shares for one in investors) == pytest.approx([1, 1])
        for bank in model.banks:
            assert bank.cash + bank.shares @ model.market.prices == pytest.approx(bank.assets)
            assert bank.assets - bank.debt == pytest.approx(bank.equity)
    assert set(model.failures) == {1, 2}  # 24 of B's 20, and 36 of C's 30


@ENGINES
@pytest.mark.parametrize("still", [{"cyclicality": 0}, {"adjustment_speed": 0}])
def test_it_rests_when_there_is_no_noise(engine, still):
    run = simulate("holdings", 200, trader_noise=0, engine=engine, **still, **system())
    assert run.series["price"].to_numpy() == pytest.approx(1, abs=1e-10)
    assert run.banks["leverage"].loc[200].to_numpy() == pytest.approx(LEVERAGE)


@ENGINES
def test_one_step_gives_the_formulas_of_greenwood_landier_and_thesmar(engine):
    falls, sizes = np.array([1e-3, 5e-4]), np.array([4e5, 1e5])
    limit = {
        "cyclicality": 0,
        "adjustment_speed": 1,
        "trader_noise": 0,
        "trader_stock_weight": 1e-4,
        "accept": "units",
    }
    shock = {"price_fall": dict(zip(("Bonds", "Shares"), falls, strict=True))}
    found = stress("holdings", shock, horizon=1, seeds=2, engine=engine, **limit, **system(sizes))
    sold = (LEVERAGE - 1) * (HELD @ falls) / (EQUITY * LEVERAGE)
    expected = {
        "direct_loss": HELD @ falls / EQUITY,
        "indirect_loss": HELD @ (sold @ HELD / sizes) / EQUITY,
        "systemicness": sold * (HELD @ (HELD.sum(axis=0) / sizes)) / EQUITY.sum(),
    }
    for name, values in expected.items():
        assert found.banks.loc[[*"ABC"], name].to_numpy() == pytest.approx(values, rel=0.02)


def test_the_three_parts_add_up_and_depth_matters():
    table = stress("holdings", {"price_fall": 0.05}, horizon=10, seeds=20, **system()).table["mean"]
    total, direct, selling, risk, shallow, deep = table.iloc[:6]
    assert direct == pytest.approx(0.05 * HELD.sum() / EQUITY.sum())
    assert total == pytest.approx(direct + selling + risk)
    assert (shallow - direct) / (total - direct) == pytest.approx(2, rel=0.2)
    assert (deep - direct) / (total - direct) == pytest.approx(0.5, rel=0.2)


def test_passive_markets_have_the_volatility_and_correlation_asked():
    markets = [{"name": "Bonds", "volatility": 0.002}, {"name": "Shares", "volatility": 0.006}]
    still = {"adjustment_speed": 0, "bank_share": 0.01, "correlation": 0.3, "engine": "compiled"}
    run = simulate("holdings", 4000, seed=1, banks=BANKS, markets=markets, **still)
    returns = np.log(run.series[["price_Bonds", "price_Shares"]]).diff()
    assert returns.std().tolist() == pytest.approx([0.002, 0.006], rel=0.05)
    assert returns.corr().iloc[0, 1] == pytest.approx(0.3, abs=0.05)


MOVED = {
    "riskiness": st.floats(0.5, 1.5),
    "risk_decay": st.floats(0.01, 0.3),
    "cyclicality": st.floats(-1, -0.1),
    "max_leverage": st.floats(10, 40),
    "adjustment_speed": st.floats(0, 1),
    "manage_leverage": st.booleans(),
    "bank_share": st.floats(0.02, 0.5),
    "market_volatility": st.floats(0.001, 0.02),
    "correlation": st.floats(0, 1),
    "trader_noise": st.floats(0.1, 2),
    "trader_reversion": st.floats(0, 0.3),
    "trader_stock_weight": st.floats(0.005, 0.5),
    "policy_strength": st.floats(0, 2),
    "policy_decay": st.floats(0, 1),
    "policy_reversion": st.floats(0.1, 1),
    "on_default": st.sampled_from(["stop", "liquidate"]),
    "rule": st.sampled_from(["garch", "speed-limit"]),
}


@settings(max_examples=60)
@given(st.fixed_dictionaries({}, optional=MOVED), st.floats(0, 0.5), st.integers(0, 99))
def test_the_engines_agree(values, fall, seed):
    scare = {} if values.get("rule") == "garch" else {"volatility_factor": 1.5}
    shocks, values = (
        [{"step": 3, "price_fall": {"Shares": fall}} | scare],
        {"bank_share": 0.1} | values,
    )
    changes = {5: {"riskiness": 0.9}}
    assert_engines_agree(
        model="holdings", steps=10, seed=seed, banks=BANKS, shocks=shocks, changes=changes, **values
    )


def test_subclasses_sweeps_and_studies_take_it():
    class Steady(Bank):
        def target_leverage(self):
            return 10.0

    run = simulate("holdings", 300, seed=1, bank_class=Steady, **system())
    assert run.banks["leverage"].loc[300].to_numpy() == pytest.approx(10, rel=0.1)
    table = sweep("holdings", {"riskiness": [0.5, 1]}, 5, cyclicality=0, **system())
    means = table.groupby("riskiness")["mean_leverage"].mean()
    assert means[0.5] / means[1] == pytest.approx(0.5, rel=0.06)
    found = tune(
        "holdings",
        {"riskiness": (0.2, 2)},
        {"mean_leverage": means[0.5]},
        cyclicality=0,
        **system(),
    )
    assert found.parameters["riskiness"] == pytest.approx(0.5, rel=0.03)


def with_a(**holdings):
    return [BANKS[0] | {"holdings": holdings}, *BANKS[1:]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"banks": with_a(Bonds=1001)}, "A.*assets"),
        ({"banks": with_a(Bonds=-1)}, "A.*Bonds"),
        ({"banks": with_a(Gold=1)}, "A.*Gold"),
        (system((160, 3000)), "Bonds"),
        ({"shocks": [{"step": 0, "price_fall": {"Bond": 0.1}}]}, "Did you mean 'Bonds'"),
        ({"shocks": [{"step": 0, "price_fall": 10}]}, "below 1"),
    ],
)
def test_bad_input_names_the_bank_or_market(keywords, message):
    with pytest.raises(InputError, match=message):
        simulate("holdings", 2, **system() | keywords)


@pytest.mark.parametrize(
    ("market", "message"), [({"size": 9e9}, "one unit"), ({"volatility": 0.2}, "Bonds.*year")]
)
def test_doubtful_markets_draw_a_question(market, message):
    markets = [{"name": "Bonds"} | market, {"name": "Shares"}]
    with pytest.raises(InputError, match=f"{message}.*--accept units"):
        simulate("holdings", 1, banks=BANKS, markets=markets, bank_share=0.1)


def test_one_small_market_in_another_unit_is_named():
    """The banks still hold a plausible share of all markets together."""
    banks = [BANKS[0] | {"holdings": {"Bonds": 120, "Shares": 6, "Gold": 0.001}}]
    sizes = {"Bonds": 600, "Shares": 30, "Gold": 1000}

    def notes(sizes):
        markets = [{"name": name, "size": size} for name, size in sizes.items()]
        return simulate("holdings", 1, banks=banks, markets=markets).notes

    assert not notes(sizes)
    with pytest.raises(InputError, match="the size of 'Shares'"):
        notes(sizes | {"Shares": 3e7})


def test_a_table_of_markets_as_people_save_it(tmp_path):
    text = "Markets in 2016\r\nMARKET;Size;Volatility (%)\r\nAñil;9.000,5;0,3\r\nShares;;\r\n"
    (path := tmp_path / "markets.csv").write_bytes(text.encode("utf-16"))
    clean = pd.read_csv(io.StringIO("name,size,volatility\nAñil,9000.5,0.003\nShares,,"))
    assert read_markets(path) == read_markets(clean)
    path.write_text("```\nname,size,volatility\nAñil,9000.5,0.003\nShares,,\n```", encoding="utf-8")
    assert read_markets(path) == read_markets(clean)
    assert read_markets(clean)[0] == {"name": "Añil", "size": 9000.5, "volatility": 0.003}


def test_two_spreadsheets_give_the_answer_of_the_made_up_system(cli):
    files = f"--banks {ROOT}/examples/holdings.csv --markets {ROOT}/examples/markets.csv"
    for given_files, out in ((files, "a"), ("", "b")):
        said = cli(f"stress holdings {given_files} --price-fall shares=0.2 --seeds 4 --out {out}")
    assert Path("a/banks.csv").read_bytes() == Path("b/banks.csv").read_bytes()
    assert "half as deep" in said and "systemicness" in said
    said = cli("stress holdings --price-fall shares=0.2 --seeds 4 --rule garch --out c")
    assert "holdings with made-up banks (rule garch)" in " ".join(said.split())
    assert "Only the model holdings" in cli("stress basel --price-fall 0.1", status=2)
