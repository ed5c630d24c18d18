"""How banks and markets stand at step 0."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.common import equations
from leverage_abm.models.parameters.holdings import money_of, sizes_of, volatilities_of
from leverage_abm.models.parameters.population import bank_values, market_names

OPENING = "its opening"  # the key of a bank's start in `holdings`, which no parameter can take


class System(NamedTuple):
    """The start. `money` is by bank and market, and the others by market."""

    names: list[str]
    money: np.ndarray
    sizes: np.ndarray
    volatilities: np.ndarray
    covariance: np.ndarray

    @property
    def outside(self) -> np.ndarray:
        """The money of all other investors."""
        return self.sizes - self.money.sum(axis=0)


def system_of(values: Mapping[str, Any]) -> System:
    names, money = market_names(values), money_of(values)
    volatilities = volatilities_of(values)
    correlations = np.where(np.eye(len(names)), 1.0, values["correlation"])
    covariance = correlations * np.outer(volatilities, volatilities)
    return System(names, money, sizes_of(values, money.sum(axis=0)), volatilities, covariance)


class Opening(NamedTuple):
    """One bank's start. Its `unit` is k = λ₀/σ²(0)^b, so its first target is α·λ₀."""

    stock_weight: float
    mix: np.ndarray
    covariance: np.ndarray
    risk: float
    unit: float


def opening_of(bank: Mapping[str, Any], money: np.ndarray, covariance: np.ndarray) -> Opening:
    held = float(money.sum())
    mix = money / held if held else np.full(len(money), 1 / len(money))
    risk = float(covariance.dot(mix).dot(mix))
    weight = min(held / (bank["initial_equity"] * bank["initial_leverage"]), 1.0)
    return Opening(
        weight, mix, covariance, risk, bank["initial_leverage"] / risk ** bank["cyclicality"]
    )


def banks_with_holdings(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    system = system_of(values)
    for bank, money in zip(bank_values(values), system.money, strict=True):
        opening = opening_of(bank, money, system.covariance)
        yield bank | {OPENING: opening, "stock_weight": opening.stock_weight}


def unit_of(bank: Mapping[str, Any]) -> float:
    """The factor that a bank has on its riskiness: k in `holdings`, and otherwise 1."""
    return bank[OPENING].unit if OPENING in bank else 1.0


def start_of(
    values: Mapping[str, Any], riskiness: float, risk_floor: float, cyclicality: float
) -> tuple[float, float]:
    """A bank's perceived risk at step 0, and its ratio to the variance of the bank's mix."""
    if OPENING in values:
        return values[OPENING].risk, 1.0
    risk = values["initial_risk"] or equations.start_risk(
        values["initial_leverage"], riskiness, risk_floor, cyclicality, values["least_start_risk"]
    )
    return risk, 1.0 if values["normalise_risk"] else values["stock_weight"] ** 2


def first_risk(bank: Mapping[str, Any]) -> float:
    riskiness, cyclicality = bank["riskiness"], bank["cyclicality"]
    floor = equations.floor_in_force(
        bank["risk_floor"], bank["max_leverage"], riskiness, cyclicality
    )
    return start_of(bank, riskiness, floor, cyclicality)[0]


def same_first_risks(values: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The values that fix each bank's first perceived risk at `factor` times its present one."""
    risks = [factor * first_risk(bank) for bank in bank_values(values)]
    entries = values["banks"] or [{}] * len(risks)
    if len(set(risks)) == 1 and not any("initial_risk" in one for one in entries):
        return {"initial_risk": risks[0]}
    pairs = zip(entries, risks, strict=True)
    return {"banks": [entry | {"initial_risk": risk} for entry, risk in pairs]}
