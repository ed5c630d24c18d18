"""What lets a user's subclass have parameters and state of its own."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from leverage_abm.common.subclasses import adopt_own_parameters


class Extensible:
    model: Any

    @cached_property
    def rng(self) -> np.random.Generator:
        """The agent's own seeded generator. It leaves the model's shocks as they were."""
        return np.random.default_rng([*self.model.seed_of_agents, getattr(self, "unique_id", 0)])

    def setup(self) -> None:
        """Create your own state here. It is called once, when the whole model stands at step 0."""

    def step(self) -> None:
        """Act once a step, before the decisions: lend, pay, or set the agent's own values."""

    def adopt_own_parameters(self, values: Mapping[str, Any], *, first: bool = False) -> None:
        """Set the class's `Parameter` attributes: all at `first`, and later those in `values`."""
        adopt_own_parameters(self, values, first)
