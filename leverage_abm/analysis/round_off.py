"""Telling when round-off, and not the constant-equity map itself, sets the length of its cycle."""

from typing import Any

from leverage_abm.analysis.derivatives import MapSystem
from leverage_abm.models.maps.constant_equity import booms_of
from leverage_abm.models.parameters import CONSTANT


def bits_needed(**parameters: Any) -> float:
    """The bits of precision that a typical boom of the map uses up; 0 if it has no booms.

    In a boom the orbit closes in on its stable manifold, and the crash comes when what is left
    of the distance has grown large again. Each step shrinks the distance by the determinant of
    the Jacobian in logarithmic coordinates. Once it is down to round-off, round-off is what
    grows back.
    """
    return booms_of(MapSystem(CONSTANT, parameters).given)[0]
