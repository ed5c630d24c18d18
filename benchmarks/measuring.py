"""What the benchmarks share."""

import multiprocessing
import platform
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from leverage_abm.common.installation import package_versions


def seconds(function, *arguments, **keywords):
    began = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - began


def _with_peak_memory(function, arguments, keywords):
    elapsed = seconds(function, *arguments, **keywords)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed, peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_new_process(function, *arguments, **keywords):
    """The call's seconds, and the peak memory in MB of a process that does nothing else."""
    # A child of this process would start with this one's peak on its record.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak_memory, function, arguments, keywords).result()


def print_setting():
    versions = ", ".join(f"{name} {version}" for name, version in package_versions().items())
    print(f"{platform.machine()}, {multiprocessing.cpu_count()} cores; {versions}")
