"""Holding a folder, so that two processes never write to it at once."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from leverage_abm.common.errors import InputError

LOCK, _SOFT_LOCK = ".lock", ".soft-lock"
_NO_FLOCK = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)  # as on some network drives


@contextmanager
def locked(folder: Path, who: str) -> Iterator[None]:
    """Refuse at once if another process has it. `who` is what that one is, such as "sweep"."""
    try:
        held, path = _acquire(folder)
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
                if path.name == LOCK:
                    path.unlink()


def _acquire(folder: Path) -> tuple[Any, Path]:
    lock = FileLock(path := folder / LOCK, timeout=0)
    try:
        held = lock.acquire()
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
            raise
        with suppress(OSError):
            path.unlink()
        return SoftFileLock(path := folder / _SOFT_LOCK, timeout=0).acquire(), path
    if not path.exists():  # its last holder removed it just as we opened it
        lock.release()
        raise Timeout(str(path))
    return held, path
