"""The declaration as text: for the terminal, and for the docs."""

import textwrap

from leverage_abm.common.parameter import (
    BUILT_IN_RULES,
    Parameter,
    grouped,
    own_parameters,
    show_value,
)
from leverage_abm.empirical.backtest.settings import BACKTEST_SETTINGS
from leverage_abm.empirical.fire_sales.inputs import (
    BANK,
    CASE_OR_BANK,
    FIRE_SALE_SETTINGS,
    INPUTS,
    MARKET,
    OTHER_SETTINGS,
    parameters_on,
)
from leverage_abm.models.parameters.declaration import MODEL_NAMES, PRESETS, parameters_of

BACKTEST, FIRE_SALE = "backtest", "fire-sale"


def _presets(model: str) -> list[str]:
    return [
        f"The preset {name} of {model} sets "
        + ", ".join(f"{key} = {show_value(value)}" for key, value in values.items())
        + "."
        for name, values in PRESETS[model].items()
    ]


def _entry(one: Parameter) -> list[str]:
    alias, indent = f" ({one.alias})" if one.alias else "", " " * 6
    text = textwrap.wrap(
        f"{one.meaning} [{one.range}]", 96, initial_indent=indent, subsequent_indent=indent
    )
    return [f"  {one.name}{alias} = {show_value(one.default)}", *text]


def _fire_sale_as_text() -> str:
    lines = ["Settings of a fire sale, as name = default", ""]
    lines += [line for one in FIRE_SALE_SETTINGS.values() for line in _entry(one)]
    for name, meaning in OTHER_SETTINGS.items():
        lines += [f"  {name}", f"      {meaning}"]
    own = f"beside its own {', '.join(parameters_on(CASE_OR_BANK))}"
    for axis, heading in (
        (BANK, f"What a bank may give, {own}"),
        (MARKET, "What a market may give"),
    ):
        lines += ["", textwrap.fill(heading, 96), ""]
        lines += [line for one in parameters_on(axis).values() for line in _entry(one)]
    return "\n".join(lines)


def as_text(model: str) -> str:
    if model == FIRE_SALE:
        return _fire_sale_as_text()
    if model == BACKTEST:
        entries = (line for one in BACKTEST_SETTINGS.values() for line in _entry(one))
        return "\n".join(["Settings of a backtest, as name = default", "", *entries])
    lines = [f"Parameters of {model}, as name (alias) = default"]
    for group, members in grouped(list(parameters_of(model).values())):
        lines += ["", group]
        lines += [line for one in members for line in _entry(one)]
    if "rule" in parameters_of(model):
        for name, cls in BUILT_IN_RULES.items():
            lines += ["", textwrap.fill(f"rule = {name}: {cls.__doc__}", 96)]
            lines += [line for one in own_parameters(cls).values() for line in _entry(one)]
    for preset in _presets(model):
        lines += ["", textwrap.fill(preset, 96)]
    return "\n".join(lines)


def as_markdown() -> str:
    by_model = [parameters_of(model) for model in MODEL_NAMES]
    every = {name: one for known in by_model for name, one in known.items()}
    every |= {
        name: one for known in by_model[::-1] for name, one in known.items()
    }  # the first wins
    lines = [
        "<!-- Written by `leverage-abm parameters --markdown`. Edits here are lost. -->",
        "# Parameters",
        "",
        "Give a parameter by its name, its alias or its symbol. Letter case and hyphens do not",
        "matter. The middle columns are each model's default; a dash means that it has no such",
        "parameter. **live** ones may [change during a run](running.md#changes-in-mid-run), and",
        "**per bank** ones may stand in [one bank's entry](banks.md).",
    ]
    for group, members in grouped(list(every.values())):
        lines += ["", f"## {group}", ""]
        lines += [f"| name | alias | {' | '.join(MODEL_NAMES)} | allowed | meaning |"]
        lines += ["|---" * (4 + len(by_model)) + "|"]
        for one in members:
            aliases = dict.fromkeys(filter(None, (one.alias, one.symbol)))
            defaults = [show_value(k[one.name].default) if one.name in k else "–" for k in by_model]
            marks = (" **live**" if one.live else "") + (" **per bank**" if one.per_bank else "")
            cells = [f"`{one.name}`", ", ".join(f"`{alias}`" for alias in aliases), *defaults]
            lines.append(f"| {' | '.join(cells)} | {one.range} | {one.meaning}{marks} |")
    lines += ["", "## Built-in rules", "", "[Rules](rules.md#built-in-rules) describes them.", ""]
    lines += ["| rule | parameter | default | allowed | meaning |", "|---" * 5 + "|"]
    for name, cls in BUILT_IN_RULES.items():
        for one in own_parameters(cls).values():
            meaning = f"{one.meaning} **live**" if one.live else one.meaning
            lines.append(
                f"| `{name}` | `{one.name}` | {show_value(one.default)} | {one.range} | {meaning} |"
            )
    lines += ["", "## Backtests", "", "[Backtests](backtest.md) explains them.", ""]
    lines += ["| name | default | allowed | meaning |", "|---" * 4 + "|"]
    for one in BACKTEST_SETTINGS.values():
        lines.append(f"| `{one.name}` | {show_value(one.default)} | {one.range} | {one.meaning} |")
    lines += ["", "## Fire sales", "", "[Fire sales](fire-sales.md) explains them.", ""]
    lines += ["| name | default | allowed | meaning |", "|---" * 4 + "|"]
    for declared in INPUTS.values():
        one, marks = declared.parameter, (" **per bank**" if declared.axis == CASE_OR_BANK else "")
        meaning = (
            f"a {declared.axis}'s: " if declared.axis in (BANK, MARKET) else ""
        ) + one.meaning
        lines.append(
            f"| `{one.name}` | {show_value(one.default)} | {one.range} | {meaning}{marks} |"
        )
    lines += [f"| `{name}` | none | | {meaning} |" for name, meaning in OTHER_SETTINGS.items()]
    lines += ["", "## Presets", "", *(line for model in MODEL_NAMES for line in _presets(model))]
    return "\n".join(lines)
