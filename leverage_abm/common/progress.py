"""Progress and notes that suit where they are shown: a terminal, a notebook or a log file."""

import html
import sys
from typing import Any

from tqdm import tqdm

_LOG_SECONDS = 30


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return type(shell).__name__ == "ZMQInteractiveShell" or "google.colab" in str(type(shell))


def tell(note: str) -> None:
    """Say something that is no result and no warning."""
    tqdm.write(note, file=sys.stderr)


def progress_bar(items: Any = None, *, show: bool = True, **options: Any) -> Any:
    """A tqdm bar."""
    if not show or sys.stderr is None:
        return tqdm(items, disable=True)
    if in_notebook():
        return _NotebookBar(items, **options)
    if sys.stderr.isatty():
        return tqdm(items, **options)
    return _LogBar(items, **options | {"mininterval": _LOG_SECONDS, "maxinterval": 1e9})


class _Unprinted(tqdm):
    """A bar that writes no carriage returns."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._closed = False
        super().__init__(*arguments, **options | {"gui": True})

    def text(self) -> str:
        values = self.format_dict | {"ncols": None}
        if not values["bar_format"]:
            values["bar_format"] = "{l_bar}{r_bar}"
        return self.format_meter(**values).replace("||", "")

    def clear(self, *arguments: Any, **options: Any) -> None:
        pass

    def close(self) -> None:
        if not (self.disable or self._closed):
            self._closed = True
            self.finish()
            self.delay = float("inf")  # tqdm then closes without a word
            super().close()

    def finish(self) -> None:
        raise NotImplementedError


class _LogBar(_Unprinted):
    """A plain line now and then, for a file."""

    _logged_at = 0.0

    def display(self, *arguments: Any, **options: Any) -> None:
        elapsed = self.format_dict["elapsed"]
        if elapsed >= self._logged_at + _LOG_SECONDS:
            self._logged_at = elapsed
            print(self.text(), file=sys.stderr, flush=True)

    def finish(self) -> None:
        if self.leave:
            print(self.text(), file=sys.stderr, flush=True)


class _NotebookBar(_Unprinted):
    """An HTML bar, which needs no widget extension."""

    _handle: Any = None

    def display(self, *arguments: Any, **options: Any) -> None:
        if self.format_dict["elapsed"] >= self.delay:
            amounts = f' value="{self.n}" max="{self.total}"' if self.total else ""
            self._show(self.text(), f"<progress{amounts}></progress> ")

    def finish(self) -> None:
        if self.leave:
            self.display()
        elif self._handle:
            self._show("", "")

    def _show(self, text: str, bar: str) -> None:
        content = {"text/html": bar + html.escape(text), "text/plain": text}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            self._handle = sys.modules["IPython"].display.display(
                content, raw=True, display_id=True
            )
