"""What lets a user's subclass have parameters and state of its own."""

from collections.abc import Mapping
from typing import Any

from leverage_abm.errors import InputError
from leverage_abm.parameters import own_parameters


class Extensible:
    def setup(self) -> None:
        """Create your own state here. It is called once, when the whole model stands at step 0."""

    def adopt_own_parameters(self, values: Mapping[str, Any], *, first: bool = False) -> None:
        """Give each `Parameter` attribute of the class its value in this run."""
        for name, parameter in own_parameters(type(self)).items():
            if first and name in vars(self):
                raise InputError(
                    f"{type(self).__name__} declares a parameter '{name}', but already has an "
                    "attribute of that name. Rename the parameter."
                )
            setattr(self, name, parameter.check(values.get(name, parameter.default)))
