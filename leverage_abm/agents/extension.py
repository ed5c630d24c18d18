"""What lets a user's subclass have parameters and state of its own."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.core.subclasses import adopt_own_parameters


class Extensible:
    def setup(self) -> None:
        """Create your own state here. It is called once, when the whole model stands at step 0."""

    def step(self) -> None:
        """It is called once a step, before the decisions, and may set the agent's own values."""

    def adopt_own_parameters(self, values: Mapping[str, Any], *, first: bool = False) -> None:
        """Set the class's `Parameter` attributes: all at `first`, and later those in `values`."""
        adopt_own_parameters(self, values, first)
