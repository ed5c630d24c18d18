"""Running blocks on several processes of this machine, and sending a block to any other process."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

import cloudpickle
import pyarrow as pa

from leverage_abm.common.errors import InputError, SweepError
from leverage_abm.common.workers import start_worker
from leverage_abm.runs.sweeps.blocks import Block

Deliver = Callable[[int, pa.Table], None]


def run_in_processes(
    blocks: Sequence[Block], processes: int, deliver: Deliver, joins_in: bool = False
) -> None:
    """Run the blocks. If this process `joins_in`, it works while the others are still starting."""
    import loky

    waiting, running = deque(blocks), set[Any]()
    others = processes - joins_in
    pool = loky.ProcessPoolExecutor(others, initializer=start_worker, initargs=[os.getpid()])
    try:
        while waiting or running:
            # Near the end, no block should queue there while this process has none.
            while waiting and len(running) < others * (1 + (len(waiting) > 2 * processes)):
                running.add(pool.submit(run_packed, pack(waiting.popleft())))
            if is_busy := bool(joins_in and waiting):
                deliver((own := waiting.popleft()).index, own.run())
            done, running = wait(running, 0 if is_busy else None, FIRST_COMPLETED)
            for future in done:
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
