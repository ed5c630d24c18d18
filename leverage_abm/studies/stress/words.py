"""What a stress test says: its first lines, its short tables and its notes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from leverage_abm.agents.feedback import feedback_warning
from leverage_abm.agents.opening import system_of
from leverage_abm.core.base import COMPLETED
from leverage_abm.core.equations import RUNAWAY
from leverage_abm.parameters.population import bank_count
from leverage_abm.parameters.validation import rules_in
from leverage_abm.studies.stress import holdings as parts
from leverage_abm.studies.stress.twins import Twins
from leverage_abm.support.display import percent
from leverage_abm.sweeps.study import describe_set

_MOST_LISTED = 10


def describe_shock(shock: Mapping[str, object]) -> str:
    def shown(value: object) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{name} {part:g}" for name, part in value.items())
        return ", ".join(map(str, value)) if isinstance(value, list) else str(value)

    return "; ".join(f"{name}: {shown(value)}" for name, value in shock.items())[:300]


def headline(twins: Twins, tables: Mapping[str, pd.DataFrame], policy: str) -> str:
    """`tables` are those of one `policy`."""
    model, seeds = twins.study.first.model.name, len(twins.study)
    values = twins.study.first.parameters
    given = describe_set({n: values[n] for n in twins.study.fixed if n not in ("banks", "markets")})
    opening = (
        f"A shock at step {twins.at:,} ({describe_shock(twins.shock)}), followed for "
        f"{twins.horizon:,} steps on {seeds:,} seed{'' if seeds == 1 else 's'} of the {model} model"
        f"{f', with {given}' if given and not policy else ''}."
    )
    key = "A response is the shocked price over its unshocked twin's, less 1."
    if not twins.study.first.model.has_markets:
        return f"{opening} {key}"

    def loss(name: str) -> str:
        mean, error = tables["table"].loc[name, ["mean", "standard_error"]]
        return f"{mean:.2%} ± {error:.2%}" if error >= 5e-5 else f"{mean:.2%}"

    who = f"Under the policy {policy!r}, the" if policy else "The"
    if tables["table"]["mean"].filter(like="of it").isna().any():
        return f"{opening} {who} banks lose {loss(parts.TOTAL)} of their equity. {key}"
    return (
        f"{opening} {who} {len(tables['banks']):,} banks lose {loss(parts.TOTAL)} of their equity: "
        f"{loss(parts.DIRECT)} directly, {loss(parts.SELLING)} by selling at a fixed target, and "
        f"{loss(parts.RISING_RISK)} more as perceived risk rises. That rests on the markets' "
        f"depth: it is {loss(parts.SHALLOW)} if they are half as deep, and {loss(parts.DEEP)} if "
        "twice. "
        f"{_assumed(tables['markets'])} ± is the standard error over seeds, and leaves out the "
        f"doubt in those assumptions. {key}"
    )


def _assumed(markets: pd.DataFrame) -> str:
    listed = "; ".join(
        f"{name} {row['size']:,.{0 if row['size'] > 100 else 2}f} and {row['volatility']:.2%}"
        for name, row in markets.head(_MOST_LISTED).iterrows()
    )
    if len(markets) > _MOST_LISTED:
        listed += f"; and {len(markets) - _MOST_LISTED:,} more in the table"
    text = f"The sizes, and the volatilities of a step, are assumed to be: {listed}."
    for value, source in (("size", "bank_share"), ("volatility", "market_volatility")):
        if count := int((~markets[f"{value}_given"]).sum()):
            text += f" No {value} was given for {count:,} of them, so it comes from {source}."
    return text


def rankings(banks: pd.DataFrame) -> list[pd.DataFrame]:
    """Of one policy: the banks that lose most, those that matter most, and those that fail."""
    shown = {
        "loss": ["loss", "loss_error", "direct_loss", "indirect_loss"],
        "systemicness": ["systemicness", "systemicness_error"],
    }
    tables = [
        banks.nlargest(_MOST_LISTED, name)[columns].rename_axis(f"banks with most {name}")
        for name, columns in shown.items()
        if name in banks and banks[name].notna().any() and len(banks) > 1
    ]
    failing = banks[banks["shocked"] > 0].sort_values("shocked", ascending=False, kind="stable")
    if tables and len(failing):
        title = f"share of runs in which a bank fails ({len(failing):,} do)"
        tables.append(failing.head(_MOST_LISTED)[["shocked", "unshocked"]].rename_axis(title))
    return tables


def notes(twins: Twins, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    first, runs = twins.study.first, tables["runs"]
    values, reached = first.parameters, runs[runs["reached_shock"]]
    found = [feedback_warning(values, first.model.start_feedback(values))]

    raised = runs[["outcome", "twin_outcome"]].eq("error").any(axis=1).sum()
    if away := int((runs["ran_away"] | runs["twin_ran_away"]).sum()):
        found.append(
            f"In {away:,} of {len(runs):,} pairs a price runs away, to {RUNAWAY:g} times its "
            "start. They count as failed, and are in no mean."
        )
    if hidden := sum(twins.hidden):
        found.append(
            f"Of the {len(twins.hidden):,} further runs, such as those after a negligible shock, "
            f"{hidden:,} fail or run away. One that runs away is in no mean."
        )
    if first.shocks:
        steps = ", ".join(dict.fromkeys(f"{shock['step']:,}" for shock in first.shocks))
        found.append(f"The scenario's own shocks, at step {steps}, hit both twins.")
    if not first.model.can_fail:
        found.append(
            f"The bank of the {first.model.name} model cannot fail: its owners make good any loss."
        )
    if cls := first.model.has_markets and parts.class_with_own_target(twins):
        found.append(
            f"The loss is not split into selling and rising risk: {cls.__name__} sets its own "
            "target, which we cannot hold fixed."
        )
    if early := len(runs) - len(reached):
        or_raise = f", or raise an exception ({raised:,})" if raised else ""
        found.append(
            f"{early:,} of {len(runs):,} runs fail before the shock{or_raise}, and are in no mean."
        )
    ended, twins_ended = (
        (reached[name] != COMPLETED).sum() for name in ("outcome", "twin_outcome")
    )
    if ended or twins_ended:
        found.append(
            f"After the shock, {ended:,} of {len(reached):,} runs fail, and {twins_ended:,} of "
            "their twins. A pair has no response once either has ended, so later responses cover "
            "only the survivors and may understate the harm."
        )
        if first.has_agents:
            found.append("A run that has ended counts towards the losses with its last equity.")
    if ended and bank_count(values) > 1 and values["on_default"] == "stop":
        found.append("A run ends at its first failure. To see it spread, set on_default=liquidate.")
    if first.model.has_markets:
        found += _holdings_notes(values, tables["banks"])
    return [note for note in found if note]


def _holdings_notes(values: Mapping[str, Any], banks: pd.DataFrame) -> list[str]:
    found, system = [], system_of(values)
    assets = sum(bank["initial_equity"] * bank["initial_leverage"] for bank in values["banks"])
    if (held := system.money.sum() / assets) < 0.5:
        found.append(
            f"Only {percent(held)} of the assets are in the markets. This model sells the rest, "
            "such as loans, at par, and lets the risk of a bank's holdings set its whole target. "
            "For real banks, use fire-sale."
        )
    if banks["shocked"].max() == 0:
        found.append("No bank fails after the shock, in any run.")
    if values["passive_bank"] is not None:
        found.append("There is no systemicness, since the scenario has a passive_bank of its own.")
    elif len(banks) > parts.MOST_SYSTEMIC:
        found.append(f"Only the {parts.MOST_SYSTEMIC} banks with most holdings get a systemicness.")
    if thin := int((parts.scaled_sizes(system, 0.5) > system.sizes / 2).sum()):
        found.append(
            f"The banks hold half or more of {thin:,} market(s). At half the depth, only the other "
            "investors' part of those is halved."
        )
    if rules_in(values) or values["policy_strength"]:
        found.append(
            "A fixed target has no rule and no regulator, so the third part has their effect."
        )
    return found
