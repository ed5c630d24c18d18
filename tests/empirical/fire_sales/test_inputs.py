"""A fire sale's tables, prices and paths: in Python, on the command line and in a study file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from places import ROOT

from leverage_abm import InputError, fire_sale, load, read_banks, read_markets, read_study, simulate

BANKS = """Name,CET1 (EUR bn),Total assets (EUR bn),Cash (EUR m),Credit losses (EUR m),\
Outflow (EUR bn),Minimum ratio (%),Home (EUR bn),Abroad (EUR bn)
Oak,4,100,2000,500,3,3.5,20,5
Elm,9,150,1000,,0,,10,30
"""
ENTRIES = [
    {
        "name": "Oak",
        "initial_equity": 4,
        "initial_leverage": 25,
        "cash": 2,
        "loss": 0.5,
        "outflow": 3,
    }
    | {"min_ratio": 0.035, "holdings": {"Home": 20, "Abroad": 5}},
    {
        "name": "Elm",
        "initial_equity": 9,
        "initial_leverage": 150 / 9,
        "cash": 1,
        "holdings": {"Home": 10, "Abroad": 30},
    },
]
MARKETS = [
    {"name": "Home", "volume": 1, "volatility": 0.004},
    {"name": "Abroad", "depth": 900, "volatility": 0.006},
]
RETURNS = np.random.default_rng(0).multivariate_normal([0, 0], [[4e-5, 2e-5], [2e-5, 9e-5]], 400)
PRICES = pd.DataFrame(
    100 * np.exp(RETURNS.cumsum(axis=0)),
    pd.bdate_range("2019-01-01", periods=400, name="Date"),
    ["Home", "Abroad"],
)


@pytest.fixture
def files(cli):
    Path("banks.csv").write_text(BANKS)
    Path("markets.csv").write_text(
        "Name,Volume,Depth,Volatility\nHome,1,,0.004\nAbroad,,900,0.006\n"
    )
    PRICES.to_csv("prices.csv")
    return "banks.csv", "markets.csv"


def assert_same(result, other):
    pd.testing.assert_frame_equal(result.banks, other.banks)
    assert result.notes == other.notes


def test_files_frames_lists_a_command_and_a_study_file_agree(files, cli):
    expected = fire_sale(
        ENTRIES, MARKETS, price_fall={"Home": 0.1}, purchases={"Home": 2}, frozen=["Elm"]
    )
    assert expected.markets["depth"]["Home"] == pytest.approx(0.4 * 20**0.5 / 0.004)
    read = read_banks(files[0], markets=files[1]), read_markets(files[1])
    for tables in (files, map(pd.read_csv, files), read):
        assert_same(
            fire_sale(*tables, price_fall={"home": 0.1}, purchases={"Home": 2}, frozen="elm"),
            expected,
        )
    cli(
        "fire-sale --banks banks.csv --markets markets.csv --price-fall Home=0.1 --purchases "
        "Home=2 --frozen Elm --case more:purchases.Home=9,days=9 --out a"
    )
    assert_same(load("a"), expected)
    cli("fire-sale a/scenario.toml --out b")
    assert Path("a/table.csv").read_bytes() == Path("b/table.csv").read_bytes()
    Path("s.toml").write_text(
        'banks = "banks.csv"\nmarkets = "markets.csv"\nfrozen = ["Elm"]\n[price_fall]\nHome = '
        "0.1\n[parameters.purchases]\nHome = 2"
    )
    assert_same(fire_sale(**read_study("s.toml", "fire-sale")), expected)
    assert "leverage-abm fire-sale" in cli("run s.toml", status=2)


def test_the_model_holdings_asks_about_the_columns_that_it_has_no_use_for(files):
    tables = {"banks": files[0], "markets": files[1]}
    with pytest.raises(InputError, match=r"no use for loss.*--accept unused"):
        simulate("holdings", 2, **tables)
    assert simulate("holdings", 2, **tables, accept="unused").outcome == "completed"


def test_the_command_alone_hits_made_up_banks_and_a_loss_is_a_shock(files, cli):
    cli("fire-sale --out usual")
    cli(
        f"fire-sale --banks {ROOT}/examples/fire_sale_banks.csv --markets "
        f"{ROOT}/examples/fire_sale_markets.csv --out same"
    )
    usual = load("usual")
    assert usual.settings["price_fall"] == 0.05 and 3 <= usual.table["sellers"].iloc[0] <= 10
    pd.testing.assert_frame_equal(usual.table, load("same").table)
    cli("fire-sale --banks banks.csv --markets markets.csv --out own")
    assert load("own").settings["price_fall"] == 0


@pytest.mark.parametrize(
    "option", ["--rescue", "--until loss=0.2 --set days=3 --set correlation=0.3"]
)
def test_a_saved_study_file_repeats_the_same_kind_of_study(option, files, cli):
    first = cli(f"fire-sale --banks banks.csv --markets markets.csv {option} --out a")
    assert (
        cli("fire-sale a --out b").splitlines()[:-1]
        == first.splitlines()[:-1]
        == [*repr(load("a")).splitlines(), ""]
    )


def test_prices_give_what_is_missing_and_a_stretch_of_them_the_path(files):
    markets, days = [{"name": "Home", "volume": 1}, MARKETS[1]], PRICES.index.strftime("%Y-%m-%d")
    for prices in ("prices.csv", PRICES, PRICES.reset_index()):
        result = fire_sale(ENTRIES, markets, prices=prices, replay=(days[110], days[120]))
        assert result.markets["volatility"].tolist() == pytest.approx(
            [RETURNS[1:111, 0].std(ddof=1), 0.006]
        )
        assert result.settings["correlation"][0][1] == pytest.approx(
            np.corrcoef(RETURNS[1:111].T)[0, 1]
        )
        assert len(result.settings["path"]) == 10
        np.testing.assert_allclose(
            result.markets["scenario_fall"], 1 - np.exp(RETURNS[111:121].sum(axis=0))
        )
    early = fire_sale(
        ENTRIES, markets, prices=PRICES, estimate=(days[0], days[50]), correlation=0.1
    )
    assert early.markets["volatility"]["Home"] == pytest.approx(RETURNS[1:51, 0].std(ddof=1))
    assert early.settings["correlation"] == 0.1


@pytest.mark.parametrize(
    "text",
    ["Home,Abroad\n-0.05,0\n-0.1,0.02", "Day;Home (%);Abroad\n0;0;0\n1;-5;0%\n2;-10;2%"],
)
def test_a_path_from_a_file(text, tmp_path):
    (path := tmp_path / "path.csv").write_text(text)
    expected = fire_sale(ENTRIES, MARKETS, path=[{"Home": -0.05}, {"Home": -0.1, "Abroad": 0.02}])
    assert_same(fire_sale(ENTRIES, MARKETS, path=path), expected)
    assert "the fall over ten days" not in expected.table.index


def test_a_matrix_of_correlations_goes_by_name():
    markets = [*MARKETS, {"name": "Third", "depth": 5, "volatility": 0.01}]
    matrix, names = np.array([[1, 0.9, 0], [0.9, 1, 0.2], [0, 0.2, 1]]), ["Home", "Abroad", "Third"]
    shuffled = pd.DataFrame(matrix, names, names).iloc[::-1, [1, 2, 0]]
    assert (
        fire_sale(ENTRIES, markets, correlation=shuffled).settings["correlation"] == matrix.tolist()
    )


def changed(**values):
    return {"banks": [ENTRIES[0], ENTRIES[1] | values]}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (changed(loss=-1), r"Bank 2 \(Elm\): loss must be a number at least 0"),
        (changed(cash=120), "cash and holdings are 160, and its assets only 150"),
        (changed(outflow=145), "its debt only 141"),
        (changed(min_ratio=3), "min_ratio must be .* below 1"),
        (changed(los=1), "Did you mean 'loss'"),
        (changed(name="oak"), "a name of its own"),
        (changed(holdings={"Hom": 1}), "Did you mean 'Home'"),
        ({"markets": [MARKETS[0], {"name": "Abroad", "volatility": 0.01}]}, "would be a guess"),
        ({"markets": [MARKETS[0], {"name": "Abroad", "depth": 9}]}, "'Abroad' has no volatility"),
        ({"markets": [MARKETS[0] | {"depth": 9}, MARKETS[1]]}, "a volume and a depth"),
        ({"markets": None}, "needs both"),
        ({"price_fall": 10}, "below 1"),
        ({"price_fall": {"Spain": 0.1}}, "Unknown market 'Spain'"),
        ({"price_fall": 0.1, "path": [{}]}, "both give the scenario"),
        ({"fall_days": 61, "days": 60}, "lasts 61 days.*Leave days out"),
        ({"path": [{"Home": -5}]}, r"day 1: .*-0.05 is a fall of 5%"),
        ({"path": [{"Home": 0.95}]}, "looks like prices"),
        ({"path": pd.DataFrame({"day": [1, 3], "Home": [0, 0]})}, "must be day 2"),
        (
            {"path": pd.DataFrame({"Home": [0, None], "Abroad": [0, 0]})},
            "Row 2 .* no value for 'Home'",
        ),
        ({"frozen": ["Ash"]}, "No bank is called 'Ash'"),
        ({"purchases": 5}, "go by market"),
        ({"correlation": [[1, 2], [2, 1]]}, "No markets can have"),
        ({"replay": ("2020", "2021")}, "Give prices"),
        ({"prices": PRICES[["Home"]]}, "no column for the market 'Abroad'"),
        ({"prices": PRICES[::5]}, "7 days apart"),
        ({"prices": PRICES, "replay": ("2019-01-15", "2019-02")}, "only 10 returns before"),
        ({"cases": {"x": {"min_ration": 0}}}, "The case 'x'.*Did you mean 'min_ratio'"),
        ({"seeds": 5}, "no noise"),
    ],
)
def test_a_bad_value_names_its_place_and_its_fix(keywords, message):
    with pytest.raises(InputError, match=message):
        fire_sale(**{"banks": ENTRIES, "markets": MARKETS} | keywords)


def test_too_much_work_is_refused_at_once():
    banks = [ENTRIES[0] | {"name": str(at)} for at in range(5000)]
    with pytest.raises(InputError, match="Use fewer banks, days, cases"):
        fire_sale(banks, MARKETS, days=2500, cases={at: {} for at in range(5000)}, accept="units")
