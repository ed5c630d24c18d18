"""Running blocks on a Dask cluster. Their rows come back here, so no shared disk is needed."""

import pkgutil
import platform
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import pyarrow as pa

from leverage_abm.common.errors import InputError, SweepError
from leverage_abm.common.installation import installation
from leverage_abm.common.version import __version__
from leverage_abm.runs.sweeps.blocks import Block
from leverage_abm.runs.sweeps.processes import Deliver, pack, run_packed

_CONNECT_SECONDS = 10
# A function of the standard library, which any Python can unpickle without this package.
_VERSION_QUESTION = (pkgutil.resolve_name, "leverage_abm:__version__")


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object. A user's own client stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In the project\'s folder: pip install ".[cluster]"'
        ) from None
    if getattr(scheduler, "asynchronous", False) or getattr(scheduler, "_asynchronous", False):
        raise InputError("A sweep cannot use an asynchronous Dask client. Make it without that.")
    status = getattr(scheduler, "status", "")
    if getattr(status, "value", status) in ("closed", "closing"):
        raise InputError("This Dask client or cluster is closed. Start a new one.")
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Check that it is running, and that the "
            "address looks like tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client


def slots(client: Any) -> int:
    return sum(client.nthreads().values())


class DaskWorkers:
    """A cluster whose workers are fit for the work. One that joins later is checked as well.

    Attributes:
        versions: each distinct set of package versions among the workers.
    """

    def __init__(self, client: Any, has_own_code: bool) -> None:
        self.client, self._has_own_code = client, has_own_code
        self.versions: list[dict[str, str]] = []
        self._checked: set[str] = set()
        with _plain_errors():
            try:
                found = client.run_on_scheduler(*_VERSION_QUESTION)
            except ImportError as error:
                found = error
            _check_package("The scheduler", found)
            if not slots(client):
                warnings.warn("The cluster has no workers yet. Waiting for them.", stacklevel=4)
            bait = None
            while not self._check_new_workers():
                if bait is None or bait.done():  # an adaptive cluster starts only for a task
                    bait = client.submit(int, pure=False)
                time.sleep(0.5)

    def _check_new_workers(self) -> list[dict[str, str]]:
        """The versions that were not seen before."""
        threads = self.client.nthreads()
        self.slots = sum(threads.values())
        new, known = list(threads.keys() - self._checked), len(self.versions)
        if not new:
            return []
        for worker, found in self.client.run(
            *_VERSION_QUESTION, workers=new, on_error="return"
        ).items():
            if not isinstance(found, OSError):  # it has gone, and Dask replaces it
                _check_package(f"The worker {worker}", found)
        here = platform.python_version_tuple()[:2]
        for worker, versions in self.client.run(
            installation, workers=new, on_error="ignore"
        ).items():
            if self._has_own_code and tuple(versions["python"].split(".")[:2]) != here:
                raise SweepError(
                    f"The worker {worker} runs Python {versions['python']}, and you run "
                    f"{platform.python_version()}. Your own code needs the same one there."
                )
            self._checked.add(worker)
            if versions not in self.versions:
                self.versions.append(versions)
        return self.versions[known:]

    def run(
        self, blocks: Iterable[Block], deliver: Deliver, on_new: Callable[[dict[str, str]], None]
    ) -> None:
        from distributed import as_completed

        blocks, running = iter(blocks), set[Any]()
        finished, checked_at = as_completed(loop=self.client.loop), time.monotonic()
        try:
            with _plain_errors():
                while True:
                    # A short queue leaves little to cancel, and grows as workers join.
                    for block in islice(blocks, max(0, 4 * max(self.slots, 4) - len(running))):
                        future = self.client.submit(
                            _run_block, pack(block), __version__, pure=False
                        )
                        running.add(future)
                        finished.add(future)
                    if not running:
                        return
                    ready = finished.next_batch(block=False)
                    if time.monotonic() > checked_at + 1 or any(f.status == "error" for f in ready):
                        checked_at = time.monotonic()
                        for versions in self._check_new_workers():
                            on_new(versions)
                    for future in ready:
                        running.remove(future)
                        deliver(*future.result())
                    if not ready:
                        time.sleep(0.01)
        finally:
            for future in running:
                future.release()


def _check_package(who: str, found: Any) -> None:
    if isinstance(found, Exception):
        raise SweepError(f"{who} cannot import leverage-abm ({found}). Install it there.")
    if found != __version__:
        raise SweepError(
            f"{who} has leverage-abm {found}, and you have {__version__}. Install the same."
        )


@contextmanager
def _plain_errors() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise SweepError(
            "One block killed every worker that tried it. The workers' logs say why: they may "
            "need more memory, or your own code may crash them."
        ) from None
    except ImportError as error:
        raise SweepError(f"A worker lacks a package ({error}). Install it there.") from None
    except (CancelledError, OSError) as error:
        if getattr(error, "filename", None):
            raise  # our own disk, not the connection
        raise SweepError("The connection to the scheduler was lost. Start it again.") from None


def _run_block(packed: bytes, version: str) -> tuple[int, pa.Table]:
    if version != __version__:
        raise SweepError(
            f"A worker has leverage-abm {__version__}, and you have {version}. Install the same."
        )
    return run_packed(packed)
