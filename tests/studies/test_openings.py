"""The exact opening sentences of the studies whose own tests do not have them."""

import re

import numpy as np

from leverage_abm import calibrate, optimise, sensitivity, simulate, stress, tune

TINY = {"steps": 10, "workers": 1, "progress": False}


def test_stress():
    banks = [
        {"name": "A", "initial_equity": 10, "initial_leverage": 10, "holdings": {"Bonds": 40}},
        {"name": "B", "initial_equity": 30, "initial_leverage": 5, "holdings": {"Bonds": 20}},
    ]
    still = {
        "manage_leverage": False,
        "trader_noise": 0,
        "markets": [{"name": "Bonds", "size": 1000}],
    }
    result = stress("holdings", {"price_fall": 0.1}, seeds=4, horizon=5, banks=banks, **still)
    # A tenth of the 60 that they hold, over their equity of 40.
    assert result.report().answer[:2] == [
        "Against their twins, the banks lose 15.0% of their equity: 15.0% directly, 0.00% by "
        "selling at a fixed target, and 0.00% as perceived risk rises.",
        "They end with 85.0% of the equity that they had at the shock, and with no shock 100.0%.",
    ]


def test_tune():
    def score(run):
        return 100 * run.parameters["riskiness"]

    result = tune(
        "variable-equity", {"riskiness": (0.02, 0.2)}, {score: 7}, 2, tolerance=1e-6, **TINY
    )
    assert result.report().answer == ["The targets are met at riskiness=0.07."]


def test_optimise():
    def cost(run):
        return 1 + 100 * (run.parameters["riskiness"] - 0.08) ** 2

    result = optimise("variable-equity", {"riskiness": (0.02, 0.2)}, cost, seeds=2, **TINY)
    assert result.report().answer == [
        "The lowest cost is at riskiness=0.08.",
        "On 8 fresh seeds it is 1.00 there, against 1.04 under the default policy.",
    ]


def test_sensitivity():
    def score(run):
        return run.parameters["riskiness"] + 3 * run.parameters["risk_decay"]

    bounds = {"riskiness": (0.1, 0.2), "risk_decay": (0.1, 0.2)}
    result = sensitivity("variable-equity", bounds, score, samples=256, **TINY)
    first, second = result.report().answer
    form = r"risk_decay matters most for score: it has a part in (\d+)% of its variance\."
    assert abs(int(re.fullmatch(form, first)[1]) - 100 * 9 / (1 + 9)) <= 2
    assert second == "The seeds alone account for 0% of its variance."


def test_calibrate():
    prices = simulate("basel", 600, 3, riskiness=0.06).series["price"]
    own = calibrate("basel", prices, {"riskiness": (0.03, 0.15)}, simulations=400)
    assert own.report().answer[0] == f"The basel model is not rejected (p = {own.p_value:.2f})."
    # No run of the model swings by a half in every step.
    zigzag = np.exp(0.5 * (-1) ** np.arange(601) + np.random.default_rng(0).normal(0, 0.01, 601))
    other = calibrate("basel", zigzag, {"riskiness": (0.03, 0.15)}, simulations=400)
    assert other.report().answer[0].startswith("The basel model is rejected (p")
