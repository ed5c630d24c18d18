"""Rules on one core, beside their baselines.  python benchmarks/rules.py

The baselines are the same rule on Mesa, and the compiled engine with no rule.
"""

import subprocess
import sys
import warnings

import numpy as np
from measuring import print_setting, seconds

from leverage_abm import Parameter, Rule, sweep
from leverage_abm.runs.audit import Auditor
from leverage_abm.runs.sweeps.api import run_study
from leverage_abm.runs.sweeps.study import Study

ROUNDS = 5
RISKINESS = {"agents": (0.02, 0.04), "variable-equity": (0.05, 0.3), "basel": (0.02, 0.06)}
AUDITED = (("basel", 3, 100), ("basel", 1000, 10), ("agents", 20, 80), ("agents", 1000, 200))
NEW_RULE = """
import time
import numpy as np
from leverage_abm import Rule, simulate

class Window(Rule):
    def setup(self, bank):
        self.squares = np.full(12, bank.risk)
    def update(self, bank):
        self.squares[bank.step % 12] = bank.last_return**2
    def target_leverage(self, bank):
        return min(super().target_leverage(bank), 0.1 / self.squares.mean() ** 0.5)

simulate("agents", 5, engine="compiled")
began = time.perf_counter()
simulate("agents", 5, engine="compiled", rule=Window)
print(f"{time.perf_counter() - began:.1f}")
"""


class Climb(Rule):
    climb = Parameter(0.5, above=0)

    def target_leverage(self, bank):
        return min(super().target_leverage(bank), bank.leverage * (1 + self.climb))


def nanoseconds(model, rule, engine, sets, seeds, rounds=ROUNDS):
    """For each step that was really taken, in the best round."""

    def run():
        grid = {"riskiness": np.linspace(*RISKINESS[model], sets)}
        return sweep(model, grid, seeds, rule=rule, engine=engine, workers=1, progress=False)

    steps = run()["last_step"].sum()
    return min(seconds(run) for _ in range(rounds)) / steps * 1e9


def audit_cost(model, sets, seeds):
    """The seconds of a sweep with a rule of the user's, and those of them that its audit takes."""
    grid = {"climb": np.linspace(0.5, 1.0, sets)}
    study = Study.checked(model, grid, seeds, None, {"rule": Climb}, engine="compiled")
    study.on_working_engine()  # compiling is no part of either
    auditor = Auditor()
    return seconds(lambda: run_study(study, 1, None, None, False, auditor)), auditor.seconds


def main():
    print_setting()
    warnings.filterwarnings("ignore", ".* runs ran away")  # their steps take as long as any
    print("\nns a step, in the agent model")
    for rule in (None, "garch", "speed-limit", "historical"):
        ours = nanoseconds("agents", rule, "compiled", 20, 80)
        mesa = nanoseconds("agents", rule, "mesa", 2, 1, rounds=2)
        print(
            f"  {rule or 'no rule':<12} {ours:6.0f}; on Mesa {mesa:8,.0f}; lead {mesa / ours:,.0f}"
        )

    for model in ("variable-equity", "basel"):
        plain = nanoseconds(model, None, "compiled", 100, 40)
        print(f"\nns a step, in {model}: no rule {plain:.1f}")
        for rule in ("garch", "speed-limit", "historical"):
            ours = nanoseconds(model, rule, "compiled", 30, 40)
            mesa = nanoseconds(model, rule, "mesa", 2, 1, rounds=2)
            print(
                f"  {rule:<12} {ours:5.1f}, {ours / plain:.1f} times that; lead {mesa / ours:,.0f}"
            )

    print("\nThe audit of a user's rule, which may take 2 s or a fifth of the sweep")
    for model, sets, seeds in AUDITED:
        whole, audit = audit_cost(model, sets, seeds)
        print(f"  {model}, {sets:,} values, {seeds:,} seeds: {audit:.2f} s of {whole:.2f} s")

    took = subprocess.check_output([sys.executable, "-c", NEW_RULE], text=True).strip()
    print(f"\nA new rule compiles in {took} s, as the first of its process")


if __name__ == "__main__":
    main()
