"""Running blocks on a Dask cluster. Their rows come back here, so no shared disk is needed."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import pyarrow as pa

from leverage_abm.errors import InputError, SweepError
from leverage_abm.sweeps.batch import Deliver, pack, unpack
from leverage_abm.sweeps.blocks import Block
from leverage_abm.version import __version__

_CONNECT_SECONDS = 10


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object. A user's own client stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In the project\'s folder: pip install ".[cluster]"'
        ) from None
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


def run_on_cluster(client: Any, blocks: Iterable[Block], deliver: Deliver) -> None:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    blocks, running = iter(blocks), set[Any]()
    finished = as_completed(loop=client.loop)
    try:
        if not slots(client):
            warnings.warn("The cluster has no workers yet. Waiting for them.", stacklevel=4)
        while True:
            # A short queue leaves little to cancel, and grows as workers join.
            for block in islice(blocks, max(0, 4 * max(slots(client), 4) - len(running))):
                future = client.submit(_run_block, pack(block), __version__, pure=False)
                running.add(future)
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                running.remove(future)
                deliver(*future.result())
    except KilledWorker:
        raise SweepError(
            "One block killed every worker that tried it. Give the workers more memory."
        ) from None
    except ImportError as error:
        raise SweepError(f"A worker lacks a package ({error}). Install it there.") from None
    except (CancelledError, OSError) as error:
        if getattr(error, "filename", None):
            raise  # our own disk, not the connection
        raise SweepError("The connection to the scheduler was lost. Start it again.") from None
    finally:
        for future in running:
            future.release()


def _run_block(packed: bytes, version: str) -> tuple[int, pa.Table]:
    if version != __version__:
        raise SweepError(
            f"A worker has leverage-abm {__version__}, and you have {version}. Install the same."
        )
    block = unpack(packed)
    return block.index, block.run()
