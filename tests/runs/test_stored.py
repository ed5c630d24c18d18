"""What a release stored still opens, repeats and resumes, and what it named still imports."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from places import TESTS
from stored import format_2, release_3, release_4, release_5
from stored.studies import SWEEPS

import leverage_abm
from leverage_abm import (
    InputError,
    load,
    load_sweep,
    read_scenario,
    read_study,
    read_sweep,
    simulate,
    sweep,
)

STORED = TESTS / "stored"
FINISHED = sorted(path.parent.name for path in STORED.glob("sweep-*/results.csv"))

pytestmark = pytest.mark.filterwarnings("ignore:.*was begun")


def parts_of(folder):
    files = [folder / "manifest.json", *folder.glob("parts/*")]
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def assert_is_the_stored_table(table, name, rtol=1e-6):
    written = pd.read_csv(STORED / name / "results.csv")
    assert list(table.columns) == list(written.columns) and table["error"].isna().all()
    columns = written.columns.drop("error")
    if "max_leverage" in table:  # CSV has a gap for no limit
        table, written = (
            one.astype({"max_leverage": float}).fillna({"max_leverage": math.inf})
            for one in (table, written)
        )
    pd.testing.assert_frame_equal(table[columns], written[columns], check_dtype=False, rtol=rtol)


def copy_of(name, tmp_path):
    return Path(shutil.copytree(STORED / name, tmp_path / name))


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_sweep_opens_whole(name):
    table = load_sweep(STORED / name)
    assert not table.attrs["partial"]
    assert_is_the_stored_table(table, name)


@pytest.mark.parametrize("state", ["", "-half"])
@pytest.mark.parametrize("study", SWEEPS)
def test_a_sweep_of_format_1_opens_but_does_not_resume(study, state, tmp_path):
    name = f"sweep-1-{study}" + ("-python-3.11" if study == "class" else "")
    folder = copy_of(name + state, tmp_path)
    before = parts_of(folder)
    if state:
        with pytest.warns(UserWarning, match="partial"):
            assert len(load_sweep(folder)) * 3 == len(load_sweep(STORED / name)) * 2
    with pytest.raises(InputError, match="cannot resume or grow: it is in format 1"):
        sweep(**SWEEPS[study], out=folder, workers=1)
    assert parts_of(folder) == before


@pytest.mark.parametrize(
    "folder", sorted({*STORED.glob("run-*")} - {STORED / "run-2-loans"}), ids=lambda path: path.name
)
def test_a_run_repeats(folder):
    call = (release_4.RUNS | release_5.RUNS).get(folder.name.removeprefix("run-2-"), {})
    own = {name: value for name, value in call.items() if isinstance(value, type)}
    run = simulate(**read_scenario(folder / "summary.json") | own)
    document = json.loads((folder / "summary.json").read_text())
    stored = document["summary"]
    if document["engine"] == "compiled" and document["steps"] > 100:
        # Chaos magnifies the last bit, which a compiler is free to round otherwise.
        written = pd.read_csv(folder / "series.csv", index_col="step")
        early = (
            1e-3 if "2d" in folder.name else 1e-6
        )  # the constant-equity map has crashed twice by then
        pd.testing.assert_frame_equal(run.series.loc[:100], written.loc[:100], rtol=early)
        assert run.summary["mean_leverage"] == pytest.approx(stored["mean_leverage"], rel=0.1)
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
        table = sweep(**study, out=out).drop(columns="ran_away", errors="ignore")
        assert_is_the_stored_table(table, "sweep-2")
    assert parts_of(folder) == before


def assert_format_2_resumes(study, folder):
    before = parts_of(folder)
    table = sweep(**format_2.SWEEPS[study], out=folder, workers=1)
    assert_is_the_stored_table(table, f"sweep-2-{study}")
    assert all(parts_of(folder)[name] == before[name] for name in before if "part" in name)


@pytest.mark.parametrize("state", ["", "-half"])
@pytest.mark.parametrize("study", format_2.SWEEPS)
def test_a_sweep_of_format_2_resumes(study, state, tmp_path):
    assert_format_2_resumes(study, copy_of(f"sweep-2-{study}{state}", tmp_path))


@pytest.mark.skipif(not hasattr(format_2.CappedBank, "_datasets"), reason="needs Mesa 3.5")
def test_a_class_is_known_again_that_release_0_2_stored_under_mesa_3_5(tmp_path):
    assert_format_2_resumes("class", copy_of("sweep-2-class-mesa-3.5", tmp_path))


@pytest.mark.parametrize("kind", ["stress", "tune", "optimise", "sensitivity", "calibrate"])
def test_a_study_file_of_format_1_opens(kind):
    keywords = read_study(STORED / f"study-1-{kind}.toml", kind)
    assert keywords["model"] in ("agents", "variable-equity", "basel")
    assert keywords["shock" if kind == "stress" else "bounds"]


@pytest.mark.parametrize("study", release_3.SWEEPS)
def test_a_sweep_of_release_0_3_resumes_and_grows(study, tmp_path):
    folder, request = copy_of(f"sweep-2-{study}", tmp_path), release_3.SWEEPS[study][-1]
    if study == "holdings":
        request = request | {"bank_share": 0.2}  # the changelog's step for a market with no size
    assert_is_the_stored_table(sweep(**request, out=folder), f"sweep-2-{study}")
    request = request | {"seeds": 5}
    grown = sweep(**request, out=folder)
    pd.testing.assert_frame_equal(grown, sweep(**request)[grown.columns], rtol=1e-6)


def test_a_comparisons_file_of_format_1_opens():
    assert list(read_study(STORED / "study-1-compare.toml", "compare")["models"]) == [
        "agents",
        "basel",
    ]


@pytest.mark.parametrize("study", release_4.SWEEPS)
def test_a_sweep_of_release_0_4_resumes(study, tmp_path):
    has_mesas_additions = hasattr(release_4.SWEEPS[study]["model"], "observables")
    folder = copy_of(f"sweep-2-{study}" + "-mesa-3.5" * has_mesas_additions, tmp_path)
    table = sweep(**release_4.SWEEPS[study], out=folder, workers=1)
    assert_is_the_stored_table(table, f"sweep-2-{study}")


def test_a_run_with_funds_opens_with_their_rows():
    stored, again = load(STORED / "run-2-funds"), simulate(**release_4.RUNS["funds"])
    found = again.investors[stored.investors.columns]
    pd.testing.assert_frame_equal(stored.investors, found, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:No falls are enough")
@pytest.mark.parametrize(
    ("name", "kind", "tables"),
    [
        ("fire-sale", "fire-sale", ["table", "banks", "markets", "prices"]),
        ("fire-sale-path", "fire-sale", ["table", "banks", "markets", "prices"]),
        ("reverse-stress", "reverse-stress", ["distances"]),
        ("reverse-stress-none", "reverse-stress", ["distances", "curve"]),
        ("rescue", "rescue", ["capital", "purchases"]),
    ],
)
def test_a_stored_fire_sale_opens_and_its_file_repeats_it(name, kind, tables):
    stored, function = load(STORED / f"study-1-{name}"), release_4.STUDIES[name][0]
    keywords = read_study(STORED / f"study-1-{name}/scenario.toml", kind)
    again = getattr(leverage_abm, function)(**keywords)
    for table in tables:
        before, now = (pd.DataFrame(getattr(one, table)) for one in (stored, again))
        before = before.drop(columns=["sells_for", "fails_for"], errors="ignore")  # added as blanks
        before = before[~before.index.astype(str).str.startswith("correlation")]  # the file sets it
        pd.testing.assert_frame_equal(
            now.loc[before.index, before.columns], before, check_dtype=False, rtol=1e-4, atol=1e-9
        )


def test_a_fire_sales_file_of_format_1_opens():
    result = leverage_abm.fire_sale(**read_study(STORED / "study-1-fire-sale.toml", "fire-sale"))
    assert {"release", "purchases"} < set(result.table.index)


def test_a_run_with_loans_opens_with_their_rows():
    stored, again = load(STORED / "run-2-loans"), simulate(**release_5.RUNS["loans"])
    assert stored.loans["written_off"].sum() > 0
    # At step 10 that release kept a borrower from shrinking, once it owed only its loan.
    assert stored.banks["debt"][10, "007"] == pytest.approx(1)
    for table in ("series", "banks", "investors", "loans"):
        before, now = (getattr(one, table).query("step < 10") for one in (stored, again))
        pd.testing.assert_frame_equal(before.reset_index(), now.reset_index(), rtol=1e-6)


@pytest.mark.parametrize("study", release_5.SWEEPS)
def test_a_sweep_of_release_0_5_repeats(study):
    table = sweep(**release_5.SWEEPS[study], workers=1)
    assert_is_the_stored_table(table, f"sweep-2-{study}")


@pytest.mark.parametrize("name", ["backtest", "fire-sale-books", "fire-sale-rule", "rescue-books"])
def test_a_study_of_release_0_5_repeats(name):
    function, keywords = release_5.STUDIES[name]
    stored, again = load(STORED / f"study-1-{name}"), getattr(leverage_abm, function)(**keywords)
    for table in stored.printed:
        pd.testing.assert_frame_equal(
            getattr(stored, table), getattr(again, table), check_dtype=False, rtol=1e-4, atol=1e-9
        )
