"""The agent model's cost against steps, banks and recording.  python benchmarks/agent_model.py"""

from functools import partial
from statistics import median

import mesa
import numpy as np
from measuring import in_new_process, print_setting, seconds
from plain_model import run_plain

from leverage_abm import Bank, Fund, LeverageCycleModel, Parameter, simulate, sweep

ROUNDS = 9
QUIET = {"seed": 1, "progress": False}


class WithFund(LeverageCycleModel):
    def start(self):
        super().start()
        Fund(self, equity=1.0, leverage=1.2, stock_weight=0.2)


class Capped(Bank):
    def target_leverage(self):
        return min(super().target_leverage(), 100.0)


class WithLoans(LeverageCycleModel):
    count = Parameter(0, "the loans, between banks that are picked at random")

    def start(self):
        super().start()
        for _ in range(self.count):
            lender, borrower = self.random.sample(self.all_banks, 2)
            lender.lend(borrower, 0.01 * lender.initial_equity, rate=0.0001)


class Turnover(LeverageCycleModel):
    def advance(self):
        self.add_bank(initial_equity=0.1, initial_leverage=1.0)
        if len(self.banks) > 4:
            list(self.banks)[1].remove()
        super().advance()


def complete_run(**keywords):
    run = simulate(**QUIET, **keywords)
    assert run.outcome == "completed", "a run that ends early would flatter the time"


def median_seconds(cases):
    """Each round times every case, so that a busy moment of the machine hits them all alike."""
    rounds = [[seconds(complete_run, **case) for case in cases.values()] for _ in range(ROUNDS)]
    return dict(zip(cases, map(median, zip(*rounds, strict=True)), strict=True))


def against_the_plain_model(steps=1500):
    ours = simulate(steps=30, **QUIET).series["price"]
    assert np.allclose(run_plain(30)["price"], ours), "the baseline must be the same model"
    print(
        f"\nµs a step with a subclass of Bank, median of {ROUNDS}; and times the baseline's speed"
    )
    for n_banks in (1, 20):
        own = {"bank_class": Capped, "n_banks": n_banks, "steps": steps}
        calls = {
            "a plain model (the baseline)": partial(run_plain, steps, n_banks),
            "simulate, recording everything": partial(complete_run, **own),
            "sweep": partial(sweep, "agents", {}, [1], workers=1, progress=False, **own),
            "batch_run, the summary alone": partial(
                mesa.batch_run,
                LeverageCycleModel,
                own | {"seed": 1, "record_every": 0},
                max_steps=steps,
                display_progress=False,
            ),
        }
        rounds = [list(map(seconds, calls.values())) for _ in range(ROUNDS)]
        costs = [median(one) / steps * 1e6 for one in zip(*rounds, strict=True)]
        for label, cost in zip(calls, costs, strict=True):
            print(f"  {n_banks:>2} banks, {label:<32}{cost:6.0f}{costs[0] / cost:6.1f}")


def main():
    print_setting()
    against_the_plain_model()
    print(f"\nµs a step, median of {ROUNDS}")
    cases = {
        "default, recording everything": {"steps": 5000},
        "recording nothing": {"steps": 5000, "record_every": 0},
        "optimal portfolio": {"steps": 5000, "portfolio_rule": "optimal"},
        "a bank of the user's": {"steps": 5000, "bank_class": Capped},
        "with a fund": {"steps": 5000, "model": WithFund},
    }
    for label, elapsed in median_seconds(cases).items():
        print(f"  {label:<36}{elapsed / 5000 * 1e6:6.0f}")

    # Dividends that wander far enough apart end a very long run, so here they stand still.
    print("\nLength of the run (constant dividends)")
    _, at_rest = in_new_process(complete_run, steps=1)
    for steps in (10_000, 40_000, 160_000):
        elapsed, peak = in_new_process(complete_run, steps=steps, phi=0, mu=0)
        memory = (peak - at_rest) * 1e3 / steps
        print(f"  {steps:>8,} steps: {elapsed / steps * 1e6:4.0f} µs and {memory:.2f} kB a step")

    print(f"\nµs a bank-step with 10 stocks and 100 steps, median of {ROUNDS}")
    cases = {n: {"steps": 100, "n_banks": n, "n_stocks": 10} for n in (100, 1000)}
    costs = {n: elapsed / (100 * n) * 1e6 for n, elapsed in median_seconds(cases).items()}
    print(f"  100 banks {costs[100]:.1f}, 1,000 banks {costs[1000]:.1f}")
    print(f"  ratio {costs[1000] / costs[100]:.2f}")

    print(f"\nms a step with 1,000 banks, by the number of loans, median of {ROUNDS}")
    size = {"model": WithLoans, "steps": 100, "n_banks": 1000}
    for count, elapsed in median_seconds({n: size | {"count": n} for n in (0, 10_000)}).items():
        print(f"  {count:>6,}: {elapsed * 10:.0f}")

    print("\nµs a step, when a bank enters and another leaves in each")
    for steps in (5000, 15_000):
        passive = {"manage_leverage": False, "phi": 0, "mu": 0}
        elapsed = seconds(complete_run, model=Turnover, steps=steps, **passive)
        print(f"  {steps:>6,} steps: {elapsed / steps * 1e6:.0f}")

    print("\n1,000 banks, 50 stocks, 1,000 steps")
    for record_banks in (True, False):
        size = {"steps": 1000, "n_banks": 1000, "n_stocks": 50, "record_banks": record_banks}
        elapsed, peak = in_new_process(complete_run, **size)
        print(f"  record_banks={record_banks}: {elapsed:.0f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
