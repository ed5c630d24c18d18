"""The calls that made the samples of release 0.5. They must stay as they are, to the letter."""

import numpy as np
import pandas as pd

from leverage_abm import Bank, Fund, LeverageCycleModel, Parameter


class Lending(LeverageCycleModel):
    loan = Parameter(1.0, "what the first bank lends to the second", at_least=0)

    def start(self):
        super().start()
        self.all_banks[0].lend(self.all_banks[1], self.loan, rate=0.001)
        self.all_banks[2].lend(Fund(self, 2.0, 2.0, 0.5, 3.0, name="fund"), 0.5)

    def advance(self):
        if self.last_step == 5:
            self.add_bank(name="Late", initial_equity=2.0)
        super().advance()


class Buffered(Bank):
    def observe(self):
        return {"buffer": self.equity / self.assets}


BANKS = {"banks": [{"name": "North"}, {"name": "007"}, {}], "on_default": "liquidate"}
HIT = [{"step": 10, "equity_loss": 3, "banks": ["007"]}]
RUNS = {
    "loans": {"model": Lending, "steps": 20, "seed": 2, "shocks": HIT, **BANKS},
    "observed": {"model": "agents", "steps": 20, "seed": 2, "bank_class": Buffered, "n_banks": 2},
}
SWEEPS = {
    "loans": {"model": Lending, "grid": {"loan": [0.5, 1.0]}, "seeds": 2, "steps": 8, **BANKS},
    "table": {
        "model": "agents",
        "grid": {"max_leverage": [None, 8.0]},
        "seeds": 2,
        "steps": 20,
        "measures": ["crash_rate"],
        "banks": pd.DataFrame({"Name": ["A", "B"], "Equity": [10, 13], "Town": ["X", "Y"]}),
    },
}

DAYS = pd.bdate_range("2020-01-01", periods=620)
WAVES = np.sin(np.arange(620) ** 2.0) * (1.5 + np.sin(np.arange(620) / 40))
PRICES = pd.Series(100 * np.exp(np.cumsum(0.005 * WAVES)), DAYS, name="Home")
BOOKS = {
    "banks": [
        {"name": "North", "initial_equity": 16, "initial_leverage": 13, "cash": 13, "rwa": 100}
        | {"holdings": {"Home": 25, "Abroad": 90}, "at_cost": 0.8, "runnable": 85},
        {"name": "007", "initial_equity": 9, "initial_leverage": 28, "cash": 5, "rwa": 70}
        | {"holdings": {"Home": 90, "Abroad": 30}, "at_cost": 0.3, "runnable": 25},
    ],
    "markets": [
        {"name": "Home", "volume": 60, "volatility": 0.003, "duration": 4, "risk_weight": 0},
        {"name": "Abroad", "volume": 15, "volatility": 0.004, "duration": 6, "risk_weight": 0.2},
    ],
}
RISE = BOOKS | {"yield_rise": 300, "fall_days": 5, "days": 20, "sell_first": ["Home"]}
HISTORY = pd.DataFrame({"Home": PRICES, "Abroad": PRICES.iloc[::-1].to_numpy()})
STUDIES = {
    "backtest": ("backtest", {"prices": PRICES, "policies": {"g": "garch"}, "warm_up": 250}),
    "backtest-rows": (
        "backtest",
        {"prices": PRICES.reset_index(drop=True), "policies": ["rolling"], "warm_up": 250},
    ),
    "fire-sale-books": ("fire_sale", RISE | {"cases": {"lends": {"lending": 1.0}}}),
    "fire-sale-rule": (
        "fire_sale",
        BOOKS
        | {"prices": HISTORY, "replay": ("2022-01-03", "2022-01-14"), "days": 20}
        | {"cases": {"g": {"rule": "garch"}, "ready": {"rule": "stressed", "prepared": True}}},
    ),
    "reverse-stress-books": ("reverse_stress", BOOKS | {"until": {"failures": 1}, "days": 10}),
    "rescue-books": ("rescue", RISE),
    "compare-costs": (
        "compare",
        {"models": ["basel"], "policies": {"g": "garch"}, "seeds": 6, "steps": 300},
    ),
    "stress-loans": (
        "stress",
        {"model": Lending, "shock": {"equity_loss": 0.2}, "at": 3, "horizon": 4, "seeds": 3}
        | BANKS,
    ),
}
