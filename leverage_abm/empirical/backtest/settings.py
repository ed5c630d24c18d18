"""The settings of a backtest."""

from dataclasses import replace

from leverage_abm.common.parameter import Parameter
from leverage_abm.empirical.fire_sales.inputs import FIRE_SALE_SETTINGS
from leverage_abm.models.parameters.declaration import AGENTS, parameters_of

# What a policy may set, beside a rule and that rule's parameters.
OF_A_POLICY = {
    "risk_decay": replace(parameters_of(AGENTS)["risk_decay"], default=0.06),
    "adjustment_speed": parameters_of(AGENTS)["adjustment_speed"],
}
BACKTEST_SETTINGS = {
    "var_level": replace(FIRE_SALE_SETTINGS["var_level"], at_least=None, above=0.5),
    "var_days": replace(FIRE_SALE_SETTINGS["var_days"], default=10, kind=int),
    **OF_A_POLICY,
    "warm_up": Parameter(
        250,
        "the first returns, which a rule sees and no measure counts",
        name="warm_up",
        at_least=1,
    ),
}
