"""Writes the made-up data files beside this script: 30 banks, their markets, and prices."""

from pathlib import Path

import numpy as np
import pandas as pd

from leverage_abm import simulate
from leverage_abm.empirical.backtest.history import made_up_history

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


def markets():
    """Sizes in millions, and the volatility of a day."""
    return pd.DataFrame(
        [
            ("Home bonds", 2_500_000, 0.003),
            ("Foreign bonds", 6_000_000, 0.003),
            ("Covered bonds", 1_200_000, 0.002),
            ("Company bonds", 1_500_000, 0.004),
            ("Shares", 2_000_000, 0.01),
            ("Property", 600_000, 0.005),
        ],
        columns=["Name", "Size", "Volatility"],
    )


def volumes():
    """For a fire sale: each day, half a percent of each market changes hands."""
    table = markets()
    return table.assign(Size=table["Size"] // 200).rename(columns={"Size": "Volume"})


def holdings():
    """The same banks, with a fifth to two fifths of their assets in those markets."""
    rng, table = np.random.default_rng(1), banks()[["Name", "Equity", "Leverage"]]
    assets = (table.pop("Leverage") * table["Equity"]).round().astype(int)
    shares = rng.dirichlet([4, 3, 2, 1.5, 0.6, 0.8], 30) * rng.uniform(0.2, 0.4, (30, 1))
    held = pd.DataFrame((shares * assets.to_numpy()[:, None]).round(-1), columns=markets()["Name"])
    return pd.concat([table.assign(Assets=assets), held.astype(int)], axis=1)


def fire_sale_banks():
    """Nearer to real ones: leverage from 10 to 28, and 6% to 20% of assets in those markets."""
    rng, table = np.random.default_rng(2), banks()[["Name", "Equity"]]
    assets = (rng.uniform(10, 28, 30) * table["Equity"]).round(-2).astype(int)
    shares = rng.dirichlet([4, 3, 2, 1.5, 0.6, 0.8], 30) * rng.uniform(0.06, 0.2, (30, 1))
    held = pd.DataFrame((shares * assets.to_numpy()[:, None]).round(-1), columns=markets()["Name"])
    return pd.concat([table.assign(Assets=assets, Cash=assets // 100), held.astype(int)], axis=1)


def prices():
    run = simulate("basel", 1500, seed=1, riskiness=0.07, risk_decay=0.06, trader_noise=0.08)
    dates = pd.date_range("1925-01-31", periods=1200, freq="ME")
    return pd.DataFrame({"Date": dates, "Price": run.series["price"].to_numpy()[-1200:].round(4)})


def daily_prices():
    """Twelve years of days with fat tails, and calm and wild spells."""
    days = pd.bdate_range("2012-01-02", periods=3000)
    return pd.DataFrame(
        {"Date": days, "Close": made_up_history(1).prices[:3000].round(3).to_numpy()}
    )


if __name__ == "__main__":
    folder = Path(__file__).parent
    banks().to_csv(folder / "banks.csv", index=False)
    holdings().to_csv(folder / "holdings.csv", index=False)
    markets().to_csv(folder / "markets.csv", index=False)
    fire_sale_banks().to_csv(folder / "fire_sale_banks.csv", index=False)
    volumes().to_csv(folder / "fire_sale_markets.csv", index=False)
    prices().to_csv(folder / "made_up_prices.csv", index=False)
    daily_prices().to_csv(folder / "daily_prices.csv", index=False)
