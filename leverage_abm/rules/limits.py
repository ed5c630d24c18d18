"""Built-in rules that keep the estimate of risk, and limit the leverage that follows from it."""

from leverage_abm.common.parameter import Parameter
from leverage_abm.rules.rule import BankView, Rule

# Basel III's guide: the buffer rises from nothing to its most between these gaps.
_LOW_GAP, _HIGH_GAP = 0.02, 0.10


class Countercyclical(Rule):
    """More capital while the bank's assets are above their trend."""

    most_buffer = Parameter(
        0.025, "the largest buffer", at_least=0, live=True, slider=(0.0, 0.1, 0.005)
    )
    base_capital = Parameter(0.08, "the capital ratio that the buffer adds to", above=0, live=True)
    trend_decay = Parameter(
        0.01,
        "the weight of the newest assets in their trend",
        above=0,
        below=1,
        slider=(0.005, 0.2, 0.005),
    )

    def setup(self, bank: BankView) -> None:
        self.trend = bank.assets

    def update(self, bank: BankView) -> None:
        self.trend += self.trend_decay * (bank.assets - self.trend)

    def target_leverage(self, bank: BankView) -> float:
        gap = bank.assets / self.trend - 1
        part = min(max((gap - _LOW_GAP) / (_HIGH_GAP - _LOW_GAP), 0.0), 1.0)
        capital = self.base_capital + part * self.most_buffer
        return super().target_leverage(bank) * self.base_capital / capital


class HardLimit(Rule):
    """A cap on target leverage, with no effect below it."""

    leverage_cap = Parameter(
        1 / 0.03,
        "the highest target; the default is equity of 3%",
        above=0,
        live=True,
        slider=(1.0, 40.0, 0.5),
    )

    def target_leverage(self, bank: BankView) -> float:
        return min(super().target_leverage(bank), self.leverage_cap)


class SpeedLimit(Rule):
    """Leverage rises slowly, and falls freely."""

    max_rise = Parameter(
        0.02,
        "the most that leverage may rise in a step",
        above=0,
        live=True,
        slider=(0.005, 0.1, 0.005),
    )

    def target_leverage(self, bank: BankView) -> float:
        return min(super().target_leverage(bank), bank.leverage * (1 + self.max_rise))
