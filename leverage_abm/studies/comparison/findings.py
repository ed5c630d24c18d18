"""All that a comparison finds of one policy in one model, as plain values that a cache can hold."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from leverage_abm.common.cache import cached, stored
from leverage_abm.common.errors import InputError
from leverage_abm.studies.comparison.baseline import BaselineRuns
from leverage_abm.studies.comparison.checks import LONGER, RobustnessChecks, check_policy
from leverage_abm.studies.comparison.context import is_built_in, key_of
from leverage_abm.studies.comparison.notes import facts_on_policy
from leverage_abm.studies.statistics.verdicts import NOT_COMPARABLE

# For the estimate of time: the runs that tune a policy, and the time that a compiled one needs.
_SCAN_RUNS, _RUNS_A_TUNING_SEED, _LEAST_SECONDS = 140, 6, 1.0


class Findings(TypedDict):
    rows: list[dict[str, Any]]  # one for each measure
    longer: list[dict[str, Any]]
    frontier: list[dict[str, Any]]
    facts: list[tuple[str, dict[str, Any]]]  # for the notes


def findings_of(runs: BaselineRuns, policy: Any, checks: bool, levels: Sequence[float]) -> Findings:
    """Return a policy's findings. Those of a built-in rule are kept in the user's cache."""
    values = runs.policy_values(policy)

    def work_out() -> Findings:
        checked = check_policy(runs, values, checks)
        longer = checked.longer
        return Findings(
            rows=[_row_of(runs, checked, measure) for measure in runs.measures],
            longer=[{"measure": m, **longer.rows[m], **longer.shared} for m in runs.measures]
            if longer and checks
            else [],
            frontier=runs.frontier(values, levels) if levels else [],
            facts=facts_on_policy(runs, checked) if values else [],
        )

    key = _key(runs, policy, checks, levels)
    return work_out() if key is None else cached(key, work_out)


def _key(runs: BaselineRuns, policy: Any, checks: bool, levels: Sequence[float]) -> Any:
    if runs.cache_key is None or not is_built_in(policy):
        return None
    rule = policy({}, 1.0) if callable(policy) else policy
    return "compare", runs.cache_key, key_of(rule), checks, list(levels)


def _row_of(runs: BaselineRuns, checked: RobustnessChecks, measure: str) -> dict[str, Any]:
    row = {"measure": measure, **checked.usual.rows[measure], **checked.usual.shared}
    row |= {"holds_longer": False, "robust": False, "breaks": "", "unchecked": ""}
    if row["verdict"].startswith(NOT_COMPARABLE):
        return row
    if checked.longer is None:
        return row | {"unchecked": "all"}
    resized = runs.resized.get(measure, {})
    breaks, changes = checked.breaks(measure, resized), checked.changes(measure, resized)
    return row | {
        "holds_longer": row["verdict"] == checked.longer.rows[measure]["verdict"],
        "robust": not breaks,
        "breaks": "; ".join(breaks),
        "unchecked": "; ".join(checked.missing(measure)),
        **({"least_change": min(changes), "most_change": max(changes)} if changes else {}),
    }


def seconds_for(runs: BaselineRuns, policy: Any, checks: bool, levels: Sequence[float]) -> float:
    """Return roughly how long a policy's findings will take."""
    if (key := _key(runs, policy, checks, levels)) and stored(key):
        return 0.0
    try:
        runner = runs.runner_for(policy if isinstance(policy, Mapping) else {})
        study = runner.check({})
    except InputError:
        return 0.0
    is_tuned = bool(runs.equal)
    tuning = len(runs.tuning_seeds) * (_RUNS_A_TUNING_SEED if policy else 1) * is_tuned
    conditions = (3 + LONGER if checks else 1) + len(levels)
    count = _SCAN_RUNS * is_tuned + conditions * (tuning + len(runs.study.seeds))
    return _LEAST_SECONDS * (1 if checks else 0.3) + runner.seconds_for(study, count)
