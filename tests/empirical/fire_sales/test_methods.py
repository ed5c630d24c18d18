"""The four methods against a separate transcription, published examples, and what must hold."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import TESTS

from leverage_abm import fire_sale, rescue
from leverage_abm.empirical.fire_sales.cases import cases_of
from leverage_abm.empirical.fire_sales.inputs import METHODS
from leverage_abm.empirical.fire_sales.methods import DAILY
from leverage_abm.empirical.fire_sales.methods.equilibrium import settled_discount
from leverage_abm.empirical.fire_sales.setting import Setting

REFERENCE = json.loads((TESTS / "reference/fire-sales.json").read_text())
SYSTEM = REFERENCE["banks"], REFERENCE["markets"]
MARKETS = [
    {"name": "A", "volume": 20, "volatility": 0.004},
    {"name": "B", "depth": 3000, "volatility": 0.01},
]
pytestmark = pytest.mark.filterwarnings("ignore:No bank holds anything")


def bank(name, equity, assets, held, **more):
    return {
        "name": name,
        "initial_equity": equity,
        "initial_leverage": assets / equity,
        "holdings": held,
        **more,
    }


@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_matches_the_reference(name):
    case = REFERENCE["cases"][name]
    result = fire_sale(*SYSTEM, **case["settings"])
    found = result.banks
    if result.settings["method"] in DAILY:
        found = found.assign(rescue_capital=rescue(*SYSTEM, **case["settings"]).capital)
    expected = pd.DataFrame(case["banks"], found.index).filter(found.columns)
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-7, atol=1e-8)
    assert result.prices.iloc[-1].to_dict() == pytest.approx(case["last_prices"], rel=1e-9)


def test_the_two_equilibria_of_breuer_summer_and_urosevic():
    rows = zip("abc", (28, 80, 65), (145, 435, 300), (1170, 1245, 1190), strict=True)
    banks = [bank(name, equity, held + other, {"M": held}) for name, equity, held, other in rows]
    markets = [{"name": "M", "volatility": 0.01, "volume": 0.015**2 / 0.000022}]
    settings = {"method": "equilibrium", "min_ratio": 1 / 44, "excuse_breaches": False}
    result = fire_sale(banks, markets, **settings)
    assert result.markets["sales_fall"]["M"] == pytest.approx(0.056480, abs=1e-6)
    assert "second equilibrium" in result.notes[0] and "13.9%" in result.notes[0]
    setting = Setting.checked(banks, markets, settings)
    assert settled_discount(
        cases_of(setting, [setting.asked]), np.array([[880.0]])
    ) == pytest.approx(0.139140, abs=1e-6)


def test_the_two_banks_of_cont_and_schaanning():
    """They have 3.70 for the last, since they value sales at the day's price and repay at once."""
    banks = [bank("a", 4, 100, {"M": 90}, loss=2), bank("b", 4.5, 90, {"M": 70})]
    markets = [{"name": "M", "volume": 50, "volatility": 0.02}]
    settings = {
        "method": "threshold",
        "min_ratio": 1 / 33.3,
        "margin": 1 / 19,
        "adjustment_speed": 1,
    }
    found = [fire_sale(banks, markets, days=days, **settings).banks["equity"] for days in (1, 2)]
    np.testing.assert_allclose(found, [[1.44, 3.96], [1.26, 3.693]], atol=0.006)


@st.composite
def systems(draw, shocked=True):
    banks = []
    for name in range(draw(st.integers(1, 5))):
        assets, parts = (
            draw(st.floats(10, 1000)),
            [draw(st.sampled_from([0, 0.05, 0.2, 0.35])) for _ in range(3)],
        )
        equity = assets / draw(st.floats(3, 45))
        own = {"cash": parts[2] * assets / 4}
        if shocked:
            own["loss"] = draw(st.sampled_from([0, 0.1])) * equity
            own["outflow"] = draw(st.sampled_from([0, 0, 0.1])) * assets
            own["new_capital"] = draw(st.sampled_from([0, 0.05])) * equity
        banks.append(
            bank(
                f"b{name}", equity, assets, {"A": parts[0] * assets, "B": parts[1] * assets}, **own
            )
        )
    return banks


methods = st.sampled_from(METHODS)
falls = st.fixed_dictionaries({"A": st.floats(-0.05, 0.3), "B": st.floats(0, 0.3)})


def asked(banks, markets=MARKETS, **settings):
    return fire_sale(banks, markets, days=8, accept="units", **settings)


@given(systems(shocked=False), methods, st.sampled_from([0, 0.05]))
def test_nothing_happens_with_no_shock(banks, method, margin):
    result = asked(banks, method=method, margin=margin)
    assert not result.table[["loss", "sold", "failures"]].any(axis=None)
    assert (result.prices == 1).all(axis=None)


@given(systems(), methods, falls, st.integers(1, 8))
def test_the_losses_add_up_and_no_holdings_are_no_sales(banks, method, fall, fall_days):
    result = asked(banks, method=method, price_fall=fall, fall_days=fall_days)
    found, given = result.banks, pd.DataFrame(banks, result.banks.index)
    np.testing.assert_allclose(
        found["loss"], given["initial_equity"] + given["new_capital"] - found["equity"], atol=1e-9
    )
    np.testing.assert_allclose(
        found["loss"],
        found["direct_loss"] + found["fire_sale_loss"] - found["avoided_loss"],
        atol=1e-9,
    )
    assert (found["fire_sale_loss"] >= 0).all() and not found["sold"][found["holdings"] == 0].any()
    assert found["sold"].sum() == pytest.approx(result.markets["sold"].sum(), abs=1e-9)
    assert result.table["loss"].iloc[0] == pytest.approx(found["loss"].sum(), abs=1e-9)
    assert result.table["fire_sale_loss"]["no sales"] == 0


def scaled(entry, factor, name):
    money = {
        key: factor * entry[key]
        for key in ("initial_equity", "cash", "loss", "outflow", "new_capital")
    }
    return (
        entry
        | money
        | {"name": name, "holdings": {n: factor * one for n, one in entry["holdings"].items()}}
    )


@given(systems(), methods, falls)
def test_halving_a_bank_or_changing_the_unit_changes_nothing(banks, method, fall):
    settings = {"method": method, "price_fall": fall}
    usual = asked(banks, **settings)
    halved = asked([scaled(banks[0], 0.5, "x"), scaled(banks[0], 0.5, "y"), *banks[1:]], **settings)
    markets = [MARKETS[0] | {"volume": 20 * 1024}, MARKETS[1] | {"depth": 3000 * 1024}]
    larger = asked([scaled(one, 1024, one["name"]) for one in banks], markets, **settings)
    for other, factor in ((halved, 1), (larger, 1024)):
        np.testing.assert_allclose(other.prices, usual.prices, rtol=1e-7)
        np.testing.assert_allclose(
            other.table["loss"] / factor, usual.table["loss"], rtol=1e-6, atol=1e-7
        )


@pytest.mark.slow
@given(systems(), st.sampled_from(DAILY), falls, st.integers(1, 8))
def test_the_rescues_capital_stops_all_sales_and_its_purchases_all_losses(
    banks, method, fall, fall_days
):
    banks = [one | {"outflow": 0} for one in banks]
    settings = {"method": method, "price_fall": fall, "fall_days": fall_days, "days": 8}
    settings["accept"] = "units"
    cost = rescue(banks, MARKETS, **settings)

    def sold_with(part):
        helped = [
            one | {"new_capital": one["new_capital"] + part * cost.capital[one["name"]]}
            for one in banks
        ]
        return fire_sale(helped, MARKETS, **settings).banks["sold"].sum()

    assert sold_with(1) == 0
    bought = fire_sale(banks, MARKETS, purchases=cost.purchases, **settings)
    assert bought.banks["fire_sale_loss"].sum() < 1e-9
    assert cost.curve["fire_sale_loss"].iloc[0] == pytest.approx(
        fire_sale(banks, MARKETS, **settings).table["fire_sale_loss"].iloc[0]
    )


def test_each_row_of_the_table_is_that_case_alone():
    fall = {"Bonds": 0.08}
    cases = {f"fall {at}": {"price_fall": at / 2500, "margin": at / 1000} for at in range(250)}
    cases |= {
        "path": {"path": [{"Bonds": -0.1}] * 3},
        "fewer": {"banks": SYSTEM[0][:2], "method": "equilibrium"},
    }
    table = fire_sale(*SYSTEM, price_fall=fall, cases=cases).table
    ours = {
        "threshold": {"method": "threshold"},
        "markets half as deep": {"depth_factor": 0.5},
        "the fall over ten days": {"fall_days": 10},
        "selling at full speed": {"adjustment_speed": 1},
    }
    for name, changes in [*ours.items(), *list(cases.items())[-3:], ("fall 7", cases["fall 7"])]:
        keywords = {
            "banks": SYSTEM[0],
            "markets": SYSTEM[1],
            "price_fall": None if "path" in changes else fall,
        }
        alone = fire_sale(**keywords | changes).table.iloc[0]
        assert table.loc[name].tolist() == pytest.approx(alone.tolist())


def test_a_case_that_raises_the_minimum_keeps_the_first_excuse():
    banks = [bank("thin", 4, 100, {"A": 30})]
    table = fire_sale(
        banks, MARKETS, cases={"higher": {"min_ratio": 0.05}, "wider": {"margin": 1}}
    ).table
    assert table["sellers"][["as asked", "higher", "wider"]].tolist() == [0, 1, 0]
    assert fire_sale(banks, MARKETS, min_ratio=0.05).table["sellers"].iloc[0] == 0


def test_the_notes_name_what_a_reader_must_know():
    banks = [bank("thin", 2, 100, {"A": 30}), bank("run", 20, 100, {"B": 50}, outflow=20)]
    markets = [MARKETS[0], {"name": "B", "size": 3000, "volatility": 0.01}]
    notes = fire_sale(banks, markets, price_fall=0.1, days=3).notes
    assert notes[0].startswith("1 bank starts short") and "thin" in notes[0]
    for part in ("still selling on day 3", "run has an outflow and no cash"):
        assert any(part in note for note in notes)
    assert any(
        "thin sells everything and is still short" in note
        for note in fire_sale(banks, markets, price_fall=0.1).notes
    )
    assert "at par" in " ".join(fire_sale(banks, markets, method="fixed-leverage").notes)


def test_a_market_that_the_path_lacks_is_in_the_notes():
    markets = [{"name": name, "depth": 900, "volatility": 0.003} for name in ("Home", "Idle")]
    banks = [{"initial_equity": 5, "initial_leverage": 20, "holdings": {"Home": 30}}]
    notes = " ".join(fire_sale(banks, markets, path=[{"Idle": -0.1}]).notes)
    assert "leaves out Home" in notes


def test_cases_that_run_in_many_parts_keep_their_places(monkeypatch):
    cases = {str(fall): {"price_fall": fall} for fall in np.linspace(0.01, 0.2, 11).tolist()}
    whole = fire_sale(price_fall=0.05, cases=cases)
    monkeypatch.setattr("leverage_abm.empirical.fire_sales.methods._NUMBERS_AT_ONCE", 60)
    in_parts = fire_sale(price_fall=0.05, cases=cases)
    pd.testing.assert_frame_equal(in_parts.table, whole.table)
    pd.testing.assert_frame_equal(in_parts.banks, whole.banks)
