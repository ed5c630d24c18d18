"""The stress test, which sets each shocked run beside its twin."""

import pandas as pd
import pytest

from leverage_abm import (
    InputError,
    stress,
)

LOSS = {"equity_loss": 0.1}
pytestmark = pytest.mark.filterwarnings("ignore::leverage_abm.studies.result.VerdictWarning")


def test_stress_shows_every_policy():
    policies = {f"policy {number}": {"eta": 0.01 * number} for number in range(12)}
    test = stress("agents", LOSS, 2, 2, 2, policies=policies)
    assert all(name in text for name in policies for text in (repr(test), test._repr_html_()))
    with pytest.raises(InputError, match="policies × seeds"):
        stress("agents", LOSS, 10, 1000, 49_000, policies=policies)


def test_stress_merges_a_policys_changes_with_the_scenarios():
    own, shared = {3: {"delta": 0.3}, 5: {"eta": 0.05}}, {3: {"alpha": 0.05}}
    test = stress("agents", LOSS, 8, 3, 2, changes=shared, policies={"late": {"changes": own}})
    merged = stress("agents", LOSS, 8, 3, 2, changes=own | {3: own[3] | shared[3]})
    pd.testing.assert_frame_equal(test.response["late"], merged.response)
    assert test.settings["changes"] == [{"step": 3, "alpha": 0.05}]


def test_stress_shows_what_drifting_apart_gives():
    means = stress("agents", {"equity_loss": 0.01}, 100, 150, 30).table["mean"]
    [drift] = means.filter(like="negligible")
    assert drift < -3 * abs(means["response at step +5"])


def test_equal_leverage_has_no_thirds():
    test = stress("agents", LOSS, 0, 3, 9)
    assert test.runs["third"].isna().all() and test.table.filter(like="third", axis=0).empty
