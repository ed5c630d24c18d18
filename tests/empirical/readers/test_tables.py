"""Tables as analysts make them: each is read right, or gets a question that can be answered."""

import json
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from places import TESTS

from leverage_abm import InputError, read_banks, read_markets, read_prices, read_scenario
from leverage_abm.analysis import cycle_statistics

TABLES = TESTS / "tables"
OAK_AND_ELM = [("Oak", 600, 12.5), ("Elm", 400, 10.5)]
HEAD = "Name,Equity,Leverage\nOak,600,12.5\nElm,400,10.5\n"


def sheets_of(banks):
    return [(b["name"], b["initial_equity"], pytest.approx(b["initial_leverage"])) for b in banks]


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["assets.csv", "units-header.csv", "units-row.csv", "merged-header.xlsx"]
)
def test_ordinary_files(name):
    assert sheets_of(read_banks(TABLES / name)) == OAK_AND_ELM


@pytest.mark.parametrize(
    "text",
    [
        "Stress test 2016\nBank,Total assets (EUR bn),CET1 (€m)\nOak,7.5,600\nElm,4.2,400",
        "Bank,Assets,Leverage\nOak,7500,12.5\nElm,4200,10.5",
        "Bank,Assets,Equity,Leverage\nOak,7500,600,12.5\nElm,4200,400,10.4",
        "Bank,Equity,Leverage ratio (%)\nOak,600,8\nElm,400,9.5238095",
    ],
)
def test_any_two_of_assets_equity_and_leverage(text, table):
    assert sheets_of(read_banks(table(text))) == OAK_AND_ELM


def test_a_column_of_text_passes():
    assert sheets_of(read_banks(TABLES / "extra-column.csv")) == OAK_AND_ELM


@pytest.mark.parametrize(
    "row",
    [
        "All banks,1000,11.7",
        "Median,500,11.5",
        ",1000,11.7",
        "Europe,1000,11.7",
    ],
)
def test_a_total_is_no_bank(row, table):
    assert sheets_of(read_banks(table(HEAD + row))) == OAK_AND_ELM


def test_a_total_that_does_not_add_up_draws_a_question(table):
    with pytest.raises(InputError, match=r"not the sum.*--accept totals"):
        read_banks(file := table(HEAD + "Total EU,5000,14"))
    assert len(read_banks(file, accept="totals")) == 3


@pytest.mark.parametrize("row", ["Ash,1000,20", "Total Bank plc,70,9"])
def test_a_bank_that_only_looks_like_a_total_stays(row, table):
    assert len(read_banks(table(HEAD + row))) == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("error-cells.xlsx", "B2 holds the error #N/A"),
        ("formulas.xlsx", "C2 has a formula"),
        (
            "Name,Assets,Equity,Leverage\nOak,7500,600,20",
            "leverage of 20, and the other columns 12.5",
        ),
        ("Name,Assets (USD m),Equity (EUR m)\nOak,7500,600", "different currencies"),
        ("Name,Equity,CET1\nOak,700,600", "both give initial_equity.*--banks-column"),
        ("Name,Equity,Leverage\nOak,600,0.04", "equity_ratio"),
        ("Name,Equity,Leverge\nOak,600,4", "If it is leverage"),
    ],
)
def test_what_is_in_doubt_is_refused(source, message, table):
    with pytest.raises(InputError, match=message):
        read_banks(table(source) if "," in source else TABLES / source)


def test_merged_values_and_percentages():
    assert [b["initial_leverage"] for b in read_banks(TABLES / "merged-values.xlsx")] == [
        12.5,
        12.5,
    ]
    assert [b["initial_leverage"] for b in read_banks(TABLES / "ratio-percent.csv")] == [25, 12.5]


@pytest.mark.parametrize(
    ("name", "option", "line", "oak"),
    [
        ("thousands.csv", '--banks-decimal "."', 'banks_decimal = "."', (6500, 12)),
        ("two-sheets.xlsx", '--banks-sheet "Raw"', 'banks_sheet = "Raw"', (600, 12.5)),
        (
            "ratio.csv",
            '--banks-column "Leverage ratio=equity_percent"',
            'banks_columns = {"Leverage ratio" = "equity_percent"}',
            (600, 25),
        ),
    ],
)
def test_each_question_names_an_option_that_answers_it(name, option, line, oak, cli):
    question = cli(f"run --banks {TABLES / name} --steps 0", status=2)
    assert option in question and line in question
    cli(f"run --banks {TABLES / name} --steps 0 {option} --out d")
    Path("run.toml").write_text(f"banks = {json.dumps(str(TABLES / name))}\n{line}")
    for file in ("d/summary.json", "run.toml"):
        assert sheets_of(read_scenario(file)["banks"])[0] == ("Oak", *oak)


def test_a_hidden_sheet_and_a_far_formatted_cell_play_no_part(tmp_path):
    book = openpyxl.Workbook()
    hidden, shown = book.active, book.create_sheet("Banks")
    for sheet, banks in ((hidden, [("Old", 1, 2)]), (shown, OAK_AND_ELM)):
        for row in [("Name", "Equity", "Leverage"), *banks]:
            sheet.append(row)
    hidden.sheet_state, book.active = "hidden", shown
    shown["L1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "banks.xlsx")
    assert sheets_of(read_banks(tmp_path / "banks.xlsx")) == OAK_AND_ELM


def test_negative_numbers_as_accountants_write_them(table):
    banks = read_banks(table("Name,Cyclicality\nOak,(0.25)\nElm,0.5-"))
    assert [bank["cyclicality"] for bank in banks] == [-0.25, -0.5]


def test_sweep_takes_other_banks_for_a_saved_run(cli):
    cli("run --steps 3 --out d")
    assert "2 runs" in cli(f"sweep d/summary.json --seeds 2 --banks {TABLES / 'assets.csv'}")


def test_prices_come_oldest_first_wherever_their_dates_are():
    prices = read_prices(TABLES / "prices-date-second.csv", dates=True)
    wanted = cycle_statistics(prices)
    assert prices.iloc[-1] == 100.63 and cycle_statistics(prices, 0.2)["crashes"] == 1
    for index in (prices.index.strftime("%d %b %Y"), prices.index.date):
        assert cycle_statistics(prices.set_axis(index)[::-1]) == pytest.approx(wanted, nan_ok=True)


def test_quarters_a_contents_sheet_and_a_column_by_number():
    quarters = read_prices(TABLES / "prices-quarters.csv", dates=True).index
    assert quarters[:5].tolist() == pd.date_range("1971", periods=5, freq="QS").tolist()
    assert len(read_prices(TABLES / "prices-contents-sheet.xlsx")) == 200
    assert read_prices(TABLES / "prices-no-header.csv", 5).tolist() == [10.5, 10.7]
    assert read_prices(TABLES / "prices-stacked-header.csv", "Index P").iloc[0] == 10.5


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no-header", "no header.*5 .10.5.*--column"),
        ("stacked-header", "Index P.*Real Price"),
        ("which-column", "Oak500.*Consumer Price Index.*Real Price"),
        ("repeated-date", "2021-02-01 is there twice"),
    ],
)
def test_a_question_about_prices_names_the_cause(name, message):
    with pytest.raises(InputError, match=message):
        read_prices(TABLES / f"prices-{name}.csv")


@pytest.mark.parametrize("name", ["of which: Oak UK", "Std. dev."])
def test_a_part_of_a_bank_and_a_spread_are_no_banks(table, name):
    assert sheets_of(read_banks(table(f"{HEAD}{name},141,1.4\n"))) == OAK_AND_ELM


def test_a_gap_in_the_assets_is_not_filled_in_silence(table):
    with pytest.raises(InputError, match=r"Line 3 has no 'Assets'.*--accept blank"):
        read_banks(table("Name,Equity,Assets\nOak,600,7500\nElm,400,"))


def test_rows_in_different_currencies_are_not_added_up(table):
    text = "Name,Equity,Leverage,Reporting currency\nOak,600,12.5,EUR\nElm,400,10.5,JPY"
    with pytest.raises(InputError, match=r"different units.*Reporting currency=ignore"):
        read_banks(table(text))
    banks = read_banks(table(text), columns={"Reporting currency": "ignore"})
    assert sheets_of(banks) == OAK_AND_ELM
    assert sheets_of(read_banks(table(text.replace("JPY", "€")))) == OAK_AND_ELM


def holdings_of(banks):
    return [bank["holdings"] for bank in banks]


def test_a_percentage_is_no_amount(table):
    with pytest.raises(InputError, match=r"'Equity' is in percent.*Equity=equity_percent"):
        read_banks(table("Name,Equity,Assets\nOak,8%,7500"))
    assert sheets_of(
        read_banks(table("Name,Equity,Assets\nOak,8%,7500"), columns={"Equity": "equity_percent"})
    ) == [OAK_AND_ELM[0]]

    file = table("Name,Equity,Assets,Spain,Italy\nOak,600,7500,5%,70")
    with pytest.raises(InputError, match=r"'Spain' is in percent.*Spain=ignore"):
        read_banks(file, markets=["Spain", "Italy"])
    banks = read_banks(file, markets=["Spain", "Italy"], columns={"Spain": "ignore"})
    assert holdings_of(banks) == [{"Italy": 70}]


def test_holdings_take_the_unit_of_the_assets_where_no_equity_is_given(table):
    file = table("Name,Assets (EUR m),Leverage,Spain (EUR bn)\nOak,7500,12.5,2")
    assert holdings_of(read_banks(file, holdings="Spain")) == [{"Spain": 2000}]


@pytest.mark.parametrize(("unit", "message"), [("EUR bn", "by 1,000"), ("USD m", "in USD")])
def test_the_two_tables_must_be_in_one_unit(table, unit, message):
    file = table("Name,Equity (EUR m),Leverage,Spain\nOak,600,12.5,200")
    markets = pd.DataFrame({"Name": ["Spain"], f"Size ({unit})": [900]})
    for given in (markets, read_markets(markets)):
        with pytest.raises(InputError, match=message):
            read_banks(file, markets=given)
    markets.columns = ["Name", "Size (€m)"]
    assert holdings_of(read_banks(file, markets=markets)) == [{"Spain": 200}]


def test_a_column_of_totals_does_not_double_the_holdings(table):
    text = "Name,Equity,Leverage,sov_ES,sov_IT,sov_total\nOak,600,12.5,5,1,6\nElm,400,10.5,2,3,5"
    for title in ("total", "EU"):
        banks = read_banks(table(text.replace("total", title)), holdings="sov_*")
        assert [sum(one.values()) for one in holdings_of(banks)] == [6, 5]

    file = table("Name,Equity,Leverage,ES_total,IT_total\nOak,600,12.5,5,1")
    assert holdings_of(read_banks(file, holdings="*_total")) == [{"ES_total": 5, "IT_total": 1}]


@pytest.mark.parametrize("corner", ["Name", ""])
@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (read_banks, "Equity,600,400\nTotal assets,7500,4200\nSpain,5,2"),
        (read_markets, "Size,900,800\nVolatility,0.01,0.02"),
    ],
)
def test_a_transposed_table_is_called_so(table, read, rows, corner):
    file = table(f"{corner},Oak,Elm\n{rows}")
    for source in (file, pd.read_csv(file, index_col=0)):
        with pytest.raises(InputError, match="Transpose it"):
            read(source)


def test_banks_may_have_the_names_of_titles(table):
    banks = read_banks(table("Name,Equity\nEquity,600\nCapital,400"))
    assert [bank["name"] for bank in banks] == ["Equity", "Capital"]
    banks = read_banks(table("Name,EK\nEquity,600\nOak,400"), columns={"EK": "equity"})
    assert [bank["initial_equity"] for bank in banks] == [600, 400]


def test_a_leverage_beside_cet1_may_be_a_percentage(table):
    path = table("name,CET1,leverage\nA,50,5.0\nB,40,4.2\n")
    with pytest.raises(InputError, match=r"may be leverage.*or equity_percent"):
        read_banks(path)
    for meaning, leverage in (("leverage", 5), ("equity_percent", 20)):
        assert read_banks(path, columns={"leverage": meaning})[0]["initial_leverage"] == leverage
    assert read_banks(table("name,CET1,leverage\nA,50,5\nB,40,24\n"))[0]["initial_leverage"] == 5


def test_a_market_called_equity_takes_no_capital_unasked(table):
    path, markets = (
        table("Name,Equity,Assets,Leverage,Bonds\nOak,10,200,20,30\n"),
        ["Equity", "Bonds"],
    )
    with pytest.raises(InputError, match="may be the banks' equity, or their holding"):
        read_banks(path, markets=markets)
    [as_capital] = read_banks(path, markets=markets, columns={"Equity": "equity"})
    [as_holding] = read_banks(path, markets=markets, holdings="Equity")
    assert (as_capital["holdings"], as_holding["holdings"]) == (
        {"Bonds": 30},
        {"Equity": 10, "Bonds": 30},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Close\n2020-01-01,5\n", "table of prices"),
        ("Name,Currency\nOak,EUR\n", "no column of equity"),
    ],
)
def test_a_table_with_no_equity_says_so(text, message, table):
    with pytest.raises(InputError, match=message) as caught:
        read_banks(table(text))
    assert not re.search("(Date|Close|Currency)=equity", str(caught.value))


def test_several_sheets_of_prices_get_a_question(tmp_path):
    book = openpyxl.Workbook()
    for level, name in enumerate(("Spain", "Italy", "France"), 1):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Close"])
        for day in pd.date_range("2020-01-01", periods=60):
            sheet.append([str(day.date()), level])
    book.save(path := tmp_path / "prices.xlsx")
    with pytest.raises(InputError, match=r"Spain, Italy, France all hold prices.*--sheet"):
        read_prices(path)
    assert set(read_prices(path, sheet="Italy")) == {2}
