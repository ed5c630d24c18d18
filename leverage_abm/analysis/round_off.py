"""Telling when round-off, and not the constant-equity map itself, sets the length of its cycle."""

import math
import sys
import warnings
from itertools import groupby
from statistics import median
from typing import Any

from leverage_abm.analysis.derivatives import MapSystem, complex_step_jacobian
from leverage_abm.common.numerics import log
from leverage_abm.models.parameters import CONSTANT
from leverage_abm.runs import Scenario

_STEPS = 3000
_SHORTEST_BOOM = 5


class RoundOffWarning(UserWarning):
    """The result would differ in arithmetic with more bits."""


def bits_needed(**parameters: Any) -> float:
    """The bits of precision that a typical boom of the map uses up; 0 if it has no booms.

    In a boom the orbit closes in on its stable manifold, and the crash comes when what is left
    of the distance has grown large again. Each step shrinks the distance by the determinant of
    the Jacobian in logarithmic coordinates. Once it is down to round-off, round-off is what
    grows back.
    """
    system = MapSystem(CONSTANT, parameters)
    state, shrinkage = system.start, []
    try:
        for _ in range(_STEPS):
            following = system.step(state)
            # The second row of the Jacobian is (1, 0), which leaves one entry in the determinant.
            slope = complex_step_jacobian(system.step, state)[0, 1]
            shrinkage.append(-log(abs(slope) * state[1] / following[0]) / math.log(2))
            state = following
    except (ArithmeticError, ValueError):
        pass  # the run has diverged
    stretches = [list(bits) for _, bits in groupby(shrinkage, key=lambda bits: bits > 0)]
    # The last stretch has not ended in a crash, and on the way to a fixed point it never does.
    booms = [sum(bits) for bits in stretches[:-1] if bits[0] > 0 and len(bits) >= _SHORTEST_BOOM]
    return median(booms) if booms else 0.0


def set_by_round_off(model: str, parameters: dict[str, Any]) -> bool:
    return model == CONSTANT and bits_needed(**parameters) > sys.float_info.mant_dig


def warn_of_round_off(scenario: Scenario) -> bool:
    affected = set_by_round_off(scenario.model.name, scenario.parameters)
    if affected:
        warnings.warn(
            f"At risk_decay {scenario.parameters['risk_decay']:g}, round-off decides when the "
            "constant-equity map crashes, so the length of its cycle and all that follows from "
            "it depend on the arithmetic. Raise risk_decay, or use the variable-equity model.",
            RoundOffWarning,
            stacklevel=3,
        )
    return affected
