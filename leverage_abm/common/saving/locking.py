"""Holding a folder, so that two processes never write to it at once."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from leverage_abm.common.errors import InputError

LOCK = ".lock"


@contextmanager
def locked(folder: Path, who: str) -> Iterator[None]:
    """Refuse at once if another process has it. `who` is what that one is, such as "sweep"."""
    try:
        held = _acquire(folder / LOCK)
    except Timeout as busy:
        raise InputError(
            f"Another {who} is writing to {folder}. Wait for it, or choose another folder. If none "
            f"is running, one that was killed has left its lock: delete {busy.lock_file} and "
            "try again."
        ) from None
    with held:
        try:
            yield
        finally:
            with suppress(OSError):  # on Windows an open file stays, and filelock removes it
                (folder / LOCK).unlink()


def _acquire(path: Path) -> Any:
    lock = FileLock(path, timeout=0)
    held = lock.acquire()
    if not path.exists():  # its last holder removed it just as we opened it
        lock.release()
        raise Timeout(str(path))
    return held
