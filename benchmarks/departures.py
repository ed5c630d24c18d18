"""What each of the paper's printed choices does.  python benchmarks/departures.py"""

import numpy as np

from leverage_abm import simulate, sweep
from leverage_abm.analysis import bits_needed


def outcomes(label, seeds=40, steps=5000, **values):
    table = sweep("agents", {}, seeds, steps, progress=False, **values)
    counts = ", ".join(f"{count} {name}" for name, count in table["outcome"].value_counts().items())
    last = table["last_step"]
    print(f"{label}: {counts}; last step: median {last.median():g}, lowest {last.min()}")


def correlation_of_levels(seed, **values):
    prices = simulate(seed=seed, **values).series.filter(regex=r"price_\d").loc[300:]
    return prices.corr().to_numpy()[np.triu_indices(3, 1)].mean()


outcomes("defaults")
outcomes("the printed preset", preset="printed")
outcomes("stock weights 0.8", stock_weight=0.8, trader_stock_weight=0.8)
outcomes("risk per dollar of assets", normalise_risk=False)
for volatility in (0.05, 0.005):
    correlation = np.median([correlation_of_levels(seed, phi=volatility) for seed in range(10)])
    print(f"dividend volatility {volatility}: price levels correlate by {correlation:.2f}")
rule = sweep("variable-equity", {"theta": [0, 3, -3]}, 40, alpha=0.5, progress=False)
print("CV by policy_strength:", rule.groupby("policy_strength")["cv"].mean().round(3).to_dict())
print("bits needed:", {delta: round(bits_needed(delta=delta)) for delta in (0.1, 0.17, 0.18, 0.2)})
for volatility in (0.005, 0):
    outcomes(f"50,000 steps, dividend volatility {volatility}", 10, 50_000, phi=volatility)
