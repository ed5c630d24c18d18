"""A bank whose risk estimate is a GARCH(1,1) model of its portfolio's return."""

from leverage_abm import Bank, Parameter, simulate


class GarchBank(Bank):
    baseline = Parameter(2e-5, "the constant in the variance", at_least=0)
    reaction = Parameter(0.1, "the weight of the newest squared return", at_least=0, below=1)
    persistence = Parameter(0.85, "the weight of the last variance", at_least=0, below=1)

    def setup(self):
        self.variance = super().perceived_risk()

    def update_risk(self, returns):
        super().update_risk(returns)  # the portfolio choice still needs the covariance
        shock = float(self.mix @ returns)
        self.variance = self.baseline + self.reaction * shock**2 + self.persistence * self.variance

    def perceived_risk(self):
        return self.variance


if __name__ == "__main__":
    print(simulate("agents", seed=1, bank_class=GarchBank, persistence=0.88).summary)
