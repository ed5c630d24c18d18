"""The two models with agents: banks, a trader, a market of several stocks and a regulator."""

from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.fund import Fund
from leverage_abm.models.agents.holdings import HoldingsModel
from leverage_abm.models.agents.investor import Investor
from leverage_abm.models.agents.loans import Loan
from leverage_abm.models.agents.market import Market
from leverage_abm.models.agents.model import LeverageCycleModel
from leverage_abm.models.agents.regulator import Regulator
from leverage_abm.models.agents.trader import NoiseTrader

__all__ = [
    "Bank",
    "Fund",
    "HoldingsModel",
    "Investor",
    "LeverageCycleModel",
    "Loan",
    "Market",
    "NoiseTrader",
    "Regulator",
]
