"""What the pictures of a sweep show, and that no failed run is hidden in them."""

import numpy as np
import pandas as pd
import pytest

from leverage_abm import simulate, sweep
from leverage_abm.common.style import render
from leverage_abm.dashboard import stability_map
from leverage_abm.models.measures.regimes import over_seeds
from leverage_abm.runs.sweeps.drawing import plot_sweep

OUTCOMES = {"c": "completed", "b": "bankrupt", "d": "diverged"}


@pytest.fixture
def table():
    cells = {(1, 1): "cccc", (1, 2): "cccb", (2, 1): "bbcd", (2, 2): "cccc"}
    rows = [(*at, seed, OUTCOMES[o]) for at, seeds in cells.items() for seed, o in enumerate(seeds)]
    rows = pd.DataFrame(rows, columns=["riskiness", "risk_decay", "seed", "outcome"])
    return rows.assign(cv=(rows["seed"] + 1.0).where(rows["outcome"] == "completed"))


def test_a_cell_has_its_commonest_regime_and_its_share_of_failures(table):
    cells = over_seeds(table, ["riskiness", "risk_decay"])
    assert cells["regime"].tolist() == ["cycles", "cycles", "bankrupt", "cycles"]
    assert cells["failed"].tolist() == [0, 0.25, 0.75, 0]
    assert cells["cv"].tolist() == [2.5, 2, 3, 2.5]


def test_a_cell_whose_colour_leaves_out_failures_is_marked(table):
    figure = plot_sweep(table)
    [marks] = figure.axes[0].lines
    assert marks.get_xydata().tolist() == [[1, 2]]
    assert "some runs failed (up to 25%)" in [t.get_text() for t in figure.legends[0].texts]
    chart = stability_map.map_chart(over_seeds(table, ["riskiness", "risk_decay"]))
    assert chart["series"][-1]["data"] == [(0, 1)]


def test_failures_along_a_line_have_a_panel_of_their_own(table):
    axes, panel = plot_sweep(table.drop(columns="risk_decay")).axes
    tops = [patch.get_data().values.tolist() for patch in panel.patches]
    assert tops == [[1 / 8, 2 / 8], [1 / 8, 3 / 8]] and panel.get_ylim() == (0, 1)
    assert axes.lines[0].get_ydata() == pytest.approx([16 / 7, 13 / 5])


@pytest.mark.parametrize("huge", [1e308, np.inf])
def test_values_too_large_for_an_axis_become_labels(table, huge):
    figure = plot_sweep(table.assign(riskiness=table["riskiness"].map({1: 0.1, 2: huge})))
    assert render(figure, "png") and len(figure.axes[0].get_xticklabels()) == 2


def test_many_changes_are_one_artist():
    changes = {step: {"eta": 0.01} for step in range(300)}
    axes = simulate("variable-equity", 300, changes=changes).plot().axes[0]
    assert len(axes.lines) == 1 and len(axes.collections[0].get_segments()) == 300


def test_letters_that_no_font_has_get_one_warning(tmp_path):
    names = [{"name": "\U00013000\U00013001 bank"}, {"name": "\U00013002"}]
    with pytest.warns(UserWarning, match="No font") as caught:
        simulate(steps=3, seed=1, banks=names).save(tmp_path)
    # An old matplotlib is warned of by its own parser.
    assert len([one for one in caught if not issubclass(one.category, DeprecationWarning)]) == 1


def test_a_sweeps_picture_has_words_and_errors_and_its_whole_title():
    table = sweep("basel", {"risk_decay": [0.05, 0.1]}, 4, 50, measures=["crash_rate"])
    figure = plot_sweep(table, "a long title " * 12, "crash_rate")
    render(figure, "png")
    axes = figure.axes[0]
    assert axes.get_ylabel() == "crashes in 1,000 steps" and axes.get_xlabel() == "risk decay δ"
    assert "95% interval of the mean" in axes.get_legend_handles_labels()[1]
    assert figure._suptitle.get_window_extent().width < figure.bbox.width
