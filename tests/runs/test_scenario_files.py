import re

import pandas as pd
import pytest

from leverage_abm import read_scenario
from leverage_abm.common.saving.output import csv_bytes

CLEAN = """# Café à l'été
model = "agents"
steps = 20

[parameters]
riskiness = 0.15
demean_returns = false
"""
EXPECTED = {"model": "agents", "steps": 20, "riskiness": 0.15, "demean_returns": False}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    (tmp_path / "s.toml").write_bytes(CLEAN.replace("\n", ending).encode(encoding))
    assert read_scenario(tmp_path / "s.toml") == EXPECTED


def test_letter_case(tmp_path):
    (tmp_path / "s.toml").write_text(CLEAN.upper(), encoding="utf-8")
    assert read_scenario(tmp_path / "s.toml") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.15", "0,15"), "line 6: riskiness = 0,15\nWrite numbers with a decimal"),
        (CLEAN.replace('"agents"', "“agents”"), "line 2: model = “agents”\nUse straight quotes"),
        (CLEAN.replace('"agents"', "agents"), "Put text in quotes"),
        (CLEAN + "riskiness = 1", "set twice"),
        (CLEAN + "alpha = 1", "both set riskiness"),
        (CLEAN + "seed = 1", "top of the file"),
        ("alpha = 1", "below a line [parameters]"),
        ("stepz = 1", "Did you mean 'steps'"),
        ("steps = 1\nSTEPS = 2", "given twice"),
        ("parameters = 3", "must be a table"),
        ("[[changes]]\nalpha = 1", "step = N"),
        ("[grid]\nalpha = [1]", "leverage-abm sweep"),
        ('{"format_version": 3}', "Upgrade"),
        ('{"steps": 1, "steps": 2}', "given twice"),
        ("", "empty"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("a." * 50_000 + "b = 1", "nested too deeply", id="dotted"),
        pytest.param("[" + '"a" . ' * 2000 + "b]", "nested too deeply", id="header"),
        pytest.param('{"a":' * 200 + "1" + "}" * 200, "nested too deeply", id="json"),
        ("workers = 2", "no place in a file"),
        pytest.param("#" * 20_000_001, "limit of 20 MB", id="huge"),
        ("PK\x03\x04\0\0\0\0\0\0", "not a text file"),
    ],
)
def test_bad_files_get_the_cause_and_the_fix(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=re.escape(message)):
        read_scenario(tmp_path / "s.toml")


def test_text_is_no_formula_in_a_spreadsheet():
    table = pd.DataFrame({"=name": ["=1+1", "plain", None], "number": [-1.5, 2, 3]})
    assert csv_bytes(table) == b"'=name,number\n'=1+1,-1.5\nplain,2.0\n,3.0\n"
