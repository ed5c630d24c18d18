import datetime
import json
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date
from places import TESTS

from leverage_abm import analysis, read_prices
from leverage_abm.empirical.readers import tables

FOLDER = TESTS / "prices"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
DAYS = pd.to_datetime(["2021-03-04", "2021-03-05", "2021-03-15", "2021-12-01"])
MONTHS = pd.date_range("2019-11-01", periods=15, freq="MS")


@pytest.fixture
def read(tmp_path):
    def from_text(text, *arguments, encoding="utf-8", **keywords):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return read_prices(tmp_path / "p.csv", *arguments, **keywords)

    return from_text


def newest_first(dates, spell, header="Date"):
    return f"{header};Close\n" + "\n".join(
        f"{spell(d)};{n}" for n, d in list(enumerate(dates, 1))[::-1]
    )


@pytest.mark.parametrize("name", EXPECTED)
def test_vendors_files(name):
    case = EXPECTED[name]
    if "refuse" in case:
        with pytest.raises(ValueError, match=re.escape(case["refuse"])):
            read_prices(FOLDER / name, case["column"])
    else:
        prices = read_prices(FOLDER / name, case["column"], dates=True)
        assert (len(prices), prices.iloc[0], prices.iloc[-1]) == (
            case["rows"],
            case["first"],
            case["last"],
        )
        assert [str(day.date()) for day in prices.index[[0, -1]]] == [
            case["first_date"],
            case["last_date"],
        ]
        plain = read_prices(FOLDER / name, case["column"])
        pd.testing.assert_series_equal(plain, prices.reset_index(drop=True))


@pytest.mark.parametrize(
    "language",
    ["en", "de", "fr", "es", "it", "pt", "nl", "pl", "sv", "fi", "cs", "ru", "tr", "el", "hu"],
)
@pytest.mark.parametrize("style", ["d MMM yyyy", "long", "EEE, d MMMM yyyy"])
def test_month_names(read, language, style):
    days = MONTHS + pd.Timedelta(days=13)
    prices = read(newest_first(days, lambda day: format_date(day, style, language)), dates=True)
    assert list(prices.index) == list(days) and prices.is_monotonic_increasing


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda day, f=f: day.strftime(f)
            for f in ["%Y%m%d", "%d/%m/%y", "%m-%d-%Y", "%d%b%Y", "%Y%m%d%H%M%S"]
        ),
        *(
            lambda day, f=f: day.strftime(f)
            for f in ["%Y-%m-%dT%H:%M:%S.000Z", "%m/%d/%Y %I:%M %p", "%a %b %d %H:%M:%S %Y"]
        ),
        *(lambda day, unit=unit: int(day.timestamp()) * unit for unit in (1, 10**3, 10**6, 10**9)),
        lambda day: (day - pd.Timestamp("1899-12-30")).days,
    ],
)
def test_spellings_of_a_day(read, spell):
    assert read(newest_first(DAYS, spell), dates=True).to_dict() == dict(
        zip(DAYS, range(1, 5), strict=True)
    )


@pytest.mark.parametrize(
    "style", ["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b %Y", "%b-%y", "%Y.%m", "%d/%m/%Y", "%m/%d/%Y"]
)
def test_spellings_of_a_month(read, style):
    assert list(
        read(newest_first(MONTHS, lambda day: day.strftime(style)), dates=True).index
    ) == list(MONTHS)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("quarter,price\n2020Q2,2\n2020Q1,1", "2020-01-01"),
        ("Year,Quarter,Level\n2020,3,2\n2020,2,1", "2020-04-01"),
        ("Year,Index\n1991,2\n1990,1", "1990-01-01"),
        ("Jahr;Monat;Tag;Kurs\n2020;Mai;3;2\n2020;März;4;1", "2020-03-04"),
        ("close,volume,day\n2,7,2020-01-02\n1,7,2020-01-01", "2020-01-01"),
        ("<DATE>,<TIME>,<CLOSE>\n20200101,100000,2\n20200101,93000,1", "2020-01-01 09:30"),
        ("as of,when,ACME\n2021-01-01,2020-01-02,2\n2021-01-01,2020-01-01,1", "2020-01-01"),
        ("2020-01-02,2\n2020-01-01,1", "2020-01-01"),
        ("Date Close\n2020-01-02   2\n2020-01-01   1", "2020-01-01"),
        ("Made,2021-05-05\n\nDate,X\n2020-01-02,2\n2020-01-01,1\nSource: a, b, c", "2020-01-01"),
        (",Date,ACME\n0,2020-01-02,2\n1,2020-01-01,1", "2020-01-01"),
        ("Date,A.Open,A.Close\n2020-01-02,5,2\n2020-01-01,5,1\n2020-01-01,5,1", "2020-01-01"),
        ("date,price\n1871.125,2\n1871.042,1", "1871-01-01"),
    ],
)
def test_other_layouts(read, text, first):
    prices = read(text, dates=True)
    assert prices.tolist() == [1, 2] and prices.index[0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    "text",
    [
        "step,price\n0,1234.5\n1,999\n",
        'My data\n\nStep,"PRICE "\r\n0,"$1,234.50"\r\n,\r\n1,999\r\n',
        "sep=;\nstep;price\n0;1.234,5\n1;999\n",
        "price\tnote\n1 234,5\ta, b\n999\t\n",
        "price\n1234,5\n999",
        "price\nCHF 1'234.50\n999 EUR",
    ],
)
def test_numbers_as_people_save_them(read, text):
    assert read(text, encoding="utf-16").tolist() == [1234.5, 999]


def test_two_groups_of_thousands_show_the_mark(read):
    assert read("a;price\n1;1.234.567\n2;999.000").tolist() == [1234567, 999000]
    assert read("a;price\n1;1,234,567\n2;999,000").tolist() == [1234567, 999000]


def test_the_record_says_what_the_reader_took_and_what_it_left(read):
    prices = read(
        "Date,Close,Adj Close\n2020-01-01,9,1\n2020-01-02,,\n2020-01-03,9,NA\n2020-01-06,9,2"
    )
    assert (prices.name, prices.tolist()) == ("Adj Close", [1, 2])
    assert "Rows that lack a price: 2" in str(prices.attrs)
    assert read("day,price\n1,2\n2,3\nTotal,5").tolist() == [2, 3]
    assert read("date,close\n2020-02-03,3\n2020-01-31,2", "Close").tolist() == [2, 3]
    with pytest.raises(ValueError, match="no date that can be read"):
        read("date,close\nweek B,3\nweek A,2")


def test_a_time_zones_offset_counts_with_its_sign(read):
    """At 10:00 in the east it is earlier than at 09:00 in the west."""
    rows = ["2020-01-01T09:00:00-05:00,3", "2020-01-01T10:00:00+05:00,1", "2020-01-01T09:30:00Z,2"]
    prices = read("\n".join(["time,price", *rows]), dates=True)
    assert prices.tolist() == [1, 2, 3]
    assert prices.index.diff()[1:].tolist() == [pd.Timedelta(hours=4.5)] * 2


def test_one_of_several_tickers_can_be_named():
    assert read_prices(FOLDER / "yfinance_two_tickers.csv", "bolt").iloc[0] == 59.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4", "may be the price: a .1., b .2."),
        ("a,price\n1,2\n2,abc\n3,4", "line 3 is not a number"),
        ('a,price\n1,2.5\n2,3.5\n3,"4,5"', "line 4 is not a number"),
        ("a,price\n1,2,5", "more cells"),
        ("a;price\n1;1,234\n2;999", "--decimal"),
        ('a,price\n1,"1.234"\n2,"999"', "--decimal"),
        ("date,price\n01/02/2020,1\n02/01/2020,2", "--day-first"),
        ("date,price\n2020-01-01,1\n2020-02-30,2\n2020-03-01,3", "line 3 has a price, but"),
        ("date,price\n13/01/2020,1\n01/14/2020,2\n15/01/2020,3", "line 3 has a price, but"),
        ("date,price\n21-03-04,1\n21-03-05,2\n21-03-08,3", "four digits"),
        ("date,price\n2020-01-01,1.2%\n2020-01-02,0.3%", "returns, not prices"),
        ("date,who,price\n2020-01-01,A,1\n2020-01-01,B,2", "several tickers: A, B"),
        ('date,price\n2020-01-01,"1\n2020-01-02,2\n2020-01-03,3', "quote on line 2"),
        ("", "no rows"),
        ("PK\x03\x04 and no more", "no workbook"),
    ],
)
def test_doubtful_files_are_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_what_is_asked_can_be_answered(read):
    text = "date;price\n01/02/2020;1.234\n02/01/2020;2.345"
    assert read(text, decimal=",", day_first=True).tolist() == [2345, 1234]
    assert read(text, decimal=".", day_first=False).tolist() == [1.234, 2.345]
    with pytest.raises(ValueError, match="no column of dates"):
        read("price\n1\n2", dates=True)
    with pytest.raises(ValueError, match="Did you mean 'price'"):
        read(text, "prize")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["These are notes"])
    sheet = book.create_sheet("Daily")
    for at, row in enumerate(
        [("Date", "ACME"), (datetime.date(2020, 1, 2), 1.234), (datetime.date(2020, 1, 1), 2)]
    ):
        sheet.cell(3 + at, 2, row[0]), sheet.cell(3 + at, 3, row[1])
    book.save(tmp_path / "p.xlsx")
    prices = read_prices(tmp_path / "p.xlsx", dates=True)
    assert prices.to_dict() == {pd.Timestamp("2020-01-01"): 2, pd.Timestamp("2020-01-02"): 1.234}
    sheet["C5"] = -1
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(ValueError, match=r"sheet 'Daily'.*row 5 is not above 0"):
        read_prices(tmp_path / "p.xlsx", sheet="daily")
    sheet["XFD1000000"] = 1
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(ValueError, match="limit of 10,000,000 cells"):
        read_prices(tmp_path / "p.xlsx")


def test_too_many_rows_are_refused(read):
    with pytest.raises(ValueError, match="limit of 5,000,000 rows"):
        read("price\n" + "1\n" * tables.ROW_LIMIT)


def test_cycles_have_their_dates(cli):
    prices = read_prices(FOLDER / "yahoo_plain.csv", dates=True)
    [crash] = analysis.find_cycles(prices).itertuples()
    assert (crash.peak_date, crash.trough_date) == (prices.idxmax(), prices.idxmin())
    pd.testing.assert_frame_equal(analysis.find_cycles(prices[::-1]), analysis.find_cycles(prices))
    assert "from 2021-03-04 to 2021-03-19" in cli(
        f"analyze cycles {FOLDER}/investing_german.csv --out ."
    )
    assert "2021-03-09" in Path("cycles.csv").read_text()


def test_a_long_file_keeps_its_line_numbers(read, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_BYTES", 200)
    rows = [f'{day.date()},"{n}.5"' for n, day in enumerate(pd.date_range("2000", periods=400))]
    rows[100] += "\n"
    text = "date,price\n" + "\n".join(rows) + "\nA footnote, with, commas\n"
    assert read(text).tolist() == [n + 0.5 for n in range(400)]
    with pytest.raises(ValueError, match="line 303 is not above 0"):
        read(text.replace('"300.5"', "0"))
