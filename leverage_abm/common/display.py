"""A paragraph for a terminal, and a headline with its tables and notes as HTML for a notebook."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from leverage_abm.common.letters import printable


def _number(value: Any) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), 100, break_on_hyphens=False)


def as_html(headline: str, tables: Iterable[pd.DataFrame], notes: Iterable[str]) -> str:
    shown = (
        table.to_html(float_format=_number, na_rep="–", max_rows=None, border=0) for table in tables
    )
    remarks = (f"<p>{html.escape(note)}</p>" for note in notes)
    # The classes keep a notebook from reading a dollar sign in a name as mathematics.
    return "".join(
        [
            '<div class="tex2jax_ignore mathjax_ignore">',
            f"<p><b>{html.escape(headline)}</b></p>",
            *shown,
            *remarks,
            "</div>",
        ]
    )


def is_far(ratio: float) -> bool:
    """Whether two sizes differ by enough to tell the reader."""
    return ratio > 1.25 or ratio < 1 / 1.25
