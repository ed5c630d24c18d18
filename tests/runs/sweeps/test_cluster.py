"""A cluster that cannot do the work is named before any starts."""

import json
import types

import pytest
from distributed import Client, LocalCluster

from leverage_abm import Bank, SweepError, sweep
from leverage_abm.runs.sweeps import cluster

LOCAL = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as local,
        Client(local, set_as_default=False) as opened,
    ):
        yield opened


def test_a_missing_package_is_named(client, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_VERSION_QUESTION", (cluster._VERSION_QUESTION[0], "absent:x"))
    with pytest.raises(SweepError, match="The scheduler cannot import leverage-abm"):
        sweep("constant-equity", {}, scheduler=client, out=tmp_path / "out")
    monkeypatch.setattr(client, "run_on_scheduler", lambda *question: cluster.__version__)
    with pytest.raises(SweepError, match=r"The worker .* cannot import leverage-abm"):
        sweep("constant-equity", {}, scheduler=client, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_another_python_matters_only_to_ones_own_code_and_is_recorded(client, tmp_path):
    def pretend(python):
        from leverage_abm.common import installation

        installation._installed.cache_clear()
        installation._installed().update({"python": python} if python else {})

    client.run(pretend, "3.99.0")
    try:
        with pytest.raises(SweepError, match=r"runs Python 3\.99"):
            sweep("agents", {}, steps=2, bank_class=type("Own", (Bank,), {}), scheduler=client)
        sweep("agents", {}, steps=2, engine="mesa", scheduler=client, out=tmp_path)
    finally:
        client.run(pretend, "")
    assert json.loads((tmp_path / "manifest.json").read_text())["versions"]["python"] == "3.99.0"


def test_a_closed_or_asynchronous_client_is_refused(client):
    closed = Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(ValueError, match="is closed"):
        sweep("constant-equity", {}, scheduler=closed)
    with pytest.raises(ValueError, match="asynchronous"):
        sweep("constant-equity", {}, scheduler=types.SimpleNamespace(asynchronous=True))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The cluster has no workers")
def test_an_adaptive_cluster_with_no_worker_starts():
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL
    ) as local:
        local.adapt(minimum=0, maximum=1, interval="100ms", wait_count=20)
        assert len(sweep("basel", {}, 3, 5, scheduler=local)) == 3
