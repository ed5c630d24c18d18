"""The time of `compare --rule`, and its false verdicts.  python benchmarks/compare.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from measuring import print_setting

from leverage_abm import Rule, compare

RULE = Path(__file__).parents[1] / "examples/cushion.py"


class Rescaled(Rule):
    """No policy at all, since riskiness undoes it."""

    def target_leverage(self, bank):
        return 0.6 * super().target_leverage(bank)


class Timid(Rule):
    """No policy either, but it cannot reach the baseline, so they meet at a lowered level."""

    def target_leverage(self, bank):
        return 0.6 * super().target_leverage(bank) * min(1.0, 0.09 / bank.riskiness)


def command_seconds(cache, *options):
    """Return the seconds until the answer is printed, and until the command ends."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "leverage_abm", "compare", "--rule", str(RULE), *options]
        began, own = time.perf_counter(), os.environ | {"LEVERAGE_ABM_CACHE": cache}
        with subprocess.Popen([*line, "--out", folder], stdout=subprocess.PIPE, env=own) as command:
            command.stdout.readline()
            answered = time.perf_counter() - began
            command.communicate()
        assert not command.returncode
        return answered, time.perf_counter() - began


def false_verdicts(model, rule, seeds, trials):
    tables = []
    for trial in range(1, trials + 1):
        own = range(10_000 * trial, 10_000 * trial + seeds)
        result = compare(model, {"null": rule}, seeds=own, steps=1000, checks=False, progress=False)
        rows = result.table.set_index("policy")
        tables.append(rows.loc["null"].assign(part=rows.loc["null", "level"] / rows["level"].max()))
    found = pd.concat(tables)
    return (
        f"{found['verdict'].isin(['better', 'worse']).sum()} of {len(found)}, "
        f"at {found['part'].mean():.0%} of the baseline's leverage"
    )


def main():
    print_setting()
    for options, times in ((["--only"], ["compiling", "again"]), ([], ["first", "second"])):
        with tempfile.TemporaryDirectory() as cache:
            for name in times:
                answered, ended = command_seconds(cache, *options)
                print(f"{name} {' '.join(options)}: answer {answered:.0f} s, all {ended:.0f} s")
    for model in ("agents", "basel"):
        for rule, seeds, trials in ((Rescaled, 100, 250), (Rescaled, 1600, 10), (Timid, 100, 50)):
            found = false_verdicts(model, rule, seeds, trials)
            print(f"False verdicts on {rule.__name__} in {model}, {seeds} seeds: {found}")


if __name__ == "__main__":
    main()
