"""Does a calibration find known parameters, and do its 90% intervals hold them 90% of the time?
Does its test reject 5% of the data that the model itself has made?

Each trial draws three parameters within their bounds, makes up 1,200 steps, and fits them.
    python benchmarks/calibration.py [TRIALS]
"""

import resource
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

from leverage_abm import calibrate, simulate

BOUNDS = {"riskiness": (0.03, 0.15), "risk_decay": (0.02, 0.15), "trader_noise": (0.01, 0.09)}


def made_up_prices(truth, seed, steps=1200):
    run = simulate("basel", steps + steps // 4, seed, engine="compiled", progress=False, **truth)
    return run.series["price"].iloc[-steps - 1 :] if run.outcome == "completed" else None


def trials(count, bounds=BOUNDS, steps=1200, **settings):
    """A row for each trial and parameter. The trials share their first round of simulations."""
    rng, tables = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in tqdm(range(count), leave=False, disable=None):
            truth = {name: rng.uniform(*ends) for name, ends in bounds.items()}
            prices = made_up_prices(truth, seed, steps)
            fit = calibrate("basel", prices, bounds, out=folder, progress=False, **settings)
            tables.append(fit.estimates.assign(truth=pd.Series(truth), fits=fit.fits, trial=seed))
    return pd.concat(tables)


def scores(table):
    """A rejected fit offers no interval, and counts as one that misses."""
    held = table["fits"] & table["truth"].between(table["low"], table["high"])
    error = (table["estimate"] / table["truth"] - 1).abs()
    width = (table["high"] - table["low"]) / table["truth"]
    return pd.DataFrame(
        {
            "median error": error.groupby("parameter").median(),
            "interval holds the truth": held.groupby("parameter").mean(),
            "median width": width.groupby("parameter").median(),
            "fit rejected": (~table["fits"]).groupby("parameter").mean(),
        }
    )


def rejections(count, steps, **settings):
    """How often the test rejects, at the 5% level, data that the model itself has made."""
    rejected = ~trials(count, steps=steps, **settings).groupby("trial")["fits"].first()
    return f"{rejected.mean():.1%} ± {rejected.sem():.1%} of {count} trials"


def free_of_parameters(count, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rejected = pd.Series(
            not calibrate(
                "basel", made_up_prices({}, seed, 99), {}, seed=seed, progress=False, **settings
            ).fits
            for seed in range(count)
        )
    return f"{rejected.mean():.1%} ± {rejected.sem():.1%} of {count} trials"


def cost(steps):
    prices = made_up_prices({"trader_noise": 0.05}, 0, steps)
    began = time.perf_counter()
    calibrate("basel", prices, BOUNDS, progress=False)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{steps:,} steps: {time.perf_counter() - began:.1f} s, peak {megabytes:,.0f} MB")


if __name__ == "__main__":
    cost(1200)
    cost(12_000)
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    print(scores(trials(count)).map("{:.1%}".format))
    print(
        "Rejected, with 100 prices and 200 simulations:", rejections(2 * count, 99, simulations=200)
    )
    one = {"statistics": ["volatility"], "simulations": 200}
    print("Likewise, with one statistic and nothing free:", free_of_parameters(2 * count, **one))
