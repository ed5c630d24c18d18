"""The model holdings, beside Mesa, and its stress test.  python benchmarks/holdings.py"""

import numpy as np
from measuring import print_setting, seconds

from leverage_abm import stress, sweep

MARKETS = [f"market {number}" for number in range(8)]


def made_up_banks(count):
    rng = np.random.default_rng(0)
    return [
        {"initial_equity": equity, "initial_leverage": rng.uniform(12, 28)}
        | {"holdings": dict(zip(MARKETS, 2 * equity * rng.dirichlet([1] * 8), strict=True))}
        for equity in rng.lognormal(9, 1, count)
    ]


def microseconds(banks, engine, seeds):
    """For a step of a run, on one core, in the best of three rounds."""
    given = {"banks": made_up_banks(banks), "engine": engine, "workers": 1, "progress": False}
    given["bank_share"] = 0.2
    sweep("holdings", {}, 1, 5, **given)
    return (
        min(seconds(sweep, "holdings", {}, seeds, 250, **given) for _ in range(3)) / seeds / 250e-6
    )


def main():
    print_setting()
    mesa, ours = microseconds(51, "mesa", 2), microseconds(51, "compiled", 800)
    print(f"51 banks: Mesa {mesa:,.0f} µs a step, compiled {ours:.1f}; lead {mesa / ours:.0f}")
    print(f"510 banks: {microseconds(510, 'compiled', 160) / ours:.1f} times the cost")
    fall = {"price_fall": dict.fromkeys(MARKETS[:2], 0.1)}
    system = {"banks": made_up_banks(51), "bank_share": 0.2}
    took = seconds(stress, "holdings", fall, horizon=20, progress=False, **system)
    print(f"A stress test of 200 seeds and 20 steps, with systemicness: {took:.1f} s")


if __name__ == "__main__":
    main()
