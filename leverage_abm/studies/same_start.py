"""The values that start a model as its baseline does, whatever a policy does to the target.

The start's risk follows from riskiness, and in the Basel map so does the start's leverage. Both can
move a whole run, so a policy must not get its own.
"""

from collections.abc import Mapping
from typing import Any

from leverage_abm.agents.bank import start_of
from leverage_abm.core.equations import floor_in_force
from leverage_abm.maps import BaselModel, VariableEquityModel, basel, variable_equity
from leverage_abm.parameters import AGENTS, BASEL, VARIABLE
from leverage_abm.parameters.population import bank_values

# A policy that sets one of these means to start elsewhere.
OF_THE_START = {"banks", "n_banks", "initial_risk", "initial_leverage", "opening_leverage"}


def start_of_baseline(model: str, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
    """With the start's risk times `factor`. In the other models no policy moves the start."""
    if model == VARIABLE:
        state = variable_equity.start(VariableEquityModel.map_parameters(values))
        return {"initial_risk": factor * state.risk}
    if model == BASEL:
        leverage, risk = basel.start_of_bank(BaselModel.map_parameters(values))
        return {
            "initial_leverage": None,
            "initial_risk": factor * risk,
            "opening_leverage": leverage,
        }
    if model != AGENTS:
        return {}
    risks = [factor * _risk_of(bank) for bank in bank_values(values)]
    if len(set(risks)) == 1 and not any("initial_risk" in one for one in values["banks"] or ()):
        return {"initial_risk": risks[0]}
    entries = values["banks"] or [{}] * len(risks)
    return {
        "banks": [one | {"initial_risk": risk} for one, risk in zip(entries, risks, strict=True)]
    }


def _risk_of(bank: Mapping[str, Any]) -> float:
    riskiness, cyclicality = bank["riskiness"], bank["cyclicality"]
    floor = floor_in_force(bank["risk_floor"], bank["max_leverage"], riskiness, cyclicality)
    return start_of(bank, riskiness, floor, cyclicality)[0]
