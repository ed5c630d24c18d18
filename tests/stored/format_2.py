"""The calls that made the samples of format 2. They must stay as they are, to the letter."""

from leverage_abm import Bank, Parameter


class CappedBank(Bank):
    cap = Parameter(3.0, "the highest leverage", above=0)

    def target_leverage(self):
        return min(super().target_leverage(), self.cap)


def last_price(run):
    return run.series["price"].iloc[-1]


NAMED = [{"name": "North"}, {"name": "007", "riskiness": 0.2}, {"name": "-East"}]
BOUNDS = {"riskiness": (0.05, 0.3)}
SHORT = {"steps": 30, "seeds": 2}

SWEEPS = {
    "basel": {"model": "basel", "grid": {"riskiness": [0.05, 0.07, 0.1]}, **SHORT}
    | {"measures": ["crash_rate", "mean_assets", "shortfall"]},
    "banks": {"model": "agents", "grid": {"max_leverage": [4, 5, 8]}, "banks": NAMED, **SHORT},
    "class": {"model": "agents", "grid": {"cap": [2.0, 3.0, 4.0]}, **SHORT}
    | {"bank_class": CappedBank, "measures": [last_price]},
}

SHOCK = {"model": "agents", "shock": {"equity_loss": 0.9}, "at": 5, "horizon": 6, "seeds": 4}
STUDIES = {
    "stress": ("stress", SHOCK),
    "stress-policies": (
        "stress",
        SHOCK
        | {"banks": NAMED, "on_default": "liquidate"}
        | {"policies": {"no policy": {}, "limit 6": {"max_leverage": 6}}},
    ),
    "tune": (
        "tune",
        {"model": "agents", "bounds": BOUNDS, "targets": {"mean_leverage": 3}} | SHORT,
    ),
    "optimise": (
        "optimise",
        {"model": "agents", "bounds": BOUNDS, "at_least": {"mean_leverage": 2}, "trials": 10}
        | SHORT,
    ),
    "sensitivity": ("sensitivity", {"model": "agents", "bounds": BOUNDS, "samples": 16} | SHORT),
}
