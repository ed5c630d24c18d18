"""Risk weights, holdings at cost, runs, yields and rules, against a transcription and by hand."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import ROOT, TESTS

from leverage_abm import InputError, Rule, fire_sale, load, read_banks, rescue, reverse_stress

REFERENCE = json.loads((TESTS / "reference/books.json").read_text())
SYSTEM = REFERENCE["banks"], REFERENCE["markets"]
MARKETS = [
    {"name": "A", "volume": 20, "volatility": 0.004, "duration": 8},
    {"name": "B", "depth": 3000, "volatility": 0.01, "duration": 4, "risk_weight": 0.5},
    {"name": "C", "depth": 2000, "volatility": 0.006, "duration": 0, "risk_weight": 1},
]

quickly = settings(max_examples=25)


@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_matches_the_reference(name):
    case = REFERENCE["cases"][name]
    result = fire_sale(*SYSTEM, **case["settings"], cases=case["case"] and {name: case["case"]})
    row = name if case["case"] else "as asked"
    found = result.case(row)
    expected = pd.DataFrame(case["banks"], found.index, dtype=float)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-7, atol=1e-8)
    assert found.prices.iloc[-1].to_dict() == pytest.approx(case["last_prices"], rel=1e-9)
    sums = ["fire_sale_loss", "unrealised", "borrowed", "extra_capital"]
    assert result.table.loc[row, sums].tolist() == pytest.approx(expected[sums].sum(), abs=1e-6)


def test_the_opening_sentences_by_hand():
    """Prices fall to 0.8. Run is run on, marks its book and fails. Weighted sells 10."""
    banks = [
        {"name": "Run", "equity": 10, "assets": 100, "Bonds": 60, "at_cost": 1, "runnable": 30},
        {"name": "Weighted", "equity": 15, "assets": 100, "Bonds": 50, "rwa": 70},
        {"name": "Safe", "equity": 75, "assets": 100, "Bonds": 40, "at_cost": 0.5},
    ]
    markets = [
        {"name": "Bonds", "depth": 1e15, "duration": -math.log(0.8) / 0.02, "risk_weight": 1}
    ]
    terms = {"min_cet1": 0.1, "margin": 0, "adjustment_speed": 1, "lending": 0.25}
    terms["accept"] = "units"
    result = fire_sale(banks, markets, method="threshold", yield_rise=200, **terms)
    report = result.report()
    assert (
        report.asked
        == "3 banks, by the method threshold, for 60 days. Yields rise by 200 basis points."
    )
    # Of holdings of 60 and 50, they sell 60 and 10/0.8. Only Safe keeps a loss off its books: 4.
    assert report.answer[:2] == [
        "The banks lose 30.0% of their equity: 30.0% directly, and under 0.01% in fire sales. A "
        "loss of 4.00% of their equity is not booked, and 1 bank is insolvent at market prices. 1 "
        "suffers a run. The central bank offers 20.0, and lends 0.",
        "2 banks sell 66% of their holdings: 1 after failing and 1 for the risk-weighted ratio. 2 "
        "fall below a minimum: 1 on the risk-weighted ratio and 1 on the leverage ratio. 1 fails, "
        "for lack of capital.",
    ]


@st.composite
def systems(draw, shocked=True, outflows=True):
    def share(*parts):
        return draw(st.sampled_from(parts))

    banks = []
    for name in range(draw(st.integers(1, 4))):
        assets = draw(st.floats(10, 1000))
        equity, held = (
            assets / draw(st.floats(5, 30)),
            {m: share(0, 0.1, 0.25) * assets for m in "ABC"},
        )
        bank = {"name": f"b{name}", "initial_equity": equity, "initial_leverage": assets / equity}
        bank |= {
            "holdings": held,
            "cash": share(0, 0.05) * assets,
            "at_cost": share(0, 0.5, 0.9, 1),
        }
        bank["rwa"] = share(0, 1, 1) * (held["B"] / 2 + held["C"] + share(0.1, 0.4) * assets)
        bank["runnable"] = share(0, 0.1, 0.4) * assets
        if shocked:
            bank |= {key: share(0, 0.3) * equity for key in ("loss", "hidden_loss", "new_capital")}
            bank["outflow"] = share(0, 0.1) * assets * outflows
        banks.append(bank)
    return banks


terms = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["leverage-cycle", "threshold"]),
        "lending": st.sampled_from([0, 0.5, 1]),
        "sell_first": st.sampled_from([[], ["C"], ["A", "B", "C"]]),
        "impact": st.sampled_from(["exponential", "linear"]),
        "min_cet1": st.sampled_from([0.07, 0.12]),
        "days": st.just(6),
        "accept": st.just("units"),
    }
)
shocks = st.fixed_dictionaries(
    {
        "yield_rise": st.floats(-50, 400),
        "price_fall": st.floats(0, 0.1),
        "fall_days": st.integers(1, 4),
    }
)


@quickly
@given(systems(shocked=False), terms)
def test_nothing_happens_with_no_shock_and_no_hidden_loss(banks, terms):
    table = fire_sale(banks, MARKETS, **terms).table
    assert not table[["loss", "sold", "failures", "runs", "borrowed"]].any(axis=None)


@quickly
@given(systems(), terms, shocks)
def test_the_losses_add_up(banks, terms, shock):
    result = fire_sale(
        banks, MARKETS, **terms, **shock, cases={"p": {"min_ratio": 0.04, "prepared": True}}
    )
    given = pd.DataFrame(banks, result.banks.index)
    for found in (result.banks, result.case("p")):
        start = given["initial_equity"] + given["new_capital"] + found["extra_capital"]
        np.testing.assert_allclose(
            found["loss"], start - found["equity"] + found["unrealised"], atol=1e-8
        )
        assert ((found["sold"] > 0) == (found["sells_for"] != "")).all()
        assert ((found["failed"] > 0) == (found["fails_for"] != "")).all()
    assert result.banks["sold"].sum() == pytest.approx(result.markets["sold"].sum(), abs=1e-8)


@quickly
@given(systems(), terms, shocks)
def test_the_unit_of_money_and_the_order_of_the_banks_change_nothing(banks, terms, shock):
    def scaled(entry):
        kept = ("name", "initial_leverage", "at_cost", "volatility", "duration", "risk_weight")
        return {
            key: one if key in kept else scaled(one) if key == "holdings" else 1024 * one
            for key, one in entry.items()
        }

    usual = fire_sale(banks, MARKETS, **terms, **shock)
    other = fire_sale([*map(scaled, banks[::-1])], [*map(scaled, MARKETS)], **terms, **shock)
    np.testing.assert_allclose(other.prices, usual.prices, rtol=1e-7)
    np.testing.assert_allclose(other.banks["loss"][::-1] / 1024, usual.banks["loss"], atol=1e-7)
    assert other.banks["run"][::-1].tolist() == usual.banks["run"].tolist()


@quickly
@given(systems(), terms, shocks, st.booleans())
def test_the_base_class_of_rules_gives_the_first_row(banks, terms, shock, has_history):
    terms |= {"method": "leverage-cycle", "prices": HISTORY.iloc[:30] if has_history else None}
    table = fire_sale(banks, MARKETS, **terms, **shock, cases={"base": {"rule": Rule}}).table
    first = table.loc["as asked"].dropna()
    np.testing.assert_allclose(table.loc["base", first.index], first, rtol=1e-7, atol=1e-7)


@quickly
@given(systems(outflows=False), terms, shocks)
def test_no_unweighted_holding_is_sold_for_the_risk_weighted_ratio(banks, terms, shock):
    terms |= {"method": "threshold", "min_ratio": 0}
    result = fire_sale([one | {"runnable": 0} for one in banks], MARKETS, **terms, **shock)
    assert result.banks["failed"].any() or result.markets["sold"]["A"] == 0


@quickly
@given(systems(outflows=False), terms, shocks)
def test_the_rescues_capital_stops_all_runs_and_sales(banks, terms, shock):
    capital = rescue(banks, MARKETS, **terms, **shock).capital
    helped = [one | {"new_capital": one["new_capital"] + capital[one["name"]]} for one in banks]
    assert not fire_sale(helped, MARKETS, **terms, **shock).table.iloc[0][["runs", "sold"]].any()


def test_a_smaller_budget_does_no_worse_than_in_proportion_or_in_one_market():
    shock = {"yield_rise": 150, "days": 15, "purchases": {"Corporate": 10}, "accept": "blank"}
    cost = rescue(*SYSTEM, **shock)
    curves = cost.curve.set_index("instrument")
    usual = fire_sale(*SYSTEM, **shock).table["fire_sale_loss"].iloc[0]
    assert curves.query("budget == 0")["fire_sale_loss"].tolist() == pytest.approx([usual] * 2)

    given = pd.Series({"Corporate": 10.0}).reindex(cost.purchases.index, fill_value=0)
    budget, loss = curves.loc["purchases"].iloc[6][["budget", "fire_sale_loss"]]
    ours = cost.allocation.query("instrument == 'purchases' and budget == @budget")
    ways = {
        "ours": ours.set_index("recipient")["amount"],
        "proportion": 0.3 * (cost.purchases - given),
        **{name: pd.Series({name: budget}) for name in given.index},
    }
    cases = {name: {"purchases": given.add(way, fill_value=0)} for name, way in ways.items()}
    losses = fire_sale(*SYSTEM, **shock, cases=cases).table["fire_sale_loss"][list(ways)]
    assert losses["ours"] == pytest.approx(loss) == losses.min() and loss < losses["proportion"]
    assert ours["amount"].sum() == pytest.approx(budget)


RETURNS = np.random.default_rng(0).normal(0, 0.004, (300, 3))
HISTORY = pd.DataFrame(
    100 * np.exp(RETURNS.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=300), list("ABC")
)
BANK = {"name": "Oak", "initial_equity": 9, "initial_leverage": 12, "holdings": {"A": 30, "B": 10}}


def test_a_desk_lives_through_the_prices_before_the_scenario_and_no_later_ones():
    seen = []

    class Watcher(Rule):
        def update(self, bank):
            seen.append(bank.last_return)

    replay = HISTORY.index[[280, 283]]
    fire_sale(
        [BANK], MARKETS, prices=HISTORY, replay=replay, days=3, cases={"w": {"rule": Watcher}}
    )
    assert seen[:280] == pytest.approx(RETURNS[1:281] @ [0.75, 0.25, 0])
    assert len(seen) == 280 + 1 + 2 * 3  # day 0, and the three days with the shock and with none


def test_a_prepared_case_is_set_beside_its_capital_alone():
    higher = {"min_ratio": 0.06, "min_cet1": 0.1}
    result = fire_sale(
        *SYSTEM, price_fall=0.04, cases={"known": higher | {"prepared": True}, "sudden": higher}
    )
    extra = result.case("known")["extra_capital"]
    richer = []
    for bank in SYSTEM[0]:
        equity, assets = bank["initial_equity"], bank["initial_equity"] * bank["initial_leverage"]
        richer.append(bank | {"initial_equity": equity + extra[bank["name"]]})
        richer[-1]["initial_leverage"] = assets / richer[-1]["initial_equity"]
    # Dealer starts within its margin, so it would get another excuse.
    alone = fire_sale(richer, SYSTEM[1], price_fall=0.04).table["fire_sale_loss"].iloc[0]
    assert result.table["loss_with_capital_alone"]["known"] == pytest.approx(alone, rel=0.05)
    assert any(note.startswith("sudden raises a minimum in the middle") for note in result.notes)
    assert "equity raised" in str(result)


def test_a_rule_whose_row_repeats_the_first_is_explained():
    class OnlyWhenCalm(Rule):
        def setup(self, bank):
            self.usual = bank.risk

        def perceived_risk(self, bank):
            return max(bank.risk, self.usual)

    def notes(*system, **shock):
        cases = {"calm": {"rule": OnlyWhenCalm}, "long": {"rule": "rolling"}}
        return [one for one in fire_sale(*system, cases=cases, **shock).notes if "same res" in one]

    [note] = notes(price_fall=0.05)
    assert note.startswith("calm gives the same result as the first row.")
    assert notes(price_fall=0.0001) == []  # nobody sells
    fails_at_once = [{"name": "X", "equity": 5, "assets": 100, "A": 50}]
    [note] = notes(fails_at_once, MARKETS[:1], price_fall=0.2)
    assert note.endswith("so rising risk causes none of these sales.")


def test_the_command_with_everything_is_brief_and_its_file_repeats_it(cli):
    HISTORY.set_axis(["Treasuries", "Mortgage bonds", "Corporate bonds"], axis=1).to_csv("p.csv")
    rule = f"--rule {ROOT}/examples/cushion.py"
    options = f"{rule} --rule garch --prices p.csv --case higher:min_cet1=10%,prepared=true"
    said = cli(f"fire-sale {ROOT}/examples/rates/study.toml {options} --set days=25 --out a")
    cli(f"fire-sale a {rule} --out b")
    first, second = load("a"), load("b")
    assert len(said.splitlines()) <= 40 and {"Cushion", "garch", "fixed"} <= {*first.table.index}
    pd.testing.assert_frame_equal(first.table, second.table, rtol=1e-9)
    assert first.case("garch")["sold"].sum() == pytest.approx(first.table["sold"]["garch"])
    assert said.startswith(str(first))


@pytest.mark.parametrize(
    ("study", "keywords", "message"),
    [
        (fire_sale, {"rule": "garch"}, "belongs in a further case"),
        (rescue, {"prepared": True}, "belongs in a further case"),
        (fire_sale, {"cases": {"x": {"rule": "hard-limit"}}}, "Set min_ratio"),
        (fire_sale, {"cases": {"x": {"rule": "garch", "method": "threshold"}}}, "needs the method"),
        (fire_sale, {"cases": {"threshold": {}}}, "a row of that name"),
        (fire_sale, {"method": "equilibrium"}, "takes one step, and no"),
        (fire_sale, {"yield_rise": {"Shares": 5}}, "'Shares' has none"),
        (fire_sale, {"yield_rise": 5, "path": [{"Shares": -0.1}]}, "both give the scenario"),
        (fire_sale, {"sell_first": ["Shares", "shares"]}, "twice"),
        (reverse_stress, {"yield_rise": 5, "until": {"loss": 0.1}}, "finds the falls itself"),
        (
            fire_sale,
            {"fail_ratio": 0.03, "cases": {"x": {"min_ratio": 0, "min_cet1": 0, "prepared": True}}},
            "would start failed",
        ),
        (fire_sale, {"banks": [SYSTEM[0][0] | {"rwa": 50}]}, "holdings alone weigh 66"),
        (fire_sale, {"banks": [SYSTEM[0][5] | {"rwa": 50}]}, "no other assets"),
    ],
)
def test_what_cannot_be_run_is_refused(study, keywords, message):
    with pytest.raises(InputError, match=message):
        study(**{"banks": SYSTEM[0], "markets": SYSTEM[1]} | keywords)


@pytest.mark.parametrize(
    ("title", "cell", "expected"),
    [
        ("Risk-weighted assets", "500", {"rwa": 500}),
        ("CET1 ratio", "12.5", {"rwa": 400}),
        ("CET1 ratio (%)", "12.5", {"rwa": 400}),
        ("CET1 ratio", "0.125", {"rwa": 400}),
        ("Held to maturity (%)", "60", {"at_cost": 0.6}),
        ("HTM", "60%", {"at_cost": 0.6}),
        ("Held to maturity", "0.6", {"at_cost": 0.6}),
        ("Held to maturity", "120", {"at_cost": 0.6}),
        ("Amortised cost (EUR m)", "50", {"at_cost": 0.25}),
        ("Uninsured deposits", "300", {"runnable": 300}),
        ("Held to maturity", "60", "may be a share of the holdings, or money"),
        ("Held to maturity", "600", "holdings are only 200"),
        ("Uninsured deposits", "60", "may be a percentage, or money"),
        ("Uninsured deposits (%)", "60", "is a share"),
    ],
)
def test_the_usual_titles_are_known_and_a_doubtful_one_is_asked_about(
    tmp_path, title, cell, expected
):
    (file := Path(tmp_path, "banks.csv")).write_text(
        f"Name,CET1,Assets,A,{title}\nOak,50,1000,200,{cell}"
    )
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            fire_sale(file, MARKETS)
    else:
        [bank] = read_banks(file, markets=MARKETS)
        assert {name: bank[name] for name in expected} == pytest.approx(expected)
