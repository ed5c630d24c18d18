"""Sweeps of the agent model on both engines.  python benchmarks/compiled_agents.py"""

import os
import tempfile
from statistics import median

import numpy as np
from measuring import in_new_process, print_setting, seconds

from leverage_abm import sweep
from leverage_abm.models.measures.built_in import OF_PRICES

ROUNDS = 5
MEASURES = [measure.__name__ for measure in OF_PRICES]
# For each engine, the parameter sets, the seeds and the steps.
SIZES = {
    (1, 3): {"mesa": (1, 4, 1500), "compiled": (200, 40, 1500)},
    (10, 10): {"mesa": (1, 2, 1000), "compiled": (20, 40, 1000)},
    (1000, 50): {"mesa": (1, 1, 100), "compiled": (1, 16, 100)},
}


def microseconds(sets, seeds, steps, workers=1, **keywords):
    """For a step of one run, over the whole call."""

    def call():
        grid = {"riskiness": np.linspace(0.1, 0.05, sets)}
        table = sweep("agents", grid, seeds, steps, workers=workers, progress=False, **keywords)
        assert table["last_step"].mean() > 0.99 * steps, "early ends would flatter the time"

    return seconds(call) / (sets * seeds * steps) * 1e6


def medians(*cases):
    """Each round times every case, so that a busy moment of the machine hits them all alike."""
    rounds = [[microseconds(*size, **more) for size, more in cases] for _ in range(ROUNDS)]
    return map(median, zip(*rounds, strict=True))


def first_sweep():
    sweep("agents", {}, steps=1, progress=False)


def stability_map():
    grid = {"riskiness": np.linspace(0.01, 0.12, 50), "risk_decay": np.linspace(0.05, 0.3, 50)}
    table = sweep("agents", grid, 40, 1500, progress=False)
    assert table["last_step"].mean() > 0.99 * 1500


def main():
    print_setting()
    microseconds(1, 1, 10, measures=MEASURES)
    print(f"\nµs a step on one core, medians of {ROUNDS} rounds")
    for (banks, stocks), sizes in SIZES.items():
        shape = {"n_banks": banks, "n_stocks": stocks}
        slow, fast = medians(*((size, shape | {"engine": name}) for name, size in sizes.items()))
        times = f"Mesa {slow:,.0f}, compiled {fast:.4g}"
        print(f"  {banks:,} × {stocks}: {times}; lead {slow / fast:,.0f}")

    size = (500, 40, 1500)
    one, two, measured = medians((size, {}), (size, {"workers": 2}), (size, {"measures": MEASURES}))
    print(f"  two cores over one: {one / two:.2f}; all measures add {measured / one - 1:.0%}")

    few, many = medians(
        ((10, 40, 200), {"n_banks": 100, "n_stocks": 10}),
        ((1, 4, 200), {"n_banks": 10_000, "n_stocks": 10}),
    )
    print(f"  ns a bank-step, 10 stocks: 100 banks {few * 10:.0f}, 10,000 banks {many / 10:.0f}")

    elapsed, peak = in_new_process(stability_map)
    print(f"\n50 × 50 × 40 seeds × 1,500 steps on all cores: {elapsed:.1f} s, peak {peak:.0f} MB")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        print(f"The first compilation: {in_new_process(first_sweep)[0]:.0f} s")


if __name__ == "__main__":
    main()
