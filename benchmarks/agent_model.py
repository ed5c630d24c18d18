"""The agent model's cost against steps, banks and recording.  python benchmarks/agent_model.py"""

from statistics import median

from measuring import in_new_process, print_setting, seconds

from leverage_abm import simulate

QUIET = {"seed": 1, "progress": False}


def complete_run(**keywords):
    run = simulate(**QUIET, **keywords)
    assert run.outcome == "completed", "a run that ends early would flatter the time"


def microseconds(per, **keywords):
    return median(seconds(complete_run, **keywords) for _ in range(5)) / per * 1e6


def main():
    print_setting()
    print("\nµs a step, median of 5")
    for label, keywords in {
        "default, recording everything": {},
        "recording nothing (the baseline)": {"record_every": 0},
        "optimal portfolio": {"portfolio_rule": "optimal"},
    }.items():
        print(f"  {label:<36}{microseconds(5000, steps=5000, **keywords):6.0f}")

    # Dividends that wander far enough apart end a very long run, so here they stand still.
    print("\nLength of the run (constant dividends)")
    _, at_rest = in_new_process(complete_run, steps=1)
    for steps in (10_000, 40_000, 160_000):
        elapsed, peak = in_new_process(complete_run, steps=steps, phi=0, mu=0)
        memory = (peak - at_rest) * 1e3 / steps
        print(f"  {steps:>8,} steps: {elapsed / steps * 1e6:4.0f} µs and {memory:.2f} kB a step")

    print("\nµs a bank-step with 10 stocks and 100 steps, median of 5")
    costs = {n: microseconds(100 * n, steps=100, n_banks=n, n_stocks=10) for n in (100, 1000)}
    print(f"  100 banks {costs[100]:.1f}, 1,000 banks {costs[1000]:.1f}")
    print(f"  ratio {costs[1000] / costs[100]:.2f}")

    print("\n1,000 banks, 50 stocks, 1,000 steps")
    for record_banks in (True, False):
        size = {"steps": 1000, "n_banks": 1000, "n_stocks": 50, "record_banks": record_banks}
        elapsed, peak = in_new_process(complete_run, **size)
        print(f"  record_banks={record_banks}: {elapsed:.0f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
