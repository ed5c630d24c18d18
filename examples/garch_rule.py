"""A rule whose risk estimate is a GARCH(1,1) model of the bank's return."""

from leverage_abm import Parameter, Rule, simulate


class MyGarch(Rule):
    baseline = Parameter(2e-5, "the constant in the variance", at_least=0)
    reaction = Parameter(0.1, "the weight of the newest squared return", at_least=0, below=1)
    persistence = Parameter(0.85, "the weight of the last variance", at_least=0, below=1)

    def setup(self, bank):
        self.variance = bank.risk

    def update(self, bank):
        news = self.reaction * bank.last_return**2
        self.variance = self.baseline + news + self.persistence * self.variance

    def perceived_risk(self, bank):
        return self.variance


if __name__ == "__main__":
    print(simulate("agents", seed=1, rule=MyGarch, persistence=0.88).summary)
