"""The paper's twelve figures and three of ours, with a computed verdict on each claim."""

from leverage_abm.paper.catalogue import FIGURES, make_figures
from leverage_abm.paper.lab import FULL, QUICK, Lab

__all__ = ["FIGURES", "FULL", "QUICK", "Lab", "make_figures"]
