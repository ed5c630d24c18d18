"""Running blocks on several processes of this machine, and sending a block to any other process."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, as_completed

import cloudpickle
import pyarrow as pa

from leverage_abm.common.errors import InputError, SweepError
from leverage_abm.common.workers import start_worker
from leverage_abm.runs.sweeps.blocks import Block

Deliver = Callable[[int, pa.Table], None]


def run_in_processes(blocks: Sequence[Block], processes: int, deliver: Deliver) -> None:
    import loky

    packed = list(map(pack, blocks))
    pool = loky.ProcessPoolExecutor(processes, initializer=start_worker, initargs=[os.getpid()])
    try:
        futures = [pool.submit(run_packed, block) for block in packed]
        for future in as_completed(futures):
            deliver(*future.result())
    except BrokenExecutor:
        raise SweepError(
            "A worker process died: it ran out of memory, crashed or was killed. Try fewer workers."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def pack(block: Block) -> bytes:
    """A block for another process. A class from a script or a notebook travels with its code."""
    try:
        return cloudpickle.dumps(block)
    except Exception as error:
        raise InputError(
            f"Your class cannot be sent to worker processes ({error}). Keep open files and locks "
            "out of it, or use workers=1."
        ) from None


def run_packed(packed: bytes) -> tuple[int, pa.Table]:
    warnings.filterwarnings("ignore", "The rule .* draws random")  # the caller has been told
    try:
        block = cloudpickle.loads(packed)
    except Exception as error:
        raise SweepError(
            f"A worker process cannot import your class ({type(error).__name__}: {error}). Put it "
            "in a module that the workers can import, or run here with workers=1."
        ) from None
    return block.index, block.run()
