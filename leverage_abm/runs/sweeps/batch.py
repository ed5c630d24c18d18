"""Running blocks through mesa.batch_run.

batch_run keeps all results until the end, and loses them all to one exception. So it gets a
one-step model, whose step runs a whole block and hands the rows on at once.
"""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import mesa
import pyarrow as pa

from leverage_abm.common.errors import InputError
from leverage_abm.runs.sweeps.blocks import Block

Deliver = Callable[[int, pa.Table], None]


class BlockModel(mesa.Model):
    def __init__(self, block: Block | bytes, deliver: Deliver, threads: int, **kwargs: Any) -> None:
        super().__init__(rng=0)
        self.block = unpack(block) if isinstance(block, bytes) else block
        self.deliver, self.threads = deliver, threads
        self.datacollector = mesa.DataCollector()

    def step(self) -> None:
        self.deliver(self.block.index, self.block.run(self.threads))
        self.running = False


def batch_run_blocks(
    blocks: Sequence[Block | bytes], deliver: Deliver, processes: int = 1, threads: int = 1
) -> None:
    parameters = {"block": blocks, "deliver": [deliver], "threads": [threads]}
    mesa.batch_run(
        BlockModel, parameters, number_processes=processes, max_steps=1, display_progress=False
    )


def store_in_worker(write: Deliver, block: int, part: pa.Table) -> None:
    write(block, part)
    supervisor = multiprocessing.parent_process()
    if supervisor and not supervisor.is_alive():
        os._exit(1)  # reporting back would only print a traceback


def pack(block: Block) -> bytes:
    """A block for another process. A class from a script or a notebook travels with its code."""
    try:
        return cloudpickle.dumps(block)
    except Exception as error:
        raise InputError(
            f"Your class cannot be sent to worker processes ({error}). Keep open files and locks "
            "out of it, or use workers=1."
        ) from None


def unpack(packed: bytes) -> Block:
    warnings.filterwarnings("ignore", "The rule .* draws random")  # the caller has been told
    try:
        return cloudpickle.loads(packed)
    except Exception as error:
        raise InputError(
            f"A worker process cannot import your class ({type(error).__name__}: {error}). Put it "
            "in a module that the workers can import, or run here with workers=1."
        ) from None
