"""Calibration, on made-up prices whose parameters are known."""

import runpy

import numpy as np
import pandas as pd
import pytest
from places import ROOT
from scipy import stats

from leverage_abm import (
    InputError,
    calibrate,
    load_sweep,
    simulate,
)
from leverage_abm.models.measures.statistics import observed, read_statistics
from leverage_abm.studies.calibration.price_data import prepare
from leverage_abm.studies.statistics.inference import Cloud, judge

BENCHMARK = runpy.run_path(ROOT / "benchmarks/calibration.py")
NOISE = {"trader_noise": (0.01, 0.3)}
SMALL = {"simulations": 1000}


@pytest.fixture(scope="module")
def prices():
    return simulate("basel", 700, 3, trader_noise=0.08).series["price"].iloc[-400:]


@pytest.mark.slow
def test_known_parameters_are_found_and_the_intervals_hold_them():
    table = BENCHMARK["trials"](20, simulations=8000)
    scores = BENCHMARK["scores"](table)
    assert (scores["median error"] < 0.2).all() and scores["median error"].median() < 0.1
    assert 0.75 < scores["interval holds the truth"].mean() < 1


@pytest.mark.parametrize("rounds", [1, 2])
def test_the_posterior_of_a_normal_mean(rounds):
    cloud, rng = Cloud(1, 0), np.random.default_rng(1)
    for count in [2000] * (rounds - 1) + [400_000]:
        scores = cloud.draw(count)
        cloud.add(scores, scores + 0.5 * rng.standard_normal(scores.shape))
        cloud.close_in(posterior := cloud.posterior(np.array([1.0])))
    found = posterior.quantiles([0.05, 0.5, 0.95])[:, 0]
    np.testing.assert_allclose(found, stats.norm(0.8, 0.2**0.5).ppf([0.05, 0.5, 0.95]), atol=0.06)


def test_the_p_value_of_normal_statistics_is_chi_squared():
    values = np.random.default_rng(0).standard_normal((20_000, 3)) * [1, 10, 0.1]
    fit = judge(values, np.array([1, 20, 0.1]))
    assert fit.p_value == pytest.approx(stats.chi2(3).sf(6), abs=0.01)
    values[:12_000] = np.nan
    assert judge(values, np.zeros(3)).p_value == 0


def test_the_statistics_by_other_means(prices):
    chosen = read_statistics(None, len(prices) - 1)
    found = dict(zip(chosen, observed(chosen, prices.to_numpy()), strict=True))
    returns = np.log(prices).diff().dropna()
    returns -= returns.mean()
    wanted = {
        "volatility": returns.std(ddof=0),
        "skew": stats.skew(returns),
        "kurtosis": stats.kurtosis(returns),
        "autocorrelation": returns.autocorr(),
        "clustering_6": returns.abs().autocorr(6),
        "leverage_effect": returns.corr(returns.abs().shift(-1)),
        "variance_ratio_12": (returns.rolling(12).sum() ** 2).mean() / 12 / returns.var(ddof=0),
    }
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, abs=0.005)


def test_drift_and_level_play_no_part(prices):
    grown = 1000 * prices * 1.01 ** np.arange(len(prices))
    plain, other = (calibrate("basel", one, NOISE, **SMALL) for one in (prices, grown))
    pd.testing.assert_frame_equal(other.estimates, plain.estimates)
    assert plain.fits and plain.parameters == pytest.approx({"trader_noise": 0.08}, rel=0.15)


def test_a_runs_own_series_is_compared_with_simulations_that_keep_their_start():
    series = [simulate("basel", 300, seed).series["price"] for seed in range(6)]
    fits = [calibrate("basel", prices, {}, **SMALL) for prices in series]
    assert np.median([fit.p_value for fit in fits]) > 0.2
    assert (
        calibrate("basel", series[0].to_numpy(), {}, burn_in=0, **SMALL).p_value == fits[0].p_value
    )


def test_a_parameter_with_no_effect_is_not_pinned_down(prices):
    fit = calibrate("basel", prices, NOISE | {"risk_floor": (0, 1e-9)}, **SMALL)
    assert fit.estimates["pinned"].tolist() == [True, False]
    assert "do not pin down risk_floor" in fit.notes[0]


def test_data_that_the_model_cannot_make_get_no_narrow_interval():
    zigzag = 10 + np.arange(400) % 2 + np.random.default_rng(0).normal(0, 0.1, 400)
    with pytest.warns(UserWarning, match="is rejected"):
        fit = calibrate("basel", zigzag, NOISE, **SMALL)
    assert fit.p_value < 0.05 and fit.headline.startswith("The basel model is rejected")
    assert fit.estimates[["low", "high"]].iloc[0].tolist() == pytest.approx(NOISE["trader_noise"])
    assert not fit.statistics["inside"]["autocorrelation"]


def test_own_statistics_and_failed_simulations():
    def worst(returns):
        return returns.min()

    prices = simulate(steps=450, seed=1, engine="compiled").series["price"].iloc[-150:]
    fit = calibrate(
        "agents", prices, {"alpha": (0.03, 0.3)}, statistics=["volatility", worst], **SMALL
    )
    assert fit.statistics.index.tolist() == ["volatility", "worst"]
    assert 0 < fit.failed < fit.simulations and f"{fit.failed:,} of" in fit.notes[-1]


def test_a_fit_resumes_from_its_folder(prices, tmp_path):
    first = calibrate("basel", prices, NOISE, out=tmp_path, **SMALL)
    parts = {part: part.stat().st_mtime_ns for part in tmp_path.rglob("*.parquet")}
    again = calibrate("basel", prices, NOISE, out=tmp_path, **SMALL)
    assert parts and parts == {part: part.stat().st_mtime_ns for part in parts}
    assert again.estimates.equals(first.estimates)


def test_the_period_and_the_step():
    days = pd.bdate_range("1990-01-01", "2005-12-31")
    daily = pd.Series(np.exp(np.sin(np.arange(len(days)))), days, name="Close")
    data = prepare(daily, "Month", 1991, "2003-06")
    wanted = daily["1991":"2003-06"].resample("ME").last()
    assert data.prices.tolist() == wanted.tolist()
    assert (
        str(data)
        == "150 prices of the column 'Close' from 1991-01-31 to 2003-06-30. One step is one month."
    )


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (np.arange(1.0, 50), {}, "Too few rows"),
        (np.ones(500), {}, "constant"),
        (np.arange(1.0, 500), {"every": "month"}, "no dates"),
        (np.arange(1.0, 500), {"statistics": ["skwe"]}, "Did you mean 'skew'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, keywords, message):
    with pytest.raises(InputError, match=message):
        calibrate("basel", values, **keywords)


@pytest.mark.slow
def test_the_market_example_writes_its_page(tmp_path):
    example = pytest.importorskip("us_market")
    prices = example.market_prices()
    # The crash of October 1987 took 22.6% off the market.
    assert prices.pct_change()["1987-10-31"] == pytest.approx(-0.226, abs=0.002)
    example.main(tmp_path / "page.md", simulations=400, statistics=["volatility", "kurtosis"])
    assert "| volatility | 0.0531 |" in (tmp_path / "page.md").read_text(encoding="utf-8")


def test_one_statistic_and_few_simulations_can_reject():
    wild = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.46, 150)))
    for bounds in ({}, {"trader_noise": (0.01, 0.05)}):
        fit = calibrate("basel", wild, bounds, statistics=["volatility"], simulations=200)
        assert fit.p_value < 0.01 and "is rejected" in fit.headline


def test_the_verdict_comes_from_runs_that_chose_nothing(tmp_path):
    prices = simulate("basel", 450, 1).series["price"].iloc[-150:]
    fit = calibrate("basel", prices, {"eta": (0.01, 0.1)}, simulations=200, out=tmp_path)
    stages = {path.name.split("-")[0]: path for path in tmp_path.iterdir()}
    seeds = {name: set(load_sweep(path)["seed"]) for name, path in stages.items()}
    verdict = seeds.pop("verdict")
    assert len(verdict) >= 399 and not any(verdict & other for other in seeds.values())
    assert "is not rejected" in fit.headline


@pytest.mark.parametrize(("model", "fixed"), [("constant-equity", {}), ("basel", {"eta": 0})])
def test_a_model_with_no_noise_is_refused(model, fixed):
    with pytest.raises(InputError, match="no noise"):
        calibrate(model, simulate(model, 200, **fixed).series["price"], **fixed)


def test_a_fits_events_count_from_the_first_row_of_the_data():
    prices = simulate("basel", 450, 1).series["price"].iloc[-150:].to_numpy()
    fit = calibrate("basel", prices, {}, changes={100: {"eta": 0.9}}, riskiness=0.01)
    sizes = np.log(fit.examples).diff().abs().mean(axis=1)
    assert sizes[101] > 5 * sizes[1:101].max() and fit.settings["changes"][0]["step"] == 100


def test_prices_of_two_spacings_are_refused_or_resampled(cli):
    dates = pd.date_range("1950", periods=600, freq="ME").append(
        pd.bdate_range("2000-01-03", periods=500)
    )
    prices = pd.Series(np.exp(np.sin(np.arange(1100))), dates)
    with pytest.raises(InputError, match="Set every to month"):
        prepare(prices)
    assert prepare(prices, "month").step == "one month"
    cli("run basel --steps 600 --record-every 3 --out d")
    assert "record_every=1" in cli("calibrate d/series.csv", status=2)
