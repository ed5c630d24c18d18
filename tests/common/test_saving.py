"""A folder is all old or all new, and nothing of the user's is ever lost."""

import errno
import itertools
import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest
from places import ROOT, TESTS

from leverage_abm import InputError, Run, load, simulate, sweep
from leverage_abm.common.saving import folders as saving
from leverage_abm.common.saving.records import STUDY_RECORD, files_of, read_record
from leverage_abm.runs.run import RUN_FILES

STORED = TESTS / "stored"
RECORD = {"format_version": 1, "study": "stress", "versions": {}}
MINE = "name,equity,leverage\nOak,10,5\nElm,13,4\n"
STRESS = "stress --at 2 --horizon 2 --seeds 2"


def contents_of(folder):
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def save(folder, **files):
    saving.save_result(folder, files, STUDY_RECORD, RECORD, overwrite=True)


def test_a_users_file_survives_a_run_and_stops_one_that_needs_its_name(cli):
    Path("d").mkdir()
    Path("d/banks.csv").write_text(MINE)
    cli("run --steps 3 --out d")
    cli("run --steps 3 --out d --overwrite")
    for line in ("run --steps 3 --set n_banks=2", f"{STRESS} --banks d/banks.csv"):
        refusal = cli(f"{line} --out d --overwrite", status=2)
        assert "never replaced" in refusal and "--overwrite" not in refusal
    assert Path("d/banks.csv").read_text() == MINE


@pytest.mark.parametrize("earlier", ["study-1-rescue", "run-2-loans", "study-1-stress-loans"])
def test_an_earlier_result_goes_whole_and_the_users_notes_stay(earlier, cli):
    shutil.copytree(STORED / earlier, "d")
    Path("d/notes.txt").write_text("mine")
    cli(f"{STRESS} --out d --overwrite")
    cli(f"{STRESS} --out fresh")
    assert set(os.listdir("d")) == {*os.listdir("fresh"), "notes.txt"}


def test_an_input_is_never_lost_with_the_result_that_holds_it(cli):
    before = contents_of(Path(shutil.copytree(STORED / "study-1-fire-sale-rule", "d")))
    Path("mine.toml").write_text('prices = "d/history.csv"\ncolumn = "Home"')
    for command in ("fire-sale d/scenario.toml", "backtest d/history.csv", "backtest mine.toml"):
        assert "is an input" in cli(f"{command} --out d --overwrite", status=2)
    assert contents_of(Path("d")) == before


def test_an_edited_file_has_become_the_users(tmp_path):
    save(tmp_path, a=b"1", b=b"1")
    (tmp_path / "b").write_bytes(b"my edit")
    save(tmp_path, a=b"2")
    with pytest.raises(InputError, match="never replaced"):
        save(tmp_path, a=b"3", b=b"3")
    assert [(tmp_path / name).read_bytes() for name in "ab"] == [b"2", b"my edit"]


@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize(("step", "calls"), [("write_new", 4), ("rename", 6)])
def test_trouble_at_any_moment_leaves_the_old_result(trouble, step, calls, tmp_path, monkeypatch):
    save(tmp_path, a=b"old", b=b"old")
    before, real = contents_of(tmp_path), getattr(saving, step)
    for fatal in range(calls):
        count = iter(range(100))

        def failing(*arguments, fatal=fatal, count=count, **keywords):
            if next(count) == fatal:
                raise trouble
            real(*arguments, **keywords)

        monkeypatch.setattr(saving, step, failing)
        with pytest.raises(type(trouble)):
            save(tmp_path, a=b"new", c=b"new")
        assert contents_of(tmp_path) == before


class Killed(BaseException):
    pass


@contextmanager
def killed_at(fatal, monkeypatch):
    """As after a kill, no file operation works from the `fatal` one on. It gives their count."""
    done = []

    def guard(real):
        def operation(*arguments, **keywords):
            if len(done) >= fatal:
                raise Killed
            done.append(real)
            return real(*arguments, **keywords)

        return operation

    with monkeypatch.context() as patch, suppress(Killed):
        for name in ("replace", "unlink", "mkdir", "rmdir", "fsync"):
            patch.setattr(os, name, guard(getattr(os, name)))
        yield done


@pytest.fixture(scope="module")
def two_runs():
    return [simulate(steps=3, seed=seed, n_banks=2) for seed in (1, 2)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A save to")
@pytest.mark.parametrize("then", ["nothing", "own files", "emptied"])
def test_a_save_that_is_killed_at_each_operation(then, two_runs, tmp_path, monkeypatch):
    monkeypatch.setattr(Run, "_draw", lambda run: run.seed)
    monkeypatch.setattr("leverage_abm.common.style.render", lambda seed, kind: b"%d" % seed)
    old, new = two_runs
    seeds_seen, own_names = [], set()
    for fatal in itertools.count():
        old.save(folder := tmp_path / str(fatal))
        with killed_at(fatal, monkeypatch) as done:
            new.save(folder, overwrite=True)
        if len(done) < fatal:
            break
        own = []
        if then == "own files":
            own = [
                folder / name for name in (*RUN_FILES, "notes.txt") if not (folder / name).exists()
            ]
            for path in own:
                path.write_text(MINE)
            own_names |= {path.name for path in own}
        if then == "emptied":
            for path in folder.glob("[!.]*"):
                path.unlink()
            new.save(folder, overwrite=True)
        for _ in range(2):  # before the recovery, and after
            found = load(folder)
            expected = two_runs[found.seed - 1]
            pd.testing.assert_frame_equal(found.series, expected.series)
            pd.testing.assert_frame_equal(found.banks, expected.banks)
            with pytest.raises(InputError, match="already holds"):
                new.save(folder)
        assert all(path.read_text() == MINE for path in own)
        assert not list(folder.glob(".*.unfinished"))
        seeds_seen.append(found.seed)
    assert len(seeds_seen) > 15 and seeds_seen == sorted(seeds_seen)
    assert set(seeds_seen) == ({2} if then == "emptied" else {1, 2})
    assert then != "own files" or own_names > set(RUN_FILES)


def test_a_recovery_may_be_killed_too(tmp_path, monkeypatch):
    for fatal in range(12):
        save(folder := tmp_path / str(fatal), a=b"same", b=b"old")
        before = contents_of(folder)
        real, calls = saving.rename, itertools.count()
        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(saving, "_settle", lambda *arguments: None)
            patch.setattr(
                saving,
                "rename",
                lambda *paths, r=real, c=calls: r(*paths) if next(c) < 5 else throw(),
            )
            save(folder, a=b"same", c=b"new")
        with killed_at(fatal, monkeypatch):
            saving.undo_interrupted_save(folder)
        saving.undo_interrupted_save(folder)
        assert contents_of(folder) == before


def throw():
    raise Killed


def test_a_folder_that_shows_a_record_has_all_its_files(tmp_path, monkeypatch):
    save(tmp_path, a=b"old", z=b"old")
    real = saving.rename

    def watched(*paths):
        real(*paths)
        if record := read_record(tmp_path, STUDY_RECORD):
            assert files_of(tmp_path, STUDY_RECORD, record) == {*record["files"], STUDY_RECORD}

    monkeypatch.setattr(saving, "rename", watched)
    save(tmp_path, a=b"new", y=b"new")
    assert (tmp_path / "y").exists()


def test_a_second_save_is_refused_while_the_first_is_at_work(tmp_path, monkeypatch):
    real, refusals = saving.rename, []

    def racing(*paths):
        with pytest.raises(InputError, match="Another save") as refusal:
            save(tmp_path, a=b"second")
        refusals.append(refusal)
        real(*paths)

    monkeypatch.setattr(saving, "rename", racing)
    save(tmp_path, a=b"first")
    assert len(refusals) == 2 and (tmp_path / "a").read_bytes() == b"first"
    assert sorted(os.listdir(tmp_path)) == ["a", STUDY_RECORD]


def test_a_result_that_lists_no_files_is_never_replaced(cli):
    before = contents_of(Path(shutil.copytree(STORED / "study-1-tune", "d")))
    assert "never replaced" in cli(f"{STRESS} --out d --overwrite", status=2)
    assert contents_of(Path("d")) == before


@pytest.mark.parametrize(
    ("sample", "name"),
    [
        ("run-2-rules", "series.csv"),
        ("run-2-rules", "banks.csv"),
        ("run-2-compiled-banks", "series.csv"),
        ("run-2-compiled-banks", "banks.csv"),
        ("study-1-compare", "table.csv"),
    ],
)
def test_a_damaged_table_is_named_and_other_line_ends_are_no_damage(sample, name, tmp_path):
    path = shutil.copytree(STORED / sample, tmp_path / "d") / name
    whole, before = path.read_bytes(), repr(load(path.parent))
    path.write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n"))
    assert repr(load(path.parent)) == before
    for cut in (whole[:-9], b"".join(whole.splitlines(keepends=True)[:-2])):
        path.write_bytes(cut)
        with pytest.raises(InputError, match=name):
            load(path.parent)


def test_a_folder_that_will_not_do_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setattr("leverage_abm.studies.runner.StudyRunner.run", None)
    Path("d").mkdir()
    shutil.copy(ROOT / "examples/markets.csv", "d")
    line = f"stress holdings --banks {ROOT / 'examples/holdings.csv'} --markets d/markets.csv"
    line += " --price-fall 0.1"
    assert "already holds markets.csv" in cli(f"{line} --out d", status=2)

    def read_only(**keywords):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", read_only)
    assert "Cannot write to" in cli(f"{line} --out e", status=2)


def test_the_home_folder_odd_names_and_a_sweeps_folder(tmp_path, monkeypatch):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    names = ["'=x", "=x", "''@y", "'z"]
    run = simulate(steps=2, seed=1, banks=[{"name": name} for name in names])
    run.save("~/run")
    sweep("basel", {}, 1, 2, out="~/sweep")
    assert sorted(os.listdir(tmp_path)) == ["run", "sweep"]
    assert load("~/run").banks.index.unique("bank").tolist() == names
    with pytest.raises(InputError, match="holds a sweep"):
        run.save("sweep", overwrite=True)
