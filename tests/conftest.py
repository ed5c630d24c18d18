import shlex

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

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


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, checks its exit status, and gives its output."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(command, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run
