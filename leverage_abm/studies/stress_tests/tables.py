"""The tables of a stress test, for one policy."""

from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.models.measures.summary import COMPLETED, ran_away
from leverage_abm.models.parameters.population import bank_labels
from leverage_abm.studies.statistics.losses import Equities, Losses, losses
from leverage_abm.studies.statistics.means import mean_and_error
from leverage_abm.studies.stress_tests import holdings
from leverage_abm.studies.stress_tests.holdings import DIRECT, LEFT, TOTAL, TWIN_LEFT
from leverage_abm.studies.stress_tests.twins import Twins, values_of

_SOON = 5
_THIRDS = ("lowest", "middle", "highest")


def tables_of(twins: Twins) -> dict[str, pd.DataFrame]:
    first, seeds = twins.study.first, pd.Index(twins.study.seeds, name="seed")
    price, leverage, failures = twins.path_of("price"), twins.leverage(), twins.failures()
    equities = [twins.equities(by_bank=True)] if first.has_agents else []
    twin, shocked = twins.run([price, leverage, failures, *equities])
    counted = twins.counted(twin, shocked)

    def response_in(table: pd.DataFrame) -> pd.DataFrame:
        ratios = np.where(
            counted & ~ran_away(table), (values_of(table, price) / values_of(twin, price)).T, np.nan
        )
        return pd.DataFrame(ratios - 1, pd.RangeIndex(twins.horizon + 1, name="step"), seeds)

    runs = _runs(twins, twin, shocked, values_of(twin, leverage)[:, 0]).set_axis(seeds)
    response = response_in(shocked)
    rows = _responses(response, response_in(twins.nudged([price])), runs) | _failures(runs)
    banks = pd.DataFrame(index=pd.Index(bank_labels(first.parameters), name="bank"))
    for name, table in (("shocked", shocked), ("unshocked", twin)):
        fails = values_of(table, failures) > twins.at
        banks[name] = mean_and_error(np.where(counted, fails.T, np.nan))[0]

    tables = {"response": response, "runs": runs, "banks": banks}
    if equities:
        pair = [_equities_in(values_of(table, equities[0]), counted) for table in (twin, shocked)]
        _add_losses(banks, losses(*pair))
        whole = [one.of_system() for one in pair]
        system = losses(*whole)
        parts = {TOTAL: system.total, DIRECT: system.direct}
        if first.model.has_markets:
            parts |= holdings.further_losses(twins, system)
            banks["systemicness"], banks["systemicness_error"] = holdings.systemicness(
                twins, system
            )
            tables |= holdings.market_tables(twins)
        parts |= {LEFT: whole[1].left, TWIN_LEFT: whole[0].left}
        rows = {name: pd.Series(values, seeds) for name, values in parts.items()} | rows

    values = pd.DataFrame(rows).astype(float)
    table = {
        "mean": values.mean(),
        "standard_error": values.sem().round(15),
        "runs": values.count(),
    }
    return tables | {"table": pd.DataFrame(table).rename_axis("statistic")}


def _equities_in(values: np.ndarray, counted: np.ndarray) -> Equities:
    return Equities(*np.hsplit(np.where(counted[:, None], values, np.nan), 3))


def _add_losses(banks: pd.DataFrame, found: Losses) -> None:
    parts = {"loss": found.total, "direct_loss": found.direct, "indirect_loss": found.indirect}
    for name, values in parts.items():
        banks[name], banks[f"{name}_error"] = mean_and_error(values.T)


def _runs(
    twins: Twins, twin: pd.DataFrame, shocked: pd.DataFrame, leverages: np.ndarray
) -> pd.DataFrame:
    counted = twins.counted(twin, shocked)
    leverage = pd.Series(leverages).where(counted)
    return pd.DataFrame(
        {
            "reached_shock": twins.reached(twin, shocked),
            "leverage": leverage,
            "third": _thirds(leverage),
            "outcome": shocked["outcome"],
            "last_step": shocked["last_step"],
            "twin_outcome": twin["outcome"],
            "twin_last_step": twin["last_step"],
            "extra_failures": (shocked["defaults"] - twin["defaults"]).where(counted),
            "creditor_loss": shocked["creditor_loss"].where(counted),
            "twin_creditor_loss": twin["creditor_loss"].where(counted),
            "ran_away": shocked["ran_away"],
            "twin_ran_away": twin["ran_away"],
        }
    )


def _thirds(leverage: pd.Series) -> pd.Series:
    """Return each run's third by leverage. There are none if all runs share one leverage."""
    if leverage.nunique() < min(len(_THIRDS), leverage.count()) or leverage.count() < 2:
        return pd.Series(np.nan, leverage.index, object)
    places = len(_THIRDS) * (leverage.rank(method="first") - 0.5) // leverage.count()
    return places.map(dict(enumerate(_THIRDS)))


def _responses(response: pd.DataFrame, nudged: pd.DataFrame, runs: pd.DataFrame) -> dict[str, Any]:
    horizon = len(response) - 1
    soon = min(_SOON, horizon)
    rows = {f"response at step +{step}": response.loc[step] for step in (1, soon, horizon)}
    if runs["third"].notna().any():
        for third in _THIRDS:
            label = f"response at step +{soon}, {third} third of leverage"
            rows[label] = response.loc[soon].where(runs["third"] == third)
    return rows | {
        "lowest response while both twins run": response.iloc[1:].min(),
        "the same after a negligible shock, a hundredth the size": nudged.iloc[1:].min(),
    }


def _failures(runs: pd.DataFrame) -> dict[str, Any]:
    reached = runs["reached_shock"]
    return {
        "extra bank failures": runs["extra_failures"],
        "creditors' loss": runs["creditor_loss"],
        "extra creditors' loss": runs["creditor_loss"] - runs["twin_creditor_loss"],
        "share of runs that fail before the shock": ~reached,
        "share that fail after it": ((runs["outcome"] != COMPLETED) | runs["ran_away"])[reached],
        "share of their twins that do": (
            (runs["twin_outcome"] != COMPLETED) | runs["twin_ran_away"]
        )[reached],
    }
