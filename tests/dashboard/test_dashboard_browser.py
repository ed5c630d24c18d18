"""The dashboard in real Chromium, which can reach no other host."""

import os
import re
import sys
import zipfile
from contextlib import closing
from http.client import HTTPConnection
from itertools import pairwise
from pathlib import Path

import pandas as pd
import psutil
import pytest
from browser import SERVE, Tab, chromium, find_chromium, serving
from places import ROOT
from playwright.sync_api import expect

from leverage_abm import fire_sale, reverse_stress
from leverage_abm.models.parameters import MODEL_NAMES

pytestmark = pytest.mark.skipif(
    not find_chromium() and not os.environ.get("LEVERAGE_ABM_REQUIRE_BROWSER"),
    reason="no Chromium on PATH: install it, or set CHROMIUM to its path",
)
MY_RULE = ROOT / "examples/my_rule.py"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    with serving([*SERVE, "--rule", str(MY_RULE)], folder / "log", cwd=folder) as running:
        yield running
    assert not re.search("Traceback|no-such-cdn", (folder / "log").read_text())


@pytest.fixture
def tab(browser, server):
    opened = Tab(browser, server[0])
    yield opened
    assert opened.problems == []
    opened.page.close()


def drawn(tab, chart):
    """What ECharts is showing, once the last frame has had time to arrive."""
    tab.page.wait_for_timeout(1000)
    return tab.page.evaluate(
        """name => new Promise(resolve => requirejs(
            [`${window.solara.cdn}/echarts@5.4.0/dist/echarts.js`],
            echarts => resolve(echarts.getInstanceByDom(document.querySelector(name)).getOption())
        ))""",
        f".chart-{chart}",
    )["series"]


def play_to(tab, step):
    tab.press("Play")
    tab.wait_for_step(f"step > {step}")
    tab.press("Pause")
    expect(tab.page.get_by_role("button", name="Step", exact=True)).to_be_enabled()


def download(tab, label, path):
    with tab.page.expect_download() as pending:
        tab.press(label)
    pending.value.save_as(path)


def test_play_change_a_policy_and_repeat_the_download(tab, cli):
    def picture():
        return tab.page.locator(".chart-prices canvas").evaluate("canvas => canvas.toDataURL()")

    opening = picture()
    assert tab.step() == 599
    tab.press("Step")
    tab.wait_for_step("step == 600")
    tab.press("Fast")
    tab.press("Play")
    tab.wait_for_step("step > 640")
    tab.page.get_by_label("Max leverage slider").fill("2")
    tab.press("Pause")
    play_to(tab, tab.step() + 100)
    assert picture() != opening

    [mark] = drawn(tab, "prices")[0]["markLine"]["data"]
    assert mark["name"] == "λₘ = 2" and mark["xAxis"] > 640
    targets = dict(drawn(tab, "leverage")[0]["data"])
    assert max(value for step, value in targets.items() if step > mark["xAxis"]) <= 2

    for attempt in ("first", "second"):  # a button must work more than once
        download(tab, "Scenario", f"{attempt}.toml")
    download(tab, "Series", "series.csv")
    cli("run second.toml --out again")
    assert Path("again/series.csv").read_bytes() == Path("series.csv").read_bytes()
    repeated = pd.read_csv("series.csv", index_col="step")["target_leverage"]
    assert repeated.loc[list(targets)].tolist() == pytest.approx(list(targets.values()), rel=1e-4)


@pytest.mark.slow
def test_switch_models_reach_a_bankruptcy_and_go_on(tab):
    for model, words in [("variable-equity", "one trader"), ("constant-equity", "barest")]:
        tab.press(model)
        expect(tab.page.locator(".story")).to_contain_text(words)
        play_to(tab, 605)
    tab.press("As printed")
    expect(tab.page.locator(".notice")).to_contain_text("Bankrupt at step")
    tab.press("Reset")
    tab.wait_for_step("step == 0")
    tab.press("Play")
    expect(tab.page.locator(".notice")).to_contain_text("Bankrupt at step")
    expect(tab.page.get_by_role("button", name="Play")).to_be_disabled()
    tab.press("Mixed banks")
    tab.wait_for_step("step == 599")
    assert {f"bank {at}" for at in range(10)} <= {one["name"] for one in drawn(tab, "leverage")}


@pytest.mark.slow
def test_a_bad_value_gets_a_message_as_text_beside_its_control(tab):
    tab.type("riskiness", "<b>x</b>")
    message = tab.page.locator("[data-name=riskiness] .problem")
    expect(message).to_have_text("riskiness must be a number above 0, not '<b>x</b>'.")
    tab.type("riskiness", "0.05")
    expect(message).to_have_count(0)
    tab.type("seed", "12")
    expect(tab.page.locator("[data-name=seed] .note")).to_have_text("press Reset")
    tab.press("Pin this run")
    tab.press("Reset")
    tab.wait_for_step("step == 0")
    play_to(tab, 10)
    assert drawn(tab, "prices")[-1]["name"] == "pinned"


@pytest.mark.slow
def test_a_cell_of_the_agent_models_stability_map_runs(tab):
    tab.press("Stability map")
    expect(tab.page.locator(".story")).to_contain_text("agents model, over 4 seeds")
    drawn(tab, "map")
    tab.page.locator(".chart-map canvas").click(position={"x": 110, "y": 300})
    tab.wait_for_step("step == 2000")
    assert 0.02 < float(tab.page.input_value("#field-riskiness")) < 0.09


@pytest.mark.slow
def test_a_shock_is_drawn_beside_its_twin_and_downloaded(tab, cli):
    tab.type("shock_size", "0.4")
    tab.press("Shock")
    tab.wait_for_step("step == 649")
    lines = {series["name"]: dict(series["data"]) for series in drawn(tab, "prices")}
    assert lines["index"][599] == lines["unshocked"][599]
    assert lines["index"][600] < lines["unshocked"][600]
    download(tab, "Scenario", "shocked.toml")
    cli("run shocked.toml --out again")
    repeated = pd.read_csv("again/series.csv", index_col="step")["price"]
    assert repeated[649] == pytest.approx(lines["index"][649], rel=1e-4)


def send(tab, kind, name, text):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    tab.page.set_input_files(f"input[name={kind}]", file)
    expect(tab.page.locator(f".upload-{kind} .heading")).to_contain_text(name)


@pytest.mark.slow
def test_uploads_and_the_advice_on_real_banks(tab):
    send(tab, "banks", "bad.csv", "name,equity\n<i>A</i>,-1")
    expect(tab.page.locator(".message")).to_contain_text("<i>A</i>")
    expect(tab.page.get_by_role("button", name="Use it")).to_be_disabled()
    send(tab, "banks", "unclear.csv", "name;equity\nA;1.500")
    tab.page.select_option("#field-banks-decimal", ",")
    expect(tab.page.locator(".preview")).to_contain_text("1,500")
    send(tab, "banks", "banks.csv", (ROOT / "examples/banks.csv").read_text())
    tab.press("Use it")
    expect(tab.page.locator(".words > .notice")).to_contain_text("The feedback at the start")
    tab.press("Use these values")
    tab.wait_for_step("step == 599")
    send(tab, "scenario", "basel.toml", 'model = "basel"\nsteps = 120')
    tab.press("Use it")
    expect(tab.page.locator(".figure-years .value")).to_have_text("12.0")


def test_a_fire_sale_follows_its_controls_and_a_reload_and_gives_its_files(tab, cli):
    def assert_shows(*tables, **settings):
        sentence = fire_sale(*tables, **settings).report().answer[0]
        expect(tab.page.locator(".sale .sentence").first).to_have_text(sentence)

    tab.press("Fire sales")
    assert_shows(price_fall=0.05)
    tab.page.get_by_label("Fall of all markets slider").focus()
    for _ in range(10):  # faster than the answers come
        tab.page.keyboard.press("ArrowRight")
    assert_shows(price_fall=0.1)
    expect(tab.page.locator("#field-price_fall")).to_have_value("0.1")

    box = tab.page.get_by_label("Depth of the markets slider").bounding_box()
    tab.page.mouse.move(box["x"] + box["width"] / 2, middle := box["y"] + box["height"] / 2)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + box["width"], middle, steps=20)
    assert_shows(price_fall=0.1, depth_factor=4)  # before the slider is let go
    tab.page.mouse.up()
    tab.type("depth_factor", "1")

    Path("m.csv").write_text("name,volume,volatility\nGilts,2,0.004\n")
    Path("b.csv").write_text("name,equity,assets,Gilts\n<b>Oak</b>,10,250,60\n")
    for kind, name in (("markets", "m.csv"), ("banks", "b.csv")):
        send(tab, kind, name, Path(name).read_text())
        tab.press("Use it")
        expect(tab.page.locator(".upload")).to_have_count(0)
    assert_shows("b.csv", "m.csv", price_fall=0.1)
    tab.page.reload()
    assert_shows("b.csv", "m.csv", price_fall=0.1)
    expect(tab.page.locator(".ranked td").first).to_contain_text("<b>Oak</b>")
    expect(tab.page.locator(".place")).to_have_text(["b.csv", "m.csv"])
    expect(tab.page.locator("#field-lending, #field-yield_rise")).to_have_count(0)
    tab.press("Back to the made-up banks")
    assert_shows(price_fall=0.1)
    tab.press("must sell")
    sold = fire_sale(price_fall=0.1).banks["sold"]
    expect(tab.page.locator(".ranked td").first).to_contain_text(sold.idxmax())
    tab.press("Undo")
    assert_shows("b.csv", "m.csv", price_fall=0.1)

    download(tab, "Report and study file", "sale.zip")
    zipfile.ZipFile("sale.zip").extractall()
    assert tab.page.inner_text(".sale .sentence") in " ".join(
        cli("fire-sale scenario.toml").split()
    )
    tab.press("Find the reverse test")
    tab.press("Use these falls")
    worst = reverse_stress("b.csv", "m.csv", until={"loss": 0.1})
    assert "the harm jumps" in str(worst)
    assert_shows("b.csv", "m.csv", price_fall=worst.price_fall)


@pytest.mark.slow
def test_play_goes_on_after_a_dropped_connection_and_a_reload_shows_the_same(browser, server):
    """The page's socket passes through the test, which swallows its messages and then closes it."""
    lines, is_cut = [], False

    def relay(socket):
        onward = socket.connect_to_server()
        socket.on_message(lambda message: is_cut or onward.send(message))
        lines.append((socket, onward))

    tab = Tab(browser, server[0], lambda page: page.route_web_socket(re.compile("kernels"), relay))
    tab.press("Shock")
    tab.press("Play")
    tab.wait_for_step("step > 670")
    is_cut = True
    tab.page.wait_for_timeout(500)
    for end in lines[-1]:
        end.close()
    is_cut, stalled = False, tab.step()
    tab.wait_for_step(f"step > {stalled + 40}")
    tab.press("Pause")
    expect(tab.page.get_by_role("button", name="Step", exact=True)).to_be_enabled()
    shown, figures = drawn(tab, "prices"), tab.page.inner_text(".figures")
    tab.page.reload()
    expect(tab.page.locator(".figures")).to_have_text(figures, use_inner_text=True)
    assert [one["data"] for one in drawn(tab, "prices")] == [one["data"] for one in shown]
    tab.page.close()


@pytest.mark.slow
def test_on_a_phone_the_end_of_a_run_and_its_buttons_stay_on_the_screen(tab):
    tab.page.set_viewport_size({"width": 390, "height": 750})
    tab.press("As printed")
    tab.page.locator("#field-risk_decay").scroll_into_view_if_needed()
    for part in (tab.page.locator(".notice"), tab.page.get_by_role("button", name="Reset")):
        expect(part).to_be_in_viewport()
    tab.press("Fire sales")
    expect(tab.page.locator(".ranked")).to_be_attached()
    for kind in ("markets", "banks"):
        send(tab, kind, f"{kind}.csv", (ROOT / "examples" / "rates" / f"{kind}.csv").read_text())
        expect(tab.page.get_by_role("button", name="Use it")).to_be_in_viewport(ratio=1)
        tab.press("Use it")
        expect(tab.page.locator(".upload")).to_have_count(0)
    expect(tab.page.locator("#field-lending, #field-yield_rise, #field-min_cet1")).to_have_count(3)
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.slow
def test_ones_own_model_is_served(browser, tmp_path):
    with serving([*SERVE, "--model", str(ROOT / "examples/value_funds.py")], tmp_path / "log") as (
        address,
        _,
    ):
        tab = Tab(browser, address)
        expect(tab.page.locator("#field-limit")).to_have_value("6")
        play_to(tab, 610)
        assert "boldness 10" in [one["name"] for one in drawn(tab, "equity")] and not tab.problems
        tab.page.close()


@pytest.mark.slow
def test_a_reload_loses_no_setting_and_a_bad_address_gets_a_message(tab, server):
    tab.press("Leverage limit")
    expect(tab.page.locator(".experiments .active")).to_have_text("Leverage limit")
    tab.page.get_by_label("Max leverage slider").fill("12.5")
    expect(tab.page.locator(".experiments .active")).to_have_count(0)
    expect(tab.page.locator("#field-max_leverage")).to_have_value("none")
    tab.press("basel")
    expect(tab.page.locator(".story")).to_contain_text("Basel")
    tab.type("riskiness", "0.06")
    tab.type("seed", "5")
    expect(tab.page).to_have_url(re.compile("seed=1&changes=.*next_seed=5&step=599"))
    tab.page.reload()
    expect(tab.page.locator("#field-riskiness")).to_have_value("0.06")
    expect(tab.page.locator("#field-seed")).to_have_value("5")
    tab.page.goto(f"{server[0]}/?model=basel&riskiness=<b>")
    expect(tab.page.locator(".message")).to_contain_text("not '<b>'")


@pytest.mark.slow
def test_mesas_own_page_shows_each_model(browser, tmp_path):
    command = [sys.executable, "-m", "solara", "run", "examples/mesa_page.py", "--production"]
    command += ["--no-check-version", "--no-open", "--host", "127.0.0.1"]
    with serving(command, tmp_path / "log", cwd=ROOT) as (address, _):
        page = browser.new_page()
        page.set_default_timeout(60_000)
        for model in MODEL_NAMES:
            page.goto(f"{address}/?{model}")
            expect(page.get_by_text(f"The {model} model").first).to_be_visible()
            page.get_by_role("button", name="Step").click()
            expect(page.get_by_text(re.compile("(Step|Time): 1")).first).to_be_visible()
            page.get_by_role("button", name="Reset").click()
            expect(page.get_by_text(re.compile("(Step|Time): 0")).first).to_be_visible()
            expect(page.locator("img.widget-image")).to_have_count(2)
        page.close()
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_tabs_share_no_model_and_the_server_is_local(tab, browser, server):
    other = Tab(browser, server[0])
    play_to(tab, 620)
    other.press("Step")
    other.wait_for_step("step == 600")
    assert other.problems == []
    sockets = psutil.Process(server[1].pid).net_connections()
    assert {end.ip for one in sockets for end in (one.laddr, one.raddr) if end} == {"127.0.0.1"}
    other.page.close()


def test_another_site_is_refused_and_a_forwarded_port_is_not(server):
    def status(path="/", **headers):
        with closing(HTTPConnection(server[0].removeprefix("http://"), timeout=20)) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    assert status(Host="localhost:9000", Origin="http://localhost:9000") == 200
    assert status(Host="other.example") == status(Origin="http://other.example") == 403
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    assert status("/jupyter/api/kernels/1/channels", Origin="http://localhost:1", **upgrade) == 403
    assert status("/_solara/cdn/missing@1.0.0/x.js") == 404


@pytest.mark.slow
def test_solara_run_shows_the_same_page(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("VSCODE_PID", "1")  # there Solara would take its scripts from a CDN
    monkeypatch.setenv("SOLARA_HOME", str(tmp_path))  # as on a first start
    command = [sys.executable, "-m", "solara", "run", "server.py", "--no-check-version"]
    command += ["--no-open", "--host", "127.0.0.1"]
    with serving(command, tmp_path / "log", cwd=ROOT) as (address, _):
        tab = Tab(browser, address)
        play_to(tab, 605)
        assert tab.problems == []
        tab.page.close()


@pytest.mark.slow
def test_ones_own_rule_plays_beside_none_and_a_price_fall_moves_the_bars(tab):
    tab.page.select_option("#field-rule", "Climb")
    expect(tab.page.locator("#field-climb")).to_have_value("0.01")
    tab.press("Run beside no rule or limit")
    tab.press("Play")
    tab.wait_for_step("step > 640")
    playing = {one["name"]: one["data"] for one in drawn(tab, "prices")}
    assert list(playing) == ["index", "no rule or limit"]
    assert {b[0] - a[0] for a, b in pairwise(playing["index"])} == {1} and len(
        playing["index"]
    ) == 600

    tab.press("holdings")
    tab.page.select_option("#field-shock_market", "Shares")
    tab.press("Shock")
    tab.wait_for_step("step == 649")
    [bars] = drawn(tab, "losses")
    assert len(bars["data"]) == 30 and sum(bar["value"] for bar in bars["data"]) > 0


@pytest.mark.slow
def test_figures_go_back_when_the_opening_run_is_chosen_in_mid_play(tab):
    opening = tab.step()
    tab.press("Play")
    tab.wait_for_step(f"step > {opening + 40}")
    tab.press("The cycle")
    tab.wait_for_step(f"step == {opening}")


def test_undo_redo_and_the_browsers_buttons_step_through_the_same_actions(tab):
    def assert_shows(riskiness, step):
        expect(tab.page.locator("#field-riskiness")).to_have_value(riskiness)
        tab.wait_for_step(f"step == {step}")
        expect(tab.page).to_have_url(re.compile(f"step={step}$"))

    tab.type("riskiness", "0.07")
    expect(tab.page).to_have_url(re.compile("changes="))
    tab.press("Shock")
    assert_shows("0.07", 649)
    tab.press("Undo")
    assert_shows("0.07", 599)
    tab.page.wait_for_timeout(300)
    tab.page.go_back()
    assert_shows("0.1", 599)
    tab.press("Redo")
    assert_shows("0.07", 599)
    tab.page.wait_for_timeout(300)
    tab.page.go_forward()
    assert_shows("0.07", 649)


@pytest.mark.slow
def test_in_a_network_one_bank_is_shocked_named_and_written_off(browser, tmp_path):
    command = [*SERVE, "--model", f"{ROOT / 'examples/network.py'}:Network"]
    with serving(command, tmp_path / "log") as (address, server):
        tab = Tab(browser, address)
        tab.page.select_option("#field-shock_bank", "bank 3")
        tab.type("shock_size", "300%")
        tab.press("Shock")
        expect(tab.page.locator(".notice")).to_contain_text("bank 3 failed at step 600")
        expect(tab.page.locator(".bank-table tr").nth(4)).to_contain_text("failed at 600")
        written_off = tab.page.locator(".bank-table td:last-child").all_inner_texts()
        assert 0 < sum(float(cell) > 0 for cell in written_off) < 12 and not tab.problems

        chart = tab.page.locator(".chart-leverage")
        box = chart.bounding_box()
        tab.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(chart.locator(".tip")).to_contain_text("bank")

        server.kill()
        with serving(command, tmp_path / "log", port=int(address.rpartition(":")[2])):
            tab.page.get_by_role("button", name="refresh now").click()
            tab.page.wait_for_selector(".bank-table")
        tab.page.close()


@pytest.mark.slow
def test_a_question_has_a_box_to_tick_and_hidden_settings_can_be_cleared(tab):
    tab.press("Fire sales")
    tab.page.wait_for_selector(".ranked")
    send(tab, "scenario", "slow.toml", "price_fall = 0.05\nfall_days = 20")
    tab.press("Use it")
    expect(tab.page.locator(".in-force")).to_contain_text("fall_days")
    tab.page.locator(".in-force button").click()
    expect(tab.page.locator(".in-force")).to_have_count(0)
    send(tab, "markets", "m.csv", "name,volume,volatility\nGilts,2,0.004\n")
    tab.press("Use it")
    send(tab, "banks", "b.csv", "name,equity,assets,Gilts,Staff\nOak,10,250,60,900\n")
    expect(tab.page.get_by_role("button", name="Use it")).to_be_disabled()
    tab.page.locator(".upload input[type=checkbox]").check(force=True)
    tab.press("Use it")
    expect(tab.page.locator(".ranked td").first).to_contain_text("Oak")
