"""The process that calls mesa.batch_run for `processes.py`.

It reads its job from standard input, and ends with all its workers when that input closes. A
problem goes to standard output as one message.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from typing import NoReturn

from leverage_abm.common.errors import InputError, describe_os_error
from leverage_abm.runs.sweeps.batch import batch_run_blocks, store_in_worker


def main() -> None:
    report = os.dup(1)
    returned = threading.Event()
    os.dup2(2, 1)  # what a user's class prints is not for the report
    # On Windows a process cannot start while a thread waits on the standard input that it would
    # inherit (CPython issue 78961). So the job and the signal to stop come by a duplicate.
    caller = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def stop(problem: str = "") -> NoReturn:
        with suppress(OSError):
            os.write(report, problem.encode(errors="replace")[:2000])
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(os.getpid(), signal.SIGTERM)  # this process leads a group of its own
        for worker in multiprocessing.active_children():
            worker.kill()
        os._exit(1)

    def watch_caller() -> None:
        os.read(caller.fileno(), 1)
        stop()

    def watch_workers() -> None:
        seen: set[multiprocessing.process.BaseProcess] = set()
        while True:
            time.sleep(0.05)
            seen.update(multiprocessing.active_children())
            if endings := {worker.exitcode for worker in seen} - {None}:
                # Workers also end with the pool, which stops them. A busy machine then takes a
                # while to return from batch_run.
                if returned.wait(15 if endings == {-signal.SIGTERM} else 2):
                    return
                stop(
                    "A worker process died: it ran out of memory, crashed or was killed. "
                    "Try fewer workers."
                )

    try:
        blocks, parts, processes = pickle.load(caller)
    except (EOFError, pickle.UnpicklingError):
        stop()
    for watch in (watch_caller, watch_workers):
        threading.Thread(target=watch, daemon=True).start()
    try:
        batch_run_blocks(blocks, partial(store_in_worker, parts.write), processes)
    except InputError as error:
        stop(str(error))
    except OSError as error:
        stop(describe_os_error(error))
    finally:
        returned.set()


if __name__ == "__main__":
    main()
