"""A folder takes more rows only from the study that began it."""

import argparse
import collections
import errno
import json
import operator
import shutil
import types
import warnings
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from leverage_abm import Bank, InputError, Parameter, Rule, load, sweep
from leverage_abm.common.saving.locking import locked
from leverage_abm.runs.sweeps.blocks import Block


class Slotted:
    __slots__ = ("cap",)

    def __init__(self, cap):
        self.cap = cap


def logged(cap):
    caps = [cap]

    def read():
        if not caps:
            caps.append(9)
        return caps[0]

    return read


def holder(thing, read):
    return lambda: read(thing)


HOLDERS = {
    "namespace": lambda cap: holder(argparse.Namespace(cap=cap), lambda one: one.cap),
    "simple": lambda cap: holder(types.SimpleNamespace(cap=cap), lambda one: one.cap),
    "slots": lambda cap: holder(Slotted(cap), lambda one: one.cap),
    "methodcaller": lambda cap: holder(operator.methodcaller("__mul__", cap), lambda one: one(1.0)),
    "deque": lambda cap: holder(collections.deque([cap]), lambda one: one[0]),
    "bound": lambda cap: holder({"cap": cap}.get, lambda one: one("cap")),
    "law": lambda cap: holder((stats.norm if cap == 2 else stats.expon)(2), lambda one: one.mean()),
    "appended": logged,
}


def sweep_with(read, folder):
    class Capped(Bank):
        def target_leverage(self):
            return min(super().target_leverage(), read())

    return sweep("agents", {}, steps=2, bank_class=Capped, out=folder, workers=1)


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_value_inside_any_object_makes_another_study(kind, tmp_path):
    first = sweep_with(HOLDERS[kind](2.0), tmp_path)
    pd.testing.assert_frame_equal(sweep_with(HOLDERS[kind](2.0), tmp_path), first)
    with pytest.raises(InputError, match="different study"):
        sweep_with(HOLDERS[kind](3.0), tmp_path)


def test_what_cannot_be_seen_into_is_judged_by_its_rows(tmp_path):
    def endless(cap):
        return holder((cap for _ in range(999)), next)

    first = sweep_with(endless(2.0), tmp_path)
    pd.testing.assert_frame_equal(sweep_with(endless(2.0), tmp_path), first)
    with pytest.raises(InputError, match="different study"):
        sweep_with(endless(3.0), tmp_path)


class CapFromFile(Rule):
    line = Parameter(0)

    def setup(self, bank):
        self.cap = float(Path("caps.csv").read_text().split()[self.line])

    def target_leverage(self, bank):
        return self.cap


def grow(lines, seeds=2):
    return sweep("basel", {"line": lines}, seeds, 30, rule=CapFromFile, out="d", workers=1)


@pytest.mark.parametrize(
    "more", [{"lines": [0, 1, 2]}, {"lines": [3]}, {"lines": [0, 1, 2], "seeds": [5]}], ids=str
)
@pytest.mark.parametrize("edited", ["2 4 4 4", "4 4 3.999 4"], ids=["first piece", "later piece"])
def test_a_file_that_a_rule_reads_cannot_mix_old_rows_with_new(edited, more, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("caps.csv").write_text("4 4 4 4")
    grow([0, 1])
    whole = grow([0, 1, 2])
    Path("caps.csv").write_text(edited)
    with pytest.raises(InputError, match=r"different study: at line=\d, seed=\d its .* is now"):
        grow(**more)
    pd.testing.assert_frame_equal(load("d"), whole)


def test_on_another_installation_changed_code_is_refused_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("caps.csv").write_text("4")
    grow([0])
    manifest = json.loads(Path("d/manifest.json").read_text())
    manifest["versions"]["processor"] = "another"
    Path("d/manifest.json").write_text(json.dumps(manifest))
    with warnings.catch_warnings(action="error"):
        grow([0])
    Path("caps.csv").write_text("2")
    with pytest.raises(InputError, match="another installation"):
        grow([0])


def test_a_grown_sweep_knows_its_first_piece(tmp_path):
    for seeds in (1, 2):
        sweep("basel", {"eta": [0.01]}, seeds, 5, out=tmp_path)
    shutil.rmtree(tmp_path / "added/0001")
    with pytest.raises(InputError, match="differs in: steps"):
        sweep("basel", {"eta": [0.01]}, 3, 6, out=tmp_path)


def test_a_sweep_with_no_code_of_the_users_runs_nothing_again(tmp_path, monkeypatch):
    first = sweep("basel", {"eta": [0.01]}, 2, 5, rule="garch", out=tmp_path)
    monkeypatch.setattr(Block, "run", None)
    pd.testing.assert_frame_equal(
        sweep("basel", {"eta": [0.01]}, 2, 5, rule="garch", out=tmp_path), first
    )


@pytest.mark.parametrize("damage", ["", None])
def test_no_row_of_a_grown_sweep_hangs_on_its_list_of_requests(damage, tmp_path):
    grid = {"trader_noise": [0.01, 0.02, 0.03], "riskiness": [0.02, 0.03]}
    sweep("basel", {name: values[:1] for name, values in grid.items()}, 2, 5, out=tmp_path)
    whole = sweep("basel", grid, 5, 5, out=tmp_path)
    requests = tmp_path / "added/requests.json"
    requests.unlink() if damage is None else requests.write_text(damage)
    with warnings.catch_warnings(action="ignore"):
        found = load(tmp_path)
    keys = [*grid, "seed"]
    pd.testing.assert_frame_equal(found.sort_values(keys, ignore_index=True), whole)
    assert not found.attrs["partial"]


def test_a_drive_without_flock_gets_the_soft_lock(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl", reason="only POSIX has it"), "flock", refuse)
    with locked(tmp_path, "sweep"), pytest.raises(InputError, match=r"Another sweep.*\.lock"):
        sweep("basel", {}, 1, 5, out=tmp_path)
    assert len(sweep("basel", {}, 1, 5, out=tmp_path)) == 1


def test_a_table_that_is_open_in_excel_costs_nothing(cli, monkeypatch):
    Path("s.toml").write_text('model = "basel"\nsteps = 5\n[grid]\neta = [0.01, 0.02]')
    cli("sweep s.toml --seeds 1 --out d")
    real = Path.replace

    def guarded(path, target):
        if Path(target).name == "results.csv":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return real(path, target)

    monkeypatch.setattr(Path, "replace", guarded)
    said = cli("sweep s.toml --seeds 2 --out d")
    assert "results.csv is open in another program" in said and "results-2.csv, sweep-2.png" in said


def test_where_the_digests_cannot_tell_the_rows_decide(tmp_path, monkeypatch):
    """As for a folder of an earlier release, whose digests were made in another way."""
    with monkeypatch.context() as earlier:
        earlier.setattr("leverage_abm.common.fingerprints._SCHEME", 1)
        earlier.setattr("leverage_abm.common.fingerprints._MESAS_OWN", "target_leverage")
        earlier.setattr("leverage_abm.common.fingerprints._bytecode", lambda code: "")
        earlier.setattr("leverage_abm.common.fingerprints.PYTHON", "3.0")
        first = sweep_with(lambda: 2.0, tmp_path)
    monkeypatch.setattr("leverage_abm.common.fingerprints._source", lambda code: None)
    pd.testing.assert_frame_equal(sweep_with(lambda: 2.0, tmp_path), first)
    with pytest.raises(InputError, match=r"is now.*begun with release"):
        sweep_with(lambda: 3.0, tmp_path)
