"""The search for a better policy that suits any scenario, for a user who names no bounds."""

from typing import Any

import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import tell
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.search.optimisation import Optimum

_SEEDS = range(40)
_REACH = 5  # riskiness may move by this factor, either way


def with_usual_search(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `optimise` for the banks' own rule, at no less leverage than they have."""
    fixed = {n: v for n, v in keywords.items() if n not in ("model", *Optimum.file_keys)}
    runner = StudyRunner(keywords["model"], fixed | {"progress": False})
    values = runner.check({}).first.parameters
    decay = values["risk_decay"]
    bounds = {
        "riskiness": (values["riskiness"] / _REACH, values["riskiness"] * _REACH),
        "risk_decay": (min(0.01, decay), max(0.3, decay)),
    }
    if "adjustment_speed" in values:
        bounds["adjustment_speed"] = (min(0.1, values["adjustment_speed"]), 1.0)
    usual = {"bounds": bounds, "baseline": {name: values[name] for name in bounds}}
    kept = ""
    if not keywords.keys() & {"at_least", "at_most"}:
        today = runner.means(pd.DataFrame(), _SEEDS, ["mean_leverage"]).fillna(0).iloc[0]
        # Less its error, so that today's policy meets the constraint on other seeds too.
        leverage = today["mean_leverage"] - 2 * today["mean_leverage_error"]
        if not leverage > 0:
            raise InputError(
                "This scenario's runs fail, so it has no leverage to keep. Give bounds."
            )
        usual["at_least"] = {"mean_leverage": float(f"{leverage:.3g}")}
        kept = f", and keeps mean_leverage at {leverage:.3g} or more"
    tell(f"No bounds were given, so the search varies {', '.join(bounds)}{kept}.")
    return usual | {name: value for name, value in keywords.items() if name not in bounds}
