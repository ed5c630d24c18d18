import numpy as np
import pandas as pd
import pytest
from places import ROOT
from scipy import stats

from leverage_abm import InputError, Rule, compare, load, simulate, sweep
from leverage_abm.common.wording import percent
from leverage_abm.studies.comparison.matching import Matcher
from leverage_abm.studies.statistics import losses, matching, verdicts
from leverage_abm.studies.statistics.means import Estimate

UNCLEAR = "no clear difference"
BASEL = {"initial_leverage": 5.8}  # its usual scenario
SHORT = {"steps": 600, "progress": False}


class Rescaled(Rule):
    def target_leverage(self, bank):
        return 0.6 * super().target_leverage(bank)


def rows_of(result, policy):
    return result.table[result.table["policy"] == policy].set_index("measure")


def test_the_answer_on_many_policies_names_those_that_harm_too():
    def answer(*factors):
        policies = {n: {"riskiness": 0.04 * one} for n, one in zip("ABCD", factors, strict=True)}
        settings = {"equal": None, "riskiness": 0.04, **SHORT}
        return compare("basel", policies, "mean_leverage", 10, **settings).report().answer[0]

    helps, harms = answer(0.5, 0.6, 1.5, 2).split(", but ")
    assert "lower under A and B, by" in helps and "higher under C and D, by" in harms
    assert "no firm verdict" in answer(1, 1, 1, 1)


def test_untuned_it_is_a_paired_t_test_of_two_sweeps():
    result = compare("basel", {"slow": {"risk_decay": 0.03}}, "volatility", 20, equal=None, **SHORT)
    usual, slow = (
        sweep("basel", {}, 20, measures=["volatility"], **SHORT, **values)["volatility"]
        for values in (BASEL, BASEL | {"risk_decay": 0.03})
    )
    row = rows_of(result, "slow").loc["volatility"]
    assert [row["low"], row["high"]] == pytest.approx(
        stats.ttest_rel(slow, usual).confidence_interval()
    )
    assert row["mean"] == pytest.approx(slow.mean())


@pytest.mark.slow
def test_no_policy_and_a_rescaled_target_seldom_get_a_verdict():
    found = []
    for trial in range(10):
        seeds = range(1000 * trial + 100, 1000 * trial + 130)
        policies = {"same": {}, "scaled": {"rule": Rescaled}}
        result = compare("basel", policies, ["volatility", "max_drawdown"], seeds, **SHORT)
        assert set(rows_of(result, "same")["verdict"]) == {UNCLEAR}
        scaled = rows_of(result, "scaled")
        assert scaled["riskiness"].iloc[0] == pytest.approx(0.075 / 0.6, rel=0.04)
        found += list(scaled["verdict"])
    assert sum(verdict != UNCLEAR for verdict in found) <= stats.binom.ppf(0.99, 20, 0.05)


def test_a_policy_never_wins_by_its_survivors():
    def fewer_if_bold(run):
        return -run.parameters["riskiness"] if run.outcome == "completed" else np.nan

    bold = {"bold": {"riskiness": 0.2, "risk_decay": 0.04}}
    result = compare("agents", bold, [fewer_if_bold], 30, equal=None, workers=1, steps=300)
    [row] = rows_of(result, "bold").itertuples()
    assert row.failed > 0 and row.verdict.startswith("not comparable:") and "fail" in row.verdict


def test_a_model_that_cannot_take_a_policy_leaves_the_others_alone():
    result = compare(
        ["basel", "variable-equity"], {"lean": {"policy_strength": 3}}, "cv", 10, **SHORT
    )
    found = result.table[result.table["policy"] == "lean"].set_index("model")["verdict"]
    assert found["basel"].startswith("not comparable:") and "policy_strength" in found["basel"]
    assert (
        not found["variable-equity"].startswith("not") and "in every model" not in result.headline
    )
    with pytest.raises(InputError, match="Did you mean 'risk_decay'"):
        compare("basel", {"slip": {"risk_deacy": 0.1}})


@pytest.mark.parametrize("equal", ["mean_leverage", "mean_assets"])
def test_what_is_held_is_equal_and_the_longer_runs_are_five_times_as_long(equal):
    result = compare(
        "agents", {"limit": {"max_leverage": 4}}, "volatility", 40, equal=equal, **SHORT
    )
    usual, limit = result.table[equal]
    assert limit == pytest.approx(usual, rel=0.04)
    longer = sweep("agents", {}, 40, 3000, measures=["volatility"], redistribution=0.05)
    assert result.longer["mean"].iloc[0] == pytest.approx(longer["volatility"].mean(), rel=0.02)
    same = result.table["verdict"] == result.longer["verdict"]
    assert result.table["holds_longer"].tolist() == same.tolist()


@pytest.mark.slow
def test_the_command_takes_a_file_with_levels_and_a_rule(cli):
    cli(f"compare {ROOT}/batch/compare.toml --seeds 10 --steps 500 --out file")
    frontier = pd.read_csv("file/frontier.csv").dropna()
    assert len(frontier) > 8 and frontier["reached"].tolist() == pytest.approx(
        frontier["level"], rel=0.08
    )
    small = "--seeds 6 --steps 200 --crash-size 0.025 --only --out rule"
    said = cli(f"compare basel --rule {ROOT}/examples/cushion.py {small}")
    summary = " ".join(said.split())
    assert (
        "basel (initial_leverage 5.8, 200 steps, crashes of 2.5%)" in summary
        and summary.startswith("Cushion against")
    )
    assert {"none", "Cushion"} == set(pd.read_csv("rule/table.csv")["policy"])


def test_the_error_of_the_tuning_is_in_the_interval():
    """The measure is twice the held one, plus noise. The tuning has missed by 0.3."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(1500):
        held, others_held = rng.normal([[0.3], [0]], 0.5, (2, 60))
        values, others = 2 * np.array([held, others_held]) + rng.normal(0, 0.5, (2, 60))
        slope = verdicts.Slope(rng.normal(2, 0.4), 0.4)
        low, high = verdicts.at_equal_level(values, others, held, others_held, slope).interval()
        covered.append(low < 0 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_a_slope_is_that_of_the_line():
    held = np.linspace(1, 2, 5)[:, None] + np.random.default_rng(0).normal(0, 0.01, (5, 30))
    assert verdicts.slope_of(7 - 3 * held, held) == pytest.approx((-3, 0.6), rel=0.01)


def test_verdicts():
    found = [verdicts.verdict_of(Estimate(mean, 1, 1000), 5) for mean in (-2, -1.9, 1.9, 2)]
    assert found == ["better", UNCLEAR, UNCLEAR, "worse"]
    assert verdicts.verdict_of(Estimate(1e-12, 0, 1000), 5) == UNCLEAR
    none = np.zeros(20, dtype=bool)
    assert [verdicts.fails_more(np.arange(20) < count, none) for count in (4, 5)] == [False, True]
    others = np.r_[np.ones(19), 9]
    for failures, survives in ((0, True), (8, False)):
        failed = np.arange(20) < failures
        values = np.where(failed, np.nan, 0.5)
        assert verdicts.survives_its_failures(values, failed, others) == survives


def test_crossings_and_roots():
    places, gaps = np.arange(5.0), np.array([-0.1, 0.3, -0.1, np.nan, 0.5])
    assert matching.crossings(places, gaps) == pytest.approx([0.25, 1.75])
    assert matching.crossings(places, np.array([-0.2, 0.01, -0.01, 0.01, 0.2])) == pytest.approx(
        [20 / 21]
    )
    offsets = np.linspace(-1, 1, 5)
    assert matching.smoothed_root(offsets, (offsets - 0.2) * (offsets + 0.7)) == pytest.approx(0.2)
    assert matching.smoothed_root(offsets, offsets - 3) == pytest.approx(3)


def test_losses_by_hand():
    twin = losses.Equities(*np.array([[[10.0, -1]], [[10, -1]], [[11, -1]]]))
    shocked = losses.Equities(*np.array([[[10.0, -1]], [[8, -1]], [[6, -1]]]))
    np.testing.assert_allclose(losses.losses(twin, shocked), [[[0.2, np.nan]], [[0.3, np.nan]]])
    assert losses.losses(twin.of_system(), shocked.of_system()).total == pytest.approx(0.5)


SAME = np.linspace(1, 2, 20)
TAIL = np.append(SAME[:-1], 9.0)  # a failed run may have been as bad as the last
NONE_FAIL = np.zeros(20, bool)


def side(values=SAME, failed=NONE_FAIL, leverage=SAME, assets=SAME, held=None):
    return verdicts.Side(np.where(failed, np.nan, values), failed, leverage, assets, held)


@pytest.mark.parametrize(
    ("ours", "theirs", "reason"),
    [
        (side(SAME - 0.5), side(), ""),
        (side(SAME + 0.5, np.arange(20) < 11), side(), "failures"),
        (side(SAME - 0.9, np.arange(20) < 5), side(), "failures"),
        (side(TAIL - 0.9, np.arange(20) < 4), side(TAIL), "failures"),
        (side(TAIL + 0.9), side(TAIL, np.arange(20) < 4), "failures"),
        (side(SAME - 0.5, assets=2.1 * SAME), side(), "size"),
        (side(SAME - 0.5, assets=SAME / 2.1), side(), "size"),
        (side(SAME - 0.5, assets=1.9 * SAME), side(), ""),
        (side(np.where(np.arange(20) < 4, SAME, np.nan)), side(), "few values"),
        (side(np.ones(20)), side(np.full(20, 2.0), leverage=np.ones(20)), "no noise"),
        (side(SAME - 0.5, held=1.15 * SAME), side(held=SAME), "level"),
    ],
)
def test_each_reason_to_withhold_a_verdict(ours, theirs, reason):
    assert verdicts.judge(ours, theirs, verdicts.Slope()).reason == reason


def test_a_rate_is_never_below_zero():
    found = verdicts.judge(side(0 * SAME, held=1.05 * SAME), side(held=SAME), verdicts.Slope(9, 0))
    assert (found.mean, found.difference, found.low) == (0, -1.5, -1.5)
    assert [percent(part) for part in (0, 0.004, 0.3, 0.996)] == ["0%", "0.4%", "30%", "99.6%"]


@pytest.mark.slow
def test_a_level_just_below_a_narrow_peak_is_matched_on_the_way_up():
    """Leverage peaks at 6 near a riskiness of 0.05, between two places of the first scan."""
    result = compare({"basel": {"initial_leverage": 5.8}}, ["historical"], "crash_rate", 25)
    usual, rule = result.table.itertuples()
    assert rule.mean_leverage == pytest.approx(usual.mean_leverage, rel=0.02)
    below, above = (
        sweep(
            "basel",
            {"riskiness": [0.95 * rule.riskiness, 1.05 * rule.riskiness]},
            25,
            rule="historical",
            initial_leverage=5.8,
        )
        .groupby("riskiness")["mean_leverage"]
        .mean()
    )
    assert below < usual.mean_leverage < above
    assert matching.spans_beside_peaks(np.array([-0.9, -0.5, -0.6, -0.1, -0.4, np.nan])) == [2, 3]


class Timid(Rule):
    """No policy at all, but that it cannot be pushed beyond a riskiness of 0.05."""

    def target_leverage(self, bank):
        return super().target_leverage(bank) * min(1.0, 0.05 / bank.riskiness)


@pytest.mark.slow
def test_a_rule_that_cannot_reach_the_baseline_meets_it_lower_and_seldom_gets_a_verdict():
    found = []
    for trial in range(10):
        seeds = range(1000 * trial + 100, 1000 * trial + 130)
        result = compare("basel", {"timid": Timid}, ["volatility", "max_drawdown"], seeds, **SHORT)
        top, rows = rows_of(result, "none"), rows_of(result, "timid")
        assert 0.65 < rows["level"].iloc[0] / top["level"].iloc[0] < 0.9
        assert rows["mean_leverage"].iloc[0] == pytest.approx(rows["level"].iloc[0], rel=0.03)
        found += list(rows["verdict"])
    assert sum(verdict != UNCLEAR for verdict in found) <= stats.binom.ppf(0.99, 20, 0.05)
    assert any("cannot reach" in note for note in result.notes)


def test_a_rows_scenario_repeats_its_runs_and_its_baselines(tmp_path):
    policies = {"timid": Timid, "limit": lambda values, mean: {"max_leverage": 1.5 * mean}}
    result = compare(["basel", "agents"], policies, "volatility", 5, **SHORT)
    for row in result.table.itertuples():
        for baseline, expected in ((False, row.mean_leverage), (True, row.level)):
            keywords = result.scenario(row.model, row.policy, baseline)
            runs = [simulate(**keywords, seed=seed) for seed in range(5)]
            assert np.mean([run.summary["mean_leverage"] for run in runs]) == pytest.approx(
                expected
            )
    result.save(tmp_path)
    assert load(tmp_path).scenario("agents", "limit") == result.scenario("agents", "limit")


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [40, 60])  # with 40, the scan's peak only just meets the level
def test_another_riskiness_and_another_size_of_crash_break_verdicts(seeds):
    result = compare({"basel": {"initial_leverage": 5.8}}, ["historical", "garch"], seeds=seeds)
    rate, depth = rows_of(result, "historical").itertuples()
    assert (rate.verdict, rate.robust, rate.breaks) == ("better", True, "")
    assert (depth.verdict, depth.robust) == (
        "better",
        False,
    ) and "worse at a riskiness" in depth.breaks
    assert (
        "historical, crashes are rarer" in result.headline
        and "historical, crashes are shallower" not in result.headline
    )

    garch = rows_of(result, "garch").loc["crash_rate"]
    assert (garch["verdict"], garch["breaks"]) == ("worse", "better for crashes of 30%")
    ours, theirs = (
        sweep(
            grid={},
            seeds=60,
            measures=["crash_rate"],
            crash_size=0.3,
            **result.scenario("basel", "garch", one),
        )
        for one in (False, True)
    )
    assert ours["crash_rate"].mean() < theirs["crash_rate"].mean()


def test_a_keyword_replaces_the_scenarios_value_under_any_of_its_names():
    result = compare({"basel": {"riskiness": 0.1}}, ["garch"], "cv", 5, alpha=0.04, steps=100)
    assert result.table["riskiness"].iloc[0] == 0.04


def test_no_seed_both_tunes_and_judges(monkeypatch):
    tuned, real = set(), Matcher._samples

    def noting(self, places, seeds, names):
        tuned.update(seeds)
        return real(self, places, seeds, names)

    monkeypatch.setattr(Matcher, "_samples", noting)
    result = compare("basel", {"slow": {"risk_decay": 0.03}}, "cv", [0, 2, 3, 5, 8], **SHORT)
    assert len(tuned) >= 24 and tuned.isdisjoint(result.settings["seeds"])


def test_the_gap_that_the_tuning_leaves_is_taken_out():
    """The measure is three times the held one, so at equal leverage no policy moves it."""

    def thrice(run):
        return 3 * run.summary["mean_leverage"]

    result = compare("basel", {"slow": {"risk_decay": 0.03}}, thrice, 6, workers=1, steps=200)
    usual, slow = result.table.itertuples()
    assert abs(slow.difference) < 1e-6 < abs(slow.mean_leverage - usual.mean_leverage)
