import gc
import re
import shlex

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from matplotlib.figure import Figure

from leverage_abm.cli import command

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever of our modules are imported, so a test's
# examples would depend on the tests that its worker ran before it.
providers.is_local_module_file = lambda path: False


def pytest_addoption(parser):
    parser.addoption("--lay-out", action="store_true", help="lay out every picture that is saved")


def pytest_collection_finish():
    """Spare the garbage collector the libraries' million objects, which it would walk often."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def _cache_of_our_own(tmp_path_factory):
    """No test reads or fills the user's cache, or the folder of their tables."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEVERAGE_ABM_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("LEVERAGE_ABM_TABLES", str(tmp_path_factory.mktemp("tables")))
        yield


@pytest.fixture(autouse=True)
def _pictures_without_layout(request, monkeypatch):
    """Draw every saved picture, but do not fit its panels to its labels, which takes the longest.

    The tests of plots and the slow tests lay theirs out, and so do all tests with --lay-out.
    """
    test = request.node
    if request.config.getoption("--lay-out") or {"test_plots.py", "slow"} & set(test.keywords):
        return
    save = Figure.savefig

    def save_as_it_is(figure, *arguments, **keywords):
        figure.set_layout_engine(None)
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", save_as_it_is)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, checks its exit status, and gives its output.

    Lines of progress are left out, since they come only on a slow machine.
    """
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(command, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return re.sub(r"(?m)^.*\[\d+:\d\d[<,].*\]\n", "", result.output)

    return run
