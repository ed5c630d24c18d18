"""The sentences of the three fire-sale studies, on banks whose numbers follow by hand."""

import math

import numpy as np
import pytest

from leverage_abm import fire_sale, rescue, reverse_stress
from leverage_abm.empirical.fire_sales import reverse

# After a fall of 10%, Thin has 2 of 95. It sells all its 45, and the price falls by 4% more.
BANKS = [
    {"name": "Thin", "equity": 7, "assets": 100, "Bonds": 50},
    {"name": "Stout", "equity": 43, "assets": 200, "Bonds": 150},
]
MARKETS = [{"name": "Bonds", "depth": 1250, "volatility": 0.01}]
TERMS = {"method": "threshold", "impact": "linear", "adjustment_speed": 1, "days": 1}
TERMS |= {"min_ratio": 0.05, "margin": 0}


def test_the_opening_sentences_of_a_fire_sale():
    report = fire_sale(BANKS, MARKETS, price_fall=0.1, **TERMS).report()
    fire_sales = 0.9 * 0.04 * (150 + 50 / 2)
    assert report.asked == "2 banks, by the method threshold, for 1 day. All prices fall by 10%."
    assert report.answer[:2] == [
        f"The banks lose {(20 + fire_sales) / 50:.1%} of their equity: 40.0% directly, and "
        f"{fire_sales / 50:.1%} in fire sales.",
        "1 bank sells all of its holdings. 1 falls below the minimum of 5%. None fails.",
    ]


def test_the_opening_sentences_of_a_rescue():
    """Capital c gives (2 + c)/(95 + c) = 5%. With half of it, Thin must shrink to 20·(2 + c)."""
    sold = (95 - 20 * (2 + 2.75 / 0.95 / 2)) / 0.9
    half = 0.9 * (sold / 1250) * (200 - sold / 2)
    assert rescue(BANKS, MARKETS, price_fall=0.1, **TERMS).report().answer == [
        "With no rescue, fire sales cost the banks 6.30, or 12.6% of their equity.",
        f"Capital of {2.75 / 0.95:.2f} for 1 bank stops all sales. Purchases of 50.0 take up all "
        "sales.",
        f"Half the capital leaves a loss of {half:.2f}, and half the purchases 3.15.",
    ]


def test_the_opening_sentences_of_a_reverse_test():
    """A loss of 5 is a fall of 2.5%, at which nobody sells."""
    worst = reverse_stress(BANKS, MARKETS, until={"loss": "10%"}, window=4, **TERMS)
    assert worst.report().answer == [
        "The nearest falls that bring a loss of 10.0% of their equity lie 1.25 standard deviations "
        "away, over 4 days.",
        "At those falls: No bank sells. None falls below the minimum of 5%. None fails.",
    ]


def test_sales_that_only_cut_value_at_risk_are_counted():
    banks = [{"name": "Edge", "equity": 10, "assets": 100, "Bonds": 80}, BANKS[1]]
    result = fire_sale(banks, [MARKETS[0] | {"depth": 1e9}], price_fall=0.02, accept="units")
    assert "of its holdings, only to cut Value-at-Risk. None falls below" in result.headline


def test_a_giant_that_fails_leads_the_hardest_hit():
    tiny = [{"name": f"T{at}", "equity": 0.04, "assets": 1, "Bonds": 0.9} for at in range(6)]
    giant = {"name": "Giant", "equity": 900, "assets": 10_000, "Bonds": 100, "outflow": 500}
    assert (
        fire_sale([*tiny, giant], MARKETS, price_fall=0.1).report().tables[1].rows[0][0] == "Giant"
    )


def test_a_bank_that_is_above_the_minimum_only_because_it_shrank_is_named():
    bank = {"name": "Run", "equity": 4, "assets": 100, "cash": 40, "Bonds": 12, "outflow": 40}
    notes = fire_sale([bank, BANKS[1]], MARKETS, price_fall=0.1, method="threshold").notes
    assert "Run stays above the minimum only because an outflow shrinks its assets." in notes


@pytest.mark.slow
def test_a_reverse_test_finds_the_group_of_banks_that_fail_together(monkeypatch):
    """Each bank has a market of its own, so the nearest falls just take the five least cushions."""
    monkeypatch.setattr(reverse, "_NUMBERS_A_BATCH", 50_000)
    names, equities = [f"M{at}" for at in range(200)], np.random.default_rng(0).uniform(4, 6, 200)
    banks = [
        {"initial_equity": equity, "initial_leverage": 100 / equity, "holdings": {name: 50}}
        for name, equity in zip(names, equities, strict=True)
    ]
    markets = [{"name": name, "depth": 1e12, "volatility": 0.01} for name in names]
    worst = reverse_stress(
        banks, markets, until={"failures": 5}, correlation=0, days=1, window=1, accept="units"
    )
    assert worst.distance == pytest.approx(math.hypot(*np.sort(equities)[:5]) / 0.5, rel=1e-3)
