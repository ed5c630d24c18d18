"""The maps' own step functions, compiled by Numba to advance many runs side by side."""

from leverage_abm.maps.compiled.engine import parameter_table, summarise

__all__ = ["parameter_table", "summarise"]
