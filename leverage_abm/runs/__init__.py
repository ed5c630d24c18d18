"""One run: its scenario, its simulation, its summary and its files."""

from leverage_abm.registry import MODELS, model_class
from leverage_abm.runs.run import Run
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import read_scenario
from leverage_abm.runs.simulation import run_scenario, simulate

__all__ = ["MODELS", "Run", "Scenario", "model_class", "read_scenario", "run_scenario", "simulate"]
