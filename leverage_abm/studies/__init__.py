"""Questions that take many sweeps to answer. Each gives a result that prints, plots and saves."""

from leverage_abm.studies.calibrate.study import Calibration, calibrate
from leverage_abm.studies.compare.study import Comparison, compare
from leverage_abm.studies.fire_sales.rescue import Rescue, rescue
from leverage_abm.studies.fire_sales.reverse import ReverseStress, reverse_stress
from leverage_abm.studies.fire_sales.study import FireSale, fire_sale
from leverage_abm.studies.loading import load
from leverage_abm.studies.search.optimisation import Optimum, optimise
from leverage_abm.studies.search.sensitivity import Sensitivity, sensitivity
from leverage_abm.studies.search.tuning import Tuning, tune
from leverage_abm.studies.stress.study import StressTest, stress
from leverage_abm.studies.study_files import read_study

__all__ = [
    "Calibration",
    "Comparison",
    "FireSale",
    "Optimum",
    "Rescue",
    "ReverseStress",
    "Sensitivity",
    "StressTest",
    "Tuning",
    "calibrate",
    "compare",
    "fire_sale",
    "load",
    "optimise",
    "read_study",
    "rescue",
    "reverse_stress",
    "sensitivity",
    "stress",
    "tune",
]
