"""Writes the two made-up data files beside this script: 30 banks, and 100 years of prices."""

from pathlib import Path

import numpy as np
import pandas as pd

from leverage_abm import simulate

TREES = """Alder Ash Aspen Beech Birch Cedar Cherry Chestnut Cypress Elder Elm Fir Hawthorn Hazel
Holly Juniper Larch Laurel Linden Maple Oak Olive Pine Poplar Rowan Spruce Sycamore Walnut Willow
Yew"""


def banks():
    """Equity in millions, from the largest bank down, and leverage from 8 to 20."""
    rng = np.random.default_rng(0)
    leverage = rng.uniform(8, 20, 30).round(1)
    return pd.DataFrame(
        {
            "Name": TREES.split(),
            "Equity": (60_000 / np.arange(1, 31) ** 0.9).round(-1).astype(int),
            "Leverage": leverage,
            "Riskiness": (leverage / 100).round(3),
            "Risk decay": rng.choice([0.02, 0.05, 0.1], 30),
        }
    )


def prices():
    run = simulate("basel", 1500, seed=1, riskiness=0.07, risk_decay=0.06, trader_noise=0.08)
    dates = pd.date_range("1925-01-31", periods=1200, freq="ME")
    return pd.DataFrame({"Date": dates, "Price": run.series["price"].to_numpy()[-1200:].round(4)})


if __name__ == "__main__":
    folder = Path(__file__).parent
    banks().to_csv(folder / "banks.csv", index=False)
    prices().to_csv(folder / "made_up_prices.csv", index=False)
