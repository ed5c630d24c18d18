"""The compiled engine beside two baselines.  python benchmarks/compiled_engine.py

(a) is a plain scalar Numba loop over the same map, written out here so that it owes nothing to
the engine. It keeps the same summary, and has the same shortcut for b = −0.5.
(b) is plain mesa.batch_run on the Mesa class.
On a processor with AVX-512, it then repeats (a) with those instructions switched off.
"""

import math
import os
import subprocess
import sys
from statistics import median

import mesa
import numba
import numpy as np
from measuring import in_new_process, print_setting, seconds

from leverage_abm import VariableEquityModel, sweep
from leverage_abm.compiled.toolkit.vectors import NARROW
from leverage_abm.models.parameters import resolve

STEPS, SEEDS, ROUNDS = 5000, 40, 9
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2"}


@numba.njit(error_model="numpy")
def scalar_run(given, noise, burn_in_rows):
    w, b = given.stock_weight, given.cyclicality
    share, trader, offset, trend = given.initial_share, 0.5, 0.0, 0.0
    start = price = previous = given.initial_leverage * given.initial_equity * w / share
    debt = (given.initial_leverage - 1) * given.initial_equity
    risk = min(max((given.initial_leverage / given.riskiness) ** (1 / b), 1e-12), 1.0)
    total = squares = leverages = peak = 0.0
    for time in range(len(noise)):
        assets = share * price / w
        equity = assets - debt
        if not (equity > 0 and 1e-9 * start < price < 1e9 * start):
            return math.nan, math.nan, math.nan
        if time >= burn_in_rows:
            total += price - start
            squares += (price - start) ** 2
            leverages += assets / equity
            peak = max(peak, assets / equity)
        floored = risk + given.risk_floor
        target = (given.riskiness + offset) * (1 / math.sqrt(floored) if b == -0.5 else floored**b)
        borrowed = given.adjustment_speed * (target * equity - assets)
        transfer = given.redistribution * (given.initial_equity - equity)
        funds = (1 - w) * assets + transfer + borrowed
        cash = (1 - trader) * (1 - share) * price / trader - transfer
        growth = given.trader_reversion * (0.5 - trader) + given.trader_noise * noise[time]
        trader = min(max(trader + trader * growth, 0.001), 0.999)
        cleared = (w * funds + trader * cash) / (1 - w * share - trader * (1 - share))
        share = w * (share * cleared + funds) / cleared
        debt += borrowed
        log_return = math.log(price / previous)
        risk = (1 - given.risk_decay) * risk + given.risk_decay * log_return**2
        offset = (1 - given.policy_reversion) * offset - given.policy_strength * trend
        trend = (1 - given.policy_decay) * trend + given.policy_decay * log_return
        previous, price = price, cleared
    rows = len(noise) - burn_in_rows
    mean = total / rows
    return math.sqrt(squares / rows - mean**2) / (start + mean), leverages / rows, peak


def grid(across, up):
    return {"riskiness": np.linspace(0.01, 0.7, across), "risk_decay": np.linspace(0.01, 0.5, up)}


def engine(across, up, **keywords):
    table = sweep("variable-equity", grid(across, up), SEEDS, STEPS, progress=False, **keywords)
    assert table["last_step"].mean() > 0.999 * STEPS, "runs that end early would flatter the time"
    return table["cv"].mean()


def scalar_loop(across, up, **fixed):
    given = VariableEquityModel.map_parameters(resolve("variable-equity", fixed))
    noises = [np.random.default_rng(seed).standard_normal(STEPS + 1) for seed in range(SEEDS)]
    riskinesses, decays = grid(across, up).values()
    sets = [given._replace(riskiness=a, risk_decay=d) for a in riskinesses for d in decays]
    return np.mean([scalar_run(one, noise, STEPS // 5)[0] for one in sets for noise in noises])


def nanoseconds(function, across, up, **keywords):
    return seconds(function, across, up, **keywords) / (across * up * SEEDS * STEPS) * 1e9


def leads():
    """Print the leads over (a), and return the time of a step at the usual cyclicality."""
    print(f"\nns a step: medians of {ROUNDS} rounds, each of which times every contender")
    for fixed in ({"b": -0.5}, {"b": -0.4}, {"b": -0.5, "theta": 0.5}):
        ours, theirs = engine(4, 4, **fixed), scalar_loop(4, 4, **fixed)
        assert math.isclose(ours, theirs, rel_tol=0.01), "the baseline runs another map"
        scalar, one, two = np.transpose(
            [
                (
                    nanoseconds(scalar_loop, 10, 10, **fixed),
                    nanoseconds(engine, 40, 50, workers=1, **fixed),
                    nanoseconds(engine, 40, 50, workers=2, **fixed),
                )
                for _ in range(ROUNDS)
            ]
        )
        lead = scalar / one
        print(
            f"  {fixed}: (a) {median(scalar):.1f}, one core {median(one):.2f}, two "
            f"{median(two):.2f}; lead {median(lead):.1f} ({min(lead):.1f} to {max(lead):.1f}), "
            f"two cores over one {median(one / two):.2f}"
        )
        if fixed == {"b": -0.5}:
            compiled = median(one)
    return compiled


def main():
    print_setting()
    compiled = leads()
    plain = seconds(
        mesa.batch_run, VariableEquityModel, grid(4, 4), max_steps=STEPS, display_progress=False
    )
    plain *= 1e9 / (16 * STEPS)
    print(f"  (b) {plain:,.0f}; lead {plain / compiled:,.0f}")

    print("\nThe whole call in a new process, on all cores")
    for across in (100, 1000):
        elapsed, peak = in_new_process(engine, across, 100)
        print(f"  {across} × 100 × {SEEDS} seeds: {elapsed:.1f} s, peak {peak:.0f} MB")

    if NARROW == 8:
        print("\nWith AVX2 alone", flush=True)
        subprocess.run([sys.executable, __file__, "leads"], env=os.environ | AVX2, check=True)


if __name__ == "__main__":
    leads() if sys.argv[1:] else main()
