"""The regime of a run, and the riskiness at which runs begin to fail."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.regimes import regimes
from leverage_abm.models.measures.summary import COMPLETED, has_failed
from leverage_abm.runs import Run, simulate
from leverage_abm.runs.sweeps import sweep
from leverage_abm.runs.sweeps.design import read_design


def regime_of(run: Run) -> str:
    return regimes(pd.DataFrame([run.summary])).iloc[0]


def regime(run: Run | str | type[CycleModel], **keywords: Any) -> str:
    """Return a run's regime: "fixed point", "cycles", "ran away", "bankrupt" or "diverged".

    Give a Run, or a model and the keywords of `simulate`. A fixed point is a CV below 1e-6 after
    the burn-in, so set `trader_noise` to 0 to find one.
    """
    if not isinstance(run, Run):
        defaults: dict[str, Any] = {"seed": 0, "record_every": 0}
        run = simulate(run, **defaults | keywords)
    elif keywords:
        raise InputError("A finished run takes no parameters. Pass a model's name instead.")
    return regime_of(run)


def leverage_ceiling(
    model: str | type[CycleModel] = "variable-equity",
    cyclicality: Iterable[float] | float = (-0.5, -0.25, 0.0, 0.25, 0.5),
    *,
    lowest: float = 0.01,
    highest: float = 1000.0,
    points: int = 500,
    **keywords: Any,
) -> pd.DataFrame:
    """For each cyclicality, the lowest riskiness at which a run fails with any seed.

    Runs can survive above a riskiness that fails, so bisection would mislead. This scans `points`
    values evenly in the logarithm, and then a tenth as many in the gap below the first failure.
    `keywords` go to `sweep`.

    Returns:
        The columns `cyclicality`; `ceiling`, NaN if nothing fails; the `outcome` there;
        `highest_survivor`; and `monotonic`, false if a run survives above the ceiling.
    """
    lowest = Parameter(0.0, name="lowest", above=0).check(lowest)
    highest = Parameter(0.0, name="highest", above=lowest).check(highest)
    points = Parameter(0, name="points", at_least=2, at_most=100_000).check(points)
    keywords = {"progress": False} | keywords
    slopes = read_design({"cyclicality": cyclicality}, points).columns["cyclicality"]
    coarse = np.geomspace(lowest, highest, points)
    table = sweep(model, {"cyclicality": slopes, "riskiness": coarse}, **keywords)

    first_failures = table[has_failed(table)].groupby("cyclicality")["riskiness"].min()
    gaps = [
        (slope, riskiness)
        for slope, failure in first_failures[first_failures > coarse[0]].items()
        for riskiness in np.linspace(coarse[coarse < failure][-1], failure, points // 10 + 3)[1:-1]
    ]
    if gaps:
        fine = sweep(model, pd.DataFrame(gaps, columns=["cyclicality", "riskiness"]), **keywords)
        table = pd.concat([table, fine])

    rows = []
    for slope, runs in table.groupby("cyclicality", sort=False):
        failed = runs[has_failed(runs)].sort_values("riskiness", kind="stable")
        survivor = runs["riskiness"][~runs["riskiness"].isin(failed["riskiness"])].max()
        ceiling = failed["riskiness"].min()
        outcome = regimes(failed).iloc[0] if len(failed) else COMPLETED
        rows.append((slope, ceiling, outcome, survivor, not survivor > ceiling))
    columns = ["cyclicality", "ceiling", "outcome", "highest_survivor", "monotonic"]
    return pd.DataFrame(rows, columns=columns)
