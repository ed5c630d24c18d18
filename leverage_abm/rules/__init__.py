"""Rules: a bank's decision on risk and leverage, in a form that every model and engine can run."""

from leverage_abm.common.parameter import BUILT_IN_RULES
from leverage_abm.rules.estimates import Fixed, Garch, Historical, LongFloor, Rolling
from leverage_abm.rules.limits import Countercyclical, HardLimit, SpeedLimit
from leverage_abm.rules.market_risk import Backtested, Stressed
from leverage_abm.rules.rule import BankView, Rule

BUILT_IN: dict[str, type[Rule]] = {
    "rolling": Rolling,
    "historical": Historical,
    "garch": Garch,
    "backtested": Backtested,
    "stressed": Stressed,
    "long-floor": LongFloor,
    "countercyclical": Countercyclical,
    "hard-limit": HardLimit,
    "speed-limit": SpeedLimit,
    "fixed": Fixed,
}
BUILT_IN_RULES.update(BUILT_IN)

__all__ = [
    "BUILT_IN",
    "Backtested",
    "BankView",
    "Countercyclical",
    "Fixed",
    "Garch",
    "HardLimit",
    "Historical",
    "LongFloor",
    "Rolling",
    "Rule",
    "SpeedLimit",
    "Stressed",
]
