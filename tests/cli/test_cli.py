import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from places import ROOT

from leverage_abm import __version__
from leverage_abm.models.parameters import MODEL_NAMES, parameters_of

EXAMPLE = ROOT / "examples" / "leverage_limit.toml"


def files_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_run_with_no_arguments_reports_its_seed_and_repeats_exactly(cli):
    output = cli("run")
    [folder] = Path("results").iterdir()
    assert files_in(folder) == ["run.png", "series.csv", "summary.json"]
    stored = json.loads((folder / "summary.json").read_text())
    assert f"seed {stored['seed']}" in output and str(folder) in output
    assert stored["steps"] == 1500 and stored["format_version"] == 2
    assert stored["parameters"].keys() == parameters_of("agents").keys()
    assert "mesa" in stored["versions"]

    cli(f"run {folder}/summary.json")
    for name in ("series.csv", "summary.json"):
        assert Path(f"{folder}-2", name).read_bytes() == (folder / name).read_bytes()


def test_banks_and_changes_repeat_and_options_win_over_the_file(cli):
    cli(f"run {EXAMPLE} --steps 520 --set ALPHA=0.12 --out first")
    cli("run first --out second")
    assert Path("first/banks.csv").read_bytes() == Path("second/banks.csv").read_bytes()
    assert len(pd.read_csv("first/banks.csv")) == 3 * 521
    assert json.loads(Path("second/summary.json").read_text())["parameters"]["riskiness"] == 0.12


def test_results_are_replaced_only_on_request(cli):
    cli("run --steps 5 --set n_banks=2 --out here")
    before = Path("here/series.csv").read_bytes()
    assert "--overwrite" in cli("run --out here", status=2)
    assert Path("here/series.csv").read_bytes() == before
    cli("run constant-equity --steps 5 --out here --overwrite")
    assert files_in("here") == ["run.png", "series.csv", "summary.json"]
    assert "is a file" in cli("run --out here/run.png/inside", status=2)


@pytest.mark.parametrize(
    ("arguments", "message", "rows"),
    [
        ("--preset printed --seed 5", "bankrupt at step 5", 6),
        ("variable-equity --set alpha=200 --set eta=0", "diverged after step 12", 13),
        ("--set alpha=1e308", "diverged after step 0", 1),
        ("--set E0=1e308", "diverged after step 0", 0),
        ("constant-equity --set alpha=1e308", "diverged after step 0", 0),
    ],
)
def test_a_failed_run_is_a_result(cli, arguments, message, rows):
    assert message in cli(f"run {arguments} --out here")
    assert len(pd.read_csv("here/series.csv")) == rows
    assert json.loads(Path("here/summary.json").read_text())["summary"]["cv"] is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --set alpha", "NAME=VALUE"),
        ("run --set alpha=nan", "riskiness must be"),
        ("run --set steps=5", "setting of the run"),
        ("run --set b=0 --set b=1", "twice"),
        ("run --steps many", "steps must be"),
        ("run variable-equity --engine compiled --record-every " + "9" * 24, "record_every must"),
        ("analyze bifurcation --start 0.1 --stop 1 --count 20000000", "limit for a bifurcation"),
        ("run missing.toml", "Cannot read missing.toml"),
        ("run varible-equity", "Did you mean 'variable-equity'"),
        ("parameters banks", "Unknown model"),
        ("reproduce 17", "from 1 to 16"),
        ("analyze lyapunov agents", "needs a map"),
        ("analyze jacobian --state risk=-1", "risk must be"),
        (f"sweep {EXAMPLE}", "no [grid]"),
    ],
)
def test_bad_input_is_one_short_error_and_writes_nothing(cli, line, message):
    output = cli(line, status=2)
    assert message in output and len(output) < 400 and not files_in(".")


def test_help_version_and_parameters(cli):
    assert __version__ in cli("--version")
    assert "reproduce" in cli("--help")
    for model in MODEL_NAMES:
        listed = re.findall(r"^  (\w+)", cli(f"parameters {model}"), re.M)
        known = parameters_of(model)
        assert sorted(name for name in listed if name in known) == sorted(known)
        assert ("window" in listed) == ("rule" in known)


@pytest.mark.parametrize(
    "grid",
    [
        "alpha = [0.1, 3, 200]",
        'alpha = {start = 0.1, stop = 200, count = 4, scale = "log"}\nb = [-0.5, 0.5]',
        'max_leverage = ["none", 5]',
        'max_leverage = ["none", 5]\nalpha = [0.1, 0.2]',
    ],
)
def test_sweep_ends_with_a_table_and_a_picture_and_keeps_an_edited_table(cli, grid):
    Path("s.toml").write_text(f'model = "variable-equity"\nsteps = 200\nseeds = 3\n[grid]\n{grid}')
    cli("sweep s.toml")
    cli("sweep s.toml")
    assert {"results.csv", "sweep.png"} <= set(files_in("results/s"))
    assert not any("-2" in name for name in files_in("results/s"))
    Path("results/s/results.csv").write_text("my notes")
    assert "results-2.csv" in cli("sweep s.toml")
    assert Path("results/s/results.csv").read_text() == "my notes"


@pytest.mark.parametrize("place", ["{}\n[grid]", "[grid]\n[parameters]\n{}"])
def test_a_setting_that_a_sweep_lacks_gets_true_advice(cli, place):
    Path("s.toml").write_text(place.format("record_every = 2"))
    assert "Remove it" in cli("sweep s.toml", status=2)


def test_a_large_table_is_written_in_pieces_before_its_picture(cli, monkeypatch):
    def no_room(*arguments, **keywords):
        raise MemoryError

    monkeypatch.setattr("leverage_abm.common.saving.output._ROWS_A_PIECE", 4)
    monkeypatch.setattr("leverage_abm.runs.sweeps.drawing.plot_sweep", no_room)
    Path("s.toml").write_text("model = 'constant-equity'\nsteps = 5\nseeds = 10")
    assert "Out of memory" in cli("sweep s.toml", status=1)
    assert pd.read_csv("results/s/results.csv")["seed"].tolist() == list(range(10))


def test_a_missing_drive_gets_a_message(cli, monkeypatch):
    monkeypatch.setattr(Path, "exists", lambda path: False)
    assert "does not exist" in cli("run --out here", status=2)


def test_an_old_code_page_gets_the_alias():
    command = [sys.executable, "-m", "leverage_abm", "run", "--set", "λₘ=3", "--set", "σ₀=1"]
    result = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert b"both set sigma0" in result.stderr


def test_a_decimal_comma_in_a_list_is_noticed(cli):
    Path("s.toml").write_text("[grid]\ntheta = [0,1, 0,2]")
    assert "not a comma" in cli("sweep s.toml", status=2)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("lyapunov --steps 500", None),
        ("jacobian --state price=26", ["eigenvalues.csv", "eigenvalues.png", "jacobian.csv"]),
        ("bifurcation --over b --start -0.5 --stop 0.5 --count 3", None),
        ("regime --set eta=0 --steps 300", None),
        ("ceiling --count 2 --points 20 --steps 300", None),
        ("cycles agents --steps 200", None),
    ],
)
def test_each_analysis_writes_its_table(cli, line, files):
    cli(f"analyze {line} --out here")
    name = line.split()[0]
    assert files_in("here") == (files or [f"{name}.csv", f"{name}.png"])
    assert len(pd.read_csv(f"here/{name}.csv")) > 0


def test_run_refuses_where_round_off_would_set_the_cycle(cli):
    assert "round-off" in cli("run constant-equity --set delta=0.1", status=2)


def test_serve_names_a_busy_port(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in cli(f"serve --port {taken.getsockname()[1]}", status=2)


def test_serve_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    assert '".[viz]"' in cli("serve", status=2)


def test_a_run_says_when_its_price_trends(cli):
    assert "trends up" in cli("run --seed 1 --steps 3000 --engine compiled --set max_leverage=3")
    assert "trends" not in cli("run --seed 1 --engine compiled")


def test_run_repeats_the_scenario_of_a_model_class_that_it_is_given(cli):
    from places import ROOT

    from leverage_abm import load

    model = f"--model {ROOT / 'examples' / 'network.py'}:Network"
    cli(f"run {model} --steps 20 --seed 1 --set n_banks=4 --set exposure=0.5 --out first")
    assert "--model FILE.py:Name" in cli("run first/summary.json", status=2)
    cli(f"run first/summary.json {model} --out again")
    assert load("again").loans.equals(load("first").loans)
    assert load("again").loans["amount"][20].sum() == pytest.approx(
        0.5 * load("first").series["equity"][0]
    )
    assert "not of the model Network" in cli(f"run basel {model}", status=2)
