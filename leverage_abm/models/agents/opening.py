"""How a bank judges risk at step 0."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common import equations
from leverage_abm.common.names import normalise
from leverage_abm.models.parameters.bank_types import banks_by_entry, listed_entries
from leverage_abm.models.parameters.population import bank_values


class FirstRisk(NamedTuple):
    """How one bank judges risk at step 0.

    Attributes:
        risk: its perceived risk, and `scale` the ratio of that to the variance of its mix.
        unit: a factor on its riskiness. In holdings it makes the first target α·λ₀.
    """

    risk: float
    scale: float
    unit: float


def first_risk(bank: Mapping[str, Any]) -> FirstRisk:
    riskiness, cyclicality, leverage = (
        bank["riskiness"],
        bank["cyclicality"],
        bank["initial_leverage"],
    )
    if "markets" in bank:
        risk = float(bank["covariance"].dot(bank["mix"]).dot(bank["mix"]))
        return FirstRisk(risk, 1.0, leverage / risk**cyclicality)
    floor = equations.floor_in_force(
        bank["risk_floor"], bank["max_leverage"], riskiness, cyclicality
    )
    risk = bank["initial_risk"] or equations.start_risk(
        leverage, riskiness, floor, cyclicality, bank["least_start_risk"]
    )
    return FirstRisk(risk, 1.0 if bank["normalise_risk"] else bank["stock_weight"] ** 2, 1.0)


def first_portfolio(bank: Mapping[str, Any], first: FirstRisk) -> tuple[np.ndarray, np.ndarray]:
    """Return a bank's mix at step 0, and the covariance that gives it its first risk."""
    if "markets" in bank:
        return bank["mix"], bank["covariance"]
    size = bank["n_stocks"]
    stocks, mix = list(bank["stocks"] or range(size)), np.zeros(size)
    mix[stocks] = 1 / len(stocks)
    return mix, first.risk / (first.scale * mix.dot(mix)) * np.eye(size)


def same_first_risks(values: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The values that fix each bank's first perceived risk at `factor` times its present one."""
    risks = [factor * first_risk(bank).risk for bank in bank_values(values)]
    entries = listed_entries(values) or [{}] * len(risks)
    if len(set(risks)) == 1 and not any("initial_risk" in one for one in entries):
        return {"initial_risk": risks[0]}
    listed, waiting = values["banks"] or entries, iter(risks)
    fixed, dotted = list[dict[str, Any]](), {normalise(key): key for key in values}
    found: dict[str, Any] = {"banks": fixed}
    for entry, banks in zip(listed, banks_by_entry({**values, "banks": listed}), strict=True):
        own = [next(waiting) for _ in banks]
        fixed.append(entry | {"initial_risk": own if len(set(own)) > 1 else next(iter(own), None)})
        if key := dotted.get(normalise(f"{entry.get('name')}.initial_risk")):
            found[key] = fixed[-1]["initial_risk"]
    return found
