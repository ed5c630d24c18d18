"""Text in each encoding that the manual promises comes back as it was written."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import ROOT

from leverage_abm import InputError
from leverage_abm.common.text import as_utf8

CELLS = ["Société Générale", "CET1 (€m)", "£m", "Größe", "± 5", "µ", "Oak", "-", "1%", "", "3.25"]
ROWS = st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=9), min_size=1, max_size=5)


@settings(max_examples=150)
@given(ROWS, st.sampled_from(",;\t|"))
def test_a_table_is_read_as_it_was_written(rows, separator):
    text = "Name\n" + "\n".join(map(separator.join, rows))
    for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"):
        assert as_utf8(text.encode(encoding), Path())[0].decode() == text, encoding


def test_a_picture_is_no_text():
    with pytest.raises(InputError, match="not a text file"):
        as_utf8((ROOT / "docs/images/run.png").read_bytes(), Path())
