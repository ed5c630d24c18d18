"""The baseline: the agent model as a Mesa user would write it from the manual, in plain NumPy.

It has the default parameters, and no checks, failures, shocks or rules.
"""

import mesa
import numpy as np

STOCKS = 3


class Holder(mesa.Agent):
    def __init__(self, model, assets):
        super().__init__(model)
        self.assets, self.cash, self.borrowing = assets, 0.8 * assets, 0.0
        self.mix = np.full(STOCKS, 1 / STOCKS)


class PlainBank(Holder):
    def __init__(self, model, equity):
        super().__init__(model, 5 * equity)
        self.debt, self.mean = 4 * equity, np.zeros(STOCKS)
        self.covariance = (0.1 / 5) ** 2 * STOCKS * np.eye(STOCKS)

    @property
    def equity(self):
        return self.assets - self.debt

    def target(self):
        return 0.1 * (self.mix @ self.covariance @ self.mix) ** -0.5

    def decide(self):
        scores = 0.1 * self.model.yields / np.sqrt(self.covariance.diagonal())
        weights = np.exp(scores - scores.max())
        self.mix = weights / weights.sum()
        self.borrowing = self.target() * self.equity - self.assets
        self.debt += self.borrowing

    def learn(self, returns):
        self.mean = 0.9 * self.mean + 0.1 * returns
        surprise = returns - self.mean
        self.covariance = 0.9 * self.covariance + 0.1 * np.outer(surprise, surprise)


class PlainTrader(Holder):
    def decide(self):
        yields, noise = self.model.yields, self.model.rng.standard_normal(STOCKS)
        growth = 1 + 0.05 * (1 / STOCKS - self.mix) + 5 * (yields - yields.mean()) + 0.2 * noise
        weights = self.mix * np.maximum(growth, 0.1)
        self.mix = weights / weights.sum()


class PlainModel(mesa.Model):
    def __init__(self, n_banks=1, number=1, rng=None):
        super().__init__(rng=number)
        self.banks = PlainBank.create_agents(self, n_banks, 23 / n_banks)
        self.trader = PlainTrader(self, 115.0)
        self.prices = sum(0.2 * one.assets * one.mix for one in self.agents)
        for one in self.agents:
            one.shares = 0.2 * one.assets * one.mix / self.prices
        self.dividends, self.yields = 0.05 * self.prices, np.full(STOCKS, 0.05)
        self.returns = np.zeros(STOCKS)
        self.datacollector = mesa.DataCollector(
            {"price": lambda model: model.prices.sum(), "leverage": PlainModel.leverage},
            agenttype_reporters={PlainBank: {"equity": "equity", "assets": "assets"}},
        )
        self.datacollector.collect(self)

    def leverage(self):
        return self.banks.agg("assets", sum) / self.banks.agg("equity", sum)

    def step(self):
        growth = 1 + 1e-5 + 0.005 * self.rng.standard_normal(STOCKS)
        self.dividends = self.dividends * np.maximum(growth, 0.1)
        self.yields = 0.9 * self.yields + 0.1 * self.dividends / self.prices
        self.banks.do("decide")
        self.trader.decide()

        weights = 0.2 * np.array(self.agents.get("mix"))
        shares = np.array(self.agents.get("shares"))
        money = np.array([one.cash + one.borrowing for one in self.agents])
        prices = np.linalg.solve(np.eye(STOCKS) - weights.T @ shares, weights.T @ money)
        for one, own in zip(self.agents, money, strict=True):
            one.assets = own + one.shares @ prices
            one.cash, one.shares = 0.8 * one.assets, 0.2 * one.assets * one.mix / prices

        self.banks.do("learn", self.returns)
        self.prices, self.returns = prices, np.log(prices / self.prices)
        self.datacollector.collect(self)


def run_plain(steps, n_banks=1):
    model = PlainModel(n_banks)
    for _ in range(steps):
        model.step()
    model.datacollector.get_agenttype_vars_dataframe(PlainBank)
    return model.datacollector.get_model_vars_dataframe()
