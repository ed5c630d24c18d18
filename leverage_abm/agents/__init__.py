"""The two models with agents: banks, a trader, a market of several stocks and a regulator."""

from leverage_abm.agents.bank import Bank
from leverage_abm.agents.fund import Fund
from leverage_abm.agents.holdings import HoldingsModel
from leverage_abm.agents.investor import Investor
from leverage_abm.agents.loans import Loan
from leverage_abm.agents.market import Market
from leverage_abm.agents.model import LeverageCycleModel
from leverage_abm.agents.regulator import Regulator
from leverage_abm.agents.trader import NoiseTrader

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
