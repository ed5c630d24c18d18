"""Banks from a table, and the advice for banks that cannot last."""

from pathlib import Path

import pandas as pd
import pytest
from places import ROOT

from leverage_abm import InputError, read_banks, read_scenario, simulate
from leverage_abm.models.agents.feedback import mending_values, start_feedback

EXAMPLE = ROOT / "examples" / "banks.csv"
WANTED = [
    {"name": "Société Nord", "initial_equity": 1200.5, "initial_leverage": 12.0, "riskiness": 0.12},
    {"name": "007", "initial_equity": 800.0, "initial_leverage": 9.5},
]
CLEAN = (
    "name,initial_equity,initial_leverage,riskiness\nSociété Nord,1200.5,12,0.12\n007,800,9.5,\n"
)
FILES = {
    "clean": CLEAN.encode(),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "german": b"Bank;Equity;Initial Leverage;ALPHA\n"
    + "Société Nord;1.200,5;12;0,12\n007;800;9,5;\n".encode(),
    "titled": b"Our banks\n\nName, E0, lambda0, Riskiness\n"
    + 'Société Nord,"1,200.5",12,12%\n007,800,9.5,-\n'.encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_as_people_save_it(kind, tmp_path):
    (tmp_path / "banks.csv").write_bytes(FILES[kind])
    assert read_banks(tmp_path / "banks.csv") == WANTED


@pytest.mark.parametrize("row", ["-,-,-,-", "```", "Source: made up", "Total,2000.5,,"])
def test_a_row_that_is_no_bank_is_left_out(row, tmp_path):
    (tmp_path / "banks.csv").write_text(f"{CLEAN}{row}\n", encoding="utf-8")
    assert read_banks(tmp_path / "banks.csv") == WANTED


def test_a_row_that_may_be_a_note_draws_a_question(tmp_path):
    (tmp_path / "banks.csv").write_text(f"{CLEAN}All in millions\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"Line 4 has no .*--accept blank"):
        read_banks(tmp_path / "banks.csv")
    assert len(read_banks(tmp_path / "banks.csv", accept="blank")) == 3


def test_every_route_gives_the_same_run(cli):
    frame = pd.DataFrame(WANTED)
    Path("in").mkdir()
    frame.to_excel("in/banks.xlsx", index=False)
    Path("in/run.toml").write_text('banks = "banks.xlsx"\nsteps = 3\nseed = 1')
    cli("run --banks in/banks.xlsx --steps 3 --seed 1 --out first")
    wanted = simulate(steps=3, seed=1, banks=WANTED)
    for run in (
        simulate(steps=3, seed=1, banks=frame),
        simulate(steps=3, seed=1, banks=frame.set_index("name")),
        simulate(**read_scenario("in/run.toml")),
        simulate(**read_scenario("first/summary.json")),
    ):
        pd.testing.assert_frame_equal(run.banks, wanted.banks)
    assert wanted.banks["equity"][0].to_dict() == pytest.approx(
        {"Société Nord": 1200.5, "007": 800}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,riskyness\nA,0.1", "If it is riskiness"),
        ("name,leverage\nA,5\nB,0.5", r"Line 3 \(B\): initial_leverage must be"),
        ("name,leverage\nA,5\na,6", "Line 3"),
        ("name,leverage,lambda0\nA,5,6", "both give initial_leverage"),
        ("name,trader_noise\nA,0.1", "same for all banks"),
        ("name,leverage\n", "no banks"),
    ],
)
def test_a_mistake_is_named(text, message, tmp_path):
    (tmp_path / "banks.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_banks(tmp_path / "banks.csv")


@pytest.mark.parametrize("keywords", [{"banks": EXAMPLE}, {"preset": "printed"}])
def test_the_advice_mends_a_start_that_cannot_last(keywords, capsys):
    run = simulate(seed=1, **keywords)
    assert run.summary["last_step"] < 10 and run.feedback > 1
    assert run.feedback == pytest.approx(start_feedback(run.parameters))
    changes = mending_values(run.parameters)
    assert all(name in run.notes[-1] for name in changes)
    for seed in range(5):
        mended = simulate(steps=100, seed=seed, engine="compiled", **run.parameters | changes)
        assert mended.outcome == "completed" and mended.feedback < 0.6


@pytest.mark.parametrize(("manages", "feedback"), [(True, 0.5), (False, 0)])
def test_the_feedback_at_the_start(manages, feedback):
    run = simulate(steps=0, manage_leverage=manages)
    assert [run.feedback, start_feedback(run.parameters)] == pytest.approx([feedback] * 2)


def test_no_name_reaches_a_spreadsheet_as_a_formula(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "A-1"]
    simulate(steps=0, banks=[{"name": name} for name in names]).save(tmp_path)
    written = pd.read_csv(tmp_path / "banks.csv")["bank"].tolist()
    assert written == [f"'{name}" for name in names[:-1]] + ["A-1"]


def test_the_example_banks_survive_at_realistic_leverage():
    values = {"stock_weight": 0.05, "trader_assets": 3.9e6, "trader_noise": 0.05}
    for seed in range(10):
        run = simulate(seed=seed, banks=EXAMPLE, engine="compiled", **values)
        assert not run.failures and 8 < run.summary["mean_leverage"] < 20 and not run.notes
