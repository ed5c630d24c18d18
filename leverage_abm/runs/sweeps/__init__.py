"""Many runs: their design, their blocks, what runs the blocks, and the folder that keeps them."""

from leverage_abm.runs.sweeps.api import load_sweep, sweep
from leverage_abm.runs.sweeps.picture import plot_sweep
from leverage_abm.runs.sweeps.sweep_files import read_sweep

__all__ = ["load_sweep", "plot_sweep", "read_sweep", "sweep"]
