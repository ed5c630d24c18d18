"""The Basel map against its author's program, and against what is known of it."""

import json

import numpy as np
import pytest
from places import TESTS

from leverage_abm import analysis, simulate
from leverage_abm.models.parameters import resolve

AUTHOR = json.loads((TESTS / "reference/basel-author-values.json").read_text())
COLUMNS = ("price", "leverage", "risk", "equity", "bank_share", "trader_weight")


def test_the_defaults_are_the_authors():
    assert AUTHOR["defaults"].items() <= resolve("basel", {}).items()


@pytest.mark.parametrize("engine", ["mesa", "compiled"])
@pytest.mark.parametrize("name", AUTHOR["cases"])
def test_the_authors_program(name, engine):
    case = AUTHOR["cases"][name]
    run = simulate("basel", max(case["steps"]), case["seed"], engine=engine, **case["parameters"])
    for column in COLUMNS:
        np.testing.assert_allclose(run.series[column][case["steps"]], case[column], rtol=1e-6)


def test_net_cash_is_constant_and_negative_equity_does_not_end_the_run():
    run = simulate("basel", 400, trader_noise=0)
    rows = run.series
    trader_cash = (1 - rows["trader_weight"]) * rows["assets"] / rows["relative_size"]
    net_cash = rows["equity"] - 0.3 * rows["assets"] + trader_cash
    np.testing.assert_allclose(net_cash, net_cash[0], rtol=1e-9)
    assert run.outcome == "completed" and rows["equity"].min() < 0
    assert run.measure("shortfall") == np.inf
    assert run.plot().axes[-1].get_xlabel() == "years"


@pytest.mark.parametrize("slope", [-0.5, -0.25, 0.2])
def test_the_fixed_point_loses_its_stability_at_the_known_leverage(slope):
    def largest(leverage):
        values = {"riskiness": leverage / 1e-6**slope, "cyclicality": slope, "initial_risk": 0}
        moduli = np.abs(analysis.eigenvalues("basel", trader_noise=0, **values))
        return moduli[np.abs(moduli - 1) > 1e-7].max()  # the constant net cash gives one of 1

    assert largest(8.83) < 1 < largest(8.85)


def test_the_cycle_is_chaotic():
    # Another program found 0.031 with noise, and 0.010 without.
    assert analysis.lyapunov("basel", 6000)[0] == pytest.approx(0.031, rel=0.3)
