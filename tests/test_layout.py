"""The order of the parts, and what each job loads."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from places import ROOT

from leverage_abm.empirical.fire_sales.inputs import FIRE_SALE_COLUMNS
from leverage_abm.models.parameters.declaration import OF_FIRE_SALES

PACKAGE = ROOT / "leverage_abm"
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
ORDER = re.findall(r"^\| `(\w+)(?:/|\.py)`", PAGE, re.M)
# A model reads a table of banks only when it is given one.
LATE = {("models/parameters/tables.py", "empirical")}


def parts_imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            modules = [f"{node.module}.{one.name}" for one in node.names]
        else:
            modules = [one.name for one in node.names] if isinstance(node, ast.Import) else []
        yield from (one.split(".")[1] for one in modules if one.startswith("leverage_abm."))


def test_a_part_imports_only_those_above_it_on_the_architecture_page():
    upwards = {
        (file.relative_to(PACKAGE).as_posix(), other)
        for file in PACKAGE.rglob("*.py")
        if not (part := file.relative_to(PACKAGE).parts[0].removesuffix(".py")).startswith("__")
        for other in parts_imported_by(file)
        if ORDER.index(other) > ORDER.index(part)
    }
    assert upwards == LATE


def files_loaded_by(code):
    report = (
        "import sys; print(*(getattr(m, '__file__', '') for m in [*sys.modules.values()]), sep='|')"
    )
    printed = subprocess.check_output([sys.executable, "-c", f"{code}\n{report}"], text=True)
    return [Path(name) for name in printed.strip().split("|")]


def test_stepping_a_model_loads_few_lines_and_no_reader():
    banks = "[{'name': 'A', 'alpha': 0.05}, {}]"
    files = files_loaded_by(f"import leverage_abm as L; L.LeverageCycleModel(banks={banks}).step()")
    ours = [file for file in files if file.is_relative_to(PACKAGE)]
    assert not [file for file in ours if "empirical" in file.parts]
    assert 1_000 < sum(file.read_bytes().count(b"\n") for file in ours) <= 6_000


@pytest.mark.parametrize("call", ["fire_sale(price_fall=0.05)", "backtest(None, 'garch')"])
def test_a_study_of_a_users_data_loads_neither_mesa_nor_numba(call):
    files = files_loaded_by(f"import leverage_abm as L; repr(L.{call})")
    assert not [file for file in files if {"mesa", "numba"} & {*file.parts}]


def test_the_model_holdings_knows_each_column_of_a_fire_sale():
    assert FIRE_SALE_COLUMNS.keys() == OF_FIRE_SALES
