"""Questions that take many sweeps to answer. Each gives a result that prints, plots and saves."""

from leverage_abm.studies.calibrate.study import Calibration, calibrate
from leverage_abm.studies.compare.study import Comparison, compare
from leverage_abm.studies.loading import load
from leverage_abm.studies.search.optimisation import Optimum, optimise
from leverage_abm.studies.search.sensitivity import Sensitivity, sensitivity
from leverage_abm.studies.search.tuning import Tuning, tune
from leverage_abm.studies.stress.study import StressTest, stress
from leverage_abm.studies.study_files import read_study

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
