"""A likely slip stops the work, its advice gives the right answer, and ordinary data pass."""

import re
import shlex
from importlib import import_module
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from places import ROOT

from leverage_abm import (
    InputError,
    Rule,
    backtest,
    fire_sale,
    load,
    read_banks,
    read_prices,
    stress,
)
from leverage_abm.common.reading import WORDS, Questions

DAYS = pd.bdate_range("2015-01-01", periods=700, name="Date")
RETURNS = np.random.default_rng(3).normal(0.0003, 0.01, 700)
RETURNS[400:415] -= 0.025
PRICES = pd.Series(400 * np.exp(RETURNS.cumsum()), DAYS, name="Close")
YIELDS = pd.Series(3 + np.random.default_rng(1).normal(0, 0.03, 700).cumsum(), DAYS).round(2)
BANKS = pd.DataFrame(
    [("Ash", 36, 1000, 90, 120), ("Elm", 20, 500, 30, 70), ("Yew", 11, 300, 20, 40)],
    columns=["name", "equity", "assets", "Spain", "Italy"],
)
MARKETS = pd.DataFrame(
    {"name": ["Spain", "Italy"], "volume": [9, 18], "volatility": 0.004, "duration": [7.0, 6.0]}
)


def backtested(prices, **settings):
    return backtest(prices, ["fixed"], **settings)


def sale(banks=BANKS, markets=MARKETS, **settings):
    return fire_sale(banks, markets, **{"price_fall": 0.05} | settings)


def loss(*tables, **settings):
    return sale(*tables, **settings).table["loss"].iloc[0]


def times(rows, factor):
    prices = PRICES.copy()
    prices.iloc[rows] *= factor
    return prices


SLIPS = {
    "a split": ("jump", backtested, times(slice(500, None), 0.25), {}),
    "a split of 2 for 1": ("jump", backtested, times(slice(500, None), 0.5), {}),
    "a lone tenth": ("jump", backtested, times(500, 0.1), {}),
    "weekly prices": ("stale", backtested, PRICES.where(DAYS.day_of_week == 3).ffill(), {}),
    "yields called prices": ("prices", backtested, YIELDS.rename("Price"), {}),
    "basis points": ("units", backtested, (100 * YIELDS).to_frame("Yield"), {"duration": 8}),
    "parts of 1": ("units", backtested, (YIELDS / 100).to_frame("Yield"), {"duration": 8}),
    "another title": ("unused", sale, BANKS.rename(columns={"Italy": "Italy bonds"}), {}),
    "a share for money": ("units", sale, BANKS.assign(runnable=0.4), {}),
    "a blank at_cost": ("blank", sale, BANKS.assign(at_cost=[0.5, None, 0.2]), {}),
    "a wrong total": ("totals", sale, BANKS.replace("Yew", "Total EU"), {}),
    "a year's volatility": ("units", sale, BANKS, {"markets": MARKETS.assign(volatility=0.063)}),
    "vast volumes": ("units", sale, BANKS, {"markets": MARKETS.assign(volume=[9e3, 18e3])}),
    "tiny volumes": ("units", sale, BANKS, {"markets": MARKETS.assign(volume=[9e-3, 18e-3])}),
    "a rise of 1": ("units", sale, BANKS, {"yield_rise": 1}),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_stops_the_work_until_its_own_word_is_given(name, tmp_path):
    word, study, table, settings = SLIPS[name]
    with pytest.raises(Questions, match=f"add --accept {word}"):
        study(table, **settings, accept=[other for other in WORDS if other != word])
    study(table, **settings, accept=[word]).save(tmp_path)
    assert f"You accepted: {word} in" in " ".join(load(tmp_path).notes)


def test_all_of_a_files_questions_come_at_once():
    banks = BANKS.assign(at_cost=[0.5, None, 0.2], runnable=0.4, Staff=[900, 400, 300])
    with pytest.raises(Questions) as caught:
        sale(banks)
    assert sorted(word for _, _, word in caught.value.asked) == ["blank", "units", "unused"]


@pytest.mark.parametrize(
    ("meaning", "title"),
    [
        ("Italy", "Italy bonds"),
        ("loss", "Stress loss"),
        ("equity", "Net worth"),
    ],
)
def test_the_advice_on_an_unused_column_gives_the_clean_answer(meaning, title, cli):
    banks = BANKS.assign(loss=[4, 2, 1], at_cost=[0.5, 0.2, 0.9], leverage=None)
    banks = banks.assign(leverage=banks["assets"] / banks["equity"])
    banks.rename(columns={meaning: title}).to_csv("banks.csv", index=False)
    MARKETS.to_csv("markets.csv", index=False)
    line = "fire-sale --banks banks.csv --markets markets.csv --price-fall 0.05 --out d"
    advice = re.search(r'--banks-column "[^"]*"', " ".join(cli(line, status=2).split()))[0]
    assert shlex.split(advice)[1] == f"{title}={meaning}"
    cli(f"{line} {advice}")
    pd.testing.assert_frame_equal(load("d").banks, sale(banks).banks, check_index_type=False)


def test_every_column_of_a_fire_sale_can_be_given_by_an_option():
    banks = BANKS.assign(at_cost=[0.5, 0.2, 0.9], cash=5, rwa=[400, 200, 100], runnable=30)
    titles = {"at_cost": "Held to maturity", "cash": "X", "rwa": "Y", "runnable": "Z"}
    meanings = {title: meaning for meaning, title in titles.items()}
    assert loss(banks.rename(columns=titles), banks_columns=meanings) == loss(banks)


def test_the_advice_on_stale_prices_and_on_yields_works(cli):
    days = pd.bdate_range("2000-01-07", periods=3000, name="Date")
    weekly = pd.Series(np.resize(RETURNS, 600).cumsum(), days[::5], name="Close").pipe(np.exp)
    weekly.reindex(days).ffill().loc[: weekly.index[-1]].to_csv("filled.csv")
    assert "--every week" in " ".join(cli("backtest filled.csv --rule fixed", status=2).split())
    cli("backtest filled.csv --rule fixed --every week --out weekly")
    assert np.allclose(load("weekly").leverage, backtested(weekly).leverage)

    YIELDS.rename("Price").to_csv("yields.csv")
    assert "--duration" in cli("backtest yields.csv --rule fixed", status=2)
    cli("backtest yields.csv --rule fixed --duration 8 --out bond")
    assert np.allclose(load("bond").leverage, backtested(np.exp(-8 * YIELDS / 100) * 200).leverage)
    assert "--accept prices" in " ".join(cli("analyze cycles yields.csv", status=2).split())


def test_a_word_works_as_an_option_and_in_a_file(cli):
    times(slice(500, None), 0.25).to_csv("split.csv")
    Path("study.toml").write_text('prices = "split.csv"\naccept = ["jump"]')
    for given in ("split.csv --accept jump", "study.toml"):
        assert "You accepted: jump in split.csv" in cli(
            f"backtest {given} --rule fixed --overwrite"
        )
    assert "Did you mean 'jump'" in cli("backtest split.csv --accept jumps", status=2)


def test_filled_weekends_are_dropped_and_a_filled_stretch_is_a_gap():
    pd.testing.assert_frame_equal(
        backtested(PRICES.asfreq("D").ffill()).table, backtested(PRICES).table
    )
    filled, cut = times(slice(400, 418), np.nan).ffill(), PRICES.drop(DAYS[400:418])
    pd.testing.assert_frame_equal(backtested(filled).table, backtested(cut).table)
    assert (
        backtested(cut).table["worst_loss"].max() < 0.6
    )  # as one day's, the fall of 30% would be more
    with pytest.raises(InputError, match="has no price between"):
        prices = pd.DataFrame({"Spain": filled, "Italy": PRICES})
        fire_sale(BANKS, MARKETS, prices=prices, replay=(DAYS[399], DAYS[420]))


def test_earlier_prices_warm_a_backtest_up():
    assert "2016-06-01 to" in backtested(PRICES, start="2016-06").report().asked


@pytest.mark.parametrize(
    ("name", "column"),
    [("sp500", "Close"), ("nasdaq", "Close"), ("wti", "DCOILWTICO"), ("vix", "vix")],
)
def test_real_prices_draw_no_question(name, column, tmp_path):
    prices = import_module(f"arch.data.{name}").load()[column].dropna()
    prices.to_csv(tmp_path / "p.csv")
    assert len(read_prices(tmp_path / "p.csv")) > 0.99 * len(prices)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("level", "volatility", "digits"), [(1.2, 0.005, 4), (40, 0.05, 2)])
def test_exchange_rates_and_volatile_shares_draw_no_question(seed, level, volatility, digits):
    moves = volatility * np.random.default_rng(seed).standard_t(5, 700) / 1.29
    prices = pd.Series(level * np.exp(moves.cumsum()), DAYS, name="Close").round(digits)
    assert not backtested(prices).readings[0]["questions"]


def test_totals_go_by_the_arithmetic():
    assert loss(BANKS.replace("Elm", "Elm Total Return")) == loss()
    sums = BANKS.sum().to_frame().T.assign(name="Sector")
    assert loss(pd.concat([BANKS, sums], ignore_index=True).infer_objects()) == loss()
    markets = pd.concat([MARKETS, MARKETS[:1].assign(name="Euro area")], ignore_index=True)
    with_sum = BANKS.assign(**{"Euro area": BANKS["Spain"] + BANKS["Italy"]})
    assert loss(with_sum, markets) == pytest.approx(loss())


def test_a_vendors_workbook_with_row_numbers_and_titles_on_two_lines(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(
        [None, "Company name\nLatin alphabet", "Equity\nm EUR", "Total assets\nm EUR"]
    )
    book.active.cell(1, 5, "Spain\nm EUR"), book.active.cell(1, 6, "Italy\nm EUR")
    for number, row in enumerate(BANKS.itertuples(index=False), 1):
        book.active.append([f"{number}.", *row])
    book.save(tmp_path / "banks.xlsx")
    found = sale(tmp_path / "banks.xlsx").banks
    pd.testing.assert_frame_equal(found, sale().banks)


def test_a_list_may_leave_a_key_out_but_a_blank_in_it_is_a_blank():
    first, *others = BANKS.to_dict("records")
    assert loss([first | {"cash": 0}, *others]) == loss()
    with pytest.raises(Questions, match="--accept blank"):
        loss(BANKS.assign(cash=[5, None, 1]).to_dict("records"))


def test_ones_own_banks_get_no_shock_of_ours(cli):
    tables = f"--banks {ROOT}/examples/holdings.csv --markets {ROOT}/examples/markets.csv"
    BANKS.to_csv("b.csv", index=False), MARKETS.to_csv("m.csv", index=False)
    for line in ("fire-sale --banks b.csv --markets m.csv", f"stress holdings {tables}"):
        assert "--price-fall" in cli(line, status=2)
    assert "made-up" in cli("fire-sale")[:200] and "made-up" in cli("run holdings --steps 2")[:200]


def test_slow_sellers_are_followed_to_the_end():
    slow = {"adjustment_speed": 0.01}
    assert loss(**slow) == pytest.approx(loss(**slow, days=2500), rel=1e-3)
    assert loss(**slow) > 1.005 * loss(**slow, days=60)


def test_a_misspelt_method_is_refused_by_every_study():
    class Misspelt(Rule):
        def percieved_risk(self, bank):
            return 1e-4

    for study in (
        lambda: backtest(PRICES, [Misspelt]),
        lambda: sale(cases={"mine": {"rule": Misspelt}}),
        lambda: stress("basel", {"equity_loss": 0.1}, 2, 2, 2, rule=Misspelt),
    ):
        with pytest.raises(InputError, match=r"percieved_risk.*perceived_risk"):
            study()


def test_a_terminals_escape_code_stays_text(cli):
    BANKS.replace("Ash", "\x1b[2JAsh\x1b]0;x\x07").to_csv("b.csv", index=False)
    MARKETS.to_csv("m.csv", index=False)
    said = cli("fire-sale --banks b.csv --markets m.csv --price-fall 0.05")
    assert "2JAsh" in said and not {"\x1b", "\x07"} & set(said)
    assert read_banks("b.csv", markets="m.csv")[1]["name"] == "Elm"


def test_extremes_get_plain_words():
    class Tiny(Rule):
        def target_leverage(self, bank):
            return 1e-300

    assert "cannot be given equal capital" in backtest(PRICES, [Tiny]).headline
    thin = sale(markets=MARKETS.assign(volume=1e-9), price_floor=0, accept="units")
    assert not re.search(r"\binf\b", str(thin) + thin.page())
