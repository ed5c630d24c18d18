"""Questions that take many sweeps to answer. Each gives a result that prints, plots and saves."""

from leverage_abm.studies.calibration import Calibration, calibrate
from leverage_abm.studies.comparison import Comparison, compare
from leverage_abm.studies.optimisation import Optimum, optimise
from leverage_abm.studies.saved import load
from leverage_abm.studies.sobol import Sensitivity, sensitivity
from leverage_abm.studies.stress_study import StressTest, stress
from leverage_abm.studies.study_files import read_study
from leverage_abm.studies.tuning import Tuning, tune

__all__ = [
    "Calibration",
    "Comparison",
    "Optimum",
    "Sensitivity",
    "StressTest",
    "Tuning",
    "calibrate",
    "compare",
    "load",
    "optimise",
    "read_study",
    "sensitivity",
    "stress",
    "tune",
]
