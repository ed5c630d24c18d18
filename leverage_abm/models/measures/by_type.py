"""The measures of a named entry of `banks`: NAME.equity_share, .mean_leverage and .defaults."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from leverage_abm.common.names import normalise
from leverage_abm.models.measures.paths import BankEnds, Measure, Paths
from leverage_abm.models.parameters.bank_types import entries_of, type_of


def _members(paths: Paths, name: str) -> np.ndarray:
    return paths.bank_ends.types == normalise(name)


def equity_share(name: str, paths: Paths) -> np.ndarray:
    equity = np.nan_to_num(paths.bank_ends.equity)
    return (equity * _members(paths, name)).sum(axis=1) / equity.sum(axis=1)


def mean_leverage(name: str, paths: Paths) -> np.ndarray:
    counted = _members(paths, name) & np.isfinite(paths.bank_ends.equity)
    return np.where(counted, paths.bank_ends.mean_leverage, 0).sum(axis=1) / counted.sum(axis=1)


def defaults(name: str, paths: Paths) -> np.ndarray:
    return (_members(paths, name) & paths.bank_ends.failed).sum(axis=1)


BY_TYPE = {function.__name__: function for function in (equity_share, mean_leverage, defaults)}


def measure_of_type(name: str, kind: str) -> Measure:
    return Measure(
        f"{name}.{kind}",
        partial(BY_TYPE[kind], name),
        needs=(),
        if_failed=kind == "defaults",
        may_lack=kind == "mean_leverage",
        of_type=name,
    )


def types_of(values: Mapping[str, Any], banks: int = 0) -> list[str]:
    """Return each bank's type as `BankEnds` has it, with none for the entrants among `banks`."""
    types = [normalise(type_of(entry) or "") for entry in entries_of(values)]
    return types + [""] * (banks - len(types))


def ends_of_one_run(
    values: Mapping[str, Any], equity: Sequence[float], leverage: Sequence[float], failed: Any
) -> BankEnds:
    """Return the `BankEnds` from a value for each bank. The entrants' leverage may be missing."""
    leverage = [*leverage, *[np.nan] * (len(equity) - len(leverage))]
    columns = (types_of(values, len(equity)), equity, leverage, failed)
    return BankEnds(*(np.array([column]) for column in columns))


def ends_of_model(model: Any) -> BankEnds:
    banks = model.all_banks
    equity = [np.nan if bank.is_leaving else bank.equity for bank in banks]
    leverage = model.summariser.mean_leverages(len(model.roster.first_banks))
    return ends_of_one_run(model.parameters, equity, leverage, [bank.failed for bank in banks])


def summary_by_type(model: Any, summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the measures of each named entry, for the last row that batch_run gives."""
    outcome = {name: np.array([summary[name]]) for name in ("outcome", "ran_away")}
    paths = Paths(outcome, {}, np.empty((1, 0)), 0, find_bank_ends=partial(ends_of_model, model))
    names = (entry["name"] for entry in model.parameters["banks"] if "name" in entry)
    measures = [measure_of_type(name, kind) for name in names for kind in BY_TYPE]
    return {one.name: float(one.of_paths(paths)[one.name][0]) for one in measures}
