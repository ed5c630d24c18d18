"""`plot_sweep`."""

from typing import TYPE_CHECKING

import pandas as pd

from leverage_abm.common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_sweep(table: pd.DataFrame, measure: str = "cv", title: str = "") -> "Figure":
    """A measure in a sweep's table, against the first one or two parameters that vary."""
    from leverage_abm.common.style import shown
    from leverage_abm.runs.sweeps import drawing as sweeps

    if not isinstance(table, pd.DataFrame) or not {"seed", "outcome"} <= set(table) or table.empty:
        raise InputError("Give the table that `sweep` or `load` returned, with at least one run.")
    if table.attrs.get("partial"):
        title += f"\nonly {len(table):,} of {table.attrs['runs']:,} runs are done"
    return shown(sweeps.plot_sweep(table, title, measure))
