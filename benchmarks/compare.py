"""The time of `compare --rule`, and its false verdicts.  python benchmarks/compare.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import print_setting, seconds

from leverage_abm import Rule, compare

RULE = Path(__file__).parents[1] / "examples/my_rule.py"


class Rescaled(Rule):
    """No policy at all, since riskiness undoes it."""

    def target_leverage(self, bank):
        return 0.6 * super().target_leverage(bank)


def command_seconds():
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "leverage_abm", "compare", "--rule", f"{RULE}:Climb"]
        return seconds(subprocess.run, [*line, "--out", folder], check=True, capture_output=True)


def false_verdicts(model, seeds, trials):
    found = []
    for trial in range(1, trials + 1):
        own = range(10_000 * trial, 10_000 * trial + seeds)
        table = compare(
            model, {"rescaled": {"rule": Rescaled}}, seeds=own, steps=1000, progress=False
        ).table
        found += list(table[table["policy"] == "rescaled"]["verdict"])
    return f"{np.isin(found, ['better', 'worse']).sum()} of {len(found)}"


def main():
    print_setting()
    print(f"The whole command: {min(command_seconds() for _ in range(2)):.0f} s")
    for model in ("agents", "basel"):
        for seeds, trials in ((100, 50), (1600, 10)):
            print(
                f"False verdicts in {model}, {seeds} seeds: {false_verdicts(model, seeds, trials)}"
            )


if __name__ == "__main__":
    main()
