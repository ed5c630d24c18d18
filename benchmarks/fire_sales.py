"""The time and memory of fire sales, beside a plain loop.  python benchmarks/fire_sales.py"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
from measuring import in_new_process, print_setting, seconds

from leverage_abm import fire_sale, reverse_stress


def made_up(n_banks, n_markets):
    """Tables of banks and markets, in which a fall of 5% makes some banks sell."""
    rng = np.random.default_rng(1)
    names = [f"market {number}" for number in range(n_markets)]
    assets = rng.lognormal(11, 1, n_banks)
    holdings = rng.dirichlet(np.ones(n_markets), n_banks) * 0.15 * assets[:, None]
    banks = pd.DataFrame(holdings, columns=names).assign(
        name=[f"bank {number}" for number in range(n_banks)],
        equity=assets * rng.uniform(0.036, 0.06, n_banks),
        assets=assets,
    )
    volumes = holdings.sum(axis=0) / 20
    return banks, pd.DataFrame({"name": names, "volume": volumes, "volatility": 0.003})


def plain_loop(banks, markets, fall):
    """The fire-sale loss by the method leverage-cycle at its defaults, a bank at a time."""
    ratio, margin, speed, decay, floor = 0.03, 0.05, 0.2, 0.06, 0.5
    z, sigma = NormalDist().inv_cdf(0.99) * 10**0.5, markets["volatility"].to_numpy()
    depth = 0.4 * markets["volume"].to_numpy() * 20**0.5 / sigma
    covariance = np.outer(sigma, sigma) * (0.5 + 0.5 * np.eye(len(sigma)))
    books = []
    for held, equity, assets in zip(
        banks[markets["name"]].to_numpy(), banks["equity"], banks["assets"], strict=True
    ):
        usual = held @ covariance @ held / held.sum() ** 2
        wanted = (1 + margin) * (ratio * assets + z * usual**0.5 * held.sum())
        book = {"held": held, "cash": 0.0, "loans": assets - held.sum(), "debt": assets - equity}
        books.append(book | {"v": usual, "v0": usual, "k": min(1, equity / wanted), "out": False})

    def price_after(sold):
        return (1 - fall) * (floor + (1 - floor) * np.exp(-sold / ((1 - floor) * depth)))

    sold, yesterday = np.zeros(len(sigma)), np.ones(len(sigma))
    for _ in range(60):
        price = price_after(sold)
        for book in books:
            worth, k = book["held"] @ price, book["k"]
            change = np.log(worth / (book["held"] @ yesterday))
            book["v"] += decay * (book["v0"] + min(change, 0) ** 2 - book["v"])
            assets = book["loans"] + book["cash"] + worth
            equity, at_risk = assets - book["debt"], k * z * book["v"] ** 0.5
            book["out"] |= equity <= 0
            required, share = k * ratio * assets + at_risk * worth, float(book["out"])
            if not book["out"] and equity < required * (1 - 1e-9):
                gap = required - equity / (1 + margin)
                repaid = min(book["cash"], gap / (k * ratio))
                book["cash"], book["debt"] = book["cash"] - repaid, book["debt"] - repaid
                share = min((gap - k * ratio * repaid) / ((k * ratio + at_risk) * worth), 1)
            book["sale"] = speed * share * book["held"]
            sold = sold + book["sale"]
        yesterday, close = price, price_after(sold)
        for book in books:
            book["held"] = book["held"] - book["sale"]
            book["cash"] += book["sale"] @ (price + close) / 2
    left = sum(one["loans"] + one["cash"] + one["held"] @ close - one["debt"] for one in books)
    return banks["equity"].sum() - left - fall * banks[markets["name"]].to_numpy().sum()


def many_cases(n_banks=51, n_markets=8, days=60, n_cases=10_000):
    falls = np.linspace(0.01, 0.2, n_cases).tolist()
    cases = {f"case {number}": {"price_fall": fall} for number, fall in enumerate(falls)}
    system = made_up(n_banks, n_markets)
    return fire_sale(*system, price_fall=0.05, days=days, cases=cases, progress=False)


def with_books(n_banks=51, n_markets=8, n_cases=10_000):
    """With risk weights, holdings at cost, runs, yields, an order of selling and lending."""
    banks, markets = made_up(n_banks, n_markets)
    shares = {"rwa": 0.4, "runnable": 0.15, "cash": 0.02, "hidden_loss": 0.02}
    banks = banks.assign(
        at_cost=0.6, **{name: part * banks["assets"] for name, part in shares.items()}
    )
    markets = markets.assign(duration=6, risk_weight=np.arange(n_markets) % 2 / 2)
    rises = np.linspace(20, 400, n_cases).tolist()
    cases = {f"case {number}": {"yield_rise": rise} for number, rise in enumerate(rises)}
    settings = {"sell_first": ["market 1", "market 2"], "lending": 0.3, "impact": "linear"}
    return fire_sale(banks, markets, yield_rise=200, cases=cases, progress=False, **settings)


def with_history(cases):
    banks, markets = made_up(121, 8)
    returns = np.random.default_rng(0).normal(0, 0.003, (1_260, 8))
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), columns=markets["name"])
    return fire_sale(banks, markets, prices=prices, price_fall=0.05, cases=cases, progress=False)


def command_seconds(*options):
    with tempfile.TemporaryDirectory() as folder:
        for name, table in zip(("banks", "markets"), made_up(51, 8), strict=True):
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        line = [sys.executable, "-m", "leverage_abm", "fire-sale", *options, "--out", "result"]
        return seconds(subprocess.run, line, check=True, capture_output=True, cwd=folder)


def best(measure, *arguments, **keywords):
    return min(measure(*arguments, **keywords) for _ in range(3))


def main():
    print_setting()
    system = made_up(51, 8)
    ours = fire_sale(*system, price_fall=0.05).table["fire_sale_loss"].iloc[0]
    np.testing.assert_allclose(ours, plain_loop(*system, 0.05), rtol=1e-7)
    loop, together = 10_000 * best(seconds, plain_loop, *system, 0.05), best(seconds, many_cases)
    print(
        f"10,000 cases of 51 banks, 8 markets and 60 days: {together:.2f} s; "
        f"a plain loop {loop:.0f} s, {loop / together:.0f} times as long"
    )
    files = ["--banks", "banks.csv", "--markets", "markets.csv"]
    fall = ["--price-fall", "0.05"]
    print(f"The default command, with its report: {best(command_seconds):.1f} s")
    print(f"The same for 51 banks from files: {best(command_seconds, *files, *fall):.1f} s")
    for goal in ({"loss": 0.1}, {"below_minimum": 10}):
        elapsed = seconds(reverse_stress, *system, until=goal, progress=False)
        print(f"A reverse test until {goal}: {elapsed:.1f} s")
    print(f"The whole command for one: {command_seconds(*files, '--until', 'loss=0.1'):.1f} s")
    plain, ruled = (best(seconds, with_history, one) for one in ({}, {"mine": {"rule": "garch"}}))
    print(f"A rule for 121 banks, with five years of prices, adds {ruled - plain:.1f} s")
    for size in ({}, {"n_cases": 20_000}, {"n_banks": 5_000, "n_markets": 20, "n_cases": 0}):
        elapsed, memory = in_new_process(with_books, **size)
        print(f"  With all the books, {size or 'as above'}: {elapsed:.1f} s, {memory:.0f} MB")
    sizes = [{"n_banks": 5_000, "n_markets": 20, "n_cases": 0}, {}]
    for name, usual in {"n_banks": 51, "n_markets": 8, "days": 60, "n_cases": 10_000}.items():
        sizes += [{name: usual * factor} for factor in (2, 4)]
    for size in sizes:
        elapsed, memory = in_new_process(many_cases, **size)
        print(f"  {size or 'as above'}: {elapsed:.1f} s, {memory:.0f} MB")


if __name__ == "__main__":
    main()
