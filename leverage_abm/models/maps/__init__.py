"""The reduced maps: a few pure functions each, and a Mesa model around them."""

from leverage_abm.models.maps.base import MapModel
from leverage_abm.models.maps.basel import BaselModel
from leverage_abm.models.maps.constant_equity import ConstantEquityModel
from leverage_abm.models.maps.variable_equity import VariableEquityModel

__all__ = ["BaselModel", "ConstantEquityModel", "MapModel", "VariableEquityModel"]
