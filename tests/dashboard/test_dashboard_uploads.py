"""Uploads ask and never destroy, and the fire sale that they open. Without a browser."""

import base64
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from leverage_abm import fire_sale, read_study
from leverage_abm.dashboard import uploads
from leverage_abm.dashboard.address import _pack, address_of, open_session
from leverage_abm.dashboard.session import LIVE, SALE, Session

BANKS = "name,equity,assets,loss,Gilts,Bunds\nA,10,250,1,60,0\nB,10,150,0,0,30\n"
MARKETS = "name,volume,volatility\nGilts,2,0.004\nBunds,3,0.003\n"


@pytest.fixture
def session():
    return open_session("step=5")


def offer(session, kind, text, name="file.csv"):
    uploads.receive(session, kind, name, text.encode() if isinstance(text, str) else text)
    return session.inbox[kind]


def use(session, kind, text, name="file.csv"):
    offer(session, kind, text, name)
    uploads.use(session, kind)
    assert kind not in session.inbox, session.inbox[kind].problem


def expected(banks=BANKS, markets=MARKETS, **settings):
    tables = (pd.read_csv(io.StringIO(text)) for text in (banks, markets))
    return fire_sale(*tables, **{"price_fall": 0.05} | settings).table


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("banks", "Date,Equity\n2020-01-01,100\n2020-01-02,101\n"),
        ("banks", "name\nA\nB\n"),
        ("banks", "name,equity\nA,-1\n"),
        ("markets", "name\nA\nB\n"),
        ("markets", BANKS),
        ("scenario", BANKS),
        ("banks", None),
    ],
)
def test_an_upload_changes_nothing_until_it_is_used(session, kind, text):
    before, run = address_of(session), session.run
    upload = offer(session, kind, text)
    assert upload.problem or "replace the run" in upload.reading.words
    uploads.discard(session, kind)
    assert address_of(session) == before and session.run is run


def test_banks_that_wait_are_read_again_with_the_markets_and_open_as_a_fire_sale(session):
    run = session.run
    assert "no holdings" in offer(session, "banks", BANKS).reading.words
    use(session, "markets", MARKETS)
    [preview] = session.inbox["banks"].reading.tables
    assert preview.rows[0] == ["A", "10.0", "1.00", "25.0", "60.0", "0"]
    uploads.use(session, "banks")
    assert session.view == SALE and session.run is run
    pd.testing.assert_frame_equal(session.sale.result.table, expected())


def test_after_a_reload_revised_tables_combine_with_what_the_address_holds(session):
    use(session, "markets", MARKETS)
    use(session, "banks", BANKS)
    session.sale.set("fall_1", "0.2")
    falls = {"Gilts": 0.05, "Bunds": 0.2}
    revised = {"markets": MARKETS.replace(",2,", ",1,"), "banks": BANKS.replace(",60,", ",70,")}
    for kind, text in revised.items():
        again = open_session(address_of(session))
        use(again, kind, text)
        pd.testing.assert_frame_equal(
            again.sale.result.table, expected(**{kind: text}, price_fall=falls)
        )
    use(session, "markets", MARKETS.replace("Gilts", "Other"))
    pd.testing.assert_frame_equal(session.sale.result.table, expected(price_fall=falls))


@pytest.mark.parametrize("kind", ["banks", "markets"])
def test_a_workbook_with_both_tables(session, kind):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, text in (("Banks", BANKS), ("Markets", MARKETS)):
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(content)
    use(session, kind, content.getvalue(), "both.xlsx")
    pd.testing.assert_frame_equal(session.sale.result.table, expected())


def test_the_readers_questions_are_answered_on_the_page_and_the_rule_stays(session):
    session.select_model("basel")
    session.set("rule", "garch")
    upload = offer(session, "banks", "name;CET1;leverage\nA;1.500;5\nB;2.500;4\n")
    for words, question, choice in (
        ("equity_percent", "column leverage", "equity_percent"),
        ("decimal mark", "decimal", ","),
    ):
        assert words in upload.problem and "--" not in upload.problem
        uploads.answer(session, "banks", question, choice)
    uploads.use(session, "banks")
    assert session.values["banks"][0] == {
        "name": "A",
        "initial_equity": 1500,
        "initial_leverage": 20,
    }
    assert (session.view, session.model, session.values["rule"]) == (LIVE, "agents", "garch")


def test_the_controls_give_the_studys_answer_and_its_download_repeats_it(session, tmp_path):
    sale = session.sale
    for name, text in [
        ("price_fall", "0.08"),
        ("fall_4", "0.3"),
        ("min_ratio", "0.035"),
        ("depth_factor", "0.5"),
        ("buying", "Shares"),
        ("purchases", "900"),
        ("min_ratio", "7"),
    ]:
        sale.set(name, text)
    assert list(sale.errors) == ["min_ratio"]
    falls = dict.fromkeys(sale.result.markets.index, 0.08) | {"Shares": 0.3}
    table = fire_sale(
        price_fall=falls, min_ratio=0.035, depth_factor=0.5, purchases={"Shares": 900}
    ).table
    zipfile.ZipFile(io.BytesIO(base64.b64decode(sale.download_job()()))).extractall(tmp_path)
    assert sale.result.report().answer[0] in (tmp_path / "report.html").read_text(encoding="utf-8")
    other = Session()
    use(other, "scenario", (tmp_path / "scenario.toml").read_bytes(), "scenario.toml")
    repeated = fire_sale(**read_study(tmp_path / "scenario.toml", "fire-sale"))
    for result in (
        sale.result,
        repeated,
        other.sale.result,
        open_session(address_of(session)).sale.result,
    ):
        pd.testing.assert_frame_equal(result.table, table)


@pytest.mark.parametrize("key", ["path", "prices", "banks"])
def test_neither_an_address_nor_a_study_file_makes_the_server_read_a_file(session, key, tmp_path):
    (file := tmp_path / "secret.csv").write_text("Shares\n-0.1\n")
    opened = open_session(f"step=0&sale={_pack([{key: str(file)}, 'all markets', '', False])}")
    assert opened.sale.result is None and "This page" in opened.sale.problem
    assert offer(session, "scenario", f"method = 'threshold'\n{key} = '{file}'", "s.toml").problem
