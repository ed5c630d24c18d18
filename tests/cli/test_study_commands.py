"""The studies as commands, and the files that pass from one to the next."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from places import ROOT

from leverage_abm import read_scenario, simulate, stress
from leverage_abm.studies.runner import StudyRunner

BATCH = ROOT / "batch"
SMALL = {
    "stress": "--seeds 4 --at 20",
    "tune": "--seeds 4 --steps 300",
    "optimise": "--seeds 2 --steps 200",
    "sensitivity": "--samples 32 --steps 200",
    "calibrate": "--simulations 1000 --to 1950",
}


@pytest.mark.parametrize("study", SMALL)
def test_each_batch_file_runs_and_saves(study, cli):
    line = f"{study} {shlex.quote(str(BATCH / study))}.toml {SMALL[study]} --out here"
    output = " ".join(cli(line).split())
    assert json.loads(Path("here/study.json").read_text())["headline"] in output
    assert Path(f"here/{study}.png").read_bytes().startswith(b"\x89PNG")
    assert all(path.is_file() for path in Path("here").iterdir())
    assert "--overwrite" in cli(line, status=2)


def test_options_say_what_keywords_do(cli):
    Path("banks.csv").write_text("name\n<b>A</b>\nB")
    hit = "--banks banks.csv --hit '<b>A</b>' --volatility-factor 2"
    cli(f"stress {hit} --at 9 --seeds 3 --policy lambda_m=4 --out s")
    shock = {"volatility_factor": 2, "banks": [0]}
    wanted = stress("agents", shock, 9, seeds=3, n_banks=2, max_leverage=4).table["mean"]
    table = pd.read_csv("s/table.csv").query("policy == 'lambda_m=4'")
    assert table["mean"].tolist() == pytest.approx(wanted.tolist())
    assert "<b>A</b>" not in Path("s/report.html").read_text(encoding="utf-8")


def test_a_fits_scenario_suits_every_command(cli):
    prices = simulate(steps=450, seed=1, engine="compiled").series["price"].iloc[-150:]
    prices.set_axis(pd.date_range("2001-01-05", periods=150, freq="W", name="Date")).to_csv("p.csv")
    output = cli(
        "calibrate p.csv --model agents --vary alpha=0.05:0.14 --simulations 600 --out fit"
    )
    assert "One step is one week" in " ".join(output.split())
    [estimate] = pd.read_csv("fit/estimates.csv")["estimate"]
    assert read_scenario("fit/scenario.toml")["riskiness"] == pytest.approx(estimate)

    assert "completed" in cli("run fit/scenario.toml --seed 1")
    assert "40 runs" in cli("sweep fit/scenario.toml")
    assert "6 runs" in cli("sweep fit/scenario.toml --grid alpha=0.05,0.1 --seeds 3 --out grid")
    assert "loses 10% of its equity" in cli("stress fit/scenario.toml")
    assert "keeps mean_leverage" in cli("optimise fit/scenario.toml --seeds 2 --out best")
    table = pd.read_csv("best/table.csv", index_col=0)
    assert table["default"]["riskiness"] == pytest.approx(estimate)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tune", "--vary riskiness"),
        ("tune --vary alpha=0.1", "LOW:HIGH"),
        ("tune --vary alpha=0.1:0.2", "--target"),
        ("sensitivity --vary alpha=0.1:0.2 --set alpha=0.1", "both fixed"),
        ("stress constant-equity", "takes no shock"),
        (f"stress {shlex.quote(str(BATCH))}/tune.toml", "leverage-abm tune"),
        (f"run {shlex.quote(str(BATCH))}/stress.toml", "leverage-abm stress"),
        (f"sweep {shlex.quote(str(BATCH))}/tune.toml", "leverage-abm tune"),
        ("calibrate nothing.csv", "nothing.csv"),
    ],
)
def test_a_mistake_names_its_fix(line, message, cli):
    assert message in cli(line, status=2)
    assert not Path("results").exists()


def test_a_faulty_rule_is_refused_before_any_model_is_set_up(cli, monkeypatch):
    Path("mine.py").write_text(
        "from leverage_abm import Rule\n"
        "class Mine(Rule):\n"
        "    def target_leverage(self, bank, target):\n"
        "        return target\n"
    )
    monkeypatch.delattr(StudyRunner, "check")  # which compiles the engines
    assert "def target_leverage(self, bank)" in cli("compare --rule mine.py", status=2)
