"""A leverage limit with nothing else changed: a claim beside figure 15."""

from typing import Any

import pandas as pd

from leverage_abm.models.measures.summary import has_failed
from leverage_abm.models.parameters import AGENTS
from leverage_abm.paper.claims import Claim, check
from leverage_abm.paper.lab import Lab, by_seed


def limit_claim(lab: Lab) -> Claim:
    """The experiment that a newcomer tries first, at equal riskiness and not equal leverage."""

    def runs(**values: Any) -> Any:
        return lab.ensemble(AGENTS, **values)

    def peak_feedback(rows: pd.DataFrame) -> float:
        return rows["feedback"].max()

    def growth(rows: pd.DataFrame) -> float:
        return rows["equity"].iloc[-1] / rows["equity"].iloc[0]

    free, six, three = runs(), runs(max_leverage=6), runs(max_leverage=3)
    held = runs(max_leverage=6, redistribution=0.05)
    return Claim(
        "limit-alone",
        "A leverage limit calms the agent model at any level, if nothing else changes.",
        [
            check(
                "CV with a limit of 3 over none",
                by_seed(three, "cv") / by_seed(free, "cv"),
                below=1,
            ),
            check(
                "CV with a limit of 6 over none", by_seed(six, "cv") / by_seed(free, "cv"), below=1
            ),
            check(
                "share of runs that fail with a limit of 6",
                [bool(has_failed(r.summary)) for r in six],
            ),
            check("highest feedback with no limit", by_seed(free, peak_feedback)),
            check("highest feedback with a limit of 6", by_seed(six, peak_feedback)),
            check("CV with no limit", by_seed(free, "cv")),
            check("CV with a limit of 6", by_seed(six, "cv")),
            check("CV with a limit of 6 and a redistribution of 0.05", by_seed(held, "cv")),
            check("growth factor of the bank's equity with no limit", by_seed(free, growth)),
            check("growth factor of the bank's equity with a limit of 3", by_seed(three, growth)),
        ],
        "A limit spares the bank the early crash that would have cut it back. It keeps its gains, "
        "and can grow until the feedback passes 1 and a bubble feeds on itself. A little "
        "redistribution holds its size down, and then the limit works as in the maps. Under a "
        "limit of 3 the bank slowly takes the trader's wealth, so part of that CV is a trend.",
    )
