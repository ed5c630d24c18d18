"""The calls that made the samples of release 0.3. They must stay as they are, to the letter."""

from leverage_abm import Parameter, Rule


class Capped(Rule):
    cap = Parameter(3.0, "the highest leverage", above=0)

    def target_leverage(self, bank):
        return min(super().target_leverage(bank), self.cap)


SYSTEM = {
    "banks": [
        {"name": "North", "initial_equity": 50, "initial_leverage": 20, "holdings": {"Home": 200}},
        {"name": "007", "initial_equity": 9, "initial_leverage": 30}
        | {"holdings": {"Home": 90, "Abroad": 100}, "rule": "garch"},
    ],
    "markets": [{"name": "Home", "size": 1500}, {"name": "Abroad", "volatility": 0.004}],
}
FALL = {"price_fall": {"Home": 0.1}}
RUNS = {
    "rules": {"steps": 30, "seed": 1, "banks": [{"rule": "garch"}, {"rule": "speed-limit"}]},
    "basel-rule": {"model": "basel", "steps": 30, "seed": 2, "rule": "rolling", "window": 10}
    | {"engine": "compiled"},
    "holdings": {"model": "holdings", "steps": 20, "seed": 3, **SYSTEM}
    | {"shocks": [{"step": 4, **FALL}]},
}
_OWN = {"model": "basel", "steps": 30, "rule": Capped, "measures": ["crash_rate"]}
# Each sweep's requests, in turn.
SWEEPS = {
    "grown": [
        _OWN | {"grid": {"cap": [0.5, 0.6]}, "seeds": 2},
        _OWN | {"grid": {"cap": [0.5, 0.6, 0.7]}, "seeds": 3},
    ],
    "holdings": [
        {"model": "holdings", "grid": {"adjustment_speed": [0.1, 0.5]}, "seeds": 2, "steps": 20}
        | SYSTEM
    ],
}
STUDIES = {
    "compare": (
        "compare",
        {"models": ["agents", "basel"], "policies": {"garch": "garch", "mine": {"rule": Capped}}}
        | {"seeds": 6, "steps": 200, "levels": [3]},
    ),
    "stress-holdings": (
        "stress",
        {"model": "holdings", "shock": FALL, "horizon": 5, "seeds": 3, **SYSTEM},
    ),
    "stress-holdings-policies": (
        "stress",
        {"model": "holdings", "shock": FALL, "horizon": 5, "seeds": 3, **SYSTEM}
        | {"policies": {"no policy": {}, "slow": {"adjustment_speed": 0.01}}},
    ),
}
