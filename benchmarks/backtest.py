"""The time of `backtest`, beside arch's estimator.  python benchmarks/backtest.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from arch.data import sp500
from arch.univariate import EWMAVariance, ZeroMean
from measuring import print_setting, seconds

from leverage_abm import backtest

RULE = Path(__file__).parents[1] / "examples/cushion.py"


def command_seconds(*options):
    with tempfile.TemporaryDirectory() as folder:
        sp500.load()["Close"].to_csv(file := Path(folder, "sp500.csv"))
        line = [
            sys.executable,
            "-m",
            "leverage_abm",
            "backtest",
            file,
            *options,
            "--out",
            f"{folder}/out",
        ]
        return seconds(subprocess.run, line, check=True, capture_output=True)


def main():
    print_setting()
    with_rule = min(command_seconds("--rule", RULE) for _ in range(3))
    print(f"The command on 5,030 days, with one rule: {with_rule:.1f} s")
    print(f"All built-in rules: {min(command_seconds() for _ in range(3)):.1f} s")
    for days in (5_000, 20_000, 80_000):
        returns = np.random.default_rng(0).normal(0, 0.01, days)
        ours = seconds(backtest, np.exp(returns.cumsum()), ["garch"], progress=False)
        theirs = seconds(ZeroMean(100 * returns, volatility=EWMAVariance(0.94)).fit)
        print(f"garch on {days:,} days, with sizes: {ours:.1f} s; arch's variance {theirs:.3f} s")


if __name__ == "__main__":
    main()
