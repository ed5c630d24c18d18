"""What a result says, as data that is worded and not yet laid out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from leverage_abm.common.wording import shown

_MOST_ROWS = 300  # in a page. The CSV files have them all.


@dataclass(frozen=True)
class Table:
    """Cells of text. The first heading stands above the rows' names.

    Attributes:
        labels: how many columns at the left are text. The others are numbers.
        more: how many rows are left out.
        key: what a reader needs to read it. Unlike the title, a terminal shows it.
    """

    headings: list[str]
    rows: list[list[str]]
    title: str = ""
    labels: int = 1
    more: int = 0
    key: str = ""

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        corner: str,
        columns: Mapping[str, tuple[str, str]],
        title: str = "",
    ) -> "Table":
        """Make a table of those `columns` that the frame has, each with a heading and a form."""
        columns = {name: one for name, one in columns.items() if name in frame}
        first = frame.head(_MOST_ROWS)
        cells = [
            [shown(value, form) for value in first[name]] for name, (_, form) in columns.items()
        ]
        rows = [list(row) for row in zip(map(str, first.index), *cells, strict=True)]
        headings = [corner, *(heading for heading, _ in columns.values())]
        return cls(headings, rows, title, more=len(frame) - len(first))

    def head(self, count: int) -> "Table":
        more = self.more + max(len(self.rows) - count, 0)
        return replace(self, rows=self.rows[:count], more=more)


@dataclass(frozen=True)
class Report:
    """The parts of a study's report, other than its notes and its picture.

    Attributes:
        title, asked: the study in a few words, and the question in a sentence or two.
        answer: a few short sentences, with sizes.
        tables: one or two small ones. Only the page has the `details` and what was `assumed`.
        note_lines: how many lines of a terminal the notes may take from the tables.
        is_one_paragraph: whether a terminal runs the answer's sentences together, to save lines.
    """

    title: str
    asked: str
    answer: list[str]
    tables: list[Table]
    details: list[Table] = field(default_factory=list)
    assumed: Sequence[tuple[str, Any]] = ()
    note_lines: int = 12
    is_one_paragraph: bool = False
