"""The paper's two reduced maps. `maps.compiled` loads Numba, and is imported only when needed."""

from leverage_abm.maps.models import ConstantEquityModel, MapModel, VariableEquityModel

__all__ = ["ConstantEquityModel", "MapModel", "VariableEquityModel"]
