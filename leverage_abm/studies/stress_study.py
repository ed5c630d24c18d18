"""`stress`: each seed with a shock, and its twin without."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.agents.feedback import feedback_warning, start_feedback
from leverage_abm.core.base import COMPLETED, CycleModel
from leverage_abm.measures.paths import Measure, Paths
from leverage_abm.parameters import (
    AGENTS,
    SETTINGS,
    Parameter,
    canonical,
    known_parameters,
    normalise,
)
from leverage_abm.parameters.declaration import SHOCK_SIZES
from leverage_abm.parameters.population import bank_count, bank_labels
from leverage_abm.parameters.shocks import check_shock
from leverage_abm.runs.scenario_files import read_changes
from leverage_abm.studies.result import Result
from leverage_abm.studies.trials import Trials
from leverage_abm.support.errors import InputError, blaming
from leverage_abm.sweeps.study import Study, describe_set

MOST_VALUES, MOST_POLICIES = 50_000_000, 12
_AT = Parameter(300, name="at", at_least=0, at_most=500_000)
_HORIZON = Parameter(50, name="horizon", at_least=1, at_most=10_000)
_SOON = 5
_THIRDS = ("lowest", "middle", "highest")


@dataclass(frozen=True, repr=False, eq=False)
class StressTest(Result):
    """With several policies, each table has the policy as a first level.

    Attributes:
        table: means, their standard errors, and how many runs each mean covers.
        response: shocked price / unshocked price − 1, by step since the shock and seed. It is NaN
            once either twin has ended.
        runs: a row for each seed.
        banks: the share of the runs in which each bank fails after the shock's step, with the
            shock and without.
    """

    kind, printed, stored = "stress", ("table",), ("response", "runs", "banks")

    table: pd.DataFrame
    response: pd.DataFrame
    runs: pd.DataFrame
    banks: pd.DataFrame

    def _draw(self) -> Any:
        from leverage_abm.plots.stress import plot_stress

        parts = {"": (self.response, self.runs, self.banks)}
        if names := self.settings["policies"]:
            parts = {n: (self.response[n], self.runs.loc[n], self.banks.loc[n]) for n in names}
        shock = describe_set(self.settings["shock"])
        return plot_stress(parts, f"A shock at step {self.settings['at']:,}: {shock}")


def stress(
    model: str | type[CycleModel],
    shock: Mapping[str, Any],
    at: int = _AT.default,
    horizon: int = _HORIZON.default,
    seeds: int | Iterable[int] = 200,
    *,
    policies: Mapping[str, Mapping[str, Any]] | Iterable[Mapping[str, Any]] | None = None,
    **keywords: Any,
) -> StressTest:
    """What a shock does to prices and banks: for each seed, a shocked run beside its twin.

    Args:
        model: "agents", or a subclass of it.
        shock: any of equity_loss, volatility_factor and trader_outflow, and the `banks` to hit.
        at: the step at which it strikes.
        horizon: for how many steps to follow the price. Failures count until the run ends, which
            is then too, unless `steps` is larger.
        seeds: a count, or a list.
        policies: parameter values by a name of yours, to compare on the same seeds, such as
            `{"free": {}, "limit": {"max_leverage": 6}}`.
        **keywords: fixed parameters, and settings as for `sweep`.
    """
    at, horizon = _AT.check(at), _HORIZON.check(horizon)
    if keywords.get("steps") is None:
        keywords["steps"] = at + horizon
    trials, named = Trials(model, keywords), _read_policies(policies)
    if not isinstance(shock, Mapping) or "step" in map(normalise, shock):
        raise InputError("The shock gives sizes, like {'equity_loss': 0.1}, and `at` its step.")
    plans = {}
    for name, policy in (named or {"": {}}).items():
        with blaming(f"The policy {name!r}") if name else nullcontext():
            study = _under(trials, policy).check({}, seeds)
            plans[name] = study, check_shock(study.first.model.name, study.first.parameters, shock)
            _check_size(study, at, horizon, max(len(named), 1))
        seeds = study.seeds

    found, notes = {}, []
    with trials.running("stress", 3 * len(study) * len(plans)):
        for name, (study, checked) in plans.items():
            found[name] = _compare(_under(trials, named.get(name, {})), study, checked, at, horizon)
            prefix = f"{name}: " if name else ""
            notes += [prefix + note for note in _notes(study, found[name]["runs"])]
    parts = found.get("") or {
        part: pd.concat(
            {n: one[part] for n, one in found.items()},
            axis=int(part == "response"),
            names=["policy"],
        )
        for part in ("table", "response", "runs", "banks")
    }
    settings = trials.description(study) | {"parameters": trials.given, "policies": named}
    settings["changes"] = [{"step": step, **one} for step, one in _changes_of(trials).items()]
    settings |= {"shock": checked, "at": at, "horizon": horizon, "seeds": study.seeds}
    headline = (
        f"A shock at step {at:,} ({describe_set(checked)}), on {len(study):,} seeds of the "
        f"{study.first.model.name} model. A response is the "
        "shocked price over its unshocked twin's, less 1."
    )
    if not parts["runs"]["reached_shock"].any():
        headline = f"Every run fails before the shock at step {at:,}, so there is no response."
    return StressTest(headline, notes, settings, **parts)


def _read_policies(policies: Any) -> dict[str, Any]:
    if policies is None:
        return {}
    if isinstance(policies, list | tuple) and all(isinstance(one, Mapping) for one in policies):
        policies = {describe_set(one) or "no policy": one for one in policies}
    sound = isinstance(policies, Mapping) and 0 < len(policies) <= MOST_POLICIES
    if not sound or not all(str(n) and isinstance(one, Mapping) for n, one in policies.items()):
        raise InputError(
            f"policies must name 1 to {MOST_POLICIES} sets of values, like "
            "{'free': {}, 'limit': {'max_leverage': 6}}. In a file, start each with a line like "
            "[policies.limit]."
        )
    return {str(name): dict(one) for name, one in policies.items()}


def _under(trials: Trials, policy: Mapping[str, Any]) -> Trials:
    """A policy's value replaces a fixed one, however either is spelt."""
    known = known_parameters(trials.model.name, trials.given, policy, {"model": trials.model})
    trials.given = canonical(trials.model.name, trials.given, known)
    values = {name: value for name, value in policy.items() if name != "changes"}
    merged = {step: dict(change) for step, change in _changes_of(trials).items()}
    for step, change in _read_changes(policy.get("changes")).items():
        earlier = canonical(trials.model.name, merged.get(step, {}), known)
        merged[step] = earlier | canonical(trials.model.name, change, known)
    return trials.beside(canonical(trials.model.name, values, known) | {"changes": merged})


def _changes_of(trials: Trials) -> dict[int, Any]:
    return _read_changes(trials.settings.get("changes"))


def _read_changes(changes: Any) -> dict[int, Any]:
    changes = read_changes(changes) if isinstance(changes, list) else changes or {}
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise InputError("changes must map steps to values, like {500: {'max_leverage': 5}}.")
    return {SETTINGS["steps"].check(step): change for step, change in changes.items()}


def _check_size(study: Study, at: int, horizon: int, policies: int) -> None:
    if study.first.steps < at + horizon:
        raise InputError(f"steps must be at least at + horizon, {at + horizon:,}. Leave steps out.")
    if policies * len(study) * (horizon + bank_count(study.first.parameters)) > MOST_VALUES:
        raise InputError(
            f"policies × seeds × (horizon + banks) is over the limit of {MOST_VALUES:,}. Use fewer "
            "seeds."
        )


def _aftermath(at: int, horizon: int, paths: Paths) -> np.ndarray:
    prices = paths.series["price"][:, at : at + horizon + 1]
    return np.column_stack([prices, paths.series["leverage"][:, at], paths.failed_at])


def _compare(
    trials: Trials, study: Study, shock: dict[str, Any], at: int, horizon: int
) -> dict[str, pd.DataFrame]:
    labels, seeds = bank_labels(study.first.parameters), pd.Index(study.seeds, name="seed")
    prices = [f"price {step}" for step in range(horizon + 1)]
    failures = [f"failure {bank}" for bank in range(len(labels))]
    columns = (*prices, "leverage then", *failures)
    function = partial(_aftermath, at, horizon)
    trials.measures = [
        Measure("aftermath", function, ("price", "leverage"), columns, if_failed=True)
    ]
    hit = trials.beside({"shocks": [*study.first.shocks, {"step": at, **shock}]})
    nudge = trials.beside({"shocks": [*study.first.shocks, {"step": at, **_negligible(shock)}]})
    twin, shocked, nudged = (
        one.run({}, study.seeds).set_axis(seeds) for one in (trials, hit, nudge)
    )

    # A run that diverges in the shock's own step has its last row at that step.
    ended_before = (twin["last_step"] - (twin["outcome"] == "bankrupt") < at) & (
        twin["outcome"] != COMPLETED
    )
    raised = (twin["outcome"] == "error") | (shocked["outcome"] == "error")
    reached = ~(ended_before | raised)
    response = (shocked[prices] / twin[prices] - 1).where(reached, axis=0)
    response = response.T.set_axis(pd.RangeIndex(horizon + 1, name="step"))
    fails, fails_anyway = (one.loc[reached, failures] > at for one in (shocked, twin))
    leverage = twin["leverage then"].where(reached)
    runs = pd.DataFrame(
        {
            "reached_shock": reached,
            "leverage": leverage,
            "third": _thirds(leverage),
            "outcome": shocked["outcome"],
            "last_step": shocked["last_step"],
            "twin_outcome": twin["outcome"],
            "twin_last_step": twin["last_step"],
            "extra_failures": (shocked["defaults"] - twin["defaults"]).where(reached),
            "creditor_loss": shocked["creditor_loss"].where(reached),
            "twin_creditor_loss": twin["creditor_loss"].where(reached),
        }
    )
    banks = pd.DataFrame({"shocked": fails.mean(), "unshocked": fails_anyway.mean()})
    banks.index = pd.Index(labels, name="bank")
    drift = (nudged[prices] / twin[prices] - 1).where(reached, axis=0).iloc[:, 1:].min(axis=1)
    return {
        "table": _table(response, drift, runs),
        "response": response,
        "runs": runs,
        "banks": banks,
    }


def _negligible(shock: Mapping[str, Any]) -> dict[str, Any]:
    """The same shock at a hundredth of its size. Chaos makes even that part two runs."""
    smaller = dict(shock)
    for name in shock.keys() & SHOCK_SIZES.keys():
        none = SHOCK_SIZES[name].default
        smaller[name] = none + (shock[name] - none) / 100
    return smaller


def _thirds(leverage: pd.Series) -> pd.Series:
    """Each run's third by leverage. Where runs share one leverage, as at step 0, there are none."""
    if leverage.nunique() < min(len(_THIRDS), leverage.count()) or leverage.count() < 2:
        return pd.Series(np.nan, leverage.index, object)
    places = len(_THIRDS) * (leverage.rank(method="first") - 0.5) // leverage.count()
    return places.map(dict(enumerate(_THIRDS)))


def _table(response: pd.DataFrame, drift: pd.Series, runs: pd.DataFrame) -> pd.DataFrame:
    horizon, reached = len(response) - 1, runs["reached_shock"]
    soon = min(_SOON, horizon)
    rows = {f"response at step +{step}": response.loc[step] for step in (1, soon, horizon)}
    for third in _THIRDS if runs["third"].notna().any() else ():
        label = f"response at step +{soon}, {third} third of leverage"
        rows[label] = response.loc[soon].where(runs["third"] == third)
    rows |= {
        "lowest response while both twins run": response.iloc[1:].min(),
        "the same after a negligible shock, a hundredth the size": drift,
        "extra bank failures": runs["extra_failures"],
        "creditors' loss": runs["creditor_loss"],
        "extra creditors' loss": runs["creditor_loss"] - runs["twin_creditor_loss"],
        "share of runs that fail before the shock": ~reached,
        "share that fail after it": (runs["outcome"] != COMPLETED)[reached],
        "share of their twins that do": (runs["twin_outcome"] != COMPLETED)[reached],
    }
    values = pd.DataFrame(rows).astype(float)
    table = {"mean": values.mean(), "standard_error": values.sem(), "runs": values.count()}
    return pd.DataFrame(table).rename_axis("statistic")


def _notes(study: Study, runs: pd.DataFrame) -> list[str]:
    values, reached = study.first.parameters, runs[runs["reached_shock"]]
    is_agents = study.first.model.name == AGENTS
    notes = [feedback_warning(values, start_feedback(values))] if is_agents else []
    raised = runs[["outcome", "twin_outcome"]].eq("error").any(axis=1).sum()
    if early := len(runs) - len(reached):
        notes.append(
            f"{early:,} of {len(runs):,} runs fail before the shock"
            + f", or raise an exception ({raised:,})" * bool(raised)
            + ", and are in no mean."
        )
    ended, twins = ((reached[name] != COMPLETED).sum() for name in ("outcome", "twin_outcome"))
    if ended or twins:
        notes.append(
            f"After the shock, {ended:,} of {len(reached):,} runs fail, and {twins:,} of their "
            "twins. A pair has no response once either has ended, so later responses cover only "
            "the survivors and may understate the harm."
        )
    if ended and bank_count(values) > 1 and values["on_default"] == "stop":
        notes.append("A run ends at its first failure. To see it spread, set on_default=liquidate.")
    return [note for note in notes if note]
