"""The tutorial, in a real kernel."""

import nbformat
import pytest
from nbclient import NotebookClient
from places import ROOT


@pytest.mark.slow
def test_the_tutorial_runs_and_displays_its_results(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    last = "from leverage_abm import sweep\nsweep('basel', {}, 2, 50)\nrun.plot()"
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(cell, kind):
        return [out.data[kind] for out in cell.outputs if kind in out.get("data", ())]

    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    pages = ("".join(shown(cell, "text/html")) for cell in cells)
    run, _, _, fit, policies, tested, stress, _ = pages
    assert "Its forced sales are" in tested
    assert "peak_leverage" in run and "mine" in policies
    assert "in fire sales" in stress and "is not rejected" in fit
    assert [len(shown(cell, "image/png")) for cell in cells] == [0, 1, 1, 1, 1, 1, 1, 1]
    printed = "".join(out.get("text", "") for cell in cells for out in cell.outputs)
    assert "Warning" not in printed
