"""How the banks and markets of the model `holdings` stand at step 0."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from leverage_abm.models.parameters.holdings import money_of, sizes_of, volatilities_of
from leverage_abm.models.parameters.population import bank_values, market_names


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


class OutsideStart(NamedTuple):
    """The outside investors at step 0. `jolts` give each market its usual volatility."""

    assets: float
    weights: np.ndarray
    jolts: np.ndarray


def outside_start(system: System, stock_weight: float) -> OutsideStart:
    assets = float(system.outside.sum()) / stock_weight
    jolts = system.volatilities * system.sizes / system.outside
    return OutsideStart(assets, system.outside / assets, jolts)


def banks_with_holdings(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each bank's values, with the `stock_weight`, `mix` and `covariance` of its start."""
    system = system_of(values)
    for bank, money in zip(bank_values(values), system.money, strict=True):
        held = float(money.sum())
        mix = money / held if held else np.full(len(money), 1 / len(money))
        weight = min(held / (bank["initial_equity"] * bank["initial_leverage"]), 1.0)
        yield bank | {"stock_weight": weight, "mix": mix, "covariance": system.covariance}
