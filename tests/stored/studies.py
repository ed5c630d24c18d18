"""The calls that made the samples of format 1. They must stay as they are, to the letter."""

from leverage_abm import Bank, Parameter


class CappedBank(Bank):
    cap = Parameter(3.0, "the highest leverage", above=0)

    def target_leverage(self):
        return min(super().target_leverage(), self.cap)


BANKS = [{"riskiness": 0.05}, {"max_leverage": 4.0, "stocks": [0, 2]}, {"initial_equity": 2.0}]

SWEEPS = {
    "agents": {"model": "agents", "grid": {"max_leverage": [4, 5, 8]}, "seeds": 2, "steps": 30},
    "map": {
        "model": "variable-equity",
        "grid": {"riskiness": [0.1, 0.5, 3.0], "cyclicality": [-0.5, -0.4]},
        "seeds": 2,
        "steps": 2000,
        "policy_strength": 1.0,
    },
    "map-changes": {
        "model": "variable-equity",
        "grid": {"riskiness": [0.1, 0.2, 0.3]},
        "seeds": 2,
        "steps": 30,
        "changes": {10: {"max_leverage": 3}},
    },
    "class": {
        "model": "agents",
        "grid": {"cap": [2.0, 3.0, 4.0]},
        "seeds": 2,
        "steps": 30,
        "bank_class": CappedBank,
    },
}

RUNS = {
    "tight-limit": {"steps": 30, "seed": 2, "max_leverage": 5},
    "banks": {"steps": 30, "seed": 1, "banks": BANKS, "on_default": "liquidate"},
    "changes": {"steps": 30, "seed": 4, "changes": {5: {"max_leverage": 2}, 9: {"eta": 0.1}}},
    "compiled-5d": {"model": "variable-equity", "steps": 2000, "seed": 1, "trader_noise": 0.001}
    | {"engine": "compiled", "record_every": 100},
    "compiled-2d": {"model": "constant-equity", "steps": 2000, "seed": 1, "engine": "compiled"}
    | {"record_every": 100},
}
