"""The calls that made the samples of release 0.4. They must stay as they are, to the letter."""

from leverage_abm import Fund, LeverageCycleModel, Parameter


class WithFund(LeverageCycleModel):
    limit = Parameter(3.0, "the fund's highest leverage", at_least=1)

    def start(self):
        super().start()
        Fund(self, 2.0, 2.0, 0.5, self.limit, name="fund")


BOOKS = {
    "banks": [
        {"name": "North", "initial_equity": 50, "initial_leverage": 20, "cash": 30}
        | {"holdings": {"Home": 200}, "loss": 4},
        {"name": "007", "initial_equity": 9, "initial_leverage": 28, "outflow": 20}
        | {"holdings": {"Home": 90, "Abroad": 100}, "min_ratio": 0.025},
    ],
    "markets": [
        {"name": "Home", "volume": 9, "volatility": 0.004},
        {"name": "Abroad", "depth": 5000, "volatility": 0.003},
    ],
}
PATH = [{"Home": -0.02, "Abroad": 0.0}, {"Home": -0.06, "Abroad": -0.01}]
RUNS = {"funds": {"model": WithFund, "steps": 30, "seed": 4, "limit": 2.5}}
SWEEPS = {
    "funds": {"model": WithFund, "grid": {"limit": [2.0, 4.0]}, "seeds": 2, "steps": 20},
    "ran-away": {"model": "agents", "grid": {"riskiness": [0.05, 0.1]}, "seeds": 2, "steps": 30},
}
STUDIES = {
    "fire-sale": (
        "fire_sale",
        BOOKS
        | {"price_fall": {"Home": 0.08}, "days": 20, "purchases": {"Abroad": 10}}
        | {"cases": {"release": {"min_ratio": 0.02}, "2": {"path": PATH}}},
    ),
    "fire-sale-path": ("fire_sale", BOOKS | {"path": PATH, "method": "equilibrium"}),
    "reverse-stress": ("reverse_stress", BOOKS | {"until": {"loss": 0.3}, "days": 10}),
    "reverse-stress-none": (
        "reverse_stress",
        BOOKS | {"until": {"loss": 30}, "among": ["North"], "days": 5},
    ),
    "rescue": ("rescue", BOOKS | {"price_fall": 0.04, "days": 20}),
    "compare-checks": (
        "compare",
        {"models": ["agents", "basel"], "policies": {"limit": {"max_leverage": 8}, "g": "garch"}}
        | {"seeds": 6, "steps": 300},
    ),
    "stress-funds": (
        "stress",
        {"model": WithFund, "shock": {"equity_loss": 0.2}, "at": 5, "horizon": 4, "seeds": 3},
    ),
}
