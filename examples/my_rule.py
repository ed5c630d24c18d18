"""A rule to copy and change.  leverage-abm compare --rule examples/my_rule.py:Climb"""

from leverage_abm import Parameter, Rule


class Climb(Rule):
    climb = Parameter(0.01, "the most that leverage may rise in a step", above=0, live=True)

    def target_leverage(self, bank):
        return min(super().target_leverage(bank), bank.leverage * (1 + self.climb))
