import math
from contextlib import nullcontext
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leverage_abm import VariableEquityModel, analysis, simulate


def test_logistic_and_henon_exponents():
    logistic = analysis.lyapunov_spectrum(lambda x: [4 * x[0] * (1 - x[0])], [0.3], 5000)
    assert logistic == pytest.approx([math.log(2)], abs=0.005)
    henon = analysis.lyapunov_spectrum(
        lambda x: [1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]], [0.1, 0.1], 30_000, 100
    )
    assert henon == pytest.approx([0.419, -1.623], abs=0.01)
    assert henon.sum() == pytest.approx(math.log(0.3))


def test_the_maps_exponents_agree_with_a_separate_transcription():
    chaotic = analysis.lyapunov("variable-equity", trader_noise=0)
    assert len(chaotic) == 5 and chaotic[:2] == pytest.approx([0.026, 0], abs=0.003)
    assert analysis.lyapunov(eta=0, alpha=0.3, steps=8000)[0] == pytest.approx(0, abs=0.001)
    assert analysis.lyapunov("constant-equity", delta=0.25)[0] == pytest.approx(0.33, abs=0.03)


def test_noise_and_the_regulator_add_directions_and_cash_less_debt_stays_neutral():
    exponents = analysis.lyapunov(steps=4000, policy_strength=1)
    assert len(exponents) == 8 and np.abs(exponents).min() < 1e-3
    # Near u = 0.5 the trader's weight shrinks a gap by 1 − ρ/2 each step.
    assert np.abs(exponents - math.log(1 - 0.9 / 2)).min() < 0.01


@pytest.mark.parametrize(
    ("values", "reason"), [({"alpha": 200}, "diverged"), ({"alpha": 20, "b": 0.5}, "risk is 0")]
)
def test_exponents_that_have_no_meaning_are_nan(values, reason):
    with pytest.warns(UserWarning, match=reason):
        assert np.isnan(analysis.lyapunov(steps=5000, eta=0, **values)).all()


@given(st.floats(1e-8, 1), st.floats(1e-8, 1), st.floats(0.01, 0.99))
def test_the_2d_jacobian_and_eigenvalues_have_the_papers_closed_form(z1, z2, delta):
    log = math.log(z2 / z1)
    closed = [[1 - delta - delta * log / (2 * z1), delta * log / (2 * z2)], [1, 0]]
    found = analysis.jacobian("constant-equity", [z1, z2], delta=delta)
    np.testing.assert_allclose(found, closed, rtol=1e-7, atol=1e-7)

    q1 = 2 * z1 * z2 - 2 * delta * z1 * z2 - delta * z2 * log
    q2 = np.emath.sqrt(8 * delta * z1**2 * z2 * log + q1**2)
    wanted = np.sort_complex([(q1 + sign * q2) / (4 * z1 * z2) for sign in (1, -1)])
    values = np.sort_complex(analysis.eigenvalues("constant-equity", [z1, z2], delta=delta))
    np.testing.assert_allclose(values, wanted, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("slope", [1.25, 2.0])
def test_the_eigenvalues_limits_at_the_origin(slope):
    far, close = (analysis.eigenvalues("constant-equity", [z, slope * z]) for z in (1e-6, 1e-10))
    assert close[1] == pytest.approx(1 / slope, rel=1e-5)
    assert close[0] / far[0] == pytest.approx(1e4, rel=1e-3) and close[0] < 0


def test_the_5d_jacobian_predicts_a_small_nudge():
    def after_one_step(nudge):
        model = VariableEquityModel(eta=0, theta=1)
        for _ in range(7):
            model.step()
        before = model.state = model.state._replace(price=model.state.price + nudge)
        model.step()
        return before, model.state

    state, plain = after_one_step(0)
    matrix = analysis.jacobian("variable-equity", state, eta=0, theta=1)
    nudged = after_one_step(1e-6)[1]
    slopes = [(getattr(nudged, name) - getattr(plain, name)) / 1e-6 for name in matrix.index]
    np.testing.assert_allclose(matrix["price"], slopes, rtol=1e-3, atol=1e-8)


def period_in_decimal_arithmetic(delta, digits):
    with localcontext(prec=digits):
        delta, risk = Decimal(delta), Decimal("0.01")
        previous, prices = risk, []
        for _ in range(4000):
            risk, previous = (1 - delta) * risk + delta * (previous / risk).ln() ** 2 / 4, risk
            prices.append(float(risk) ** -0.5)
    return analysis.cycle_statistics(prices[1000:], 0.7)["period"]


@pytest.mark.parametrize(("delta", "affected"), [("0.1", True), ("0.2", False)])
def test_a_run_is_refused_where_more_digits_change_the_cycle(delta, affected):
    change = period_in_decimal_arithmetic(delta, 34) / period_in_decimal_arithmetic(delta, 16)
    assert (abs(change - 1) > 0.1) == affected
    with pytest.raises(ValueError, match="round-off") if affected else nullcontext():
        analysis.regime("constant-equity", steps=2000, risk_decay=delta)


def test_a_fixed_point_of_the_2d_map_owes_nothing_to_round_off():
    assert analysis.bits_needed(risk_decay=0.1, risk_floor=0.05) == 0


@pytest.mark.parametrize(
    ("values", "regime"),
    [
        ({"b": 0.5, "alpha": 20}, "fixed point"),
        ({}, "cycles"),
        ({"b": 0, "alpha": 60}, "bankrupt"),
        ({"alpha": 200}, "diverged"),
    ],
)
def test_regimes(values, regime):
    assert analysis.regime("variable-equity", eta=0, **values) == regime


def test_the_ceiling_agrees_with_a_separate_transcription_and_is_not_monotonic():
    table = analysis.leverage_ceiling(trader_noise=0)
    assert table["ceiling"].tolist() == pytest.approx([1.1, 7.3, 45, 116, 290], rel=0.1)
    island = table[~table["monotonic"]].iloc[-1]
    outcomes = [
        simulate("variable-equity", eta=0, b=island["cyclicality"], alpha=a, engine="auto").outcome
        for a in (island["ceiling"], island["highest_survivor"])
    ]
    assert outcomes == [island["outcome"], "completed"]
    assert analysis.leverage_ceiling(cyclicality=0.5, highest=2)["ceiling"].isna().all()


def test_a_bifurcation_diagram_tells_chaos_from_a_regular_cycle():
    table = analysis.bifurcation("variable-equity", "alpha", [0.1, 0.3, 200], eta=0, steps=20_000)
    heights = table["price"].round(2).groupby(table["riskiness"]).nunique().tolist()
    assert heights[0] > 3 * heights[1] > heights[2] == 0


def test_cycle_statistics_of_a_sawtooth():
    tooth = [*np.linspace(50, 100, 20, endpoint=False), *np.linspace(100, 50, 4, endpoint=False)]
    expected = {"crashes": 5, "mean_depth": 0.5, "max_depth": 0.5, "period": 24}
    expected |= {"boom_length": 20, "bust_length": 4, "boom_to_bust": 5}
    assert analysis.cycle_statistics(tooth * 5 + [50, 60]) == pytest.approx(expected)
    for calm in ([], [1], [1, 2, 3], [100, 95, 100]):
        assert analysis.cycle_statistics(calm)["crashes"] == 0
    with pytest.raises(ValueError, match="position 1"):
        analysis.cycle_statistics([1, math.nan])


def test_a_small_rally_does_not_end_a_crash():
    cycles = analysis.find_cycles([100, 70, 75, 50, 70, 69], threshold=0.2)
    assert cycles[["peak", "trough", "depth"]].to_numpy().tolist() == [[0, 3, 0.5]]
