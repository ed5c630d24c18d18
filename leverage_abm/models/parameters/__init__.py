"""Every parameter, declared once, and the checks that follow from the declaration."""

from leverage_abm.models.parameters.declaration import (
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
from leverage_abm.models.parameters.validation import (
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
    "canonical",
    "known_parameters",
    "parameters_of",
    "resolve",
    "resolve_change",
]
