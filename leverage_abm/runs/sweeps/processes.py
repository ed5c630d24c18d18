"""Running blocks on several processes of this machine.

A pool started from the user's process would import the user's script again in each worker, and
mesa.batch_run waits for ever when a worker dies. So batch_run runs in a supervisor process of its
own (`supervisor.py`), which needs no main guard and can be stopped whole.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from leverage_abm.common.errors import SweepError
from leverage_abm.runs.sweeps.batch import pack
from leverage_abm.runs.sweeps.blocks import Block
from leverage_abm.runs.sweeps.store import Parts


def run_in_processes(
    blocks: Sequence[Block], parts: Parts, processes: int, on_stored: Callable[[int], None]
) -> None:
    job = pickle.dumps(([pack(block) for block in blocks], parts, processes))
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(place) for place in sys.path),
        # A pool that is stopped in mid-run leaves its semaphores to the tracker, which is fine.
        "PYTHONWARNINGS": "ignore:resource_tracker," + os.environ.get("PYTHONWARNINGS", ""),
    }
    try:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-m", "leverage_abm.runs.sweeps.supervisor"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            # Ctrl-C comes here, not to every worker. Each system heeds one of these two.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise SweepError(f"Worker processes cannot start ({error}). Use workers=1.") from None
    assert supervisor.stdin and supervisor.stdout

    waiting = deque(block.index for block in blocks)
    try:
        with suppress(BrokenPipeError):
            supervisor.stdin.write(job)
            supervisor.stdin.flush()
        while supervisor.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                supervisor.wait(0.1)
            # Blocks start in order, so only the first few can have finished.
            ahead = [waiting.popleft() for _ in range(min(len(waiting), 16 * processes))]
            for block in reversed(ahead):
                if parts.path(block).exists():
                    on_stored(block)
                else:
                    waiting.appendleft(block)
    finally:
        with suppress(OSError):
            supervisor.stdin.close()  # the signal to stop, which a kill -9 also gives
        if supervisor.wait() and sys.platform != "win32":
            with suppress(OSError):  # if it was killed, its workers are still there
                os.killpg(supervisor.pid, signal.SIGTERM)
        with supervisor.stdout:
            problem = supervisor.stdout.read().decode(errors="replace")
    if problem or supervisor.returncode:
        raise SweepError(problem or "The worker processes did not start, or were killed.")
    for block in waiting:
        on_stored(block)
