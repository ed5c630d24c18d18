"""The Aymanns-Farmer model of the leverage cycle, on Mesa."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from leverage_abm.common.errors import InputError, SweepError
from leverage_abm.common.start_method import keeping_start_method
from leverage_abm.common.version import __version__
from leverage_abm.rules import Rule  # which also makes the built-in rules' names known

if TYPE_CHECKING:
    from leverage_abm.common.equations import riskiness_chebyshev, riskiness_gaussian
    from leverage_abm.common.parameter import Parameter
    from leverage_abm.empirical.backtest.study import backtest
    from leverage_abm.empirical.fire_sales.rescue import rescue
    from leverage_abm.empirical.fire_sales.reverse import reverse_stress
    from leverage_abm.empirical.fire_sales.study import fire_sale
    from leverage_abm.empirical.readers.banks import read_banks
    from leverage_abm.empirical.readers.markets import read_markets
    from leverage_abm.empirical.readers.prices import read_prices
    from leverage_abm.models.agents.bank import Bank
    from leverage_abm.models.agents.fund import Fund
    from leverage_abm.models.agents.holdings import HoldingsModel
    from leverage_abm.models.agents.investor import Investor
    from leverage_abm.models.agents.loans import Loan
    from leverage_abm.models.agents.market import Market
    from leverage_abm.models.agents.model import LeverageCycleModel
    from leverage_abm.models.agents.regulator import Regulator
    from leverage_abm.models.agents.trader import NoiseTrader
    from leverage_abm.models.bank_arrays.bank_array import BankArray
    from leverage_abm.models.maps import BaselModel, ConstantEquityModel, VariableEquityModel
    from leverage_abm.runs import Run, read_scenario, simulate
    from leverage_abm.runs.sweeps import load_sweep, plot_sweep, read_sweep, sweep
    from leverage_abm.studies.calibration.study import calibrate
    from leverage_abm.studies.comparison.study import compare
    from leverage_abm.studies.loading import load
    from leverage_abm.studies.search.optimisation import optimise
    from leverage_abm.studies.search.sensitivity import sensitivity
    from leverage_abm.studies.search.tuning import tune
    from leverage_abm.studies.stress_tests.study import stress
    from leverage_abm.studies.study_files import read_study

__all__ = [
    "Bank",
    "BankArray",
    "BaselModel",
    "ConstantEquityModel",
    "Fund",
    "HoldingsModel",
    "InputError",
    "Investor",
    "LeverageCycleModel",
    "Loan",
    "Market",
    "NoiseTrader",
    "Parameter",
    "Regulator",
    "Rule",
    "Run",
    "SweepError",
    "VariableEquityModel",
    "__version__",
    "backtest",
    "calibrate",
    "compare",
    "fire_sale",
    "load",
    "load_sweep",
    "optimise",
    "plot_sweep",
    "read_banks",
    "read_markets",
    "read_prices",
    "read_scenario",
    "read_study",
    "read_sweep",
    "rescue",
    "reverse_stress",
    "riskiness_chebyshev",
    "riskiness_gaussian",
    "sensitivity",
    "simulate",
    "stress",
    "sweep",
    "tune",
]

# Each name's module, where it is not a study. A name loads only what it needs.
_HOMES = {
    "Parameter": "common.parameter",
    **dict.fromkeys(("riskiness_chebyshev", "riskiness_gaussian"), "common.equations"),
    **{name: f"models.agents.{name.lower()}" for name in ("Bank", "Fund", "Investor", "Market")},
    "BankArray": "models.bank_arrays.bank_array",
    "HoldingsModel": "models.agents.holdings",
    "LeverageCycleModel": "models.agents.model",
    "Loan": "models.agents.loans",
    "NoiseTrader": "models.agents.trader",
    "Regulator": "models.agents.regulator",
    **dict.fromkeys(("BaselModel", "ConstantEquityModel", "VariableEquityModel"), "models.maps"),
    **{f"read_{what}": f"empirical.readers.{what}" for what in ("banks", "markets", "prices")},
    **dict.fromkeys(("Run", "read_scenario", "simulate"), "runs"),
    **dict.fromkeys(("load_sweep", "plot_sweep", "read_sweep", "sweep"), "runs.sweeps"),
}


def __getattr__(name: str) -> Any:
    # Mesa takes a second to import, which `leverage-abm --help` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with keeping_start_method(if_chosen=True):
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'studies')}"), name)


def __dir__() -> list[str]:
    return __all__
