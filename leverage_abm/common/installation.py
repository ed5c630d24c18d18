"""The versions that decide a result."""

import platform
from functools import cache
from importlib import metadata

from leverage_abm.common.version import __version__


def package_versions() -> dict[str, str]:
    return dict(_installed())


@cache
def _installed() -> dict[str, str]:
    libraries = ("mesa", "numpy", "scipy", "pandas", "numba")
    return {
        "leverage-abm": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }


def installation() -> dict[str, str]:
    """Return all that decides how a run rounds, and so where chaos takes it."""
    from llvmlite.binding import get_host_cpu_name

    return package_versions() | {"processor": get_host_cpu_name()}
