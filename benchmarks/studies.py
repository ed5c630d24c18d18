"""The studies at their default sizes, on all cores.  python benchmarks/studies.py"""

from measuring import print_setting, seconds

from leverage_abm import optimise, sensitivity, stress, tune

TWO = {"riskiness": (0.02, 0.12), "risk_decay": (0.02, 0.3)}
FOUR = TWO | {"adjustment_speed": (0.3, 1.0), "trader_noise": (0.01, 0.2)}
QUIET = {"progress": False}

if __name__ == "__main__":
    print_setting()
    for model in ("agents", "variable-equity", "basel"):
        leverage = {"mean_leverage": 2}
        tune(model, {"riskiness": (0.01, 0.3)}, leverage, **QUIET)  # compiles
        times = {
            "tune": seconds(tune, model, {"riskiness": (0.01, 0.3)}, leverage, **QUIET),
            "optimise, 2 parameters": seconds(optimise, model, TWO, at_least=leverage, **QUIET),
            "sensitivity, 4 parameters": seconds(sensitivity, model, FOUR, **QUIET),
        }
        print(f"{model}: " + "; ".join(f"{name} {time:.1f} s" for name, time in times.items()))
    shock = {"equity_loss": 0.1}
    print(f"stress, 1,000 seeds: {seconds(stress, 'agents', shock, seeds=1000, **QUIET):.1f} s")
