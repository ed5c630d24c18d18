"""Both engines against runs from a separate transcription."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from places import TESTS
from reference import rules

from leverage_abm import read_scenario, simulate

FOLDER = TESTS / "reference"
OUTCOMES = tomllib.loads((FOLDER / "outcomes.toml").read_text())
RULES = tomllib.loads((FOLDER / "rules.toml").read_text())
CASES = [(name, engine) for name in OUTCOMES for engine in ("mesa", "compiled")]


@pytest.mark.parametrize(("name", "engine"), CASES)
def test_matches_reference(name, engine):
    expected = pd.read_csv(FOLDER / f"{name}.csv", index_col="step")
    rule = {"rule": getattr(rules, RULES[name])} if name in RULES else {}
    run = simulate(**read_scenario(FOLDER / f"{name}.toml"), **rule, engine=engine)
    assert run.outcome == OUTCOMES[name]
    assert list(run.series.index) == list(expected.index)
    assert run.summary["last_step"] == expected.index[-1]
    np.testing.assert_allclose(run.series[expected.columns], expected, rtol=1e-6, atol=1e-9)

    if run.outcome == "completed":
        kept = expected.loc[int(0.2 * run.scenario.steps) :]
        price, leverage = kept["price"], kept["leverage"]
        wanted = [price.std(ddof=0) / price.mean(), price.mean(), leverage.mean(), leverage.max()]
    else:
        wanted = [np.nan] * 4
    found = [run.summary[key] for key in ("cv", "mean_price", "mean_leverage", "peak_leverage")]
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-9)
