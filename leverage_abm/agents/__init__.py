"""The agent model: banks, a noise trader, several stocks and a regulator."""

from leverage_abm.agents.bank import Bank
from leverage_abm.agents.investor import Investor
from leverage_abm.agents.market import Market
from leverage_abm.agents.model import LeverageCycleModel
from leverage_abm.agents.regulator import Regulator
from leverage_abm.agents.trader import NoiseTrader

__all__ = ["Bank", "Investor", "LeverageCycleModel", "Market", "NoiseTrader", "Regulator"]
