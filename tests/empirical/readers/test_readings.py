"""A result says what was read, and no answer comes from a misread file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from places import TESTS

from leverage_abm import (
    InputError,
    backtest,
    calibrate,
    compare,
    fire_sale,
    load,
    read_banks,
    rescue,
    reverse_stress,
    simulate,
    stress,
    sweep,
)
from leverage_abm.empirical.readers import tables

FAULTS = TESTS / "faults"
BANKS, MARKETS = FAULTS / "banks.csv", FAULTS / "markets.csv"
DAYS = pd.bdate_range("2021-01-04", periods=600)
CRASH = DAYS[399], DAYS[419]
NOISE = np.random.default_rng(0).normal(0, 0.003, (600, 2))
FALL = 0.005 * np.clip(np.arange(600) - 399, 0, 20)[:, None]
PRICES = pd.DataFrame(100 * np.exp(NOISE.cumsum(axis=0) - FALL), DAYS, ["Spain", "Italy"])
YIELDS = 3 - 100 * np.log(PRICES / 100) / 8
VOLUMES = pd.DataFrame({"name": ["Spain", "Italy"], "volume": [9, 18], "duration": 8})


def loss(banks=BANKS, markets=MARKETS, **settings):
    banks = fire_sale(banks, markets, **settings or {"price_fall": 0.1}).banks
    return banks["loss"].sum() / banks["equity_before"].sum()


def test_a_percentage_is_divided_once_wherever_it_is_stated():
    assert (
        loss(markets=FAULTS / "markets-pct.xlsx")
        == pytest.approx(loss())
        == pytest.approx(0.773, abs=1e-3)
    )
    assert loss(price_fall="10%") == loss()
    in_cells = fire_sale(BANKS, MARKETS, path=FAULTS / "path-pct.xlsx").settings["path"]
    assert min(in_cells[-1].values()) < -0.05
    in_title = fire_sale(BANKS, MARKETS, path=FAULTS / "path-title-percent.csv").settings["path"]
    assert in_title[0] == {"Spain": -0.005, "Italy": -0.005}
    assert all(
        0.01 < bank["min_ratio"] < 0.1
        for bank in read_banks(FAULTS / "banks-pct.xlsx", markets=MARKETS)
    )


def test_a_format_that_cannot_be_seen_is_asked_about(monkeypatch):
    monkeypatch.setattr(tables, "unread_cells", lambda *arguments: None)  # as for an .xls file
    with pytest.raises(InputError, match=r"markets-pct.xlsx.*format cannot be seen"):
        loss(markets=FAULTS / "markets-pct.xlsx")


@pytest.mark.parametrize(
    ("before", "after"),
    [("Banks (EUR million)\n", ""), ("All amounts in €m,,\n", ""), ("", "Note: in EUR millions\n")],
)
def test_a_unit_counts_wherever_it_is_stated(tmp_path, before, after):
    (file := tmp_path / "banks.csv").write_text(
        before + BANKS.read_text() + after, encoding="utf-8"
    )
    with pytest.raises(InputError, match="units of 1,000,000, and the markets' sizes"):
        loss(file, FAULTS / "markets-title-bn.csv")
    assert fire_sale(file, MARKETS).readings[1]["units"] == "money in EUR millions"


def test_a_number_in_a_title_is_no_unit_and_a_column_without_one_is_asked_about(tmp_path):
    (file := tmp_path / "b.csv").write_text(
        "Banks above EUR 30 million, top 10%\n" + BANKS.read_text()
    )
    assert fire_sale(file, MARKETS).readings[1]["units"] == ""
    with pytest.raises(InputError, match="'Cash' has no unit"):
        loss(FAULTS / "banks-two-scales.csv")


def test_every_result_keeps_the_record_and_what_was_accepted(tmp_path):
    file, doubt = (
        FAULTS / "banks-stress-loss.csv",
        "You accepted: unused in banks-stress-loss.csv.",
    )
    sizes = pd.DataFrame({"name": ["Spain", "Italy"], "size": 5000, "volatility": 0.004})
    given = {"banks": file, "markets": sizes, "accept": ["unused"]}
    results = [
        fire_sale(**given, price_fall=0.1),
        rescue(**given, price_fall=0.1, days=3),
        reverse_stress(**given, until={"loss": 0.1}, days=2, correlation=0.5),
        stress("holdings", {"price_fall": 0.01}, 0, 2, 2, **given, engine="mesa", workers=1),
        compare(
            {"own": {"model": "holdings", **given}},
            {"same": {}},
            "cv",
            5,
            equal=None,
            checks=False,
            steps=3,
            engine="mesa",
            workers=1,
            prices=PRICES["Spain"],
        ),
        simulate("holdings", 2, **given),
    ]
    for at, result in enumerate(results):
        result.save(tmp_path / str(at))
        for one in (result, load(tmp_path / str(at))):
            [record] = [record for record in one.readings if record["what"] == "banks"]
            assert doubt in one.notes and (record["rows"], record["left_out"]) == (
                3,
                ["Stress loss"],
            )
    page = (tmp_path / "0/report.html").read_text(encoding="utf-8")
    assert doubt in page and "Columns used: Name, Equity, Assets, Cash, Spain, Italy." in page
    sweep("holdings", {}, 1, 2, **given, engine="mesa", out=tmp_path / "sweep")
    assert load(tmp_path / "sweep").attrs["readings"][1]["left_out"] == ["Stress loss"]


@pytest.mark.parametrize("title", ["DGS10", "10 Yr", "Yield", "IUDMNPY", "Swap rate"])
def test_yields_are_refused_as_prices_and_taken_with_a_duration(tmp_path, title):
    YIELDS["Spain"].rename(title).to_csv(file := tmp_path / "y.csv", index_label="observation_date")
    for study in (backtest, lambda prices: calibrate("basel", prices)):
        for prices in (file, YIELDS["Spain"].rename(title)):
            with pytest.raises(InputError, match=r"holds yields.*duration"):
                study(prices)
    from_yields, from_prices = (
        backtest(file, ["fixed"], duration=8),
        backtest(PRICES["Spain"], ["fixed"]),
    )
    pd.testing.assert_frame_equal(from_yields.table, from_prices.table)


@pytest.mark.parametrize("title", ["10Y", "High yield", "Floating rate notes"])
def test_prices_under_a_title_that_yields_may_have_are_prices(title):
    assert not backtest(PRICES["Spain"].rename(title), ["fixed"]).readings[0]["questions"]


def test_the_treasurys_layout_gives_what_its_prices_do(tmp_path):
    published = (
        YIELDS.rename(columns={"Spain": "10 Yr"}).drop(columns="Italy") - 3.5
    )  # some below 0
    published.insert(0, "4 Mo", published["10 Yr"][DAYS[500] :])
    published.iloc[::-1].to_csv(
        file := tmp_path / "par-yields.csv", index_label="Date", date_format="%m/%d/%Y"
    )
    banks, markets = (
        pd.read_csv(BANKS).rename(columns={"Spain": "10 Yr"}),
        VOLUMES.replace("Spain", "10 Yr"),
    )
    result = fire_sale(banks, markets, yields=file, prices=PRICES[["Italy"]], replay=CRASH)
    expected = fire_sale(BANKS, VOLUMES, prices=PRICES, replay=CRASH)

    np.testing.assert_allclose(result.table, expected.table, rtol=1e-9)
    assert result.readings[-1]["dates"] == ["2021-01-04", f"{DAYS[-1]:%Y-%m-%d}"]
    assert f"as from {CRASH[0]:%Y-%m-%d} to {CRASH[1]:%Y-%m-%d}" in result.report().asked
    assert result.markets["volatility"].tolist() == pytest.approx(
        NOISE[150:400].std(axis=0, ddof=1)
    )
    direct = result.banks["direct_loss"].sum() / 95
    assert any(f"With no sales, the loss is {direct:.1%}" in note for note in result.notes)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (PRICES[: DAYS[404]], "'Spain' has prices only from 2021-01-04 to 2022-07-22"),
        (
            PRICES.assign(Italy=PRICES["Italy"][DAYS[410] :]),
            "'Italy' has prices only from 2022-08-01",
        ),
        (PRICES.assign(Italy=PRICES["Italy"].drop(DAYS[402:415])), "'Italy' has no price between"),
        (PRICES.assign(Italy=PRICES["Italy"].drop(DAYS[380:405])), "'Italy' has no price between"),
        (PRICES.set_axis(["Spain", "Spain"], axis=1), "two columns are named 'Spain'"),
    ],
)
def test_a_replay_that_a_market_does_not_cover_is_refused(prices, message):
    with pytest.raises(InputError, match=message):
        fire_sale(BANKS, VOLUMES, prices=prices, replay=CRASH)


def test_weekends_holidays_and_time_zones_are_no_gap():
    usual = loss(markets=VOLUMES, prices=PRICES, replay=CRASH)
    zones = {
        "Spain": PRICES["Spain"].tz_localize("Europe/Madrid"),
        "Italy": PRICES["Italy"].tz_localize("America/New_York"),
    }
    for prices in (zones, pd.concat(zones, axis=1, sort=True), PRICES[: CRASH[1]]):
        assert loss(markets=VOLUMES, prices=prices, replay=CRASH) == pytest.approx(usual)
    holidays = PRICES.assign(Italy=PRICES["Italy"].drop(DAYS[405:409]))[: CRASH[1]]
    result = fire_sale(BANKS, VOLUMES, prices=holidays, replay=(CRASH[0], "2022-08-14"))
    assert result.prices.shape[0] == 61 and len(result.settings["path"]) == 16


def test_a_return_across_a_gap_is_left_out_of_the_estimates():
    result = fire_sale(
        BANKS, VOLUMES, prices=PRICES.assign(Italy=PRICES["Italy"].drop(DAYS[390:440]))
    )
    assert result.markets["volatility"].max() < 0.0035
    assert "gap" in str(result.readings)


def test_a_name_is_never_a_position():
    banks, markets, prices = (
        FAULTS / f"tenors-{name}.csv" for name in ("banks", "markets", "prices")
    )
    expected = np.log(pd.read_csv(prices, skiprows=[1])["2"]).diff().tail(250).std()
    assert fire_sale(banks, markets, prices=prices).markets["volatility"].item() == pytest.approx(
        expected
    )

    matrix = pd.DataFrame([[1, 0.9, -0.2], [0.9, 1, 0.1], [-0.2, 0.1, 1]], [2, 5, 10], [2, 5, 10])
    banks = [{"name": "North", "equity": 50, "assets": 1000, "2": 90, "5": 90, "10": 90}]
    markets = [{"name": name, "volume": 50, "volatility": 0.004} for name in ("2", "5", "10")]
    result = fire_sale(banks, markets, correlation=matrix.loc[[10, 2, 5], [10, 2, 5]])
    assert result.settings["correlation"] == matrix.to_numpy().tolist()


def test_a_price_file_is_read_once_for_all_its_markets(tmp_path, monkeypatch):
    PRICES.to_csv(file := tmp_path / "prices.csv")
    passes, real = [], tables.Table.columns
    monkeypatch.setattr(tables.Table, "columns", lambda *given: passes.append(1) or real(*given))
    fire_sale(BANKS, VOLUMES, prices=file)
    assert len(passes) == 1


@pytest.mark.parametrize(
    ("markets", "note"),
    [
        (MARKETS, r"sell \S+ times a usual day's volume of Spain"),
        (pd.read_csv(MARKETS).assign(Size=[335, 6000]), "depth of Spain is 12 times its size"),
    ],
)
def test_an_odd_scale_gets_a_note_in_the_users_terms(markets, note):
    result = fire_sale(BANKS, markets, price_fall=0.1)
    assert re.search(note, " ".join(result.notes))
    if "its size" in note:
        at_size = fire_sale(BANKS, markets.drop(columns="Volume"), price_fall=0.1).table.iloc[0]
        assert result.table.loc["markets as deep as their size"].tolist() == at_size.tolist()


def test_our_own_estimate_is_never_called_a_years():
    wild = 100 * np.exp(13 * np.log(PRICES / 100))
    assert "year" not in " ".join(fire_sale(BANKS, VOLUMES, prices=wild).notes)


def test_too_few_days_for_the_markets_are_refused():
    names = [f"M{place}" for place in range(30)]
    prices = pd.DataFrame(
        np.exp(np.random.default_rng(1).normal(0, 0.003, (25, 30)).cumsum(axis=0)), DAYS[:25], names
    )
    banks = [{"name": "North", "equity": 50, "assets": 1000} | dict.fromkeys(names, 10)]
    with pytest.raises(InputError, match=r"30 markets rest on only 24 returns"):
        reverse_stress(
            banks, pd.DataFrame({"name": names, "volume": 50}), prices=prices, until={"loss": 0.2}
        )


def test_tables_in_other_shapes(tmp_path):
    frame = pd.read_csv(BANKS)
    assert (
        loss(frame.to_dict("records"))
        == loss(frame.rename(columns={"Equity": "tier1_capital"}))
        == loss()
    )
    path = pd.DataFrame({"Day": [1], "Spain": [-0.1], "Italy": [-0.1], "Remarks": ["a bad day"]})
    assert loss(path=path) == pytest.approx(loss()) and fire_sale(
        BANKS, MARKETS, path=path
    ).readings[-1]["left_out"] == ["Remarks"]
    with pytest.raises(InputError, match=r"long form.*pivot_table\(index='Name', columns='Item'"):
        loss(frame.melt("Name", var_name="Item", value_name="Amount"))

    renamed = frame.rename(columns={"Spain": "day"}), pd.read_csv(MARKETS).replace("Spain", "day")
    result = fire_sale(*renamed, path=[{"day": -0.1, "Italy": -0.1}], purchases={"day": "50,000"})
    result.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).prices, result.prices, check_column_type=False)
    assert "A central bank buys 50,000 of day." in Path(tmp_path, "report.html").read_text("utf-8")
