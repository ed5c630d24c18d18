"""The reverse stress test against its known answer, and against brute force."""

import numpy as np
import pandas as pd
import pytest

from leverage_abm import InputError, fire_sale, load, reverse_stress
from leverage_abm.common.result import VerdictWarning

NAMES = ["A", "B"]
VOLATILITIES = np.array([0.004, 0.009])
MARKETS = [
    {"name": n, "volume": 4, "volatility": v} for n, v in zip(NAMES, VOLATILITIES, strict=True)
]
BANKS = [
    {
        "name": name,
        "initial_equity": 10,
        "initial_leverage": leverage,
        "holdings": dict(zip(NAMES, held, strict=True)),
    }
    for name, leverage, held in (("a", 24, (80, 0)), ("b", 20, (5, 40)), ("c", 15, (30, 30)))
]
SHORT = {"days": 12, "adjustment_speed": 0.5}


def covariance(correlation, window=10):
    return (
        window
        * np.outer(VOLATILITIES, VOLATILITIES)
        * np.array([[1, correlation], [correlation, 1]])
    )


@pytest.mark.parametrize("among", [None, ["B", "c"]])
def test_with_no_fire_sales_the_falls_are_the_covariance_times_the_holdings(among):
    counted = BANKS[bool(among) :]
    held = np.sum([list(one["holdings"].values()) for one in counted], axis=0)
    worst = reverse_stress(
        BANKS,
        MARKETS,
        until={"loss": 0.2},
        among=among,
        window=20,
        correlation=-0.6,
        frozen=["a", "b", "c"],
        **SHORT,
    )
    sigma, loss = covariance(-0.6, 20), 0.2 * 10 * len(counted)
    assert list(worst.price_fall.values()) == pytest.approx(
        loss * sigma @ held / (held @ sigma @ held), rel=1e-5
    )
    assert worst.distance == pytest.approx(loss / np.sqrt(held @ sigma @ held), rel=1e-6)
    assert list(worst.distances.index) == ["as asked", "no sales"]


@pytest.mark.parametrize("until", [{"loss": 0.25}, {"below_minimum": 2}, {"failures": 1}], ids=str)
def test_no_fall_on_a_grid_is_nearer(until, tmp_path):
    worst, root = (
        reverse_stress(BANKS, MARKETS, until=until, **SHORT),
        np.linalg.cholesky(covariance(0.5)),
    )
    [(goal, level)] = until.items()
    level *= 30 if goal == "loss" else 1
    assert worst.result.table[goal].iloc[0] >= level
    falls = np.array(list(worst.price_fall.values()))
    assert worst.distance == pytest.approx(np.linalg.norm(np.linalg.solve(root, falls)))
    grid = [
        root @ [np.cos(angle), np.sin(angle)] * distance
        for angle in np.linspace(0, 2 * np.pi, 240)
        for distance in np.linspace(0.3, 0.995, 25) * worst.distance
    ]
    cases = {
        at: {"price_fall": dict(zip(NAMES, one.tolist(), strict=True))}
        for at, one in enumerate(grid)
    }
    assert fire_sale(BANKS, MARKETS, cases=cases, **SHORT).table[goal].max() < level
    assert worst.distances["distance"].index[2:].tolist() == ["correlation 0", "correlation 0.9"]
    worst.save(tmp_path)
    assert repr(load(tmp_path)) == repr(worst) and repr(load(tmp_path).result) == repr(worst.result)


def test_own_losses_count_and_may_be_enough_and_no_fall_may_be(tmp_path):
    losing = [BANKS[0] | {"loss": 1.5}, *BANKS[1:]]
    assert (
        "already bring a loss of 5.00%"
        in reverse_stress(
            losing, MARKETS, until={"loss": 0.2}, frozen=["a"], correlation=0.5, **SHORT
        ).headline
    )
    with pytest.warns(VerdictWarning, match="No price need fall"):
        enough = reverse_stress(losing, MARKETS, until={"loss": 0.04}, **SHORT)
    with pytest.warns(VerdictWarning, match="No falls are enough"):
        never = reverse_stress(BANKS, MARKETS, until={"loss": 7}, **SHORT)
    assert np.isnan([enough.distance, never.distance]).all() and never.result is None
    for name, worst in (("enough", enough), ("never", never)):
        worst.save(tmp_path / name)
        assert repr(load(tmp_path / name)) == repr(worst)


def test_the_worst_real_window_stands_beside_it():
    returns = np.random.default_rng(0).normal(0, 0.002, (300, 2))
    returns[101:111] = -0.01
    prices = pd.DataFrame(
        np.exp(returns.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=300), NAMES
    )
    real = reverse_stress(BANKS, MARKETS, until={"loss": 0.3}, prices=prices, **SHORT).settings[
        "worst_window"
    ]
    assert real["days"] == f"{prices.index[100].date()} to {prices.index[110].date()}"
    assert real["price_fall"]["A"] == pytest.approx(1 - np.exp(-0.1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"until": {"failures": 4}}, "Only 3 bank"),
        ({"until": {"loss": 0.1, "failures": 1}}, "one goal"),
        ({"until": {"los": 0.1}}, "Did you mean 'loss'"),
        ({"until": {"loss": 0.1}, "among": ["d"]}, "No bank is called 'd'"),
        ({"until": {"loss": 0.1}, "price_fall": 0.1}, "takes no price_fall"),
    ],
)
def test_a_bad_question_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        reverse_stress(BANKS, MARKETS, **keywords)
