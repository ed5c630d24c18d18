"""Nothing is lost: real kills, a full disk, damage, and folders that are not ours."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
import psutil
import pytest

from leverage_abm import Bank, SweepError, load_sweep, read_sweep, sweep
from leverage_abm.runs.sweeps import blocks

STUDY = (
    "engine = 'mesa'\nsteps = 500\nseeds = 8\n[grid]\nriskiness = [0.05, 0.08, 0.1, 0.12, 0.15]\n"
)
SMALL = {"model": "constant-equity", "grid": {"delta": [0.2, 0.25, 0.3]}, "steps": 50}
SMALL |= {"engine": "mesa", "workers": 1}
COMMAND = [sys.executable, "-m", "leverage_abm", "sweep"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def snapshot(folder, pattern="**/*"):
    files = (path for path in folder.glob(pattern) if path.is_file() and path.name != ".lock")
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    return path, sweep(**read_sweep(path), workers=1)


@contextmanager
def sweep_under_way(path, out, parts="parts/*.parquet"):
    command = [*COMMAND, path, "--out", out, "--workers", "2"]
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: any(out.glob(parts)))
            yield process
        finally:
            process.kill()


def assert_resumes_and_keeps_its_parts(study, out):
    path, whole = study
    kept = snapshot(out, "**/*.parquet")
    resumed = sweep(**read_sweep(path), out=out, workers=1)
    pd.testing.assert_frame_equal(resumed, whole, check_exact=True)
    assert kept.items() <= snapshot(out).items()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_killed_sweep_leaves_no_workers_and_redoes_only_what_is_missing(study, tmp_path, how):
    path, whole = study
    with sweep_under_way(path, tmp_path) as process:
        with pytest.raises(ValueError, match="Another sweep is writing"):
            sweep(**read_sweep(path), out=tmp_path)
        helpers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, how))
        _, errors = process.communicate(timeout=60)
    assert len(helpers) >= 3 and "Traceback" not in errors, errors
    wait_until(lambda: all(map(has_ended, helpers)))
    if how == "SIGINT":
        assert process.returncode == 130 and "the same command resumes" in errors
        assert "Warning" not in errors

    with pytest.warns(UserWarning, match="partial"):
        partial = load_sweep(tmp_path)
    assert partial.attrs["partial"] and 0 < len(partial) < len(whole)
    assert_resumes_and_keeps_its_parts(study, tmp_path)


@posix_only
@pytest.mark.slow
def test_a_sweep_that_is_killed_as_it_grows_resumes_to_the_same_table(study, tmp_path):
    path, whole = study
    first = sweep(**read_sweep(path) | {"seeds": 1}, out=tmp_path, workers=1)
    with sweep_under_way(path, tmp_path, "added/*/parts/*.parquet") as process:
        helpers = psutil.Process(process.pid).children(recursive=True)
    wait_until(lambda: all(map(has_ended, helpers)))

    with pytest.warns(UserWarning, match="partial"):
        assert len(first) < len(load_sweep(tmp_path)) < len(whole)
    assert_resumes_and_keeps_its_parts(study, tmp_path)


@pytest.mark.slow
def test_a_worker_that_dies_is_reported():
    class Fatal(Bank):
        def setup(self):
            if self.model.seed == 2:
                os._exit(1)

    with pytest.raises(SweepError, match="worker process died"):
        sweep("agents", {}, 6, 5, bank_class=Fatal, workers=2)


@posix_only
@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_and_it_resumes(tmp_path):
    import resource

    path, out = tmp_path / "s.toml", tmp_path / "out"
    path.write_text("engine = 'mesa'\nsteps = 10\nseeds = 4")

    def room_for_the_manifest_only():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    for workers in ("1", "2"):
        command = [*COMMAND, path, "--out", out / workers, "--workers", workers]
        result = subprocess.run(
            command, preexec_fn=room_for_the_manifest_only, capture_output=True, text=True
        )
        assert result.returncode == 1 and "Traceback" not in result.stderr
        assert "Free some space" in result.stderr and "resumes" in result.stderr
        assert len(sweep(**read_sweep(path), out=out / workers)) == 4
        assert not list(out.glob("**/*.unfinished"))


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from leverage_abm import Bank, sweep\n"
        "class Steady(Bank):\n"
        "    def target_leverage(self): return 2.0\n"
        "table = sweep('agents', {}, 4, 50, bank_class=Steady, workers=2)\n"
        "print(table['mean_leverage'].mean().round(1))\n"
    )
    command = [sys.executable, "script.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=90)
    assert result.stdout == "2.0\n" and not result.stderr


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SECONDS", 1e-9)
    return sweep(**SMALL, out=tmp_path)


def test_damage_anywhere_in_a_part_is_never_read_as_data(stored, tmp_path):
    first, second, third = sorted(tmp_path.glob("parts/*"))
    sound, untouched = first.read_bytes(), snapshot(tmp_path, f"parts/{third.name}")
    flipped = [
        sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :]
        for place in range(0, len(sound), 53)
    ]
    for damaged in (b"", sound[:-9], second.read_bytes(), *flipped):
        first.write_bytes(damaged)
        pd.testing.assert_frame_equal(sweep(**SMALL, out=tmp_path, progress=False), stored)
    assert untouched.items() <= snapshot(tmp_path).items()
    assert first.with_suffix(".damaged").exists()


@pytest.mark.parametrize(
    "other",
    [
        {"steps": 51},
        {"b": -0.4},
        {"engine": "compiled"},
        {"burn_in": 0.1},
        {"changes": {5: {"alpha": 0.2}}},
    ],
)
def test_another_study_is_refused_and_the_folder_untouched(stored, tmp_path, other):
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match="different study"):
        sweep(**SMALL | other, out=tmp_path)
    assert snapshot(tmp_path) == before


def test_an_edited_class_is_another_study(tmp_path):
    def steady_at(level):
        class Steady(Bank):
            def target_leverage(self):
                return level

        return {"model": "agents", "grid": {}, "steps": 5, "bank_class": Steady, "out": tmp_path}

    assert sweep(**steady_at(2.0)).equals(sweep(**steady_at(2.0)))
    with pytest.raises(ValueError, match="differs in: classes"):
        sweep(**steady_at(3.0))


def test_folders_that_hold_no_sound_sweep(stored, tmp_path):
    with pytest.raises(ValueError, match="holds other files"):
        sweep(**SMALL, out=tmp_path / "parts")
    with pytest.raises(ValueError, match="holds no sweep"):
        load_sweep(tmp_path / "parts")
    manifest = tmp_path / "manifest.json"
    sound = manifest.read_text()
    for text, message in [
        (sound[:50], "damaged"),
        ("[]", "damaged"),
        (sound.replace("0.25", "0.26"), "edited"),
        (sound.replace('"format_version": 2', '"format_version": 9'), "Upgrade"),
    ]:
        manifest.write_text(text)
        with pytest.raises(ValueError, match=message):
            load_sweep(tmp_path)


@posix_only
@pytest.mark.slow
def test_a_dask_cluster_survives_the_loss_of_a_worker(study, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client, LocalCluster

    path, whole = study
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        address = cluster.scheduler_address
        future = pool.submit(sweep, **read_sweep(path), scheduler=address, out=tmp_path)
        wait_until(lambda: any(tmp_path.glob("parts/*.parquet")) or future.done())
        assert not future.done(), future.result()
        psutil.Process(victim).kill()
        pd.testing.assert_frame_equal(future.result(120), whole, check_exact=True)

        on_a_map = {"model": "variable-equity", "grid": {"alpha": [0.1, 0.3]}, "seeds": 9}
        pd.testing.assert_frame_equal(sweep(**on_a_map, scheduler=client), sweep(**on_a_map))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    from browser import free_port

    monkeypatch.setattr("leverage_abm.runs.sweeps.cluster._CONNECT_SECONDS", 0.5)
    with pytest.raises(ValueError, match="No Dask scheduler answers"):
        sweep("constant-equity", {}, scheduler=f"tcp://127.0.0.1:{free_port()}")
