"""A folder is all old or all new, and nothing of the user's is ever lost."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from places import TESTS

from leverage_abm import InputError
from leverage_abm.files import saving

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
    saving.save_result(folder, files, saving.STUDY_RECORD, RECORD, overwrite=True)


def test_a_users_file_survives_a_run_and_stops_one_that_needs_its_name(cli):
    Path("d").mkdir()
    Path("d/banks.csv").write_text(MINE)
    cli("run --steps 3 --out d")
    cli("run --steps 3 --out d --overwrite")
    for line in ("run --steps 3 --set n_banks=2", f"{STRESS} --banks d/banks.csv"):
        refusal = cli(f"{line} --out d --overwrite", status=2)
        assert "never replaced" in refusal and "--overwrite" not in refusal
    assert Path("d/banks.csv").read_text() == MINE


@pytest.mark.parametrize("earlier", ["study-1-tune", "run-2-compiled-banks", "study-1-stress"])
def test_an_earlier_result_goes_whole_and_the_users_notes_stay(earlier, cli):
    shutil.copytree(STORED / earlier, "d")
    Path("d/notes.txt").write_text("mine")
    cli(f"{STRESS} --out d --overwrite")
    cli(f"{STRESS} --out fresh")
    assert set(os.listdir("d")) == {*os.listdir("fresh"), "notes.txt"}


def test_an_input_is_never_lost_with_the_result_that_holds_it(cli):
    before = contents_of(Path(shutil.copytree(STORED / "study-1-tune", "d")))
    assert "is an input" in cli(f"{STRESS} d/scenario.toml --out d --overwrite", status=2)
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


def test_a_killed_save_is_undone(tmp_path):
    save(tmp_path, a=b"old", b=b"old")
    before = contents_of(tmp_path)
    script = f"""
import os, pathlib
from leverage_abm.files import saving
real, calls = saving.rename, iter(range(9))
saving.rename = lambda *paths: os._exit(9) if next(calls) == 4 else real(*paths)
saving.save_result(pathlib.Path("."), dict(a=b"new", c=b"new"), "study.json", {RECORD}, True)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert not (tmp_path / "study.json").exists()
    saving.undo_interrupted_save(tmp_path)
    assert contents_of(tmp_path) == before
