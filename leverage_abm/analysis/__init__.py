"""The dynamics at your own parameters: chaos, stability, bifurcations, regimes and cycles."""

from leverage_abm.analysis.bifurcations import bifurcation
from leverage_abm.analysis.cycles import cycle_statistics, find_cycles
from leverage_abm.analysis.derivatives import eigenvalues, jacobian
from leverage_abm.analysis.exponents import lyapunov, lyapunov_spectrum
from leverage_abm.analysis.round_off import bits_needed
from leverage_abm.analysis.stability import leverage_ceiling, regime
from leverage_abm.empirical.readers.prices import read_prices

__all__ = [
    "bifurcation",
    "bits_needed",
    "cycle_statistics",
    "eigenvalues",
    "find_cycles",
    "jacobian",
    "leverage_ceiling",
    "lyapunov",
    "lyapunov_spectrum",
    "read_prices",
    "regime",
]
