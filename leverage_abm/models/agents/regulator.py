"""The regulator, which moves every bank's riskiness against the trend of prices."""

from typing import TYPE_CHECKING

from leverage_abm.common.equations import moving_average, policy_offset
from leverage_abm.models.agents.extension import Extensible

if TYPE_CHECKING:
    from leverage_abm.models.agents.model import LeverageCycleModel


class Regulator(Extensible):
    """Override `next_offset`, and pass the subclass as `regulator_class`.

    Attributes:
        offset: a, which is added to each bank's riskiness.
        trend: q, a moving average of the index's log returns.
    """

    def __init__(self, model: "LeverageCycleModel") -> None:
        self.model = model
        self.offset = 0.0
        self.trend = 0.0
        self.adopt_own_parameters(model.parameters, first=True)

    def next_offset(self) -> float:
        """What is added to every bank's riskiness in the next step."""
        values = self.model.parameters
        return policy_offset(
            self.offset, self.trend, values["policy_strength"], values["policy_reversion"]
        )

    def update(self, index_return: float) -> None:
        self.offset = self.next_offset()
        self.trend = moving_average(self.trend, index_return, self.model.parameters["policy_decay"])
