"""A sweep's table, put together from its blocks."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from leverage_abm.common.errors import RowsWarning
from leverage_abm.common.parameter import describe_set
from leverage_abm.models.measures.summary import COMPLETED
from leverage_abm.runs.sweeps.design import Design


def assemble(design: Design, seeds: list[int], engine: str, parts: list[pa.Table]) -> pd.DataFrame:
    """Build the table, emptying `parts` column by column so that no row is in memory twice."""
    results = pa.concat_tables(parts)
    parts.clear()
    runs = results["run"].to_numpy()
    order = None if (runs[1:] > runs[:-1]).all() else np.argsort(runs)
    sets, places = np.divmod(runs if order is None else runs[order], len(seeds))
    columns: dict[str, Any] = design.at(sets)
    columns.setdefault("seed", np.array(seeds)[places])
    inputs = list(columns)
    del runs, sets, places
    waiting = dict(zip(results.column_names[1:], results.columns[1:], strict=True))
    del results
    for name in list(waiting):
        column = waiting.pop(name)
        column = column if order is None else column.take(order)
        is_number = pa.types.is_floating(column.type)
        columns[name] = np.array(column.to_numpy()) if is_number else column.to_pandas()
        if len(column) > 1_000_000:
            pa.default_memory_pool().release_unused()
    # A copy joins the columns into one block, which only a wide table is the better for.
    table = pd.DataFrame(columns | {"engine": engine}, copy=len(columns) > 100)
    table.attrs = {"runs": len(design) * len(seeds)}
    table.attrs["partial"] = len(table) < table.attrs["runs"]
    _warn_of_errors(table, inputs)
    for name in [name for name, values in design.columns.items() if None in values]:
        table[name] = table[name].astype(object).where(table[name].notna(), "none")  # for groupby
    return table


def _warn_of_errors(table: pd.DataFrame, inputs: list[str]) -> None:
    errors = np.flatnonzero(table["error"].notna())
    if len(errors):
        first = table.iloc[errors[0]]
        warnings.warn(
            f"{len(errors):,} of {len(table):,} runs raised an exception; see the error column. "
            f"The first, at {describe_set(first[inputs].to_dict())}: {first['error']}",
            RowsWarning,
            stacklevel=5,
        )


def warn_of_idle_parameters(table: pd.DataFrame, swept: list[str], results: list[str]) -> None:
    """Warn of each swept parameter whose values all give the very same rows."""
    if not (table["outcome"] == COMPLETED).any():
        return
    first_seed = table[table["seed"] == table["seed"].iloc[0]]  # which nearly always settles it
    for name in swept:
        others = [*(one for one in swept if one != name), "seed"]
        if all(_is_idle(rows, others, results) for rows in (first_seed, table)):
            warnings.warn(
                f"{name} changed nothing: all its values give the same rows. It has no part in "
                "this scenario, as when each bank has a value of its own.",
                stacklevel=3,
            )


def _is_idle(table: pd.DataFrame, others: list[str], results: list[str]) -> bool:
    """Whether some rows share the `others`, and all that do also share their `results`."""
    if not table["mean_price"].duplicated().any():
        return False
    repeats = table.duplicated(others).sum()
    return repeats > 0 and table.duplicated([*others, *results]).sum() == repeats
