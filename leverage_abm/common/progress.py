"""Progress and notes, in a terminal or a notebook."""

import sys
import warnings
from typing import Any

with warnings.catch_warnings(action="ignore"):  # a notebook without widgets gets a bar of text
    from tqdm.auto import tqdm


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return type(shell).__name__ == "ZMQInteractiveShell" or "google.colab" in str(type(shell))


def tell(note: str) -> None:
    """Say something that is no result and no warning."""
    tqdm.write(note, file=sys.stderr)


def progress_bar(items: Any = None, *, show: bool = True, **options: Any) -> Any:
    """Return a tqdm bar, which is silent in a pipe or a log file."""
    is_watched = in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(items, disable=not (show and is_watched), **options)
