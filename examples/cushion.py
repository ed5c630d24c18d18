"""A rule to copy and change.  leverage-abm compare --rule examples/cushion.py"""

from leverage_abm import Rule


class Cushion(Rule):
    def setup(self, bank):
        self.usual = bank.risk

    def update(self, bank):
        self.usual += 0.01 * (bank.risk - self.usual)  # a slow average of perceived risk

    def perceived_risk(self, bank):
        return max(bank.risk, self.usual)  # a calm spell cannot lower it
