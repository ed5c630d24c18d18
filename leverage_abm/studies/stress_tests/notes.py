"""What to know before trusting a stress test."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from leverage_abm.common.equations import RUNAWAY
from leverage_abm.common.wording import Notes
from leverage_abm.models.agents.feedback import feedback_warning
from leverage_abm.models.agents.system import system_of
from leverage_abm.models.measures.summary import COMPLETED
from leverage_abm.models.parameters.bank_types import entries_of
from leverage_abm.models.parameters.population import bank_count
from leverage_abm.models.parameters.validation import rules_in
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.scenarios import REJECTED_FIT
from leverage_abm.studies.stress_tests import holdings
from leverage_abm.studies.stress_tests.twins import Twins

_NOTES = {
    "rejected fit": REJECTED_FIT,
    "ran away": (
        f"In {{count:count}} of {{runs:count}} pairs a price runs away, to {RUNAWAY:g} times its "
        "start. They count as failed, and are in no mean."
    ),
    "at par": (
        "Only {held:percent} of the assets are in the markets. This model sells the rest, such as "
        "loans, at par, and lets the risk of a bank's holdings set its whole target. For real "
        "banks, use fire-sale."
    ),
    "feedback": "{warning}",
    "early": "{count:count} of {runs:count} runs fail before the shock, and are in no mean.",
    "raised": (
        "{count:count} of {runs:count} runs fail before the shock, or raise an exception "
        "({raised:count}), and are in no mean."
    ),
    "ended": (
        "After the shock, {count:count} of {runs:count} runs fail, and {twins:count} of their "
        "twins. Each stays at its last price and its last equity."
    ),
    "cannot fail": "The bank of the {model} model cannot fail: its owners make good any loss.",
    "own target": (
        "The loss is not split into selling and rising risk: {name} sets its own target, which we "
        "cannot hold fixed."
    ),
    "own model": (
        "Losses are those of the banks of the start. Funds and entrants count only in the "
        "failures and the creditors' loss."
    ),
    "hidden": (
        "Of the {runs:count} further runs, such as those after a negligible shock, {count:count} "
        "{count:fails or runs|fail or run} away. One that runs away is in no mean."
    ),
    "guessed": "No {value} was given for {names:some}, so it comes from {source}.",
    "first failure": "A run ends at its first failure. To see it spread, set on_default=liquidate.",
    "passive": "There is no systemicness, since the scenario has a passive_bank of its own.",
    "many banks": "Only the {count:count} banks with most holdings get a systemicness.",
    "thin": (
        "The banks hold half or more of {count:# market|# markets}. At half the depth, only the "
        "other investors' part of those is halved."
    ),
    "rules": (
        "A fixed target has no rule and no regulator, so the part from rising risk has their "
        "effect."
    ),
}


def notes_on(
    runner: StudyRunner, plans: Mapping[str, Twins], found: Mapping[str, Mapping[str, pd.DataFrame]]
) -> list[str]:
    """Return a stress test's notes. `plans` and the tables that were `found` are by policy."""
    notes = Notes(_NOTES, plans)
    if runner.is_a_rejected_fit:
        notes.add("rejected fit")
    for policy, twins in plans.items():
        add = partial(notes.add, of=policy)
        _on_the_runs(add, twins, found[policy]["runs"])
        if twins.study.first.model.has_markets:
            _on_holdings(add, twins, found[policy])
    return notes.worded()


def _on_the_runs(add: Any, twins: Twins, runs: pd.DataFrame) -> None:
    first, reached = twins.study.first, runs[runs["reached_shock"]]
    values = first.parameters
    if warning := feedback_warning(values, first.model.start_feedback(values)):
        add("feedback", warning=warning)
    if away := (runs["ran_away"] | runs["twin_ran_away"]).sum():
        add("ran away", count=away, runs=len(runs))
    if early := len(runs) - len(reached):
        raised = runs[["outcome", "twin_outcome"]].eq("error").any(axis=1).sum()
        add("raised" if raised else "early", count=early, runs=len(runs), raised=raised)
    ended, twins_ended = (
        (reached[name] != COMPLETED).sum() for name in ("outcome", "twin_outcome")
    )
    if ended or twins_ended:
        add("ended", count=ended, runs=len(reached), twins=twins_ended)
    if ended and bank_count(values) > 1 and values["on_default"] == "stop":
        add("first failure")
    if any(twins.hidden):
        add("hidden", count=sum(twins.hidden), runs=len(twins.hidden))
    if first.has_agents and first.model in twins.study.classes:
        add("own model")
    if not first.model.can_fail:
        add("cannot fail", model=first.model.name)


def _on_holdings(add: Any, twins: Twins, tables: Mapping[str, pd.DataFrame]) -> None:
    values, banks, markets = twins.study.first.parameters, tables["banks"], tables["markets"]
    system = system_of(values)
    assets = sum(bank["initial_equity"] * bank["initial_leverage"] for bank in entries_of(values))
    if (held := system.money.sum() / assets) < 0.5:
        add("at par", held=held)
    if cls := holdings.class_with_own_target(twins):
        add("own target", name=cls.__name__)
    for value, source in (("size", "bank_share"), ("volatility", "market_volatility")):
        if len(names := markets.index[~markets[f"{value}_given"]]):
            add("guessed", value=value, source=source, names=names)
    if values["passive_bank"] is not None:
        add("passive")
    elif len(banks) > holdings.MOST_SYSTEMIC:
        add("many banks", count=holdings.MOST_SYSTEMIC)
    if thin := int((holdings.scaled_sizes(system, 0.5) > system.sizes / 2).sum()):
        add("thin", count=thin)
    if rules_in(values) or values["policy_strength"]:
        add("rules")
