"""Every parameter, declared once, and the checks that follow from the declaration."""

from leverage_abm.parameters.declaration import (
    AGENTS,
    BASEL,
    CONSTANT,
    HOLDINGS,
    MODEL_NAMES,
    PRESETS,
    SETTINGS,
    VARIABLE,
    parameters_of,
)
from leverage_abm.parameters.names import choose, normalise
from leverage_abm.parameters.parameter import Parameter, own_parameters
from leverage_abm.parameters.validation import (
    canonical,
    known_parameters,
    resolve,
    resolve_change,
)

__all__ = [
    "AGENTS",
    "BASEL",
    "CONSTANT",
    "HOLDINGS",
    "MODEL_NAMES",
    "PRESETS",
    "SETTINGS",
    "VARIABLE",
    "Parameter",
    "canonical",
    "choose",
    "known_parameters",
    "normalise",
    "own_parameters",
    "parameters_of",
    "resolve",
    "resolve_change",
]
