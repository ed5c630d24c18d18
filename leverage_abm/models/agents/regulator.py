"""The regulator, which moves every bank's riskiness against the trend of prices."""

from typing import Any, ClassVar

from leverage_abm.common.equations import moving_average, policy_offset
from leverage_abm.models.agents.investor import Participant
from leverage_abm.models.attributes import refuse_aliases, show_parameters
from leverage_abm.models.parameters import AGENTS, parameters_of


class Regulator(Participant):
    """Override `next_offset`, and pass the subclass as `regulator_class`. It is no Mesa agent.

    Attributes:
        offset: a, which is added to each bank's riskiness.
        trend: q, a moving average of the index's log returns.
    """

    hooks: ClassVar = (*Participant.hooks, "next_offset", "update")
    state_names = ("offset", "trend")

    def __init__(self, model: Any) -> None:
        self.model, self.offset, self.trend = model, 0.0, 0.0
        self.prepare(model.parameters)

    def next_offset(self) -> float:
        """What is added to every bank's riskiness in the next step."""
        values = self.model.parameters
        return policy_offset(
            self.offset, self.trend, values["policy_strength"], values["policy_reversion"]
        )

    def update(self, index_return: float) -> None:
        self.offset = self.next_offset()
        self.trend = moving_average(self.trend, index_return, self.model.parameters["policy_decay"])


_DECLARED = [one for one in parameters_of(AGENTS).values() if one.kind is not list]
show_parameters(
    Regulator, (one for one in _DECLARED if one.group in ("Regulator", "Risk management"))
)
refuse_aliases(Regulator, (one for one in _DECLARED if one.group == "Regulator"))
