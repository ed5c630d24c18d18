"""Each built-in rule against a slow, obvious computation of the same thing."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from leverage_abm import simulate
from leverage_abm.rules import BUILT_IN
from leverage_abm.rules.runner import RuleRunner

STEPS, START = 400, 4e-4
_RNG = np.random.default_rng(0)
RETURNS = 0.02 * _RNG.standard_t(3, STEPS) * np.repeat([1, 3, 0.3, 1], STEPS // 4)
RISKS = np.append(START, pd.Series(RETURNS**2).ewm(alpha=0.05).mean())
ASSETS = 100 * np.exp(np.append(0, np.cumsum(RETURNS / 2)))
USUAL = 0.1 / np.sqrt(RISKS)


def answers(name, **values):
    """The risk and the target at each step."""
    runner, found = RuleRunner(BUILT_IN[name], values), []
    for step in range(STEPS + 1):
        runner.show(
            step=step, price=1.0, last_return=RETURNS[step - 1] if step else 0.0, risk=RISKS[step],
            assets=ASSETS[step], equity=40.0, leverage=ASSETS[step] / 40, riskiness=0.1,
            risk_floor=0.0, cyclicality=-0.5,
        )  # fmt: skip
        runner.update() if step else runner.setup()
        found.append(runner.decide())
    return np.transpose(found)


def last(values, count, step):
    return values[max(step - count, 0) : step]


def test_rolling():
    padded = np.append(np.full(30, START), RETURNS**2)
    wanted = [padded[step : step + 30].mean() for step in range(STEPS + 1)]
    np.testing.assert_allclose(answers("rolling", window=30)[0], wanted)


def test_historical():
    risks = answers("historical", window=50, tail=0.1)[0]
    gaussian = norm.expect(lb=norm.ppf(0.9), conditional=True)
    worst = [np.sort(last(RETURNS, 50, step))[:5].mean() for step in range(50, STEPS + 1)]
    np.testing.assert_allclose(risks[50:], (np.array(worst) / gaussian) ** 2)
    assert risks[0] == pytest.approx(START)


def test_historical_weights_the_last_loss_of_its_tail():
    risks = answers("historical", window=50, tail=0.045)[0]
    worst = np.sort(last(RETURNS, 50, STEPS))[:3] @ [1, 1, 0.25] / 2.25
    gaussian = norm.expect(lb=norm.ppf(0.955), conditional=True)
    assert (risks[0], risks[-1]) == pytest.approx((START, (worst / gaussian) ** 2))


def test_garch():
    wanted = [START]
    for step, newest in enumerate(RETURNS, 1):
        wanted.append(0.1 * np.mean(RETURNS[:step] ** 2) + 0.2 * newest**2 + 0.7 * wanted[-1])
    np.testing.assert_allclose(answers("garch", reaction=0.2, persistence=0.7)[0], wanted)


def test_backtested():
    table = {5: 3.4, 6: 3.5, 7: 3.65, 8: 3.75, 9: 3.85}
    beaten = norm.ppf(0.99) * np.sqrt(RISKS[:-1]) < -RETURNS
    padded, wanted, counts = np.sqrt(np.append(np.full(19, START), RISKS)), [], set()
    for step in range(STEPS + 1):
        counts.add(count := last(beaten, 380, step).sum())
        multiplier = 3 if count < 5 else table.get(count, 4)
        wanted.append(
            max(math.sqrt(RISKS[step]), multiplier * padded[step : step + 20].mean()) ** 2
        )
    np.testing.assert_allclose(answers("backtested", window=380, mean_window=20)[0], wanted)
    assert counts >= set(range(11))


def test_stressed():
    worst = np.append(np.nan, pd.Series(RETURNS**2).rolling(40).mean().cummax())
    wanted = (np.sqrt(RISKS) + np.sqrt(np.where(np.isnan(worst), RISKS, worst))) ** 2
    np.testing.assert_allclose(answers("stressed", window=40)[0], wanted)


def test_long_floor():
    floor = np.append(0, pd.Series(RETURNS**2).rolling(150, min_periods=1).mean())
    np.testing.assert_allclose(answers("long-floor", window=150)[0], np.maximum(RISKS, floor))


def test_countercyclical():
    gaps = 100 * (ASSETS / pd.Series(ASSETS).ewm(alpha=0.05, adjust=False).mean() - 1)
    buffers = np.interp(gaps, [2, 10], [0, 0.03])
    targets = answers("countercyclical", trend_decay=0.05, most_buffer=0.03, base_capital=0.1)[1]
    np.testing.assert_allclose(targets, USUAL / (1 + buffers / 0.1))
    assert buffers.min() == 0 and buffers.max() == 0.03


def test_the_two_limits():
    np.testing.assert_allclose(answers("hard-limit", leverage_cap=4)[1], np.minimum(USUAL, 4))
    np.testing.assert_allclose(
        answers("speed-limit", max_rise=0.1)[1], np.minimum(USUAL, 1.1 * ASSETS / 40)
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_compiles_to_what_it_does_in_python(name):
    short = {"window": 8} if hasattr(BUILT_IN[name], "window") else {}
    slow, fast = (
        simulate("basel", 40, 1, rule=name, engine=e, **short) for e in ("mesa", "compiled")
    )
    pd.testing.assert_frame_equal(fast.series, slow.series, rtol=1e-6)
