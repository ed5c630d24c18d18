"""Compiling a kernel once, and finding it again in Numba's cache."""

import hashlib
import inspect
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event

from leverage_abm.common.fingerprints import Fingerprint
from leverage_abm.common.progress import tell

# The kernels allocate nothing, and without the runtime a slice costs no atomic count.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_ONE_AT_A_TIME = threading.Lock()


def compile_kernel(
    function: Callable[..., None], signature: Any, what: str, uses: Iterable[ModuleType]
) -> Any:
    """Compile or load a function, which may call those of the modules in `uses`."""
    # Numba's cache goes by name, and does not notice edits to the functions that a kernel calls.
    # The name is short, since Windows limits a path to 260 characters.
    function.__qualname__ = "k" + _digest(function, list(uses))
    results: list[Any] = []

    def work() -> None:
        try:
            with _ONE_AT_A_TIME, event.install_listener("numba:compile", _Announcer(what)):
                results.append(_load_or_compile(function, signature))
        except BaseException as error:
            results.append(error)

    # LLVM does not heed Ctrl-C, so it works in a thread that nobody need wait for.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    if isinstance(results[0], BaseException):
        raise results[0]
    return results[0]


def _digest(function: Callable[..., None], modules: list[ModuleType]) -> str:
    names = {function.__module__, *(module.__name__ for module in modules)}
    members = [
        getattr(member, "_defn", member)  # an intrinsic's definition
        for module in modules
        for member in vars(module).values()
        if getattr(member, "__module__", None) == module.__name__
    ]
    loaded = Fingerprint([function, *filter(inspect.isfunction, members)], names.__contains__)
    return hashlib.sha256((loaded.values + loaded.bytecode).encode()).hexdigest()[:12]


def _load_or_compile(function: Callable[..., None], signature: Any) -> Any:
    for _ in range(2):
        try:
            kernel = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no folder can be written to
            break
        try:
            kernel.compile(signature)
            kernel.disable_compile()
            return kernel
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # a damaged file can raise anything as it is read
            if kernel.signatures:  # compiled, and only not stored
                return kernel
            for file in Path(kernel.stats.cache_path).glob(f"*.{function.__qualname__}-*"):
                with suppress(OSError):
                    file.unlink()
    return numba.njit(signature, **_OPTIONS)(function)


class _Announcer(event.Listener):
    def __init__(self, what: str) -> None:
        self._note = f"Compiling {what}. This takes some seconds, and only the first time."

    def on_start(self, started: Any) -> None:
        if self._note:
            tell(self._note)
            self._note = ""

    def on_end(self, ended: Any) -> None:
        pass
