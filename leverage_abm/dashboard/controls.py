"""The parameter controls, made from the declaration."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import solara

from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter, grouped, own_parameters
from leverage_abm.common.style import RED
from leverage_abm.dashboard.models import BANK_CLASSES, offered_models, parameters_for
from leverage_abm.dashboard.policy import name_of, offered_rules, rule_parameters
from leverage_abm.dashboard.session import SIZES
from leverage_abm.dashboard.widgets import button
from leverage_abm.models.parameters.bank_types import entries_of, listed_entries, size_of
from leverage_abm.models.parameters.population import own_names
from leverage_abm.models.parameters.shocks import BANKS, MARKETS, SHOCKS

Setter = Callable[[str, Any], None]

_OF_MARKETS = {"bank_share": "size", "market_volatility": "volatility"}
_IN_VIEW = ("riskiness", "max_leverage", "cyclicality", "risk_decay", "policy_strength")
_OF_STRESS_TESTS = ("passive_bank", "passive_from")  # they show only once they are set


def overridden(name: str, values: dict[str, Any]) -> str:
    """A hint, where the banks' or the markets' own values take a control's place."""
    entries, what = entries_of(values) if values.get("banks") else [], "banks"
    own = sum(name in own_names(bank) for bank in entries)
    if name in _OF_MARKETS:
        entries, what = values["markets"], "markets"
        own = sum(market.get(_OF_MARKETS[name]) is not None for market in entries)
    elif name == "n_banks":
        own = len(entries)
    return hint_on_own(own, len(entries), what) if own else ""


def hint_on_own(own: int, count: int, what: str) -> str:
    if own == count:
        return f"This does nothing: the list of {what} sets it."
    return f"{own} of the {count} {what} have their own value, and keep it."


@solara.component_vue("control.vue")
def _Field(
    name: str,
    label: str,
    symbol: str,
    help: str,
    text: str,
    choices: list[str],
    slider: list[float] | None,
    optional: bool,
    note: str,
    waiting: bool,
    error: str,
    follows: bool,
    event_commit: Callable[[str], None],
) -> None: ...


@solara.component
def Control(
    parameter: Parameter,
    value: Any,
    waiting: bool,
    error: str,
    on_set: Setter,
    hint: str = "",
    label: str = "",
    follows: bool = False,
) -> None:
    """A `hint` takes the place of its meaning. One that `follows` is set while it is dragged."""
    _Field(
        name=parameter.name,
        label=label or parameter.name.replace("_", " ").replace(".", ": ").capitalize(),
        symbol=parameter.symbol,
        help=hint or parameter.meaning[:1].upper() + parameter.meaning[1:],
        text=value if parameter.choices else str(value).lower().removesuffix(".0"),
        choices=["true", "false"] if parameter.kind is bool else list(parameter.choices),
        slider=parameter.slider and list(parameter.slider),
        optional=parameter.optional,
        note="press Reset" if waiting else "" if parameter.live else "needs Reset",
        waiting=waiting,
        error=error,
        follows=follows,
        event_commit=lambda text: on_set(parameter.name, text),
    )


@solara.component
def ShockControl(
    kind: str,
    size: float,
    error: str,
    stopped: bool,
    on_set: Setter,
    on_shock: Callable[[], None],
    kinds: tuple[str, ...],
    market: str,
    markets: tuple[str, ...],
    bank: str,
    banks: tuple[str, ...],
) -> None:
    def choice(name: str, chosen: str, choices: tuple[str, ...]) -> None:
        Control(
            Parameter(chosen, name=name, choices=choices, live=True), chosen, False, "", on_set
        ).key(name)

    with solara.Div(classes=["shock"]):
        choice("shock_kind", kind, kinds)
        if SHOCKS[kind].hits == MARKETS:
            choice("shock_market", market, markets)
        if SHOCKS[kind].hits == BANKS and len(banks) > 1:
            choice("shock_bank", bank, banks)
        Control(replace(SIZES[kind], name="shock_size", live=True), size, False, error, on_set)
        button("Shock", on_shock, disabled=stopped, outlined=False, color=RED, dark=not stopped)


@solara.component
def Controls(
    model: str, values: dict[str, Any], waiting: list[str], errors: dict[str, str], on_set: Setter
) -> None:
    """Show the parameters' controls. They are drawn again only when an argument changes."""
    shares = {
        f"{one['name']}.share": one["share"]
        for one in listed_entries(values)
        if "name" in one and size_of(one, values).get("share") is not None
    }
    values = {
        n: one for n, one in values.items() if normalise(n) not in map(normalise, shares)
    } | shares
    waiting = [name for name in values if normalise(name) in map(normalise, waiting)]
    known = {
        n: one
        for n, one in parameters_for(model, values).items()
        if one.kind not in (list, type)
        and n in values
        and (n not in _OF_STRESS_TESTS or values["passive_bank"] is not None)
    }
    first = list(
        dict.fromkeys(
            [
                *(n for n in values if "." in n),
                *(
                    n
                    for cls in (offered_models()[model], values.get("bank_class"))
                    if cls
                    for n in own_parameters(cls)
                ),
                *rule_parameters(values),
                *_IN_VIEW,
            ]
        )
    )

    def control(name: str) -> Any:
        problem = errors.get(name, "")
        hint = overridden(name, values)
        return Control(known[name], values[name], name in waiting, problem, on_set, hint).key(name)

    in_view = [control(name) for name in first if name in known]
    if "rule" in values:
        chosen, problem = name_of(values["rule"]), errors.get("rule", "")
        rules = Parameter(
            chosen,
            "how banks judge risk and set leverage; none is the paper's rule",
            name="rule",
            choices=tuple(offered_rules()),
            live=True,
        )
        in_view.insert(0, Control(rules, chosen, False, problem, on_set).key("rule"))
    if "bank_class" in values:
        chosen, problem = name_of(values["bank_class"]), errors.get("bank_class", "")
        classes = Parameter(chosen, name="bank_class", choices=tuple(BANK_CLASSES), live=True)
        in_view.append(Control(classes, chosen, False, problem, on_set).key("bank_class"))
    folded = [
        solara.v.Html(
            tag="details",
            children=[
                solara.v.Html(tag="summary", children=[group]),
                *(control(m.name) for m in members),
            ],
        ).key(group)
        for group, members in grouped([one for n, one in known.items() if n not in first])
    ]
    solara.Div(children=[*in_view, *folded], classes=["controls"])
