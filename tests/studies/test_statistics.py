"""The studies' arithmetic, on arrays whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from leverage_abm.studies.statistics import constraints, inference, means, sobol


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def test_a_mean_and_its_interval_are_students():
    values = 3 + normal(12)
    found = means.estimate(np.append(values, np.nan))
    assert found == pytest.approx((values.mean(), stats.sem(values), 12))
    assert found.interval() == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_difference_on_shared_seeds_is_paired():
    baseline = 10 * normal(30)
    values = baseline + 0.5 + normal(30, seed=1)
    wanted = stats.ttest_rel(values, baseline).confidence_interval()
    assert means.paired_difference(values, baseline).interval() == pytest.approx(wanted)


def test_a_difference_with_gaps_has_the_error_that_it_states():
    shared, own, gaps = normal(3, 3000, 60)
    values, baseline = (
        np.where(gaps > 0.5, np.nan, shared + own),
        np.where(gaps < -1, np.nan, shared),
    )
    found = np.array(
        [means.paired_difference(*pair) for pair in zip(values, baseline, strict=True)]
    )
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.05)


def linear_model(count, seed):
    """3x + y, whose indices are 0.9 and 0.1."""
    first, second = normal(2, count, 2, seed=seed)
    mixed = [np.where(np.arange(2) == factor, second, first) for factor in range(2)]
    return np.array([first, second, *mixed]) @ [3.0, 1.0] + 5


def test_sobol_indices_are_scipys_and_take_any_number_of_samples():
    values = linear_model(256, 0)
    outputs = {"f_A": values[:1].copy(), "f_B": values[1:2].copy(), "f_AB": values[2:, None].copy()}
    wanted = stats.sobol_indices(func=outputs, n=256)
    np.testing.assert_allclose(sobol.indices(values), [wanted.first_order, wanted.total_order])
    np.testing.assert_allclose(sobol.indices(linear_model(99_999, 0)), [[0.9, 0.1]] * 2, atol=0.02)
    assert [sobol.next_power_of_two(count) for count in (16, 17, 100)] == [16, 32, 128]


def test_sobol_intervals_are_as_wide_as_95_percent_of_repeats():
    repeats = np.array([sobol.indices(linear_model(1000, seed)) for seed in range(400)])
    low, high = sobol.intervals(linear_model(1000, 0), 0)
    np.testing.assert_allclose(high - low, 2 * 1.96 * repeats.std(axis=0), rtol=0.13)


def test_the_nearest_miss_is_the_nearest_however_far():
    rates = np.array([[18.0], [15.3], [0.05], [0.01], [0.2]])
    missed = constraints.shortfalls(rates, np.array([0.1]), np.array([-1]))
    assert missed[:, 0] == pytest.approx([179, 152, 0, 0, 1])
    scores = constraints.scores(np.array([1, 2, 4, 3, 0.0]), missed, np.array([0, 0, 0, 0, 0.1]))
    assert np.argsort(scores).tolist() == [3, 2, 1, 0, 4]


def test_a_credible_interval_holds_90_percent():
    scores = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)[:, None]
    posterior = inference.Posterior(scores, scores, np.full(10_000, 1e-4))
    assert inference.credible_interval(posterior)[:, 0] == pytest.approx([-1.645, 1.645], abs=0.01)


@pytest.mark.parametrize("slack", [0.0, np.diag([5.0, 0, 1])])
def test_each_simulation_is_judged_by_the_others_alone(slack):
    values = normal(15, 3)
    covariance = np.cov(values.T)
    found = inference.distances_from_others(
        values - values.mean(axis=0), covariance, covariance + slack
    )
    for place, value in enumerate(values):
        others = np.delete(values, place, axis=0)
        gap = value - others.mean(axis=0)
        assert found[place] == pytest.approx(gap @ np.linalg.solve(np.cov(others.T) + slack, gap))


def test_the_test_keeps_its_level_with_few_simulations_and_many_statistics():
    p_values = np.array([inference.judge(one[1:], one[0]).p_value for one in normal(1500, 40, 10)])
    assert np.mean(p_values <= 0.05) == pytest.approx(0.05, abs=0.02)


def test_the_test_keeps_its_level_where_half_of_the_statistics_were_fitted():
    scores = normal(400, 2, seed=1)
    slack = inference.slack_of_fit(
        scores, np.pad(scores, [(0, 0), (0, 2)]) + normal(400, 4, seed=2)
    )
    trials = normal(1500, 200, 4)
    trials[:, 0, :2] = 0  # the fit has matched these exactly
    plain, allowed = (
        np.mean([inference.judge(one[1:], one[0], extra).p_value <= 0.05 for one in trials])
        for extra in (0.0, slack)
    )
    assert plain < 0.02 and allowed == pytest.approx(0.05, abs=0.015)


def test_pinned_means_within_a_factor_of_two():
    low, high = np.array([[0.02, 0.14], [0.05, 0.09], [-0.6, -0.4], [0, 0.01], [0, 0.5], [2, 3]]).T
    pinned = inference.is_pinned(low, high, np.array([0.45, 0.15, 0.2, 0.01, 0.5, 0.9]))
    assert pinned.tolist() == [False, True, True, True, False, False]


def test_near_the_line():
    near = [inference.is_near_the_line(p, 1000, 0.05) for p in (0.01, 0.03, 0.052, 0.09, 0.2)]
    assert near == [False, True, True, True, False]


def test_the_data_count_as_one_more_run_in_a_p_value():
    values = np.random.default_rng(0).normal(size=(99, 2))
    assert inference.judge(values, np.array([50.0, 0])).p_value == 1 / 100
