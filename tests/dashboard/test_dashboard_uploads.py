"""Uploads ask and never destroy, and the fire sale that they open. Without a browser."""

import base64
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from places import ROOT

from leverage_abm import InputError, Parameter, Rule, fire_sale, read_study, reverse_stress
from leverage_abm.dashboard import policy, uploads
from leverage_abm.dashboard.address import address_of, open_session, undo, undoably
from leverage_abm.dashboard.packing import is_only_in_memory, pack
from leverage_abm.dashboard.session import LIVE, SALE, Session

BANKS = "name,equity,assets,loss,Gilts,Bunds\nA,10,250,1,60,0\nB,10,150,0,0,30\n"
MARKETS = "name,volume,volatility\nGilts,2,0.004\nBunds,3,0.003\n"


@pytest.fixture
def session():
    return open_session("step=5&view=Fire sales")


def offer(session, kind, text, name="file.csv"):
    uploads.receive(session, kind, name, text.encode() if isinstance(text, str) else text)
    return session.inbox[kind]


def use(session, kind, text, name="file.csv", accept=None):
    offer(session, kind, text, name)
    if accept:
        assert {word for _, _, word in session.inbox[kind].asked} == {accept}
        uploads.answer(session, kind, f"accept {accept}", "yes")
    undoably(session, lambda: uploads.use(session, kind))
    assert kind not in session.inbox, session.inbox[kind].problem


def expected(banks=BANKS, markets=MARKETS, **settings):
    tables = (pd.read_csv(io.StringIO(text)) for text in (banks, markets))
    return fire_sale(*tables, **{"accept": "units"} | settings).table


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
    assert upload.problem or "no answer yet" in upload.reading.words
    uploads.discard(session, kind)
    assert address_of(session) == before and session.run is run


@pytest.mark.parametrize("order", [("banks", "markets"), ("markets", "banks")])
def test_either_file_may_come_first_and_neither_the_view_nor_the_run_changes(session, order):
    run, texts = session.run, {"banks": BANKS, "markets": MARKETS}
    use(session, order[0], texts[order[0]])
    assert (session.sale.result, session.sale.problem) == (None, f"Now upload the {order[1]}.")
    use(session, order[1], texts[order[1]])
    assert session.view == SALE and session.run is run and not session.tables.files()
    shows(session, price_fall=0)


@pytest.fixture
def own(session):
    """A page with the user's own tables, and a fall of one market."""
    use(session, "markets", MARKETS, "markets.csv")
    use(session, "banks", BANKS, "banks.csv")
    session.sale.set("fall_1", "0.2")
    return session


def shows(session, **given):
    given = {"price_fall": {"Bunds": 0.2}} | given
    pd.testing.assert_frame_equal(session.sale.result.table, expected(**given))


def test_the_examples_fall_does_not_stay_on_the_markets_that_the_user_leaves_alone(own):
    shows(own)
    own.sale.set("fall_0", "0.1")
    shows(own, price_fall={"Gilts": 0.1, "Bunds": 0.2})


def test_after_a_reload_both_files_are_read_again_with_a_revised_one(own):
    wider = "name,equity,assets,loss,Gilts,Bunds,OATs\nA,10,250,1,60,0,9\nB,10,150,0,0,30,40\n"
    use(own, "banks", wider, accept="unused")
    again = open_session(address_of(own))
    markets = MARKETS.upper().replace(",2,", ",1,") + "OATS,1,0.004\n"
    use(again, "markets", markets)
    shows(again, banks=wider, markets=markets)


def test_markets_in_another_unit_give_the_commands_refusal_and_no_number(session, tmp_path):
    banks = "name,equity (EUR m),assets (EUR m),Gilts (EUR m)\nA,10000,250000,60000\n"
    markets = "name,volume (EUR {}),volatility\nGilts,{},0.004\n"
    session.sale.set("price_fall", "0.05")
    use(session, "banks", banks, "b.csv")
    use(session, "markets", markets.format("m", 2000))
    answer = session.sale.result.table
    use(session, "markets", markets.format("bn", 2), "m.csv")
    (tmp_path / "b.csv").write_text(banks)
    (tmp_path / "m.csv").write_text(markets.format("bn", 2))
    with pytest.raises(InputError) as refusal:
        fire_sale(tmp_path / "b.csv", tmp_path / "m.csv", price_fall=0.05)
    assert session.sale.result is None and str(refusal.value).endswith(session.sale.problem)
    undo(session)
    pd.testing.assert_frame_equal(session.sale.result.table, answer)


def test_calling_one_column_a_holding_drops_no_other(own):
    offer(own, "banks", BANKS)
    uploads.answer(own, "banks", "column Gilts", "holding")
    uploads.use(own, "banks")
    shows(own)


@pytest.mark.parametrize(
    "replace",
    [
        lambda page: page.drop_tables(),
        lambda page: page.sale.set("price_fall", "0.01"),
        lambda page: (offer(page, "banks", "name,equity\nA,1\n"), uploads.use(page, "banks")),
        lambda page: page.select_model("basel"),
        lambda page: page.reset(),
    ],
)
def test_whatever_replaces_a_table_a_shock_or_a_run_can_be_undone(own, replace):
    own.shock()
    before, rows = address_of(own), own.run.series()
    undoably(own, lambda: replace(own))
    assert address_of(own) != before
    undo(own)
    assert address_of(own) == before and own.run.series().equals(rows)
    shows(own)


def test_the_address_is_short_and_holds_no_table(own, monkeypatch):
    many = BANKS + "".join(
        f"Bank {n},{10 + n / 7},{200 + n / 3},0,{n / 9},30\n" for n in range(400)
    )
    use(own, "banks", many, accept="units")
    address = address_of(own)
    assert len(address) < 300
    shows(open_session(address), banks=many)
    monkeypatch.setenv("LEVERAGE_ABM_TABLES", "elsewhere")
    assert "another machine" in open_session(address).messages[0]


def test_even_the_smallest_tables_stay_out_of_the_address(own, monkeypatch):
    address = address_of(own)
    monkeypatch.setenv("LEVERAGE_ABM_TABLES", "elsewhere")
    assert "another machine" in open_session(address).messages[0]


def test_tables_that_cannot_be_kept_stay_out_of_the_address(session, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LEVERAGE_ABM_TABLES", str(tmp_path / "file" / "tables"))
    banks = BANKS.replace("A,", "Unkept,")
    use(session, "markets", MARKETS)
    use(session, "banks", banks)
    address = address_of(session)
    assert len(address) < 200 and is_only_in_memory(address)
    assert open_session(address).sale.system()[0][0]["name"] == "Unkept"
    uploads.forget(session)
    assert "deleted" in open_session(address).messages[0]


def test_kept_tables_are_private_and_can_be_forgotten(session, tmp_path, monkeypatch):
    monkeypatch.setenv("LEVERAGE_ABM_TABLES", str(tmp_path))
    use(session, "banks", BANKS)
    address_of(session)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}
    (tmp_path / "kept.notes").touch()
    uploads.forget(session)
    address_of(session)
    assert [path.name for path in tmp_path.iterdir()] == ["kept.notes"]
    assert not session.history.addresses


def test_a_waiting_file_follows_what_has_changed_since_it_was_offered(session):
    offer(session, "markets", MARKETS)
    assert "no answer yet" in offer(session, "banks", BANKS).reading.words
    uploads.use(session, "markets")
    assert "will use them" in session.inbox["banks"].reading.words
    uploads.use(session, "banks")

    deeper = MARKETS.replace(",2,", ",9,")
    offer(session, "markets", deeper)
    session.sale.set("price_fall", "0.2")
    uploads.use(session, "markets")
    shows(session, markets=deeper, price_fall=0.2)


def test_the_readers_question_comes_before_a_file_is_used(own):
    upload = offer(own, "banks", BANKS + "Total EU,90,900,1,9,9\n")
    assert "Total EU" in upload.problem and not upload.reading
    uploads.answer(own, "banks", "accept totals", "yes")
    assert upload.reading.words.startswith("3 banks")


def test_the_new_columns_bring_their_controls_and_a_row_without_the_central_bank(session):
    tables = [ROOT / "examples" / "rates" / f"{kind}.csv" for kind in ("banks", "markets")]
    for path in tables:
        use(session, path.stem, path.read_bytes())
    for name, text in (("yield_rise", "300 bp"), ("lending", "1"), ("purchases", "30")):
        session.sale.set(name, text)
    bought = session.sale.by_market("purchases")
    losses = session.sale.result.table["fire_sale_loss"]
    assert sum(bought.values()) == pytest.approx(30) and not session.sale.errors
    for row, given in (
        ("with no lending", {"purchases": bought}),
        ("with no purchases", {"lending": 1}),
    ):
        direct = fire_sale(*tables, yield_rise=300, **given).table["fire_sale_loss"]
        assert losses[row] == pytest.approx(direct.iloc[0])


@pytest.mark.slow
def test_the_download_has_the_reverse_test_and_its_study_file_opens(own):
    own.sale.set("goal", "a loss of 25%")
    own.sale.is_reversed = True
    archive = zipfile.ZipFile(io.BytesIO(base64.b64decode(own.sale.download_job()())))
    worst = reverse_stress(*own.sale.system(), until={"loss": 0.25})
    assert "The reverse test" in archive.read("report.html").decode()
    other = Session()
    use(other, "scenario", archive.read("reverse-test.toml"), "reverse-test.toml")
    assert other.view == LIVE and other.sale.is_reversed
    again = open_session(address_of(other)).sale.reverse_job()()
    assert again.price_fall == pytest.approx(worst.price_fall)


def test_a_rules_parameter_may_share_a_name_with_a_key_of_the_page(session, monkeypatch):
    class Slow(Rule):
        speed = Parameter(0.5, "how fast")

    monkeypatch.setitem(policy.OWN_RULES, "Slow", Slow)
    session.shock()
    session.set("rule", "Slow")
    session.set("speed", "0.25")
    assert len(session.run.model.past_shocks) == 1  # choosing a rule keeps them
    session.reset()
    session.speed = "Top"
    again = open_session(address_of(session))
    assert (again.values["speed"], again.speed, again.messages) == (0.25, "Top", [])


def test_a_shock_of_ten_is_questioned_and_a_caption_never_outlives_its_subject(session):
    session.set("shock_size", "10")
    assert session.errors["shock_size"].startswith("Is that 10% of equity, or 1,000%?")
    session.set("shock_size", "300 %")
    assert session.shock_size == 3
    session.set("shock_size", "0.1")
    session.start_experiment("Passive bank", 5)
    session.shock()
    assert "borrow" not in session.story
    session.start_experiment("Leverage limit", 899)
    assert "dashed line" in session.story
    session.step()
    assert "dashed line" not in session.story


@pytest.mark.parametrize("kind", ["banks", "markets"])
def test_a_workbook_with_both_tables(session, kind):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, text in (("Banks", BANKS), ("Markets", MARKETS)):
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(content)
    use(session, kind, content.getvalue(), "both.xlsx")
    shows(session, price_fall=0)


def test_the_readers_questions_are_answered_on_the_page_and_the_rule_stays(session):
    session.show(LIVE)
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
        pd.testing.assert_frame_equal(result.table.drop("with no purchases"), table)


@pytest.mark.parametrize("key", ["path", "prices", "banks"])
def test_neither_an_address_nor_a_study_file_makes_the_server_read_a_file(session, key, tmp_path):
    (file := tmp_path / "secret.csv").write_text("Shares\n-0.1\n")
    opened = open_session(f"step=0&sale={pack([{key: str(file)}, 'all markets', '', False])}")
    assert opened.sale.result is None and "This page" in opened.sale.problem
    assert offer(session, "scenario", f"method = 'threshold'\n{key} = '{file}'", "s.toml").problem


def test_a_file_in_the_wrong_place_is_told_where_it_belongs(session):
    assert "Upload it under Markets" in offer(session, "banks", MARKETS).problem
    assert "Upload it under Banks" in offer(session, "markets", BANKS).problem


def test_a_study_file_with_cases_opens_and_a_refusal_leaves_the_controls(session):
    rates = ROOT / "examples" / "rates"
    for kind in ("markets", "banks"):
        use(session, kind, (rates / f"{kind}.csv").read_bytes(), f"{kind}.csv")
    use(session, "scenario", (rates / "study.toml").read_bytes(), "study.toml")
    study = fire_sale(**read_study(rates / "study.toml", "fire-sale"))
    pd.testing.assert_frame_equal(session.sale.result.table, study.table)

    session.drop_tables()
    session.sale.set("method", "equilibrium")
    for kind in ("markets", "banks"):
        use(session, kind, (rates / f"{kind}.csv").read_bytes())
    assert session.sale.result is None and session.sale.plain
    session.sale.set("method", "threshold")
    session.sale.set("yield_rise", "300")
    assert session.sale.result.settings["method"] == "threshold"


def test_a_run_beside_that_has_ended_says_so():
    opened = open_session("riskiness=0.6&max_leverage=3&step=300&beside=True")
    ended = opened.run.plain.model.last_step
    assert ended < 300 and f"at step {ended}" in opened.run.on_companions()
