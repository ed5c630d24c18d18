"""The one look: sizes for a slide, and colours that colour-blind readers can tell apart."""

import base64
import io
import math
import re
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter

from leverage_abm.common.progress import in_notebook
from leverage_abm.common.wording import short

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#999999"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
HEAT = "viridis"
LARGEST_DRAWN = 1e150  # larger numbers overflow an axis
# None of these occurs in viridis.
CATEGORY_COLOURS = {
    "fixed point": "#DCE9F5",
    "bankrupt": "#E8A0BF",
    "diverged": "#7A2A00",
    "ran away": "#F4B183",
    "error": GREY,
}

_TITLE_LETTERS_AN_INCH = 8.3
_LONGEST_LEGEND = 55  # letters in one row, beside a title
# Fonts with the scripts that matplotlib's own lacks, as Linux, Windows and macOS have them.
_FURTHER_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Microsoft YaHei", "Yu Gothic"),
    *("Malgun Gothic", "PingFang SC", "Hiragino Sans", "Arial Unicode MS"),
)
_INSTALLED = {font.name for font in fontManager.ttflist}

_LOOK: Any = {
    "font.family": ["sans-serif", *(name for name in _FURTHER_FONTS if name in _INSTALLED)],
    "font.size": 12,
    "axes.titlesize": 13,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.useoffset": False,
    "figure.titlesize": 15,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 11,
}


def look() -> Any:
    """A context, or a decorator, that applies the look and leaves the user's settings alone."""
    return mpl.rc_context(_LOOK)


class _NotebookFigure(Figure):
    was_displayed = False

    def _ipython_display_(self) -> None:
        """IPython asks this first, also once pyplot has taught it to draw figures itself."""
        self.was_displayed = True
        content = {
            "image/png": base64.b64encode(self._repr_png_()).decode(),
            "text/plain": repr(self),
        }
        sys.modules["IPython"].display.display(content, raw=True)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=90)


def shown(figure: Figure) -> Figure:
    """Return a figure that a notebook shows once, when the cell ends, as with pyplot."""
    if in_notebook():
        ipython = sys.modules["IPython"]
        events = ipython.get_ipython().events

        def show() -> None:
            events.unregister("post_execute", show)
            if not getattr(figure, "was_displayed", False):
                ipython.display.display(figure)

        events.register("post_execute", show)
    return figure


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """A figure that pyplot does not track, so it needs no display and no closing."""
    figure = _NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")
    if title:
        letters = int(width * _TITLE_LETTERS_AN_INCH)
        lines = (textwrap.fill(line, letters, max_lines=3) for line in title.split("\n"))
        figure.suptitle("\n".join(lines), parse_math=False)
    return figure


def render(figure: Figure, kind: str, dpi: float | None = None) -> bytes:
    """The bytes of a PNG or PDF file. They hold no date, so equal figures give equal files."""
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    with mpl.rc_context({"agg.path.chunksize": 20_000}), _one_warning_of_missing_letters():
        figure.savefig(buffer, format=kind, dpi=dpi or figure.dpi, metadata=metadata)
    return buffer.getvalue()


@contextmanager
def _one_warning_of_missing_letters() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    others = [one for one in caught if not re.match("Glyph|Matplotlib currently", str(one.message))]
    for one in others:
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    if len(others) < len(caught):
        warnings.warn(
            "No font here has some letters of a name, so the picture shows boxes for them. The "
            "tables are right. Install a font that has them, such as Noto Sans CJK.",
            stacklevel=1,
        )


def legend_above(axes: Axes) -> None:
    """A legend in the title's row, where it hides no data."""
    labels = axes.get_legend_handles_labels()[1]
    count = len(labels)
    if count > 1:
        is_long = sum(map(len, labels)) + 4 * count > _LONGEST_LEGEND
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=math.ceil(count / 2) if is_long else count,
            fontsize=9 if is_long else None,
            borderaxespad=0,
            borderpad=0.1,
            handlelength=1.2,
            columnspacing=1,
        )


def plain_log_ticks(axis: Axis, span: float) -> None:
    """0.02 and 0.05, where powers of ten would collide. `span` is the highest over the lowest."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 300 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def as_text(label: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def evenly_spread(count: int, most: int) -> np.ndarray:
    """Return at most `most` of the positions below `count`, from first to last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def short_text(label: object, most: int = 24) -> str:
    return as_text(short(label, most))
