"""What a release stored still opens, repeats and resumes, and what it named still imports."""

import json
import shutil
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
from llvmlite.binding import get_host_cpu_name
from stored.studies import SWEEPS

from leverage_abm import load_sweep, read_scenario, read_sweep, simulate, sweep

STORED = Path(__file__).parent / "stored"
PYTHON = "{}.{}".format(*sys.version_info)
FINISHED = sorted(path.parent.name for path in STORED.glob("sweep-*/results.csv"))

pytestmark = pytest.mark.filterwarnings("ignore:.*was begun")


def parts_of(folder):
    files = [folder / "manifest.json", *folder.glob("parts/*")]
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def assert_is_the_stored_table(table, name):
    written = pd.read_csv(STORED / name / "results.csv")
    assert list(table.columns) == list(written.columns) and table["error"].isna().all()
    columns = written.columns.drop("error")
    pd.testing.assert_frame_equal(table[columns], written[columns], check_dtype=False, rtol=1e-6)


def copy_of(name, tmp_path):
    return Path(shutil.copytree(STORED / name, tmp_path / name))


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_sweep_opens_whole(name):
    table = load_sweep(STORED / name)
    assert not table.attrs["partial"]
    assert_is_the_stored_table(table, name)


@pytest.mark.parametrize("state", ["", "-half"])
@pytest.mark.parametrize("study", SWEEPS)
def test_a_sweep_resumes_with_its_parts_untouched(study, state, tmp_path):
    name = f"sweep-1-{study}" + f"-python-{PYTHON}" * (study == "class")
    if not (STORED / name).exists():
        pytest.skip(f"no sample was stored under Python {PYTHON}")
    folder = copy_of(name + state, tmp_path)
    before = parts_of(folder)
    if state:
        with pytest.warns(UserWarning, match="partial"):
            assert len(load_sweep(folder)) * 3 == len(load_sweep(STORED / name)) * 2
    assert_is_the_stored_table(sweep(**SWEEPS[study], out=folder, workers=1), name)
    assert before.items() <= parts_of(folder).items() and len(parts_of(folder)) == 4
    assert_is_the_stored_table(load_sweep(folder), name)


@pytest.mark.parametrize("folder", sorted(STORED.glob("run-*")), ids=lambda path: path.name)
def test_a_run_repeats(folder):
    run = simulate(**read_scenario(folder / "summary.json"))
    document = json.loads((folder / "summary.json").read_text())
    stored, here = document["summary"], (version("numba"), get_host_cpu_name())
    if "power" in folder.name and here != (document["versions"]["numba"], "znver3"):
        # Elsewhere the release itself rounds these runs differently, so only their start is known.
        written = pd.read_csv(folder / "series.csv", index_col="step")
        pd.testing.assert_frame_equal(run.series.loc[:100], written.loc[:100], rtol=1e-6)
        return
    known = {name: value for name, value in stored.items() if value is not None}
    assert {name: run.summary[name] for name in known} == pytest.approx(known)
    for file, table in (("series.csv", run.series), ("banks.csv", run.banks)):
        if (folder / file).exists():
            written = pd.read_csv(folder / file).replace("'-East", "-East")
            found = table.reset_index()[written.columns]
            pd.testing.assert_frame_equal(found, written, check_dtype=False, rtol=1e-6)


def test_a_scenario_file_of_format_1_keeps_its_start_rule():
    run = simulate(**read_scenario(STORED / "scenario-1-tight-limit.toml"))
    assert (run.outcome, run.summary["last_step"]) == ("bankrupt", 4)


def test_files_of_format_2(tmp_path):
    assert simulate(**read_scenario(STORED / "scenario-2-shock.toml")).failures == {"North": 11}
    folder = copy_of("sweep-2", tmp_path)
    before, study = parts_of(folder), read_sweep(STORED / "sweep-2.toml")
    for out in (folder, None):
        assert_is_the_stored_table(sweep(**study, out=out), "sweep-2")
    assert parts_of(folder) == before


def test_every_released_name_still_imports():
    for line in (STORED / "names-1.txt").read_text().splitlines():
        module, *names = line.split()
        assert [name for name in names if not hasattr(import_module(module), name)] == [], module
